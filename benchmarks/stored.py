"""What long results and long tables cost: python -m benchmarks.stored [ROUNDS].

Each figure is one whole `cosim` command in a process of its own.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

# The longer of each scenario's two lengths. The reactors have a certificate.
_STOP_TIMES = {"consensus": 1000, "reactors": 400}
_TABLE_MEBIBYTES = (0.1, 30)
_DRIVEN = """
stop_time = 2
[agents.a]
model = "Integrator"
outputs = ["y"]
signals.u = { file = "wind.csv", column = "wind" }
clock = { kind = "periodic", period = 0.1 }
trigger = { kind = "every_sample" }
"""
Cost = tuple[float, float]  # seconds of processor time, and MiB at the peak


def _cosim(*arguments: object) -> Cost:
    command = [sys.executable, "-m", "petc_master", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _results(name: str, stop_time: float) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory() as folder:
        options = "--stop-time", stop_time, "--engine", "compiled", "--no-plot", "-o", folder
        costs = {"run": _cosim("run", name, *options)}
        return costs | {command: _cosim(command, folder) for command in ("validate", "report")}


def _table(mebibytes: float) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "wind.csv").open("w") as file:
            size, row = file.write("time,wind\n"), 0
            while size < mebibytes * 2**20:
                size += file.write(f"{row / 1000:.3f},{math.sin(row / 999):.6f}\n")
                row += 1
        (folder / "driven.toml").write_text(_DRIVEN)
        return _cosim("run", folder / "driven.toml", "--no-plot", "-o", folder / "out")


def main(rounds: int) -> None:
    seen: dict[tuple[object, ...], list[Cost]] = defaultdict(list)
    for name in _STOP_TIMES:
        _results(name, 0.1)  # builds the models and the engine
    for _ in range(rounds):
        for name, longest in _STOP_TIMES.items():
            for stop_time in (longest / 10, longest):
                for command, cost in _results(name, stop_time).items():
                    seen[name, command, stop_time].append(cost)
        for mebibytes in _TABLE_MEBIBYTES:
            seen[mebibytes,].append(_table(mebibytes))
    costs = {
        key: list(map(statistics.median, zip(*each, strict=True))) for key, each in seen.items()
    }
    print(
        "\n| command | time [s] | against the run | peak memory [MiB] | against a tenth as long |"
    )
    print("|---|--:|--:|--:|--:|")
    for name, longest in _STOP_TIMES.items():
        for command in ("run", "validate", "report"):
            seconds, peak = costs[name, command, longest]
            slower = seconds / costs[name, "run", longest][0]
            larger = peak / costs[name, command, longest / 10][1]
            what = f"`{command}`, {longest:,} s of `{name}`"
            print(f"| {what} | {seconds:.1f} | {slower:.2f} | {peak:.0f} | {larger:.2f} |")
    print(
        "\n| a run of 2 s driven by a CSV table of | time [s] | peak memory [MiB] |\n|---|--:|--:|"
    )
    for mebibytes in _TABLE_MEBIBYTES:
        seconds, peak = costs[mebibytes,]
        print(f"| {mebibytes} MiB | {seconds:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
