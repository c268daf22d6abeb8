"""Choose between the Python engine and the compiled one."""

import importlib.util
from dataclasses import dataclass

from petc_master.engine.base import Engine
from petc_master.engine.python_engine import PythonEngine, Wait
from petc_master.engine.system import System
from petc_master.errors import InputError, import_extra, suggest
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.stepping.native import Native, native_access

ENGINES = ("auto", "python", "compiled")
# Samples and plant steps that take the Python engine about twice as long as numba takes to start.
_WORTH_COMPILING = 400_000


@dataclass(frozen=True)
class _Access:
    natives: dict[str, Native]
    reads: dict[str, list[str]]
    writes: dict[str, list[str]]


def choose_engine(wanted: str, system: System, grid: Grid, wait: Wait | None) -> Engine:
    if wanted not in ENGINES:
        raise InputError(f"unknown engine '{wanted}'", suggest(wanted, ENGINES))
    if wanted == "python" or (wanted == "auto" and not _repays_start_up(system)):
        return PythonEngine(system, grid, wait)
    access = "the run is in real time" if wait else _obstacle(system) or _native_access(system)
    if isinstance(access, str):
        if wanted == "auto":
            return PythonEngine(system, grid, wait)
        raise InputError(
            f"the compiled engine cannot run this scenario: {access}", "Use --engine python."
        )
    import_extra("numba", "fast", "the compiled engine")
    from petc_master.engine.compiled.engine import CompiledEngine

    return CompiledEngine(system, access.natives, access.reads, access.writes)


def _repays_start_up(system: System) -> bool:
    rate = sum(1 / clock.mean_gap for clock in system.timing.clocks.values())
    if system.has_grid:
        rule = system.grid_rule
        # An exchange has a fixed cost, of about ten plants' steps.
        rate += (len(system.plants) + 10) / (rule.first_step * rule.longest_step) ** 0.5
    work = rate * (system.stop - system.start)
    return work > _WORTH_COMPILING and importlib.util.find_spec("numba") is not None


def _obstacle(system: System) -> str:
    for agent in system.agents:
        if agent.own_trigger is not None:
            return f"the trigger of agent '{agent.name}' is Python code"
        if any(map(callable, agent.laws.values())):
            return f"a control law of agent '{agent.name}' is Python code"
    for stage in system.wiring.stages:
        if stage.is_loop:
            return f"there is an algebraic loop through {stage.sources[0]}"
    return ""


def _native_access(system: System) -> _Access | str:
    access = _Access({}, {name: [] for name in system.plants}, {name: [] for name in system.plants})
    for agent in system.agents:
        access.reads[agent.spec.plant] += agent.reads.values()
        access.writes[agent.spec.plant] += agent.inputs
    for source in system.wiring.sources:
        access.reads[source.plant].append(source.variable)
    for drive in system.wiring.drives if system.has_grid else ():
        access.writes[drive.target.plant].append(drive.target.variable)
    for name, plant in system.plants.items():
        native = native_access(plant, access.reads[name], access.writes[name])
        if isinstance(native, str):
            return f"plant '{name}': {native}"
        access.natives[name] = native
    return access
