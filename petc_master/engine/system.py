"""Open a scenario's plants, and bind its names to their variables. Nothing is stepped here."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from petc_master.engine.ports import Ports, grid_ports
from petc_master.engine.signals import Signals
from petc_master.engine.timing import Timing
from petc_master.engine.user_code import UserCode
from petc_master.engine.workload import warn_if_enormous
from petc_master.errors import InputError
from petc_master.plants.base import Plant
from petc_master.plants.coupling.extrapolation import GridRule, grid_rule
from petc_master.plants.coupling.holding import with_holds
from petc_master.plants.coupling.wiring import (
    Connection,
    Port,
    Wiring,
    follows,
    runs_by_plant,
    wire,
)
from petc_master.plants.loader import PlantLoader, RecipeChange
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.expressions import Name, Node, names_in, parse, reads_time, substitute
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import PythonTrigger


@dataclass(frozen=True, slots=True)
class AgentSetup:
    name: str
    spec: AgentSpec
    plant: Plant
    # From column to variable: the outputs first, then all else that a sample reads.
    reads: dict[str, str]
    laws: dict[str, Node | Callable[..., Any]]
    own_trigger: Any = None  # an instance of the user's class
    # Whether what it transmits or acts on shows, directly, an input that the grid sets.
    sees_grid: bool = False

    @property
    def inputs(self) -> list[str]:
        return [self.spec.variable(name) for name in self.laws]

    @property
    def acts_every_sample(self) -> bool:
        """Otherwise its inputs can change only when a held value does."""
        return self.plant.streams or any(
            callable(law) or reads_time(law) or names_in(law, "local") for law in self.laws.values()
        )

    @property
    def columns(self) -> list[str]:
        """In the order in which an engine records them."""
        return [*self.reads, *(f"measured.{name}" for name in self.spec.noise), *self.laws]


@dataclass(frozen=True)
class System:
    scenario: Scenario
    timing: Timing
    plants: Mapping[str, Plant]
    agents: list[AgentSetup]
    wiring: Wiring
    grid_rule: GridRule
    has_grid: bool
    # From each column to its unit, in the table's order.
    sample_units: dict[str, str]
    grid_units: dict[str, str]
    # For an engine to call after each stretch, since FMUs in this process may have changed it.
    check_process: Callable[[], None]

    @property
    def start(self) -> int:
        return self.grid_rule.start

    @property
    def stop(self) -> int:
        return self.grid_rule.stop


@contextmanager
def open_system(
    timing: Timing, *, realtime: bool, change_recipe: RecipeChange | None = None
) -> Iterator[System]:
    """The plants are closed on every way out, which sends any hardware its safe values."""
    scenario = timing.scenario
    spec, start, stop = scenario.spec, scenario.start, scenario.stop
    rule = grid_rule(spec.coupling, start, stop)
    with ExitStack() as stack:
        loader = stack.enter_context(PlantLoader(scenario.files, stop, start))
        plants: dict[str, Plant] = {}
        # Hardware is opened last, and so closed first.
        for name in sorted(spec.plants, key=lambda name: spec.plants[name].model is None):
            with scenario.blame(name):
                if spec.plants[name].model is None:
                    plants[name] = _open_hardware(scenario, name, realtime)
                else:
                    plants[name] = loader.open(name, spec.plants[name], change_recipe)
            stack.callback(plants[name].close)
        plants = {name: plants[name] for name in spec.plants}
        ports = Ports(scenario, {name: plant.info for name, plant in plants.items()})
        signals, code = Signals(scenario), UserCode(scenario.files)
        agents = []
        for name in spec.agents:
            with scenario.blame(name):
                agents.append(_bind_agent(name, plants, ports, signals, code))
        if any(each.model is None for each in spec.plants.values()):
            from petc_master.hil.connect import join_hardware

            uses = [(each.plant, list(each.reads.values()), each.inputs) for each in agents]
            with scenario.blame():
                join_hardware(plants, uses)
        with scenario.blame():
            controlled = [Port(each.spec.plant, name) for each in agents for name in each.inputs]
            drives, probes = grid_ports(ports, signals)
            drives, notes = with_holds(plants, drives, controlled, rule)
            wiring = wire(plants, drives, probes, notes)
        has_grid = spec.coupling is not None or any(
            isinstance(drive.origin, Connection) or reads_time(drive.origin)
            for drive in wiring.drives
        )
        if has_grid:
            agents = _marking_feedthrough(agents, wiring)
        else:
            _check_needs_no_grid(scenario, agents)
        probes = probes if has_grid else {}
        grid_units = {name: ports.variable(port).unit for name, port in probes.items()}
        units = _sample_units(agents)
        warn_if_enormous(timing, rule if has_grid else None)
        yield System(
            scenario,
            timing,
            plants,
            agents,
            wiring,
            rule,
            has_grid,
            units,
            grid_units,
            loader.check_process,
        )


def _open_hardware(scenario: Scenario, name: str, realtime: bool) -> Plant:
    from petc_master.hil.connect import open_hardware

    spec = scenario.spec.plants[name]
    pace = scenario.spec.realtime if realtime else None
    return open_hardware(name, spec, scenario.files, start=scenario.start, realtime=pace)


def _bind_agent(
    name: str, plants: Mapping[str, Plant], ports: Ports, signals: Signals, code: UserCode
) -> AgentSetup:
    spec = ports.scenario.spec.agents[name]
    reads = {}
    for key, columns in (
        ("outputs", spec.outputs),
        ("signals", spec.signals),
        ("record", spec.record),
    ):
        for column in columns:
            reads[column] = ports.readable(Name(name, column), key).variable
    references = {}
    for reference, signal in spec.references.items():
        with ports.scenario.blame(name, f"references.{reference}"):
            references[Name("ref", reference)] = signals.node(signal)
    laws: dict[str, Node | Callable[..., Any]] = {}
    for column, law in spec.control.items():
        key = f"control.{column}"
        ports.claim(Name(name, column), key, f"the control law of {name}")
        if not isinstance(law, str):
            laws[column] = code.find(law.python, key)
            continue
        laws[column] = node = substitute(parse(law), references) if references else parse(law)
        for local in names_in(node, "local"):
            if local not in reads:
                raise InputError(
                    f"local.{local} is not among the outputs, signals or recorded variables",
                    f'Add it: record = ["{local}"].',
                    key=key,
                )
    trigger = code.trigger(spec.trigger) if isinstance(spec.trigger, PythonTrigger) else None
    return AgentSetup(name, spec, plants[spec.plant], reads, laws, trigger)


def _marking_feedthrough(agents: list[AgentSetup], wiring: Wiring) -> list[AgentSetup]:
    runs = runs_by_plant(targets := [drive.target for drive in wiring.drives])
    marked = []
    for agent in agents:
        driven = [port.variable for port in targets[runs.get(agent.spec.plant, slice(0))]]
        used = list(agent.spec.outputs)
        for law in agent.laws.values() if driven else ():
            used += agent.reads if callable(law) else names_in(law, "local")
        sees_grid = any(follows(agent.plant, agent.reads[name], driven) for name in used)
        marked.append(replace(agent, sees_grid=sees_grid))
    return marked


def _check_needs_no_grid(scenario: Scenario, agents: list[AgentSetup]) -> None:
    """Recording never adds steps, so reading between samples needs a grid that is asked for."""
    sampled = {Name(agent.name, column) for agent in agents for column in agent.columns}
    needs = [key for name, key in scenario.watched().items() if name not in sampled]
    needs += [
        f"plants.{name}.record" for name, plant in scenario.spec.plants.items() if plant.record
    ]
    if needs or scenario.spec.certificate:
        raise InputError(
            "this is evaluated on the grid, and the scenario has none",
            "Add [coupling] with a step such as 0.001; it needs no connections.",
            file=scenario.file,
            key=needs[0] if needs else "certificate",
        )


def _sample_units(agents: list[AgentSetup]) -> dict[str, str]:
    units: dict[str, dict[str, None]] = {}
    for table in ("outputs", "control", "signals", "record", "noise"):
        for agent in agents:
            for name in getattr(agent.spec, table):
                column = f"measured.{name}" if table == "noise" else name
                unit = agent.plant.info.variables[agent.spec.variable(name)].unit
                units.setdefault(column, {})[unit] = None
    return {column: " | ".join(filter(None, found)) for column, found in units.items()}
