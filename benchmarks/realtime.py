"""Lateness of the eight-agent consensus case in real time, beside a loop that only waits.

    python -m benchmarks.realtime [--seconds 60]

The run writes CSV and HDF5, as `cosim run consensus --realtime` does. The bare loop then waits
for the same deadlines in the same way. Drift is the median lateness of the last tenth of a run
less that of the first tenth.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from petc_master import load, simulate
from petc_master.arrays import Floats
from petc_master.hil.pacing import Pacer
from petc_master.scenario.hardware import RealtimeSpec
from petc_master.ticks import TICK, to_ticks


def consensus_run(seconds: float) -> tuple[Floats, Floats]:
    """The times of the samples, and their lateness."""
    scenario = load("consensus", {"stop_time": seconds})
    with TemporaryDirectory() as folder:
        samples = simulate(scenario, output=Path(folder) / "run", plot=False, realtime=True).samples
    return samples["time"].to_numpy(), samples["lateness"].to_numpy()


def bare_loop(times: Floats) -> Floats:
    deadlines = [to_ticks(time) for time in times.tolist()]
    with Pacer(RealtimeSpec()) as pacer:
        lateness = [pacer.wait(deadline) for deadline in deadlines]
    return np.array(lateness) * TICK


def row(label: str, lateness: Floats) -> str:
    tenths = np.array_split(lateness, 10)
    drift = np.median(tenths[-1]) - np.median(tenths[0])
    figures = (*np.percentile(lateness, [50, 99, 100]), drift)
    return f"| {label} | {lateness.size} | {' | '.join(f'{1e6 * x:.1f}' for x in figures)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "--seconds", type=float, default=60.0, help="length of each of the two runs"
    )
    times, lateness = consensus_run(parser.parse_args().seconds)
    bare = bare_loop(times)
    print("| lateness (µs) | deadlines | median | 99th percentile | worst | drift |")
    print("|---|--:|--:|--:|--:|--:|")
    print(row("consensus, 8 agents", lateness))
    print(row("bare loop", bare))
    ratio = np.percentile(lateness, 99) / np.percentile(bare, 99)
    print(f"\nThe 99th percentile is {ratio:.2f} times the bare loop's.")


if __name__ == "__main__":
    main()
