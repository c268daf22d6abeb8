"""Search generated inputs for wrong results, for as long as is asked: `make soak`.

A search is a module of tests/generated with a function `search(seed, folder)`. It draws one input
from the seed, raises if the product gets it wrong, and returns a few words on what it tried.
"""

import argparse
import importlib
import os
import pkgutil
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Seeds that one process tries in turn. A fresh one keeps a crash or a leak from ending the soak.
BATCH_SECONDS = 30
HANG_SECONDS = 1200
MARK = "soak: "


def searches():
    names = (each.name for each in pkgutil.iter_modules([str(ROOT / "tests" / "generated")]))
    return [name for name in names if not name.startswith("test_") and _search_of(name)]


def _search_of(name):
    return getattr(importlib.import_module(f"tests.generated.{name}"), "search", None)


def run_batch(name, seed, seconds):
    """In this process, try the seeds from `seed` on until the time is up: always at least one."""
    search, end = _search_of(name), time.monotonic() + seconds
    while True:
        print(f"{MARK}seed {seed}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            print(f"{MARK}tried {search(seed, Path(folder))}", flush=True)
        seed += 1
        if time.monotonic() >= end:
            return


def watch_batch(name, seed, cache):
    """What a batch in a child process tried, and its finding if it has one."""
    command = [sys.executable, "-m", "tests.soak", name, "--seed", str(seed)]
    child = subprocess.Popen(
        [*command, "--seconds", str(BATCH_SECONDS)],
        cwd=ROOT,
        env={"COSIM_CACHE": cache} | os.environ,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    try:
        output = child.communicate(timeout=HANG_SECONDS)[0]
    except subprocess.TimeoutExpired:
        child.kill()
        output = child.communicate()[0] + "\nIt did not end."
    tried = [line.removeprefix(f"{MARK}tried ") for line in _marked(output, "tried")]
    if child.returncode == 0:
        return tried, None
    last = [f"{seed}", *_marked(output, "seed")][-1].split()[-1]
    return tried, f"{output[-3000:]}\nRepeat it with: python -m tests.soak {name} --seed {last}\n"


def _marked(output, word):
    return [line for line in output.splitlines() if line.startswith(MARK + word)]


def soak(names, minutes, jobs):
    end = time.monotonic() + 60 * minutes
    tallies, findings = Counter(), []

    def work(turn):
        while time.monotonic() < end:
            name = names[turn % len(names)]
            tried, finding = watch_batch(name, random.randrange(10**9), cache)
            tallies.update((name, each) for each in tried)
            if finding:
                findings.append(finding)
                print(finding, flush=True)
            turn += 1

    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor(jobs) as pool:
        list(pool.map(work, range(jobs)))
    for (name, tried), count in sorted(tallies.items()):
        print(f"{count:7}  {name}: {tried}")
    print(f"{len(findings)} findings in {tallies.total()} inputs")
    return not findings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the searches to run; by default all")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=2, help="processes at once")
    parser.add_argument("--seed", type=int, help="repeat this seed of one search, in this process")
    parser.add_argument("--seconds", type=float, default=0, help="with --seed: go on for so long")
    arguments = parser.parse_args()
    if arguments.seed is not None:
        (name,) = arguments.names
        run_batch(name, arguments.seed, arguments.seconds)
    elif not soak(arguments.names or searches(), arguments.minutes, arguments.jobs):
        sys.exit(1)


if __name__ == "__main__":
    main()
