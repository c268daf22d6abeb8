"""What an agent knows, and the read-only view of it that a user's law or trigger gets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

from petc_master.engine.system import AgentSetup
from petc_master.engine.user_code import describe_failure
from petc_master.errors import RunError
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Node
from petc_master.scenario.model import Scenario
from petc_master.ticks import to_seconds

Held = Mapping[str, float]
Answer = TypeVar("Answer")


@dataclass(frozen=True, slots=True)
class _HeldFrom(Mapping[str, float]):
    """What is held of one sender, whichever packet brought it."""

    others: list[tuple[float, Held]]
    slot: int

    def __getitem__(self, output: str) -> float:
        return self.others[self.slot][1][output]

    def __iter__(self) -> Iterator[str]:
        return iter(self.others[self.slot][1])

    def __len__(self) -> int:
        return len(self.others[self.slot][1])


@dataclass(slots=True)
class Knowledge:
    setup: AgentSetup
    senders: list[str]
    # The arguments of a Formula: values by scope, and a weight and held outputs for each sender.
    scopes: dict[str, Held]
    others: list[tuple[float, Held]]
    now: int = 0
    values: Sequence[float] = ()  # as read from the plant, and then the noisy measurements
    y: Sequence[float] = ()  # the outputs as measured
    inputs: Sequence[float] = ()
    last_sent: Sequence[float] = ()
    sent_at: int = 0
    local_was_read: bool = False

    @classmethod
    def at_start(cls, setup: AgentSetup, scenario: Scenario) -> Self:
        agents, heard = scenario.spec.agents, scenario.heard_by(setup.name)
        known = cls(
            setup,
            senders=[link.sender for link in heard],
            scopes={"own": dict.fromkeys(setup.spec.outputs, 0.0)},
            others=[
                (link.weight, dict.fromkeys(agents[link.sender].outputs, 0.0)) for link in heard
            ],
            now=scenario.start,
            sent_at=scenario.start,
        )
        for sender in setup.spec.named_senders():
            known.scopes[sender] = _HeldFrom(known.others, known.senders.index(sender))
        return known

    def local(self) -> dict[str, float]:
        measured = (*self.y, *self.values[len(self.y) :])
        return dict(zip(self.setup.reads, measured, strict=False))


class AgentView:
    """What one agent knows at its present sample. Values are by name, times in seconds."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._known = knowledge

    @property
    def name(self) -> str:
        return self._known.setup.name

    @property
    def time(self) -> float:
        return to_seconds(self._known.now)

    @property
    def own(self) -> dict[str, float]:
        """The agent's own held outputs."""
        return dict(self._known.scopes["own"])

    @property
    def others(self) -> dict[str, dict[str, float]]:
        """The held outputs of each other agent that this one hears."""
        pairs = zip(self._known.senders, self._known.others, strict=True)
        return {sender: dict(held) for sender, (_, held) in pairs}

    @property
    def weights(self) -> dict[str, float]:
        pairs = zip(self._known.senders, self._known.others, strict=True)
        return {sender: weight for sender, (weight, _) in pairs}

    @property
    def local(self) -> dict[str, float]:
        """The fresh outputs, signals and recorded variables."""
        self._known.local_was_read = True
        return self._known.local()

    @property
    def last_sent(self) -> dict[str, float]:
        return dict(zip(self._known.setup.spec.outputs, self._known.last_sent, strict=True))

    @property
    def since_sent(self) -> float:
        return to_seconds(self._known.now - self._known.sent_at)

    @property
    def inputs(self) -> dict[str, float]:
        """The control inputs as they were last set; 0 before the first time."""
        names = self._known.setup.laws
        return dict(zip(names, self._known.inputs or [0.0] * len(names), strict=True))


def ask(
    function: Callable[[AgentView], Any], view: AgentView, kind: Callable[[Any], Answer]
) -> Answer:
    """Call the user's code, so that its failure ends the run in order."""
    try:
        answer = function(view)
        if answer is None:
            raise TypeError("it returned nothing")
        return kind(answer)
    except Exception as error:
        name = getattr(function, "__qualname__", type(function).__name__)
        place = f"agent '{view.name}' at t = {view.time:.9g} s"
        raise RunError(f"{place}: {name} failed: {describe_failure(error)}") from error


def as_law(
    law: Node | Callable[..., Any], known: Knowledge, view: AgentView
) -> Callable[[], float]:
    if callable(law):
        return partial(ask, law, view, float)
    return partial(formula(law), known.scopes, known.others)
