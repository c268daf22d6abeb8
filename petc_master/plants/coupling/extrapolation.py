"""What to hold until the next exchange, and when that is. Both engines run these functions."""

from dataclasses import dataclass

from petc_master.arrays import Real
from petc_master.scenario.schema import CouplingSpec
from petc_master.ticks import TICKS_PER_SECOND, to_ticks

_SIGNAL_STEP = 1e-3
_FIRST_STEP = 1e-5
_SHORTEST_STEP = 1e-6
_LONGEST_STEP = 1e-2


@dataclass(frozen=True, slots=True)
class GridRule:
    """Steps are in ticks. A tolerance of 0 keeps the first step throughout."""

    first_step: int
    shortest_step: int
    longest_step: int
    tolerance: float
    order: int
    start: int
    stop: int


def grid_rule(spec: CouplingSpec | None, start: int, stop: int) -> GridRule:
    order = 1 if spec and spec.method == "hold" else 2
    if spec and spec.tolerance:
        longest = to_ticks(spec.max_step or _LONGEST_STEP)
        first, shortest = (min(to_ticks(step), longest) for step in (_FIRST_STEP, _SHORTEST_STEP))
        return GridRule(first, shortest, longest, spec.tolerance, order, start, stop)
    step = to_ticks((spec and spec.step) or _SIGNAL_STEP)
    return GridRule(step, step, step, 0.0, order, start, stop)


def held_gap(present: Real, previous: Real, held: Real) -> Real:
    """How far the held value was from the true one's mean."""
    return abs(0.5 * (present + previous) - held)


def held_error(present: Real, previous: Real, held: Real, counted: Real) -> Real:
    """That gap, relative to 1 + |value|.

    `counted` is 0 for a whole number, which has no such error, and else 1.
    """
    return counted * held_gap(present, previous, held) / (1.0 + abs(present))


def next_step(rule: GridRule, now: int, last_step: int, error: float) -> int:
    """0 at the stop time. Sent packets cannot be taken back, so no step is ever repeated."""
    step = rule.first_step
    if last_step and rule.tolerance:
        growth = 0.9 * (rule.tolerance / max(error, 1e-300)) ** (1.0 / rule.order)
        # Whole microseconds, so that rounding in the error all but never moves the grid.
        units = round(last_step * min(max(growth, 0.2), 2.0) / rule.shortest_step + 0.25)
        step = min(max(units, 1) * rule.shortest_step, rule.longest_step)
    return min(step, rule.stop - now)


def held_value(
    rule: GridRule, last_step: int, step: int, present: Real, previous: Real, smooth: Real
) -> Real:
    """Extrapolated to the middle of the next interval; the present value if `smooth` is 0.

    It is 0 too for a value that stood still before: that has jumped, and would overshoot.
    """
    reach = 0.5 * step / last_step if last_step and rule.order == 2 else 0.0
    return present + reach * smooth * (present - previous)


def value_within(present: float, held: float, elapsed: int, step: int) -> float:
    """On the line from the last exchange's value through the held one, at mid-interval."""
    return present + (held - present) * 2 * elapsed / step if step else present


def signal_time(now: int, step: int, smooth: float) -> float:
    """A function of time needs no extrapolation: it is read at the middle of the interval."""
    return (now + 0.5 * step * smooth) / TICKS_PER_SECOND
