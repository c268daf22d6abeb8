"""A small scenario whose runs can be told to fail, crash or hang, and ways to sweep it."""

import csv
import subprocess
import sys
import time

import psutil
from click.testing import CliRunner

from petc_master.cli import main

PAIR = """
stop_time = 0.5
network.edges = [["a1", "a2"]]
network.delay = { kind = "uniform", max = 0.002 }

[defaults]
model = "Integrator"
outputs = ["y"]
control = { u = "-sum(own.y - other.y)" }
clock = { kind = "uniform", min = 0.001, max = 0.01 }
trigger = { kind = "consensus" }

[agents]
a1.parameters.x0 = 1
a2.parameters.x0 = { min = -3, max = -1 }
"""
# `marks` is a folder in which a run says where it is, and the test says when it may go on.
TRIGGER = """
import os, sys, tempfile, time
from pathlib import Path

class Moody:
    def __init__(self, mood, marks=""):
        self.mood, self.marks = mood, Path(marks)
        if hasattr(sys, "is_poisoned"):
            os.abort()

    def should_send(self, agent):
        if agent.time > 0.1:
            getattr(self, self.mood.rstrip("0123456789"))()
        return True

    def fine(self):
        pass

    def fail(self):
        raise ValueError("=1+1; no")

    def crash(self):
        tempfile.mkdtemp()
        os.abort()

    def poison(self):
        sys.is_poisoned = True

    def hang(self):
        (self.marks / f"{self.mood}.{os.getpid()}").touch()
        while not (self.marks / "go").exists():
            time.sleep(0.02)
"""
MOOD = "defaults.trigger.options.mood"


def write_scenario(folder, more="", text=PAIR):
    path = folder / "pair.toml"
    path.write_text(text + more, encoding="utf-8")
    return path


def write_moody(folder):
    (folder / "marks").mkdir()
    (folder / "moody.py").write_text(TRIGGER)
    options = f"{{ mood = 'fine', marks = '{folder / 'marks'}' }}"
    trigger = f'{{ kind = "python", class = "moody.py:Moody", options = {options} }}'
    return write_scenario(folder, text=PAIR.replace('{ kind = "consensus" }', trigger))


def sweep(*arguments):
    return CliRunner().invoke(main, ["sweep", *map(str, arguments)], catch_exceptions=False)


def start_sweep(*arguments):
    command = [sys.executable, "-m", "petc_master", "sweep", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def rows_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, seconds=1200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def hanging_process(folder, mood):
    (mark,) = wait_for(lambda: list((folder / "marks").glob(f"{mood}.*")))
    return psutil.Process(int(mark.suffix[1:]))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
