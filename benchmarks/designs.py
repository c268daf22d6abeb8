"""What synthesis costs, and how far its bounds are from failure: python -m benchmarks.designs."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomli_w

from petc_master import RunError, load, simulate
from petc_master.checker.checking import check
from petc_master.results.analysis.performance import measure
from petc_master.results.result import record_of
from petc_master.studies.synthesis import problem
from petc_master.studies.synthesis.design import synthesise

Document = dict[str, Any]
_CLOCK = {"kind": "uniform", "min": 0.001, "max": 0.003}
_ROBOT = """model Robot
  input Real ax, ay;
  output Real x, y, vx, vy;
equation
  der(x) = vx; der(y) = vy; der(vx) = ax; der(vy) = ay;
end Robot;
"""


def integrators(count: int) -> Document:
    agent = {"count": count, "model": "Integrator", "outputs": ["y"], "clock": _CLOCK}
    return {
        "network": {"topology": {"kind": "random", "degree": 4}},
        "agents": {"a": agent | {"control": {"u": "-sum(own.y - other.y)"}}},
    }


def cars(count: int) -> Document:
    names = ["leader", *(f"car{i}" for i in range(1, count + 1))]
    wires = [[f"{ahead}.speed", f"{behind}.speed_ahead"] for ahead, behind in pairwise(names)]
    law = {"command_ahead": "sum(other.command)"}
    return {
        "network": {"arcs": list(map(list, pairwise(names)))},
        "coupling": {"step": 0.005, "connections": wires},
        "defaults": {"outputs": ["command"], "clock": _CLOCK},
        "agents": {
            "leader": {"model": "Leader", "signals": {"demand": "sin(t)"}},
            "car": {"count": count, "model": "Vehicle", "control": law},
        },
        "performance": {"z": [f"{name}.gap_error" for name in names[1:]]},
        "synthesis": {"rho": 10},
    }


def robots(count: int) -> Document:
    laws = {f"a{q}": f"-sum(own.{q} - other.{q} + own.v{q} - other.v{q}) - own.v{q}" for q in "xy"}
    agent = {"count": count, "model": "Robot.mo", "outputs": ["x", "y", "vx", "vy"]}
    return {
        "network": {"topology": {"kind": "ring"}},
        "agents": {"r": agent | {"control": laws, "clock": _CLOCK}},
        "performance": {"z": [f"r{i}.{q} - r{i + 1}.{q}" for i in range(1, count) for q in "xy"]},
    }


def _written(folder: Path, document: Document) -> Path:
    (folder / "Robot.mo").write_text(_ROBOT)
    (folder / "scenario.toml").write_text(tomli_w.dumps({"stop_time": 1.0} | document))
    return folder / "scenario.toml"


def _cost(path: Path) -> str:
    """Of the whole command, in a process of its own."""
    command = [sys.executable, "-m", "petc_master", "design", str(path), "--synthesize", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        text = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(command)}")
    tau_max = min(each["tau_max"] for each in json.loads(text)["agents"].values())
    seconds = usage.ru_utime + usage.ru_stime
    return f"{seconds:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MiB, τ_max {tau_max:.4f} s"


def _share_of_checker(source: str | Path) -> str:
    """In this process, so with no imports or builds, which would flatter the checker."""
    began = time.process_time()
    scenario = synthesise(source).scenario
    middle = time.process_time()
    check(scenario, with_z=True)
    checking = time.process_time() - middle
    return f"the checker adds {checking:.2f} s to {middle - began - checking:.2f} s"


def _times(source: str | Path, widest_dense: int = problem.WIDEST_DENSE) -> tuple[float, float]:
    """The least τ_max and τ_MAD."""
    usual, problem.WIDEST_DENSE = problem.WIDEST_DENSE, widest_dense
    designs = synthesise(source).timing.designs.values()
    problem.WIDEST_DENSE = usual
    return min(d.tau_max for d in designs) / 1e9, min(d.tau_mad for d in designs) / 1e9


def _settles(name: str, period: float, delay: float) -> bool:
    """Within 2 % in 60 s, if every sample is sent."""
    document = load(name).to_dict() | {"stop_time": 60.0}
    document.pop("certificate", None)
    document["network"]["delay"] = {"kind": "constant", "value": delay}
    for agent in document["agents"].values():
        agent |= {"clock": {"kind": "periodic", "period": period}}
        agent |= {"trigger": {"kind": "every_sample"}}
    try:
        result = simulate(load(document))
    except RunError:
        return False
    return measure(record_of(result).history).settling_time is not None


def _limit(holds: Callable[[float], bool]) -> str:
    low, high = 0.02, 2.0
    if holds(high):
        return f"over {high:g} s"
    while high > 1.02 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return f"{low:.2f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for make, count in ((integrators, 1000), (cars, 50), (robots, 50)):
            print(f"{count} {make.__name__}: {_cost(_written(folder, make(count)))}", flush=True)
            print(f"  {_share_of_checker(folder / 'scenario.toml')}", flush=True)
        for make, count in ((integrators, 10), (cars, 6), (robots, 3)):
            path = _written(folder, make(count))
            ratio = _times(path, 0)[0] / _times(path, 1000)[0]
            print(
                f"{count} {make.__name__}: τ_max is {ratio:.3f} of the dense method's", flush=True
            )
    for name in ("consensus", "reactors", "pendulums"):
        tau_max, tau_mad = _times(name)
        period = _limit(lambda period: _settles(name, period, 0))  # noqa: B023
        delay = _limit(lambda delay: _settles(name, 0.01, delay))  # noqa: B023
        print(
            f"{name}: τ_max {tau_max:.3f} s, and it fails at a period of {period}; "
            f"τ_MAD {tau_mad:.4f} s, and it fails at a delay of {delay}; {_share_of_checker(name)}"
        )


if __name__ == "__main__":
    main()
