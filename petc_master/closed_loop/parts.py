"""A scenario's plants and laws as functions, and how far each is known to be linear."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from petc_master.closed_loop.domain import Domain, domain_of
from petc_master.closed_loop.equations import Equations, equations
from petc_master.closed_loop.forms import NotBounded
from petc_master.closed_loop.laws import Laws
from petc_master.closed_loop.limits import check_size
from petc_master.closed_loop.probes import are_alike, samples, seems_linear
from petc_master.closed_loop.stated import Gains, check_plants_exist, stated_gains
from petc_master.closed_loop.structure import Structure, equations_of, structure
from petc_master.engine.system import System, open_system
from petc_master.engine.timing import plan_timing
from petc_master.errors import InputError
from petc_master.modelica.structure.system import System as Modelica
from petc_master.plants.coupling.wiring import Drive, Port
from petc_master.plants.description.parameters import is_settable
from petc_master.plants.linearise import Dynamics
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.expressions import Name
from petc_master.scenario.model import Scenario
from petc_master.scenario.schema import CouplingSpec
from petc_master.scenario.synthesis import array_name
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.text import listed
from petc_master.ticks import LONGEST_SECONDS, to_ticks


@dataclass(frozen=True)
class PlantPart:
    dynamics: Dynamics
    structure: Structure | None  # of a Modelica source
    is_linear: bool
    source: Modelica | None
    gains: Gains | None  # as the user states them
    domain: Domain  # as far as a source shows it

    @cached_property
    def equations(self) -> Equations:
        if self.source is None:
            raise NotBounded(f"the FMU of {self.dynamics.name}, which hides its equations")
        if self.structure and not self.structure.is_settled:
            raise NotBounded("a parameter that the initial equations take from a driven input")
        return equations(self.source, self.dynamics)


@dataclass(frozen=True)
class Parts:
    scenario: Scenario
    plants: dict[str, PlantPart]
    laws: dict[str, Laws]
    drives: tuple[Drive, ...]

    def port(self, name: Name) -> Port:
        return Port(*self.scenario.variable(name))

    @property
    def doubts(self) -> list[str]:
        """What is not known to be linear."""
        plants = [name for name, part in self.plants.items() if not part.is_linear]
        laws = [name for name, each in self.laws.items() if not each.is_linear]
        kinds = {"the plant": plants, "the control law": laws}
        return [f"{kind} of {listed(names)}" for kind, names in kinds.items() if names]

    def start_values(self) -> list[str]:
        """What can be set, and in every model that has it only says where the model starts."""
        settable, needed = set[str](), set[str]()
        for part in self.plants.values():
            names = {name for name, slot in part.dynamics.layout.slots.items() if is_settable(slot)}
            settable |= names - set(part.dynamics.inputs)
            needed |= part.structure.rests_on if part.structure else names
        return sorted(set(map(array_name, settable)) - set(map(array_name, needed)))


@contextmanager
def open_parts(scenario: Scenario, start_time: float | None = None) -> Iterator[Parts]:
    """The plants are initialised when the scenario starts, unless another time is given."""
    start_time = scenario.spec.start_time if start_time is None else start_time
    check_plants_exist(scenario)
    system = _bound(scenario)
    laws = {}
    for agent in system.agents:
        with scenario.blame(agent.name):
            laws[agent.name] = Laws(agent, scenario)
    inputs, reads = _ports(system)
    with ExitStack() as stack:
        times = to_ticks(LONGEST_SECONDS), to_ticks(start_time)
        loader = stack.enter_context(PlantLoader(scenario.files, *times))
        plants, sources = {}, {}
        states = 0
        for name, spec in scenario.spec.plants.items():
            with scenario.blame(name):
                _check_continuous(system, name, [*inputs[name], *reads[name]])
                ports = list(inputs[name]), list(reads[name])
                dynamics = Dynamics(loader, name, spec, *ports, start_time)
            stack.callback(dynamics.close)
            check_size(states := states + len(dynamics.states), "states or more")
            if (source := (spec.model, spec.model_class, spec.libraries)) not in sources:
                sources[source] = equations_of(spec, scenario.files)
            found = structure(known, dynamics) if (known := sources[source]) else None
            gains = None if found and found.is_linear else stated_gains(scenario, dynamics)
            is_linear = found.is_linear if found else not gains and seems_linear(dynamics)
            domain = domain_of(known, dynamics) if known and not gains else Domain({})
            is_linear &= domain.is_all
            plants[name] = PlantPart(dynamics, found, is_linear, known, gains, domain)
        yield Parts(scenario, plants, laws, system.wiring.drives)


def resting_on_start_time(scenario: Scenario, other_start: float) -> list[str]:
    """The plants that have other equations if they are initialised then. An FMU is probed."""
    with open_parts(scenario) as parts:
        plants = parts.plants.items()
        found = [name for name, p in plants if p.structure and p.structure.rests_on_start_time]
        probed = {name: samples(part.dynamics) for name, part in plants if not part.structure}
    if probed:
        with open_parts(scenario, other_start) as parts:
            then = {name: samples(parts.plants[name].dynamics) for name in probed}
        found += (name for name in probed if not are_alike(probed[name], then[name]))
    return found


def _bound(scenario: Scenario) -> System:
    """The engine's own binding of names and wires, with stand-ins for what is still to be found."""
    spec = scenario.spec
    for name, plant in spec.plants.items():
        if plant.model is None:
            with scenario.blame(name):
                raise InputError(
                    "hardware has no equations to design from",
                    "Synthesise with a model of it, and copy the trigger's constants.",
                    key="rig" if plant.rig else "dcp",
                )
    check_size(max(len(spec.agents), len(spec.plants)), "agents or plants")
    trigger = DynamicTrigger.model_validate({"kind": "dynamic", "gamma": 1.0, "mu": 1.0})
    agents = {
        name: each.model_copy(update={"trigger": trigger}) for name, each in spec.agents.items()
    }
    changes = {
        "agents": agents,
        "certificate": None,
        "coupling": spec.coupling or CouplingSpec(step=spec.stop_time),
    }
    timing = plan_timing(replace(scenario, spec=spec.model_copy(update=changes)))
    with open_system(timing, realtime=False) as system:
        return system


def _ports(system: System) -> tuple[dict[str, dict[str, None]], dict[str, dict[str, None]]]:
    """For each plant, the inputs that something drives, and the variables that something reads."""
    driven = [drive.target for drive in system.wiring.drives]
    read = list(system.wiring.sources)
    for agent in system.agents:
        driven += [Port(agent.spec.plant, variable) for variable in agent.inputs]
        read += [Port(agent.spec.plant, variable) for variable in agent.spec.outputs.values()]
    inputs, reads = ({name: dict[str, None]() for name in system.plants} for _ in range(2))
    for names, ports in ((inputs, driven), (reads, read)):
        for port in ports:
            names[port.plant][port.variable] = None
    return inputs, reads


def _check_continuous(system: System, plant: str, names: list[str]) -> None:
    for name in names:
        if system.plants[plant].info.variables[name].discrete:
            raise InputError(
                f"'{name}' is discrete, and the proof is for plants that move continuously",
                "Leave it out of the loop, or give gamma and mu yourself.",
            )
