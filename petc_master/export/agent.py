"""All that one agent needs to run alone, taken from its scenario. No plant is opened."""

from dataclasses import dataclass
from functools import cached_property

from petc_master.engine.signals import Signals
from petc_master.engine.timing import Timing
from petc_master.errors import InputError, suggest
from petc_master.export.names import identifiers, unfit_prefixes
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.expressions import Name, Node, names_in, parse, substitute
from petc_master.scenario.medium import CanSpec
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import PythonTrigger


@dataclass(frozen=True)
class ExportedAgent:
    timing: Timing
    name: str
    laws: dict[str, Node]  # with their references put in
    # What a sample hands it: the outputs, and then all else that its laws read as `local`.
    measured: list[str]
    is_float: bool
    heartbeat: int | None = None  # in ticks, for all agents; 0 for none, and None for the default

    @property
    def scenario(self) -> Scenario:
        return self.timing.scenario

    @property
    def spec(self) -> AgentSpec:
        return self.scenario.spec.agents[self.name]

    @property
    def can(self) -> CanSpec | None:
        medium = self.scenario.spec.network.medium
        return medium if isinstance(medium, CanSpec) else None

    @cached_property
    def senders(self) -> dict[str, list[str]]:
        """The outputs of each agent that it hears. With a self link, it is one of them."""
        scenario = self.scenario
        names = (scenario.links[index].sender for index in scenario.incoming[self.name])
        return {name: list(scenario.spec.agents[name].outputs) for name in names}

    @property
    def most_held(self) -> int:
        return max(map(len, self.senders.values()), default=0)

    @cached_property
    def prefix(self) -> str:
        """A C identifier that no other agent of the scenario has."""
        names = self.scenario.spec.agents
        return identifiers(zip(names, names, strict=True), unfit_prefixes())[self.name].lower()

    @cached_property
    def indices(self) -> dict[tuple[str, ...], str]:
        """The C name of each index: ("measured", name), ("control", name), ("from", sender) and
        ("held", sender, name)."""
        keys: list[tuple[str, ...]] = [("measured", name) for name in self.measured]
        keys += [("control", name) for name in self.laws]
        keys += [("from", sender) for sender in self.senders]
        keys += [("held", sender, name) for sender, sent in self.senders.items() for name in sent]
        found: dict[tuple[str, ...], str] = {}
        for kind in ("measured", "control", "from", "held"):
            named = identifiers((key, "_".join(key[1:])) for key in keys if key[0] == kind)
            found |= {key: f"{self.prefix}_{kind}_{text}".upper() for key, text in named.items()}
        return found


def exported_agent(
    timing: Timing, name: str, *, is_float: bool = False, heartbeat: int | None = None
) -> ExportedAgent:
    scenario = timing.scenario
    if name not in scenario.spec.agents:
        remedy = suggest(name, scenario.spec.agents)
        raise InputError(f"has no agent '{name}'", remedy, file=scenario.file)
    spec = scenario.spec.agents[name]
    with scenario.blame(name):
        if isinstance(spec.trigger, PythonTrigger):
            raise InputError(
                "a trigger in Python cannot be exported, as the exported agent has no interpreter",
                "Choose one of the other kinds of trigger.",
                key="trigger",
            )
        laws = _laws(scenario, name)
    read = (local for law in laws.values() for local in names_in(law, "local"))
    measured = list(dict.fromkeys([*spec.outputs, *read]))
    return ExportedAgent(timing, name, laws, measured, is_float, heartbeat)


def _laws(scenario: Scenario, name: str) -> dict[str, Node]:
    spec, signals = scenario.spec.agents[name], Signals(scenario)
    references = {}
    for reference, signal in spec.references.items():
        with scenario.blame(name, f"references.{reference}"):
            references[Name("ref", reference)] = signals.node(signal)
    laws = {}
    for column, law in spec.control.items():
        if not isinstance(law, str):
            raise InputError(
                "a law in Python cannot be exported, as the exported agent has no interpreter",
                "Write it as an expression. A law with states of its own cannot be exported.",
                key=f"control.{column}",
            )
        laws[column] = substitute(parse(law), references)
    return laws
