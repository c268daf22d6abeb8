"""Whether an FMU's co-simulation depends on the steps that it is given, and which steps to give.

Runs with ever shorter steps are compared, each with the next, over the length of the real run.
"""

import itertools
import math
import random
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from petc_master.plants.trials.bench import Bench, restless
from petc_master.plants.trials.finding import (
    GOOD_ERROR,
    LONGEST_CONSTANT_STEP,
    SHORTEST_STEP,
    WORST_ERROR,
    Finding,
)
from petc_master.plants.trials.grids import find_period, is_solvers, on_grid
from petc_master.plants.trials.nudges import NUDGE
from petc_master.plants.trials.probe import Probe
from petc_master.plants.trials.trace import Trace
from petc_master.ticks import to_ticks

_FEWEST_STEPS = 100
_MOST_STEPS = 200_000
_MOST_CHECKPOINTS = 2000
_SHORTEST_OPENING = to_ticks(1e-4)
_SHARE = 1 / 3


@dataclass
class _Level:
    step: int
    run: Trace
    error: float = math.nan  # against the next level; NaN if that cannot be told
    judged_until: int = 0
    min_step: int | None = None  # None until irregular steps have been tried


class StepBench(Bench):
    def find(self, thorough: bool, grid: int) -> Finding:
        """If not thorough, "dependent" is all that it says of an FMU that is not free.

        With a `grid` that is already known, it finds only how to step on that.
        """
        finding = self._examine(thorough, grid)
        return replace(finding, disturbs=self.disturbs, work=self.budget.spent)

    def _examine(self, thorough: bool, grid: int) -> Finding:
        if (start := self.run([], 1 / 16)).failed and not self.death:
            detail = f"it could not be started ({start.failure})"
            return Finding("unknown", detail=detail, failure=start.failure)
        work_files = self.work_files()
        self.try_bolder_inputs()
        finding = on_grid(self, grid) if grid else self._find(thorough)
        if finding.is_failure and self.inputs and not self.death:
            self.nudge = 0.0  # it may have been the nudge that it could not bear
            finding = self._find(thorough)
        if finding.is_failure and thorough:
            self.nudge = NUDGE
            finding = self._in_constant_steps() or finding
        if thorough and (finding.is_failure or finding.kind == "dependent"):
            finding = find_period(self) or finding
        if finding.is_failure and self.death:
            finding = Finding("died", detail=self.death)
        if finding.kind in ("free", "substeps"):
            still = itertools.compress(self.watched, ~self.moved)
            finding = replace(finding, untried=tuple(variable.name for variable in still))
        return replace(finding, death=self.death, work_files=work_files)

    def _in_constant_steps(self) -> Finding | None:
        """Whatever it declares, it may want a step that divides its period to the last bit."""
        recipe = self.recipe
        if recipe.settings.is_constant:
            return None
        self.recipe = replace(recipe, settings=replace(recipe.settings, is_constant=True))
        finding, self.recipe = self._find(thorough=True), recipe
        works = finding.kind in ("free", "substeps", "grid")
        return replace(finding, is_constant=True) if works else None

    def _find(self, thorough: bool) -> Finding:
        probe = Probe(self)
        grid = probe.find()
        if grid and (not thorough or is_solvers(self, grid)):
            return on_grid(self, grid.period) if thorough else Finding("grid", 0, 0, grid.period)
        finding = _Ladder(self, thorough).descend()
        if finding.kind == "free" and not probe.saw_motion:
            detail = "none of its outputs moved after the first step"
            finding = Finding("unknown", detail=detail, failure=finding.failure)
        return replace(
            finding,
            misdeclared=probe.misdeclared,
            output_period=grid.period if grid else 0,
            is_cut_short=finding.is_cut_short or probe.is_cut_short,
        )


class _Ladder:
    def __init__(self, bench: Bench, thorough: bool) -> None:
        self._bench = bench
        self._thorough = thorough
        self._levels: list[_Level] = []
        self._opening = cache(self._run_opening)
        self._coarsest: int = 10 ** (len(str(max(bench.length // _FEWEST_STEPS, 1))) - 1)

    def _drive(self, tick: int) -> float:
        """It changes only where every run stops."""
        return restless(tick - tick % self._coarsest)

    def descend(self) -> Finding:
        levels, length = self._levels, self._bench.length
        step = coarsest = self._coarsest
        finest_needed = max(_SHORTEST_OPENING, 10 * length // _MOST_STEPS)
        while (
            step >= max(min(SHORTEST_STEP, coarsest // 1000), 1) and self._bench.budget.left() > 0
        ):
            levels.append(_Level(step, self._run_regular(step)))
            step //= 10
            if len(levels) == 1:
                continue
            last = self._judge()
            if not (self._thorough or last.error <= GOOD_ERROR or math.isnan(last.error)):
                return Finding("dependent")
            # An FMU that is too large for the budget would take hours in shorter steps.
            is_slow = levels[-1].run.is_cut_short
            enough = 10 * GOOD_ERROR if is_slow and self._thorough else GOOD_ERROR
            # Two long steps may both pass over a short pulse.
            if last.error <= enough and (is_slow or levels[-1].step <= finest_needed):
                eligible = list(filter(self._is_eligible, levels))
                # Steps in which the whole run fitted the budget are not too short to be taken.
                tries = [(each, GOOD_ERROR) for each in eligible if not each.run.is_cut_short]
                for level, most in tries + [(each, enough) for each in eligible]:
                    if level.error <= most and self._try_irregular(level) <= most:
                        return self._finding(level)
                if not self._thorough:
                    return Finding("dependent")
        return self._best()

    def _is_eligible(self, level: _Level) -> bool:
        return level.step <= LONGEST_CONSTANT_STEP or not self._bench.recipe.settings.is_constant

    def _run_regular(self, step: int) -> Trace:
        end = min(self._bench.length, _MOST_STEPS * step)
        if self._levels and self._levels[-1].run.is_cut_short:
            end = min(end, self._levels[-1].run.end)
        # Ever closer near the start, where fast transients are.
        ticks, gap = set[int](), step
        while gap * _MOST_CHECKPOINTS < end:
            ticks.update(range(gap, gap * _FEWEST_STEPS, gap))
            gap *= 10
        ticks.update(range(gap, end + 1, gap))
        return self._bench.run(sorted(ticks), _SHARE, self._drive, **self._bench.regular(step))

    def _judge(self) -> _Level:
        """The last level but one, against the last."""
        *earlier, level, finer = self._levels
        until = level.judged_until = min(level.run.end, finer.run.end)
        if level.run.moves(until) or finer.run.moves(until) or self._all_stand_still():
            level.error = level.run.distance(finer.run)
        if earlier and earlier[-1].error <= 10 * WORST_ERROR and until < earlier[-1].judged_until:
            # Over the stretch that only longer steps covered, count on no more than first order.
            level.error = float(np.fmax(level.error, earlier[-1].error / 10))
            level.judged_until = earlier[-1].judged_until
        if level.error <= GOOD_ERROR:
            level.error = max(level.error, self._transient_error(level.step, finer.run))
        if level.error <= WORST_ERROR:
            # Short steps do it no harm, so what they changed was wrong in all the longer ones.
            for coarser, after in reversed(list(itertools.pairwise([*earlier, level]))):
                coarser.error = float(np.fmax(coarser.error, after.error))
        return level

    def _all_stand_still(self) -> bool:
        return not any(each.run.moves() for each in self._levels)

    def _transient_error(self, step: int, scale: Trace) -> float:
        """Of a transient that is over within the first long step, and that samples would see."""
        while (step := step // 10) >= _SHORTEST_OPENING:
            coarse, middle = (self._opening(step, parts) for parts in (1, 10))
            error = coarse.distance(middle, scale)
            # If it does not shrink with the step, it is trouble with very short steps.
            if error > GOOD_ERROR and middle.distance(self._opening(step, 100), scale) < error / 3:
                return error
        return 0.0

    def _run_opening(self, step: int, parts: int) -> Trace:
        ticks = range(step, 20 * step + 1, step)
        return self._bench.run(ticks, _SHARE / 4, **self._bench.regular(step // parts))

    def _best(self) -> Finding:
        """Where no level was good enough."""
        levels = self._levels
        judged = [level for level in levels if not math.isnan(level.error)]
        if len(judged) > 1 and judged[-1] is levels[-2] and levels[-1].step > SHORTEST_STEP:
            before, last = judged[-2:]
            if last.error < before.error / 3 and not levels[-1].run.failed:
                # They converge, so the finest run is better again, by no more than first order.
                error = last.error * max(last.error / before.error, 0.1)
                judged.append(replace(levels[-1], error=error, judged_until=last.judged_until))
        eligible = list(filter(self._is_eligible, judged))
        while eligible and (least := min(level.error for level in eligible)) <= WORST_ERROR:
            level = next(each for each in eligible if each.error <= min(2 * least, WORST_ERROR))
            if level.min_step is not None:
                return self._finding(level)
            self._try_irregular(level)
        return self._unsettled(judged)

    def _unsettled(self, judged: list[_Level]) -> Finding:
        runs = [level.run for level in self._levels]
        is_cut_short = self._bench.budget.left() <= 0 or any(run.is_cut_short for run in runs)
        if runs and all(run.failed for run in runs) and not any(map(_is_finite, judged)):
            failure = max(runs, key=lambda run: run.end).failure
            return Finding(
                "unknown", detail=f"it failed at every step size ({failure})", failure=failure
            )
        if not judged or (is_cut_short and self._levels[-1].step > 10 * SHORTEST_STEP):
            detail = (
                "the trial's budget ran out" if is_cut_short else "the run is too short to tell"
            )
            return Finding("unknown", detail=detail, is_cut_short=is_cut_short)
        closest = min(filter(self._is_eligible, judged), key=lambda each: each.error, default=None)
        return Finding("dependent", max_step=closest.step if closest else 0)

    def _finer(self, level: _Level) -> Trace:
        return next((each.run for each in self._levels if each.step < level.step), level.run)

    def _finding(self, level: _Level) -> Finding:
        finer = self._finer(level)
        if self._all_stand_still():
            return Finding("unknown", detail="none of its outputs moved", failure=finer.failure)
        is_free = not any(
            each.error > GOOD_ERROR for each in self._levels if each.step >= level.step
        )
        is_whole = level.judged_until > self._bench.length - self._coarsest
        is_cut_short = any(each.run.is_cut_short for each in self._levels)
        return Finding(
            "free" if is_free else "substeps",
            min_step=level.min_step or 0,
            max_step=level.step,
            error=level.error,
            tried_until=0 if is_whole else self._bench.recipe.start + level.judged_until,
            failure=finer.failure,
            is_cut_short=is_cut_short and (level.error > GOOD_ERROR or not is_whole),
        )

    def _try_irregular(self, level: _Level) -> float:
        """Find the shortest step that it bears, and count the error that irregular steps add."""
        if level.min_step is not None:
            return level.error
        level.min_step = 0
        if self._bench.recipe.settings.is_constant or self._all_stand_still():
            return level.error
        finer = self._finer(level)
        reference = finer if finer.end >= level.run.end or finer.failed else level.run
        checkpoints = [tick for tick in level.run.values if tick <= reference.end]
        errors: dict[int, float] = {}
        shortest = max(min(SHORTEST_STEP, level.step // 10), 1)
        while shortest * 10 <= level.step:
            ticks = _irregular(checkpoints, shortest, level.step)
            run = self._bench.run(ticks, _SHARE, self._drive, max_step=level.step)
            error = run.distance(_only(reference, checkpoints), reference)
            if error <= 3 * max(level.error, GOOD_ERROR) or (
                run.is_cut_short and math.isnan(error)
            ):
                level.min_step = shortest
                return level.error
            errors[shortest] = math.inf if math.isnan(error) else error
            shortest *= 10
        if errors:
            least = min(errors.values())
            level.min_step = next(step for step, error in errors.items() if error <= 3 * least)
            level.error = errors[level.min_step]
            # One draw can be lucky, so longer steps must not look better than these.
            for each in self._levels if level.error < WORST_ERROR / 3 else ():
                if each.step > level.step:
                    each.error = max(each.error, 3 * level.error)
        return level.error


def _is_finite(level: _Level) -> bool:
    return math.isfinite(level.error)


def _only(trace: Trace, ticks: list[int]) -> Trace:
    return replace(
        trace, values={tick: trace.values[tick] for tick in ticks if tick in trace.values}
    )


def _irregular(checkpoints: list[int], shortest: int, longest: int) -> list[int]:
    """After each checkpoint a shortest step, and a random one that takes the rest off the grid."""
    draw = random.Random(0).randint
    ticks = set(checkpoints[1:])
    for start in checkpoints[:-1]:
        middle = draw(start + 2 * shortest, start + longest - shortest)
        ticks |= {start + shortest, middle}
    return sorted(ticks)
