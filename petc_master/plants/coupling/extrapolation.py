"""What to hold until the next exchange, and when that is. Both engines run this very function."""

from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.scenario.schema import CouplingSpec
from petc_master.ticks import to_ticks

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
    stop: int


def grid_rule(spec: CouplingSpec | None, stop: int) -> GridRule:
    order = 1 if spec and spec.method == "hold" else 2
    if spec and spec.tolerance:
        longest = to_ticks(spec.max_step or _LONGEST_STEP)
        first, shortest = (min(to_ticks(step), longest) for step in (_FIRST_STEP, _SHORTEST_STEP))
        return GridRule(first, shortest, longest, spec.tolerance, order, stop)
    step = to_ticks((spec and spec.step) or _SIGNAL_STEP)
    return GridRule(step, step, step, 0.0, order, stop)


def plan_interval(
    rule: GridRule,
    now: int,
    last_step: int,
    present: Floats,
    previous: Floats,
    held: Floats,
    smooth: Floats,
) -> tuple[int, float]:
    """Update `held` and `previous`; give the next step, and the error of the interval that ends.

    The error is how far a held value was from the mean of the true one, relative to 1 + |value|.
    `smooth` is 0 for a discrete signal, which is held and has no such error, and 1 otherwise.
    """
    step, error, reach = rule.first_step, 0.0, 0.0
    if last_step and present.size:
        misses = smooth * np.abs(0.5 * (present + previous) - held) / (1.0 + np.abs(present))
        error = misses.max()
    if last_step and rule.tolerance:
        growth = 0.9 * (rule.tolerance / max(error, 1e-300)) ** (1.0 / rule.order)
        # Whole microseconds, so that rounding in the error all but never moves the grid.
        step = round(last_step * min(max(growth, 0.2), 2.0) / rule.shortest_step + 0.25)
        step = min(max(step, 1) * rule.shortest_step, rule.longest_step)
    step = min(step, rule.stop - now)
    if last_step and rule.order == 2:
        reach = 0.5 * step / last_step
    held[:] = present + reach * smooth * (present - previous)
    previous[:] = present
    return step, error
