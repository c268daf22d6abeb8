"""The keys of the triggers."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, JsonValue, Tag

from petc_master.scenario.base import Duration, Flag, NonNegative, Number, Positive, Spec
from petc_master.scenario.fields import Code, HeldExpression, TimeExpression

Fraction = Annotated[Number, Field(gt=0, lt=1)]
# Wide enough for any design, and narrow enough that no product of them overflows.
Gain = Annotated[Number, Field(ge=1e-12, le=1e12)]


class Tuning(Spec):
    """What both forms of the paper's trigger share. The defaults are its consensus example's."""

    lambda_: Annotated[Number, Field(ge=1e-12, lt=1)] = Field(0.2, alias="lambda")
    epsilon: Annotated[Number, Field(ge=1e-12, le=1)] = 0.5
    phi0: Gain = 5.0
    phi1: Gain = 2.0
    decay: NonNegative = 0.05
    slack: Annotated[Number, Field(ge=0, le=1e12)] = 0.0
    tau_miet: Duration | None = None
    tau_mad: Duration | None = None
    tau_masp: Duration | None = None
    conservative: Flag = False


class DynamicTrigger(Tuning):
    kind: Literal["dynamic"]
    # Absent in a scenario that is still to be synthesised.
    gamma: Gain | None = None
    mu: Gain | None = None
    lipschitz: Annotated[Number, Field(ge=0, le=1e12)] = 0.0
    varsigma: HeldExpression = "0"
    h_lower: HeldExpression = "0"


class ConsensusTrigger(Tuning):
    kind: Literal["consensus"]
    a: Gain = 0.1
    delta: Fraction = 0.05
    alpha: Gain = 0.05


class EverySample(Spec):
    kind: Literal["every_sample"]


class PeriodicTrigger(Spec):
    kind: Literal["periodic"]
    period: Duration


def _form(threshold: Any) -> str:
    return "(text)" if isinstance(threshold, str) else "(number)"


_OfTime = Annotated[TimeExpression, Tag("(text)")]


class SendOnDelta(Spec):
    kind: Literal["send_on_delta"]
    threshold: Annotated[Annotated[Positive, Tag("(number)")] | _OfTime, Discriminator(_form)] = (
        Field(alias="delta")
    )

    @property
    def delta(self) -> float:
        """The part that is fixed; `threshold_in_time` comes on top."""
        return 0.0 if isinstance(self.threshold, str) else self.threshold


class RelativeTrigger(Spec):
    kind: Literal["relative"]
    ratio: Positive
    to: Literal["output", "input"] = "output"
    threshold: Annotated[
        Annotated[NonNegative, Tag("(number)")] | _OfTime, Discriminator(_form)
    ] = Field(0.0, alias="floor")

    @property
    def floor(self) -> float:
        """The part that is fixed; `threshold_in_time` comes on top."""
        return 0.0 if isinstance(self.threshold, str) else self.threshold


class PythonTrigger(Spec):
    kind: Literal["python"]
    class_: Code = Field(alias="class")
    options: dict[str, JsonValue] = {}


PaperTrigger = DynamicTrigger | ConsensusTrigger
BaselineTrigger = EverySample | PeriodicTrigger | SendOnDelta | RelativeTrigger
TriggerSpec = Annotated[PaperTrigger | BaselineTrigger | PythonTrigger, Field(discriminator="kind")]


def threshold_in_time(trigger: TriggerSpec) -> str:
    """A `delta` or `floor` that is an expression of `t`; else nothing."""
    threshold = trigger.threshold if isinstance(trigger, SendOnDelta | RelativeTrigger) else 0
    return threshold if isinstance(threshold, str) else ""
