"""Kill runs at random times and read what they leave: python -m benchmarks.kills [KILLS] [SEED].

Each run is forked from this process, which has loaded everything, and replaces what the last kill
left. It is short and writes often, so that most kills fall into a write.
"""

import gc
import itertools
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from petc_master import InputError, Scenario, load, runner
from petc_master.network.queue import EventQueue, Events
from petc_master.results.record import Record, read_records
from petc_master.runner import RunOptions, run

_FORMATS = (["csv"], ["hdf5"], ["csv", "hdf5"])
# The reactors have a grid and a certificate.
_STOP_TIMES = {
    "python": {"consensus": 3.0, "reactors": 0.6},
    "compiled": {"consensus": 12.0, "reactors": 2.0},
}
_WRITES = 12
_FAULTS = ("false rows", "lost rows", "unreadable", "refused")


def _short_stretches(queue: EventQueue, start: int, stop: int) -> Iterator[Events]:
    until = start - 1
    while until < stop:
        events = queue.take(min(until + (stop - start) // _WRITES, stop))
        yield events
        until = events.until


def _fork_run(scenario: Scenario, options: RunOptions, seconds: float | None) -> tuple[float, bool]:
    """The share of the run that it had reported as written, and whether it raised an error."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            tell = {"progress": lambda share: os.write(writer, f"{share!r}\n".encode())}
            run(scenario, RunOptions(**vars(options) | tell))
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(writer)
    if seconds is not None:
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
    with os.fdopen(reader) as pipe:
        shares = pipe.read().split()
    return float(shares[-1]) if shares else -1.0, os.waitstatus_to_exitcode(
        os.waitpid(child, 0)[1]
    ) > 0


def _verdict(path: Path, truths: dict[int, Record], seed: int, share: float) -> str:
    try:
        record = read_records(path)[0].whole()
        tables = {name: record.table(name) for name in record.manifest.units}
    except InputError:
        return "unreadable" if share >= 0 else "before the first row"
    truth = truths[record.manifest.seed]
    for name, columns in tables.items():
        true = truth.table(name)
        for column, values in columns.items():
            if not np.array_equal(values, true[column][: len(values)], equal_nan=True):
                return "false rows"
    if share < 0:
        return "before the first row"
    due = np.count_nonzero(truth.table("samples")["time"] < share * truth.summary["stop_time"])
    if record.manifest.seed != seed or len(tables["samples"]["time"]) < due:
        return "lost rows"
    return "after the end" if record.summary["status"] == "complete" else "true rows"


def _kill_many(engine: str, formats: list[str], kills: int, dice: random.Random) -> Counter[str]:
    """Until so many have fallen between the first row and the end."""
    scenarios = [
        load(name, {"stop_time": stop_time, "seed": seed})
        for seed, (name, stop_time) in enumerate(_STOP_TIMES[engine].items())
    ]
    truths = {k: run(each, RunOptions(engine=engine))[0] for k, each in enumerate(scenarios)}
    counts: Counter[str] = Counter()
    gc.freeze()  # or else each child copies every page that its collector visits
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "out"
        options = RunOptions(folder, formats, plot=False, force=True, engine=engine)
        spans = []
        for scenario in scenarios:
            began = time.perf_counter()
            _fork_run(scenario, options, None)
            spans.append(time.perf_counter() - began)
        for seed in itertools.islice(itertools.cycle(truths), 20 * kills):
            share, has_failed = _fork_run(scenarios[seed], options, dice.uniform(0, spans[seed]))
            paths = [folder, *[folder / "results.h5"] * (len(formats) > 1)]
            verdicts = [_verdict(path, truths, seed, share) for path in paths]
            verdicts += ["refused"] * has_failed
            counts[next((each for each in verdicts if each in _FAULTS), verdicts[0])] += 1
            # The first runs may have been far slower than these, or faster.
            spans[seed] *= 0.7 if verdicts[0] == "after the end" else 1.05
            if sum(counts[each] for each in ("true rows", *_FAULTS)) == kills:
                break
    return counts


def main(kills: int = 500, seed: int = 0) -> None:
    import pandas  # noqa: F401  (or else every child would load it)

    runner.stretches = _short_stretches
    dice, is_right = random.Random(seed), True
    columns = ("true rows", *_FAULTS, "before the first row", "after the end")
    print("| engine | format | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 2) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        tempfile.tempdir = scratch  # for what the killed runs cannot remove
        for engine, formats in itertools.product(_STOP_TIMES, _FORMATS):
            counts = _kill_many(engine, formats, kills, dice)
            cells = [engine, " and ".join(formats), *(str(counts[each]) for each in columns)]
            print("| " + " | ".join(cells) + " |", flush=True)
            is_right &= counts["true rows"] == kills
    sys.exit(not is_right)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
