"""Choose between the Python engine and the compiled one."""

import importlib.util
from contextlib import suppress
from dataclasses import dataclass

from petc_master.engine.base import Engine
from petc_master.engine.python_engine import PythonEngine, Wait
from petc_master.engine.saving import seconds_saved
from petc_master.engine.system import System
from petc_master.errors import InputError, import_extra, suggest
from petc_master.locations import cache_folder
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.stepping.native import Native, holds_inputs, native_access

ENGINES = ("auto", "python", "compiled")
# What it takes to start the compiled engine, on the scale of `saving`.
_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.7, 18.0


@dataclass(frozen=True)
class _Access:
    natives: dict[str, Native]
    reads: dict[str, list[str]]
    writes: dict[str, list[str]]


def choose_engine(wanted: str, system: System, grid: Grid, wait: Wait | None) -> Engine:
    if wanted not in ENGINES:
        raise InputError(f"unknown engine '{wanted}'", suggest(wanted, ENGINES))
    if wanted == "python":
        return PythonEngine(system, grid, wait)
    if wanted == "auto":
        saved = seconds_saved(system)
        if saved < _SECONDS_TO_LOAD or importlib.util.find_spec("numba") is None:
            return PythonEngine(system, grid, wait)
    access = "the run is in real time" if wait else _obstacle(system) or _native_access(system)
    if wanted == "auto" and (isinstance(access, str) or not _repays_compiling(saved)):
        return PythonEngine(system, grid, wait)
    if isinstance(access, str):
        raise InputError(
            f"the compiled engine cannot run this scenario: {access}", "Use --engine python."
        )
    import_extra("numba", "fast", "the compiled engine")
    from petc_master.engine.compiled.engine import CompiledEngine

    return CompiledEngine(system, grid, access.natives, access.reads, access.writes)


def _repays_compiling(saved: float) -> bool:
    """It is compiled once for all runs, so what earlier ones have lost without it counts too."""
    from petc_master.engine.compiled.engine import needs_compiling

    if not needs_compiling():
        return True
    account = cache_folder("engine") / "seconds-lost"
    lost = saved - _SECONDS_TO_LOAD
    with suppress(OSError, ValueError):
        lost += float(account.read_text())
    with suppress(OSError):
        account.parent.mkdir(parents=True, exist_ok=True)
        account.write_text("0" if lost > _SECONDS_TO_COMPILE else str(lost))
    return lost > _SECONDS_TO_COMPILE


def _obstacle(system: System) -> str:
    for agent in system.agents:
        if agent.own_trigger is not None:
            return f"the trigger of agent '{agent.name}' is Python code"
        if any(map(callable, agent.laws.values())):
            return f"a control law of agent '{agent.name}' is Python code"
    return ""


def _native_access(system: System) -> _Access | str:
    access = _Access({}, {name: [] for name in system.plants}, {name: [] for name in system.plants})
    for agent in system.agents:
        access.reads[agent.spec.plant] += agent.reads.values()
        access.writes[agent.spec.plant] += agent.inputs
    for source in system.wiring.sources:
        access.reads[source.plant].append(source.variable)
    for plant_name, variable in (drive.target for drive in system.wiring.drives):
        if system.has_grid or holds_inputs(system.plants[plant_name]):
            access.writes[plant_name].append(variable)
    for name, plant in system.plants.items():
        native = native_access(plant, access.reads[name], access.writes[name])
        if isinstance(native, str):
            return f"plant '{name}': {native}"
        access.natives[name] = native
    return access
