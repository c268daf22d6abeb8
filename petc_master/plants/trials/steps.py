"""Whether an FMU's co-simulation depends on the steps that it is given, and which steps to give."""

import itertools
import math
import random
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from petc_master.plants.trials.bench import Bench, Trace
from petc_master.ticks import to_ticks

# Shares of an output's swing.
GOOD_ERROR = 1e-4
WORST_ERROR = 1e-2
SHORTEST_STEP = to_ticks(1e-6)
USUAL_LENGTH = to_ticks(1.0)
_CHECKPOINTS = 100
_PROBE_STEPS = 2000


@dataclass(frozen=True)
class Finding:
    """
    free:      any step within the limits gives the same outputs
    substeps:  the outputs converge as the steps shrink
    grid:      it works only on a fixed grid
    dependent: no step that was tried gives outputs to be trusted
    unknown:   it failed in every run, or nothing moved
    died:      it crashed or hung
    """

    kind: Literal["free", "substeps", "grid", "dependent", "unknown", "died"]
    min_step: int = 0
    max_step: int = 0
    inner_step: int = 0
    error: float = 0.0  # that is left
    detail: str = ""
    is_early: bool = False  # from the first second alone, since a longer trial did not settle
    is_borrowed: bool = False  # from a trial with other parameters

    def strictness(self) -> tuple[int, int]:
        order = ("free", "unknown", "substeps", "grid", "died", "dependent")
        return order.index(self.kind), -self.max_step


def horizon(stop: int) -> int:
    """A power of ten, so that runs of like length share one trial."""
    return int(10 ** (len(str(max(stop, 100 * SHORTEST_STEP))) - 1))


class StepBench(Bench):
    def find(self, thorough: bool) -> Finding:
        """If not thorough, "dependent" is all that it says of an FMU that is not free."""
        finding = self._find(thorough)
        if finding.kind == "unknown" and self.inputs:
            self.nudge = 0.0  # it may have been the nudge that it could not bear
            finding = self._find(thorough)
        is_long = self.recipe.stop > USUAL_LENGTH and not finding.is_early
        if finding.kind not in ("free", "substeps") or not is_long:
            return finding
        # A transient can be over before the first checkpoint of a long trial.
        early = self._find_early(thorough)
        # In one second a slow plant may show only rounding, which must not get it refused.
        if early.kind == "substeps" or (early.kind == "dependent" and not thorough):
            return max(finding, early, key=Finding.strictness)
        return finding

    def _find_early(self, thorough: bool) -> Finding:
        early = copy(self)
        early.recipe = replace(self.recipe, stop=USUAL_LENGTH)
        return early._find(thorough)

    def _find(self, thorough: bool) -> Finding:
        if grid := self._hidden_grid():
            return Finding("grid", inner_step=grid)
        coarsest = self.recipe.stop // _CHECKPOINTS
        steps = [coarsest // 10**level for level in range(4 if thorough else 2)]
        runs = [self._regular(steps[0])]
        errors: list[float] = []
        while len(runs) < len(steps) and not (errors and errors[-1] <= GOOD_ERROR):
            runs.append(self._regular(steps[len(runs)]))
            errors.append(runs[-2].distance(runs[-1]))
        if len(errors) > 1 and GOOD_ERROR < errors[-1] < errors[-2] / 3:
            # They converge, so the finest run is better again, by no more than first order.
            errors.append(errors[-1] * max(errors[-1] / errors[-2], 0.1))
        enough = max(2 * min(errors), GOOD_ERROR)
        level = next(level for level, error in enumerate(errors) if error <= enough)
        error = errors[level]
        if error <= WORST_ERROR and not runs[-1].moves():
            return Finding("unknown", detail="none of its continuous outputs moved")
        if error <= (WORST_ERROR if thorough else GOOD_ERROR):
            finding = Finding("substeps" if level else "free", max_step=steps[level], error=error)
            if min_step := self._shortest_safe_step(finding, runs[-1]):
                return replace(finding, min_step=min_step)
        has_failed = all(run.failed for run in runs)
        if thorough and self.recipe.stop > USUAL_LENGTH:
            early = self._find_early(thorough)  # even the shortest steps may have been too long
            if has_failed or (early.kind == "substeps" and early.max_step < steps[-1]):
                return replace(early, is_early=True)
        if thorough and (period := self._period()):
            return Finding("grid", max_step=period, inner_step=period)
        if has_failed:
            return Finding("unknown", detail=f"it failed at every step size ({runs[-1].failure})")
        return Finding("dependent")

    def _checkpoints(self, step: int) -> list[int]:
        """Over the whole horizon, and ever closer near the start, where fast transients are."""
        ticks: set[int] = set()
        while step * _CHECKPOINTS <= self.recipe.stop:
            ticks.update(range(step, step * _CHECKPOINTS + 1, step))
            step *= 10
        return sorted(ticks)

    def _regular(self, step: int) -> Trace:
        return self.run(self._checkpoints(step), step)

    def _shortest_safe_step(self, finding: Finding, reference: Trace) -> int:
        """The shortest step with which an irregular run still gives the same; 0 if none does."""
        shortest = max(min(SHORTEST_STEP, finding.max_step // 10), 1)
        while shortest * 10 <= finding.max_step:
            ticks = _irregular(shortest, finding.max_step, self.recipe.stop)
            if self.run(ticks).distance(reference) <= 3 * max(finding.error, GOOD_ERROR):
                return shortest
            shortest *= 10
        return 0

    def _hidden_grid(self) -> int:
        """The period with which the outputs change, if they stand still between."""
        for step in (SHORTEST_STEP * 100**level for level in range(3)):
            trace = self.run(range(step, step * _PROBE_STEPS + 1, step), step)
            # The first step may show no more than the feedthrough of the nudge.
            changes = [tick for tick in _changes(trace) if tick > step]
            if len(changes) > 0.9 * _PROBE_STEPS:
                return 0
            gaps = np.diff(changes)
            if len(changes) > 2 and np.ptp(gaps) <= step < gaps.min():
                return _roundest(float(gaps.mean()), step / len(gaps))
        return 0

    def _period(self) -> int:
        """The shortest round step that works, for an FMU that cannot take irregular ones."""
        steps = [digit * 10**power for power in range(4, 10) for digit in (1, 2, 5)]
        if declared := self.recipe.layout.model.default_step:
            steps = sorted({*steps, declared})
        shorter_failed = False
        for step in map(int, steps):
            end = min(step * _PROBE_STEPS, max(self.recipe.stop, 40 * step))
            ticks = range(2 * step, end + 1, 2 * step)
            single = self.run(ticks, step)
            if not single.failed and (shorter_failed or single.moves()):
                double = self.run(ticks, 2 * step)
                if (double.failed and shorter_failed) or double.distance(single) <= GOOD_ERROR:
                    return step
            shorter_failed = single.failed
        return 0


def _irregular(shortest: int, longest: int, stop: int) -> list[int]:
    """A shortest step and then random ones, in every stretch of `longest` ticks."""
    draw = random.Random(0).randint
    ticks: list[int] = []
    for start in range(0, min(stop, longest * 10_000), longest):
        middle = draw(start + 2 * shortest, start + longest - shortest)
        ticks += (start + shortest, middle, start + longest)
    return ticks


def _changes(trace: Trace) -> list[int]:
    """The ticks at which the outputs moved. None if they only creep through their last digits."""
    if not trace.moves():
        return []
    table = trace.table()
    with np.errstate(over="ignore"):
        single = table.astype(np.float32)
    digit = np.abs(np.spacing(single if np.array_equal(single, table) else table))
    jumps = np.abs(np.diff(table, axis=0))
    if not (jumps > 16 * digit[1:])[1:].any():
        return []
    return list(itertools.compress(list(trace.values)[1:], np.max(jumps, axis=1) > 0))


def _roundest(value: float, uncertainty: float) -> int:
    digits = range(-math.floor(math.log10(value)), 1)
    rounded = (round(value, digit) for digit in digits)
    return round(next((near for near in rounded if abs(near - value) <= uncertainty), value))
