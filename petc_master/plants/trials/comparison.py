"""Whether an FMU's model exchange can take the place of its co-simulation.

Some FMUs declare one that computes nothing. The co-simulation is the only witness, and an inexact
one, so a difference counts only beyond what its steps can explain.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from petc_master.arrays import Flags, Floats
from petc_master.errors import InputError
from petc_master.plants.base import Variable
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.trials.bench import Bench
from petc_master.plants.trials.finding import LONGEST_CONSTANT_STEP, SHORTEST_STEP, Comparison
from petc_master.plants.trials.grids import counts_steps
from petc_master.plants.trials.trace import Trace
from petc_master.ticks import to_ticks

_OPENING = to_ticks(1.0)
_CHECKPOINTS = 100
_FEWEST_CHECKPOINTS = 5
_SHARE = 1 / 3
_TOLERANCE = 1e-8  # of the solver
_ALIKE = 0.02  # of an output's swing
_MARGIN = 3  # on an estimate of the co-simulation's error


class ComparisonBench(Bench):
    def __init__(self, recipe: Recipe, seconds: float) -> None:
        model = recipe.layout.model
        is_constant = not model.takes_variable_steps
        settings = replace(recipe.settings, interface=CO_SIMULATION, is_constant=is_constant)
        super().__init__(replace(recipe, settings=settings), seconds)
        self._exchange_moved = np.zeros(len(self.watched), dtype=bool)
        self._was_compared = self._has_failures = False

    def find(self, grid: int) -> Comparison:
        """`grid` is that of the co-simulation, or 0."""
        found = self._find(grid) if self.watched else Comparison("agrees")
        return replace(found, disturbs=self.disturbs, may_be_kept=not self._has_failures)

    def _find(self, grid: int) -> Comparison:
        model = self.recipe.layout.model
        self._is_grid_guessed = not (grid or model.takes_variable_steps)
        self._grid = grid or self._is_grid_guessed * (model.default_step or LONGEST_CONSTANT_STEP)
        opening = self._checkpoints(min(self.length, _OPENING))
        # The errors of a grid add up, so its first points tell most.
        first = self._checkpoints(_CHECKPOINTS * self._grid) if self._grid else opening
        for ticks in (first, opening) if opening.step > first.step else (first,):
            exchange, stepped = self._exchange(ticks), self._stepped(ticks)
            found = _failure(exchange, stepped) or self._difference(ticks, exchange, stepped)
            if found:
                return found
        # What stood still may need more time, or more of a push.
        whole = self._checkpoints(self.length) if self.length > 2 * ticks[-1] else None
        for self.is_bold, more in ((False, whole), (True, whole or ticks)):
            if self._exchange_moved.all() or (self.is_bold and not self.inputs):
                break
            if more and (
                found := self._difference(more, self._exchange(more), self._stepped(more))
            ):
                return found
        return self._with_no_difference(exchange, stepped)

    def _checkpoints(self, span: int) -> range:
        """Points of the grid, or else gaps that a thousand whole steps fill."""
        unit = self._grid or 1000
        gap = max(span // _CHECKPOINTS // unit, 1) * unit
        count = max(min(span, self.length) // gap, 2 * _FEWEST_CHECKPOINTS)
        return range(gap, gap * count + 1, gap)

    def _with_no_difference(self, exchange: Trace, stepped: Trace) -> Comparison:
        failure = exchange.failure or stepped.failure
        obstacle = f"it fails ({failure})" if failure else "the trial's budget ran out"
        if self._exchange_moved.any():
            if self._was_compared:
                return Comparison("agrees")
            is_whole = not (failure or exchange.is_cut_short or stepped.is_cut_short)
            return Comparison("alone", "its co-simulation is no witness" if is_whole else obstacle)
        layout = self.recipe.layout
        is_stateless = not layout.model.description.derivatives
        if is_stateless and not stepped.failed and (layout.numbers("input") or not exchange.end):
            return Comparison("empty", "it has no states, and none of its outputs was seen to move")
        return Comparison("agrees") if self._was_compared else Comparison("unknown", obstacle)

    def _exchange(self, ticks: range, max_step: int = 0) -> Trace:
        way = {"interface": MODEL_EXCHANGE, "tolerance": _TOLERANCE, "is_constant": False}
        trace = self._run(ticks, max_step=max_step, **way)
        self._exchange_moved |= trace.moved(len(self.watched))
        return trace

    def _stepped(self, ticks: range, parts: int = 10) -> Trace:
        step = self._grid or max(ticks.step // parts, SHORTEST_STEP)
        return self._run(ticks, **self.regular(step))

    def _run(self, ticks: range, **way: Any) -> Trace:
        try:
            trace = self.run(ticks, _SHARE, **way)
        except InputError as error:  # this interface's binary cannot be loaded
            trace = Trace(failure=error.problem)
        self._has_failures |= trace.failed
        return trace

    def _difference(self, ticks: range, exchange: Trace, stepped: Trace) -> Comparison | None:
        """If there is one that shorter steps do not mend."""
        runs = [stepped]
        if not self._grid and _may_differ(exchange, stepped) and counts_steps(self):
            return _frozen(self.watched, exchange, stepped)
        while not self._grid and len(runs) < 3 and _may_differ(exchange, runs[-1]):
            runs.append(self._stepped(ticks, 10 ** (len(runs) + 1)))
        if len(runs) == 3:  # a long step of the solver may have passed over a pulse
            exchange = self._exchange(ticks, max(ticks.step // 20, 1))
        if not (tables := _tables(exchange, *runs[-2:] if len(runs) == 3 else runs[-1:])):
            return None
        ours, coarser, theirs = tables[0], tables[1], tables[-1]
        error = _error_on_a_grid(theirs) if self._grid else np.abs(theirs - coarser)
        is_witness = _is_witness(ours, theirs)
        self._was_compared |= bool((is_witness & _moves(ours)).any() or not _moves(ours).any())
        if frozen := _frozen(self.watched, exchange, runs[-1]):
            return frozen
        shares = _excess(ours, theirs, _MARGIN * np.maximum.accumulate(error)) * is_witness
        if not shares.any():
            return None
        detail = (
            f"in the trial its two interfaces differ in '{self.watched[shares.argmax()].name}' by "
            f"{shares.max():.0%} of its swing"
        )
        # On a grid no shorter step shows the error, which can be large in one output or another.
        is_sure = not self._grid or (not self._is_grid_guessed and shares[_moves(theirs[1:])].all())
        return Comparison("wrong" if is_sure else "unlike", detail)


def _failure(exchange: Trace, stepped: Trace) -> Comparison | None:
    """Of model exchange alone."""
    if not (exchange.failed and stepped.end) or (exchange.end and exchange.fails_with(stepped)):
        return None
    return Comparison("fails" if exchange.end else "empty", f"it fails ({exchange.failure})")


def _frozen(watched: list[Variable], exchange: Trace, stepped: Trace) -> Comparison | None:
    if not (tables := _tables(exchange, stepped)):
        return None
    # An FMU may run a little ahead on its grid, so the last rows do not count.
    is_frozen = (np.ptp(tables[0], axis=0) == 0) & _moves(tables[1][:-2])
    detail = f"'{watched[is_frozen.argmax()].name}' stands still in it, and moves in co-simulation"
    return Comparison("empty", detail) if is_frozen.any() else None


def _is_witness(ours: Floats, theirs: Floats) -> Flags:
    """By output. A co-simulation may stand still in steps below its period."""
    return np.asarray(_moves(theirs[1:]) | ~_moves(ours[1:]))


def _tables(*runs: Trace) -> list[Floats]:
    """Where all got to; none if that is too short to tell."""
    shared = [tick for tick in runs[0].values if all(tick in run.values for run in runs)]
    return [run.table(shared) for run in runs] if len(shared) >= _FEWEST_CHECKPOINTS else []


def _moves(table: Floats) -> Flags:
    return np.asarray(np.ptp(table, axis=0) > 1e-9 * np.abs(table).max(axis=0))


def _may_differ(exchange: Trace, stepped: Trace) -> bool:
    if len(exchange.values) < _FEWEST_CHECKPOINTS:
        return False
    if not (tables := _tables(exchange, stepped)):
        return bool(stepped.end)  # its steps may be too long to be stable
    ours, theirs = tables
    differs = (_excess(ours, theirs, 0.0) > 0) | (_moves(theirs) & ~_moves(ours))
    return bool((differs & _is_witness(ours, theirs)).any())


def _error_on_a_grid(table: Floats) -> Floats:
    """It may lag or lead by a step, and add up the errors of Euler's method."""
    bends = np.abs(np.diff(table, 2, axis=0, prepend=table[:1], append=table[-1:]))[1:-1]
    summed = np.cumsum(np.pad(bends, ((1, 1), (0, 0))), axis=0) / 2
    error: Floats = np.abs(np.diff(table, axis=0, append=table[-1:])) + summed
    return error


def _excess(ours: Floats, theirs: Floats, allowed: Floats | float) -> Floats:
    """By output: the largest difference as a share of the swing, or 0 if all are allowed."""
    both = np.concatenate((ours, theirs))
    swing = np.ptp(both, axis=0)
    noise = 100 * _TOLERANCE * (0.1 + np.abs(both).max(axis=0))
    differences = np.abs(ours - theirs)
    is_beyond = differences > allowed + _ALIKE * swing + noise
    # One that stands alone is left out: a jump right on an instant may fall on either side.
    lasts = (is_beyond[1:] & is_beyond[:-1]).any(axis=0)
    shares: Floats = np.where(lasts, differences.max(axis=0) / (swing + 1e-300), 0.0)
    return shares
