"""What other tools' FMUs cost beside FMPy and C: python -m benchmarks.real_fmus [ROUNDS].

Each round takes every measurement once. The FMUs are those that the tests download.
"""

import ctypes
import os
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import fmpy
import numpy as np

import petc_master
from benchmarks.peers import compiled_loops
from benchmarks.tables import print_table
from tests.third_party import fmu

_TOLERANCE = 1e-10
_CLOCK, _MEAN_GAP = {"kind": "uniform", "min": 0.001, "max": 0.01}, 0.0055
# For each row: the FMU, its output, the input that gets sin(t), and the aim of each engine.
_SAMPLED = {
    "VanDerPol": (("VanDerPol", 2), "x0", None, {"compiled": 0.2, "python": 0.5}),
    "Mass_Damper": (("Mass_Damper",), "y", None, {"compiled": 0.2, "python": 0.5}),
    "Mass_Damper, a new input at every sample": (("Mass_Damper",), "y", "f", {"compiled": 0.35}),
}
_SAMPLED_SECONDS, _COUPLED_SECONDS, _ISOLATED_SECONDS = 200.0, 5.0, 15.0
_HALVES = {"MassSpringSubSystem1": ("x1", "x2"), "MassSpringSubSystem2": ("x2", "x1")}
_COUPLED_ERROR, _RECORDED_EVERY = 1e-4, 0.1
_STEPS = [factor * 10.0**-power for power in range(3, 7) for factor in (10, 5, 2)]
_CHILDREN = 8
_ECHO = "import os\nwhile byte := os.read(0, 8): os.write(1, byte)"
# From a stop time to the number of samples or steps that it took.
Work = Callable[[float], int]


def _cost_of_one_more(work: Work, seconds: float, clock: Callable[[], float]) -> float:
    """The difference between a run and one a tenth as long."""
    marks = [clock()]
    counts = []
    for length in (seconds / 10, seconds):
        counts.append(work(length))
        marks.append(clock())
    return (marks[2] - 2 * marks[1] + marks[0]) / (counts[1] - counts[0])


@contextmanager
def _initialised(path: Path, interface: str) -> Iterator[tuple[Any, dict[str, int], int]]:
    """An instance, the value references, and the number of states."""
    description, folder = fmpy.read_model_description(path), fmpy.extract(path)
    instance = fmpy.instantiate_fmu(folder, description, interface)
    instance.setupExperiment()
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    references = {each.name: each.valueReference for each in description.modelVariables}
    yield instance, references, description.numberOfContinuousStates
    instance.freeInstance()
    shutil.rmtree(folder)


def _sampled_by_cosim(path: Path, output: str, driven: str | None, engine: str, stop: float) -> int:
    agent = {
        "model": str(path),
        "interface": "model-exchange",
        "tolerance": _TOLERANCE,
        "outputs": [output],
        "control": {driven: "sin(t)"} if driven else {},
        "clock": _CLOCK,
        "trigger": {"kind": "send_on_delta", "delta": 0.1},
    }
    scenario = petc_master.load({"stop_time": stop, "agents": {"a": agent}})
    return int(petc_master.simulate(scenario, engine=engine).summary["samples"])


def _sampled_by_fmpy(path: Path, output: str, stop: float) -> int:
    """Its inputs stay as they are, which is the cheapest for it."""
    options = {"relative_tolerance": _TOLERANCE, "output_interval": _MEAN_GAP, "output": [output]}
    return len(fmpy.simulate_fmu(path, fmi_type="ModelExchange", stop_time=stop, **options))


def _sampled_by_c(path: Path, output: str, driven: str | None, stop: float) -> int:
    calls = ("SetTime", "SetContinuousStates", "GetContinuousStates", "GetDerivatives")
    with _initialised(path, "ModelExchange") as (instance, references, states):
        instance.newDiscreteStates()
        instance.enterContinuousTimeMode()
        functions = [instance.dll[f"fmi2{name}"] for name in (*calls, "SetReal", "GetReal")]
        table = (ctypes.c_void_p * 6)(*(ctypes.cast(each, ctypes.c_void_p) for each in functions))
        written = ctypes.byref(ctypes.c_uint(references[driven])) if driven else None
        model = ctypes.c_void_p(instance.component), ctypes.c_size_t(states)
        grid = ctypes.c_long(steps := round(stop / _MEAN_GAP)), ctypes.c_double(_MEAN_GAP)
        assert compiled_loops().run_exchange(table, *model, written, references[output], *grid) == 0
    return steps


def _coupled_by_cosim(engine: str, step: float) -> Any:
    plants = {
        name: {"model": str(fmu(name)), "record": [own]} for name, (own, _) in _HALVES.items()
    }
    left, right = _HALVES
    connections = [[f"{left}.x1", f"{right}.x1"], [f"{right}.x2", f"{left}.x2"]]
    coupling = {"step": step, "connections": connections}
    document = {"stop_time": _COUPLED_SECONDS, "plants": plants, "coupling": coupling}
    grid = petc_master.simulate(petc_master.load(document), engine=engine).grid
    return grid[[f"{left}.x1", f"{right}.x2"]].to_numpy()[:: round(_RECORDED_EVERY / step)]


def _coupled_by_fmpy(step: float) -> Any:
    """Co-simulation with held inputs, as a plain master does it."""
    rows, every = [], round(_RECORDED_EVERY / step)
    with ExitStack() as stack:
        halves = []
        for name, (own, other) in _HALVES.items():
            instance, references, _ = stack.enter_context(_initialised(fmu(name), "CoSimulation"))
            halves.append((instance, [references[own]], [references[other]]))
        for k in range(round(_COUPLED_SECONDS / step) + 1):
            values = [instance.getReal(own) for instance, own, _ in halves]
            if k % every == 0:
                rows.append(values)
            for (instance, _, other), value in zip(halves, reversed(values), strict=True):
                instance.setReal(other, value)
                instance.doStep(k * step, step)
    return np.array(rows)[:, :, 0]


def _step_needed(master: Callable[[float], Any]) -> float:
    """The longest of 1, 2 or 5 times a power of ten."""
    options = {"relative_tolerance": 1e-12, "output_interval": _RECORDED_EVERY}
    whole = fmpy.simulate_fmu(
        fmu("MassSpringSystem"), fmi_type="ModelExchange", stop_time=_COUPLED_SECONDS, **options
    )
    answer = np.column_stack([whole["x1"], whole["x2"]])
    return next(step for step in _STEPS if np.abs(master(step) - answer).max() <= _COUPLED_ERROR)


def _seconds(call: Callable[[], object]) -> float:
    began = process_time()
    call()
    return process_time() - began


def _isolated_sample() -> float:
    """Between two stretches of one run, since starting the children takes seconds."""
    from petc_master.runner import RunOptions, run

    marks: list[tuple[float, float]] = []
    scenario = petc_master.load(
        "consensus", {"stop_time": _ISOLATED_SECONDS, "defaults.isolate": True}
    )
    record, failure = run(
        scenario, RunOptions(progress=lambda share: marks.append((perf_counter(), share)))
    )
    assert not failure
    (began, first), (ended, last) = marks[0], marks[-1]
    return (ended - began) / ((last - first) * int(record.summary["samples"]))


def _round_trip(count: int = 20_000) -> float:
    with ExitStack() as stack:
        pipes = []
        for _ in range(_CHILDREN):
            command = [sys.executable, "-c", _ECHO]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.enter_context(child)
            pipes.append((child.stdin.fileno(), child.stdout.fileno()))  # type: ignore[union-attr]
        for rounds in (1, count // _CHILDREN):  # the first waits for them to start
            began = perf_counter()
            for there, back in pipes * rounds:
                os.write(there, b"12345678")
                os.read(back, 8)
        return (perf_counter() - began) / count


def _jobs() -> dict[tuple[str, str], Callable[[], float]]:
    def one_more(work: Work, scale: float = 1) -> Callable[[], float]:
        work(0.1)  # what is built or loaded once
        return partial(_cost_of_one_more, work, scale * _SAMPLED_SECONDS, process_time)

    jobs = {}
    for row, (model, output, driven, _) in _SAMPLED.items():
        path = fmu(*model)
        jobs[row, "FMPy"] = one_more(partial(_sampled_by_fmpy, path, output))
        jobs[row, "C"] = one_more(partial(_sampled_by_c, path, output, driven), 10)
        for engine, scale in (("python", 4), ("compiled", 10)):
            work = partial(_sampled_by_cosim, path, output, driven, engine)
            jobs[row, engine] = one_more(work, scale)
    masters = {engine: partial(_coupled_by_cosim, engine) for engine in ("python", "compiled")}
    for name, master in (masters | {"FMPy": _coupled_by_fmpy}).items():
        step = _step_needed(master)
        print(f"Coupled to {_COUPLED_ERROR:g}, {name} needs a step of {step:g} s.")
        jobs["coupled", name] = partial(_seconds, partial(master, step))
    return jobs | {("isolated", "python"): _isolated_sample, ("isolated", "pipe"): _round_trip}


def main(rounds: int) -> None:
    jobs, seen = _jobs(), defaultdict(list)
    for _ in range(rounds):
        for key, job in jobs.items():
            seen[key].append(job())
    cost = {key: statistics.median(values) for key, values in seen.items()}

    def judged(row: str, engine: str, peer: str, most: float | None) -> tuple[object, ...]:
        ratio = cost[row, engine] / cost[row, peer]
        return ratio, most or "", "" if not most else "yes" if ratio <= most else "no"

    print_table(
        "| a sample | engine | µs | C [µs] | against C | FMPy [µs] | against it | at most | met |",
        [
            (
                *(row, engine, cost[row, engine] * 1e6, cost[row, "C"] * 1e6),
                *(cost[row, engine] / cost[row, "C"], cost[row, "FMPy"] * 1e6),
                *judged(row, engine, "FMPy", aims.get(engine)),
            )
            for row, (*_, aims) in _SAMPLED.items()
            for engine in ("compiled", "python")
        ],
    )
    print_table(
        "| two coupled halves | whole run [s] | FMPy master [s] | against it | at most | met |",
        [
            (e, cost["coupled", e], cost["coupled", "FMPy"], *judged("coupled", e, "FMPy", 0.1))
            for e in ("compiled", "python")
        ],
    )
    both = cost["isolated", "python"] * 1e6, cost["isolated", "pipe"] * 1e6
    print_table(
        "| an isolated sample [µs] | a bare round trip [µs] | against it | at most | met |",
        [(*both, *judged("isolated", "python", "pipe", 2))],
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
