"""Run a stored scenario again, on the second path and with the recorded transmissions."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from petc_master.arrays import Flags
from petc_master.engine.base import Batch
from petc_master.engine.python_engine import PythonEngine
from petc_master.engine.stretches import stretches
from petc_master.engine.system import System, open_system
from petc_master.engine.timing import Timing, plan_timing
from petc_master.engine.view import AgentView
from petc_master.errors import RunError, RunInterruptedError
from petc_master.hil.starting import start_plants
from petc_master.network.queue import EventQueue, Events
from petc_master.plants.coupling.extrapolation import GridRule, grid_rule
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.coupling.wiring import follows
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.second_path import SecondPathPlant, on_second_path
from petc_master.scenario.model import Scenario
from petc_master.studies.resimulation.traces import Key, Trace, Traces, sample_traces

_FINER = 2
# A state event this close to a sample, as a share of the gap, may fall on either side of it.
_TIE = 1e-5


@dataclass
class Replay:
    traces: Traces = field(default_factory=dict)
    # How far each trace may be off at each sample, because the variable jumps there.
    jumps: Traces = field(default_factory=dict)
    # By plant, what it still shares with the first run.
    shared: dict[str, str] = field(default_factory=dict)
    failure: str = ""


class _Recorded:
    """A trigger that repeats an agent's decisions."""

    def __init__(self, sent: Flags) -> None:
        self._decisions = iter(sent[1:].tolist())  # the first transmission is no decision

    def should_send(self, _: AgentView) -> bool:
        return bool(next(self._decisions, False))


def replay(
    scenario: Scenario,
    sent: Mapping[str, Flags],
    until: int,
    tolerance: float,
    progress: Callable[[float], None] | None,
) -> Replay:
    timing, found = plan_timing(scenario), Replay()
    gaps = _usual_gaps(timing)

    def changed(recipe: Recipe) -> Recipe:
        recipe, shared = on_second_path(recipe, gaps[recipe.name], tolerance)
        if shared:
            found.shared[recipe.name] = shared
        return recipe

    with open_system(timing, realtime=False, change_recipe=changed) as system:
        system = replace(
            system,
            agents=[replace(a, own_trigger=_Recorded(sent[a.name])) for a in system.agents],
            grid_rule=_finer(system.grid_rule),
        )
        parts: list[tuple[Events, Batch]] = []
        try:
            _run(system, until, parts, progress)
        except RunInterruptedError:
            raise
        except RunError as error:
            found.failure = str(error).splitlines()[0]
        if parts:
            found.traces = _traces(system, parts)
            found.jumps = _jumps(system, found.traces, gaps, until)
    return found


def _usual_gaps(timing: Timing) -> dict[str, int]:
    """For each plant, between two of its samples; or with no agent, between two exchanges."""
    scenario = timing.scenario
    gaps: dict[str, int] = {}
    for name, agent in scenario.spec.agents.items():
        gap = round(timing.clocks[name].mean_gap)
        gaps[agent.plant] = min(gap, gaps.get(agent.plant, gap))
    on_grid = grid_rule(scenario.spec.coupling, scenario.start, scenario.stop).longest_step
    return {name: gaps.get(name, on_grid) for name in scenario.spec.plants}


def _finer(rule: GridRule) -> GridRule:
    first, shortest, longest = (
        max(step // _FINER, 1) for step in (rule.first_step, rule.shortest_step, rule.longest_step)
    )
    tolerance = rule.tolerance / _FINER**rule.order
    return replace(
        rule, first_step=first, shortest_step=shortest, longest_step=longest, tolerance=tolerance
    )


def _run(
    system: System,
    until: int,
    parts: list[tuple[Events, Batch]],
    progress: Callable[[float], None] | None,
) -> None:
    grid = Grid(system.plants, system.wiring, system.grid_rule)
    grid.settle()
    engine = PythonEngine(system, grid)
    queue = EventQueue(list(system.timing.clocks.values()), system.start, system.stop)
    start_plants(system.plants.values())
    for events in stretches(queue, system.start, until):
        parts.append((events, batch := engine.run(events)))
        if batch.failure:
            raise batch.failure
        if progress:
            progress((events.until - system.start) / max(until - system.start, 1))


def _traces(system: System, parts: list[tuple[Events, Batch]]) -> Traces:
    ticks = np.concatenate([events.times[: len(batch.sent)] for events, batch in parts])
    values = np.concatenate([batch.values for _, batch in parts], axis=1)
    table = dict(zip(system.sample_units, values, strict=True))
    table["agent"] = np.concatenate([events.agents[: len(batch.sent)] for events, batch in parts])
    traces = dict(sample_traces(ticks, table, ((a.name, a.columns) for a in system.agents)))
    ticks = np.concatenate([batch.grid_times for _, batch in parts])
    values = np.concatenate([batch.grid_values for _, batch in parts])
    shown = _shown_on_grid(system)
    for column, recorded in zip(system.grid_units, values.T, strict=True):
        if column in shown:
            traces[Key("", column)] = Trace(ticks, recorded)
    return traces


def _shown_on_grid(system: System) -> set[str]:
    """What plants record, but for what shows an input at once: that is held for half a step."""
    shown = set()
    for name, spec in system.scenario.spec.plants.items():
        driven = [d.target.variable for d in system.wiring.drives if d.target.plant == name]
        plant, known = system.plants[name], system.plants[name].info.variables
        for column in spec.record:
            if column in known and not (system.agents and follows(plant, column, driven)):
                shown.add(f"{name}.{column}")
    return shown


def _jumps(system: System, traces: Traces, gaps: Mapping[str, int], until: int) -> Traces:
    found = {}
    for name, plant in system.plants.items():
        if not isinstance(plant, SecondPathPlant):
            continue
        window = max(round(_TIE * gaps[name]), 1)
        if plant.time >= until:
            with suppress(RunError):  # an event on the last instant may be still to come
                plant.advance(until + window)
        keys: dict[str, list[Key]] = {}
        for agent in (each for each in system.agents if each.plant is plant):
            for column, variable in agent.reads.items():
                keys.setdefault(variable, []).append(Key(agent.name, column))
        for tick, variable, size in plant.jumps:
            for key in (*keys.get(variable, ()), Key("", f"{name}.{variable}")):
                if key in traces:
                    ticks = traces[key].ticks
                    if key not in found:
                        found[key] = Trace(ticks, np.zeros(len(ticks)))
                    near = slice(*ticks.searchsorted((tick - window, tick + window + 1)))
                    found[key].values[near] += size
    return found
