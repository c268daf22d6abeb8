"""Warn of a run that would take hours or fill the disk, before it begins."""

import logging
import math

from petc_master.engine.timing import Timing
from petc_master.plants.coupling.extrapolation import GridRule
from petc_master.scenario.network import PeriodicClock, UniformClock
from petc_master.ticks import to_seconds

_log = logging.getLogger(__name__)
# As samples, about a gigabyte of CSV.
ENORMOUS = 10_000_000


def warn_if_enormous(timing: Timing, grid: GridRule | None) -> None:
    """`grid` is None for a run that has none."""
    for warning in filter(None, (_of_samples(timing), grid and _of_exchanges(timing, grid))):
        _log.warning("Warning: %s", warning)


def _of_samples(timing: Timing) -> str:
    scenario = timing.scenario
    span = scenario.stop - scenario.start
    counts = {name: span / clock.mean_gap for name, clock in timing.clocks.items()}
    if (samples := sum(counts.values())) < ENORMOUS:
        return ""
    busiest = max(counts, key=counts.__getitem__)
    keys = {PeriodicClock: "clock.period", UniformClock: "clock.max"}
    key = keys.get(type(scenario.spec.agents[busiest].clock))
    slower = f"raise {scenario.origins.key(busiest, key)}, or " if key else ""
    return (
        f"this run takes about {_in_millions(samples)} samples, each a row of the result. "
        f"For fewer, {slower}lower stop_time."
    )


def _of_exchanges(timing: Timing, grid: GridRule) -> str:
    span = grid.stop - grid.start
    if (exchanges := span / grid.longest_step) < ENORMOUS:
        return ""
    key = "coupling.max_step" if grid.tolerance else "coupling.step"
    kind = "a grid" if timing.scenario.spec.coupling else "the default grid"
    step = 10.0 ** math.ceil(math.log10(to_seconds(span) / (ENORMOUS / 10)))
    return (
        f"this run makes {'at least ' * bool(grid.tolerance)}{_in_millions(exchanges)} exchanges, "
        f"on {kind} of {to_seconds(grid.longest_step):g} s. If its signals are slow enough, raise "
        f"{key}, as with --set {key}={step:g}."
    )


def _in_millions(count: float) -> str:
    return f"{count / 1e6:,.0f} million"
