"""All the checks on one proof, for a fixed amount of work."""

import math

import numpy as np

from petc_master.arrays import Floats
from petc_master.checker.findings import Findings
from petc_master.checker.inequality import Inequality, Sides
from petc_master.checker.jumps import look_for_jumps
from petc_master.checker.loop import Refuted, open_loop
from petc_master.checker.modes import look_for_growing_modes
from petc_master.checker.search import Search
from petc_master.scenario.model import Scenario

# For one small plant. Larger loops get fewer, so that the work grows as the root of their size.
_POINTS = 3000
_ROUNDS, _LINES = 10, 16
# A loop that seems linear needs this many times fewer.
_EASIER = 10
# A plant of another maker takes this many times as long to call.
_FOREIGN = 9
# After the start, in seconds. The proof outlasts a change of the stop time.
_LATER = (1.7, 2.9e4)


def check(scenario: Scenario, *, with_z: bool = False) -> Findings:
    """`with_z` says that [performance] is still that for which the proof was made."""
    watched = scenario.watched().items()
    read = [name for name, key in watched if with_z or key != "performance.z"]
    try:
        with np.errstate(all="ignore"), open_loop(scenario, read) as loop:
            return _checked(Inequality(loop, with_z=with_z))
    except Refuted as refutation:
        return Findings(fault=str(refutation))


def _checked(inequality: Inequality) -> Findings:
    loop, random = inequality.loop, np.random.default_rng(0)
    size = sum(1 if part.plant.is_own else _FOREIGN for part in loop.parts.values())
    share = 1 / math.sqrt(max(size, len(loop.agents)))
    look_for_growing_modes(inequality, random)
    search = Search(inequality, random)
    look_for_jumps(inequality, search.drawn(int(_LINES / math.sqrt(share))))
    share /= _EASIER if search.seems_quadratic() else 1
    count, rounds = max(int(share * _POINTS), 64), int(math.sqrt(share) * _ROUNDS)
    search.along_worst_directions(count // 8)
    search.spread(count * 3 // 8)
    long_run = ""
    if inequality.region.is_limited:
        long_run = _slack_escapes(inequality, *search.on_the_boundary(count // 8))
        if loop.scenario.spec.initial_estimates == "zero":
            search.spread(count // 16, unheard=True)
    for _ in range(rounds):
        search.near_the_worst(count // (2 * rounds))
    for seconds in _LATER:
        search.later(seconds, max(count // 200, 4))
    return Findings(long_run_fault=long_run)


def _slack_escapes(inequality: Inequality, points: Floats, sides: Sides) -> str:
    """Where U can go on rising on the boundary, the slack takes a run out in the end."""
    slack = sum(each.slack for each in inequality.triggers)
    rises = np.nan_to_num(sides.excess - sides.z_cost + slack, nan=-np.inf)
    if not (slack and rises.size and rises.max() > 0):
        return ""
    return (
        f"at {inequality.place(points[:, rises.argmax()])}, on the region's boundary, the slack "
        f"lets U rise by {rises.max():.3g} a second"
    )
