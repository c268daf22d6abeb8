"""The keys of sampling clocks and of the network."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from petc_master.scenario.base import (
    Count,
    Duration,
    Flag,
    Instant,
    Number,
    Positive,
    Probability,
    Spec,
)
from petc_master.scenario.medium import MediumSpec
from petc_master.scenario.table_keys import TableSpec, TableWithUnit, TimedTable

Drift = Annotated[Number, Field(gt=-0.5, lt=1)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


def _check_order(low: float, high: float | str) -> None:
    if not isinstance(high, str) and low > high:
        raise ValueError(f"min = {low:g} is above max = {high:g}\nSwap them.")


class UniformClock(Spec):
    kind: Literal["uniform"]
    min: Duration
    max: Duration
    drift: Drift = 0.0

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        _check_order(self.min, self.max)
        return self


class PeriodicClock(Spec):
    kind: Literal["periodic"]
    period: Duration
    offset: Instant = 0.0
    drift: Drift = 0.0

    @model_validator(mode="after")
    def _offset_is_a_phase(self) -> Self:
        if self.offset > self.period:
            raise ValueError("the offset is longer than the period\nGive it modulo the period.")
        return self


class Replay(TimedTable):
    kind: Literal["replay"]


class ReplayedDelay(TableWithUnit):
    kind: Literal["replay"]


class ConstantDelay(Spec):
    kind: Literal["constant"]
    value: Instant


class UniformDelay(Spec):
    kind: Literal["uniform"]
    min: Instant = 0.0
    max: Instant | Literal["auto"]

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        _check_order(self.min, self.max)
        return self


class IndependentLoss(Spec):
    kind: Literal["independent"]
    probability: Probability


class BurstLoss(Spec):
    """Gilbert-Elliott: a good and a bad state, with a chance to switch after each packet."""

    kind: Literal["burst"]
    to_bad: Probability
    to_good: Probability
    loss_good: Probability = 0.0
    loss_bad: Probability = 1.0


class Chain(Spec):
    kind: Literal["ring", "path"]
    directed: Flag = False


class Lattice(Spec):
    kind: Literal["grid"]
    columns: Count


class Complete(Spec):
    kind: Literal["complete"]


class RandomGraph(Spec):
    kind: Literal["random"]
    degree: Positive
    seed: Seed = 0


class EdgeList(TableSpec):
    kind: Literal["file"]
    directed: Flag = False
    rows: Literal["senders", "receivers"] | None = None


ClockSpec = Annotated[UniformClock | PeriodicClock | Replay, Field(discriminator="kind")]
DelaySpec = Annotated[ConstantDelay | UniformDelay | ReplayedDelay, Field(discriminator="kind")]
LossSpec = Annotated[IndependentLoss | BurstLoss, Field(discriminator="kind")]
TopologySpec = Annotated[
    Chain | Lattice | Complete | RandomGraph | EdgeList, Field(discriminator="kind")
]


def _with_weight(pair: Any) -> Any:
    if not isinstance(pair, list | tuple) or len(pair) not in (2, 3):
        raise ValueError('this is not a pair of agents\nWrite ["a1", "a2"] or ["a1", "a2", 0.5].')
    return (*pair, 1.0)[:3]


def _check_window(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("the outage does not end after it starts\nWrite [start, end].")
    return window


Pair = Annotated[
    tuple[str, str, Number],
    BeforeValidator(_with_weight, json_schema_input_type=tuple[str, str] | tuple[str, str, float]),
]
Window = Annotated[tuple[Instant, Instant], AfterValidator(_check_window)]


class LinkSpec(Spec):
    """What is different on one link."""

    sender: str
    receiver: str
    weight: Number | None = None
    delay: DelaySpec | None = None
    loss: LossSpec | None = None
    outages: tuple[Window, ...] | None = None


class NetworkSpec(Spec):
    edges: tuple[Pair, ...] = ()
    arcs: tuple[Pair, ...] = ()
    topology: TopologySpec | None = None
    medium: MediumSpec | None = None
    delay: DelaySpec = ConstantDelay.model_construct(kind="constant", value=0.0)
    loss: LossSpec | None = None
    outages: tuple[Window, ...] = ()
    links: tuple[LinkSpec, ...] = ()
