"""Print the tables of docs/performance.md: python -m benchmarks.speed [ROUNDS] [--release FOLDER].

FOLDER is a checkout of the last release, with its own .venv.
Each round takes every measurement once, so that a slow spell of the machine hits them all alike.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks import stored
from benchmarks.peers import PEERS
from benchmarks.tables import print_table

ENGINES = ("python", "compiled")
SIZES = (8, 1000, 10_000)
# Agents times seconds in a run that measures a sample's cost: a few seconds of work.
_WORK = {"python": 4_000, "compiled": 64_000}
_HEAVY = ("numpy", "fmpy", "pandas", "h5py", "scipy", "matplotlib", "pydantic", "numba", "casadi")
Figures = dict[tuple[Any, ...], float]


def _jobs() -> list[tuple[Any, ...]]:
    jobs: list[tuple[Any, ...]] = [("peer", name) for name in PEERS]
    for engine in ENGINES:
        jobs.append(("master", "consensus", 8, engine, _WORK[engine] / 8))
        jobs += [("master", "ring", n, engine, _ring_time(engine, n)) for n in SIZES]
        jobs += [("master", "chain", n, engine, _WORK[engine] / 20 / n) for n in (20, 200)]
        jobs += [("whole", "consensus", 8, engine, t) for t in (20, 200, 2000)]
    jobs += [("whole", "ring", n, "compiled", 0.001) for n in SIZES]
    return [*jobs, ("whole", "ring", SIZES[-1], "compiled", 2)]


def _ring_time(engine: str, count: int) -> float:
    """Long enough for the set-up's jitter to vanish in the difference."""
    return max(_WORK[engine] / count, 3 if engine == "python" else 20)


def _python(
    *arguments: str, checkout: Path | None = None
) -> tuple[float, subprocess.CompletedProcess[str]]:
    command = [checkout / ".venv/bin/python" if checkout else sys.executable, *arguments]
    began = perf_counter()
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=False)
    return perf_counter() - began, done


def _measure(rounds: int, release: Path | None) -> Figures:
    seen: dict[tuple[Any, ...], list[float]] = defaultdict(list)
    for number in range(rounds):
        print(f"Round {number + 1} of {rounds}", file=sys.stderr)
        for job in _jobs():
            _, done = _python("-m", "benchmarks.jobs", job[0], json.dumps(job[1:]))
            if done.returncode and job[0] != "peer":
                sys.exit(done.stderr)
            if done.returncode:
                print(f"{job[1]} did not run: {done.stderr.strip()[-200:]}", file=sys.stderr)
                continue
            for name, value in json.loads(done.stdout.splitlines()[-1]).items():
                seen[(*(job[:4] if job[0] == "master" else job), name)].append(value)
            if release and job[0] == "master":
                _, done = _python(
                    "-m", "benchmarks.jobs", job[0], json.dumps(job[1:]), checkout=release
                )
                done.check_returncode()
                seen[("release", *job[1:4], "each")].append(
                    json.loads(done.stdout.splitlines()[-1])["each"]
                )
        for _ in range(3):
            seen["imports",].append(_python("-c", "import numpy, fmpy, pandas, h5py")[0])
            with tempfile.TemporaryDirectory() as folder:
                seconds, done = _python(
                    "-m", "petc_master", "run", "consensus", "--no-plot", "-o", folder
                )
                done.check_returncode()
            seen["command",].append(seconds)
    return defaultdict(lambda: float("nan"), {k: statistics.median(v) for k, v in seen.items()})


def _heavy_imports() -> int:
    lines = _python("-X", "importtime", "-m", "petc_master", "--help")[1].stderr.splitlines()
    return sum(line.rpartition("|")[2].strip() in _HEAVY for line in lines)


def _report(f: Figures) -> None:
    def each(kind: str, count: int, engine: str) -> float:
        return f["master", kind, count, engine, "each"]

    def whole(kind: str, count: int, engine: str, time: float, what: str) -> float:
        return f["whole", kind, count, engine, time, what]

    fmpy, ecos = f["peer", "FMPy calls", "each"], f["peer", "Ecos", "each"]
    ours = {engine: each("consensus", 8, engine) for engine in ENGINES}
    costs = [(name, f["peer", name, "each"], f["peer", name, "seconds"]) for name in PEERS]
    costs += [(f"cosim, {e}", ours[e], whole("consensus", 8, e, 20, "seconds")) for e in ENGINES]
    print_table(
        "| what | µs for one more step or sample | against FMPy | whole 20 s case [s] |",
        [(name, cost * 1e6, cost / fmpy, seconds) for name, cost, seconds in costs],
    )
    targets = [
        ("Python engine against FMPy's calls", ours["python"] / fmpy, 1),
        ("compiled engine against Ecos", ours["compiled"] / ecos, 1),
        ("compiled engine against FMPy's calls", ours["compiled"] / fmpy, 0.1),
    ]
    for e in ENGINES:
        memory = [whole("consensus", 8, e, time, "mebibytes") for time in (20, 200, 2000)]
        targets += [
            (f"{e}: 1,000 agents against 8", each("ring", 1000, e) / each("ring", 8, e), 2),
            (f"{e}: 10,000 agents against 8", each("ring", 10_000, e) / each("ring", 8, e), 4),
            (
                f"{e}: 200 coupled reactors against 20",
                each("chain", 200, e) / each("chain", 20, e),
                1.5,
            ),
            (f"{e}: peak memory, 200 s against 20 s", memory[1] / memory[0], 1.2),
            (f"{e}: peak memory, 2,000 s against 200 s", memory[2] / memory[1], 1.2),
        ]
    targets += [
        (
            "peak memory of 10,000 agents [GiB]",
            whole("ring", 10_000, "compiled", 2, "mebibytes") / 1024,
            1,
        ),
        ("warm `cosim run` against the four imports", f["command",] / f["imports",], 2),
        ("heavy packages that `cosim --help` imports", _heavy_imports(), 0),
    ]
    print_table(
        "| ratio | measured | at most | met |",
        [(name, value, most, "yes" if value <= most else "no") for name, value, most in targets],
    )
    set_up = [
        (f"{n:,}", *(whole("ring", n, "compiled", 0.001, w) for w in ("seconds", "mebibytes")))
        for n in SIZES
    ]
    print_table("| agents on a ring | set-up [s] | memory [MiB] |", set_up)


def _report_against_release(f: Figures) -> None:
    def figures(version: str, engine: str) -> dict[str, float]:
        def each(kind: str, count: int) -> float:
            return f[version, kind, count, engine, "each"]

        return {
            "µs for a sample of the consensus case": each("consensus", 8) * 1e6,
            "1,000 agents against 8": each("ring", 1000) / each("ring", 8),
            "10,000 agents against 8": each("ring", 10_000) / each("ring", 8),
            "200 coupled reactors against 20": each("chain", 200) / each("chain", 20),
        }

    rows: list[tuple[object, ...]] = []
    for engine in ENGINES:
        now, then = figures("master", engine), figures("release", engine)
        rows += [(f"{engine}: {n}", now[n], then[n], now[n] / then[n]) for n in now]
    print_table("| figure | now | in the release | against it |", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("rounds", type=int, nargs="?", default=3)
    parser.add_argument("--release", type=lambda folder: Path(folder).absolute())
    options = parser.parse_args()
    _report(figures := _measure(options.rounds, options.release))
    if options.release:
        _report_against_release(figures)
    stored.main(options.rounds)
