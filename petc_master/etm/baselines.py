"""The static triggers that the paper's is compared with, as cases of one rule."""

from dataclasses import dataclass

from petc_master.scenario.triggers import (
    BaselineTrigger,
    PeriodicTrigger,
    RelativeTrigger,
    SendOnDelta,
)
from petc_master.ticks import to_ticks


@dataclass(frozen=True, slots=True)
class StaticRule:
    """Transmit when τ ≥ period and |r − y| > threshold + output_ratio·|y| + input_ratio·|u|."""

    period: int = 0
    threshold: float = -1.0
    output_ratio: float = 0.0
    input_ratio: float = 0.0


def static_rule(spec: BaselineTrigger) -> StaticRule:
    match spec:
        case PeriodicTrigger():
            return StaticRule(period=to_ticks(spec.period))
        case SendOnDelta():
            return StaticRule(threshold=spec.delta)
        case RelativeTrigger(to="output"):
            return StaticRule(threshold=spec.floor, output_ratio=spec.ratio)
        case RelativeTrigger():
            return StaticRule(threshold=spec.floor, input_ratio=spec.ratio)
    return StaticRule()


def static_sample(rule: StaticRule, tau: int, error: float, y_size: float, u_size: float) -> bool:
    allowed = rule.threshold + rule.output_ratio * y_size + rule.input_ratio * u_size
    return tau >= rule.period and error > allowed
