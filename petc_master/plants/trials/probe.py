"""Whether an FMU's outputs move only on a grid in time that it does not declare."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from petc_master.arrays import Flags, Integers
from petc_master.plants.trials.bench import Bench
from petc_master.plants.trials.finding import SHORTEST_STEP
from petc_master.plants.trials.trace import Trace

_STEPS = 2000
_GROWTH = 100
_FLOWING_STEPS = 20  # a variable that changes in so many steps in a row is on no coarser grid
_SHARE = 1 / 16


@dataclass(frozen=True)
class HiddenGrid:
    period: int
    first_change: int
    # Whether it may be the solver's: it holds every output, and shows under constant inputs.
    is_whole: bool


class _Period(NamedTuple):
    ticks: float
    uncertainty: float
    first_change: int


class Probe:
    """It steps ever more coarsely, until each output has been seen to flow or to tick."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._flows = np.zeros(len(bench.watched), dtype=bool)
        self._tells_time = self._flows.copy()
        self._is_real = np.array([each.kind == "real" for each in bench.watched], dtype=bool)
        self._periods = np.zeros(len(bench.watched), dtype=np.int64)  # 0 where none is known
        self._first_change = 0
        self.is_cut_short = False
        self.saw_motion = False  # after the first step
        self.misdeclared: tuple[str, ...] = ()  # as discrete, though they flow

    def find(self) -> HiddenGrid | None:
        """With the longest period of any output."""
        bench = self._bench
        if not bench.watched:
            return None
        self._scan(is_ramped=False)
        flowing = itertools.compress(bench.watched, self._flows & self._is_real)
        self.misdeclared = tuple(variable.name for variable in flowing if variable.discrete)
        periods = set(self._periods.tolist()) - {0}
        is_whole = len(periods) == 1 and not (self._flows & ~self._tells_time).any()
        if not is_whole and bench.inputs and self._undecided.any():
            self._scan(is_ramped=True)  # a sampled controller moves only if its input does
        self.is_cut_short &= not self._flows.any()
        period = int(self._periods[self._counted].max(initial=0))
        return HiddenGrid(period, self._first_change, is_whole) if period else None

    @property
    def _undecided(self) -> Flags:
        return np.asarray(~self._flows & (self._periods == 0))

    @property
    def _counted(self) -> Flags:
        """A counter is no sign of a grid, nor is a discrete output beside ones that flow."""
        is_discrete = np.array([variable.discrete for variable in self._bench.watched])
        return np.asarray(self._is_real & ~(is_discrete & self._flows.any()))

    def _scan(self, is_ramped: bool, since: int = 0, lead_in: int = 0) -> None:
        """From `since` on, which is reached in steps of `lead_in`."""
        end, step = self._bench.length, SHORTEST_STEP
        can_zoom = not (since or self._bench.recipe.settings.is_constant)
        while self._undecided.any():
            trace = self._run(since, lead_in, step, min(_STEPS * step, end - since), is_ramped)
            self.is_cut_short |= trace.is_cut_short
            ticks, changes = _changes(trace, since, len(self._flows))
            self.saw_motion |= bool(changes.any())
            flowing = _flowing(changes) & self._undecided
            if flowing.any() and step > SHORTEST_STEP and can_zoom:
                # It stood still at first, so the finer steps saw nothing: look where it sets off.
                onset = int(ticks[changes[:, flowing].any(axis=1).argmax()]) - step
                if onset > _STEPS * step // _GROWTH:
                    self._scan(is_ramped, onset, step)
            self._note_flowing(trace, flowing & self._undecided, since)
            if seen := self._periods_in(trace, since, step):
                # A longer look, with other inputs: a quantiser ticks too, at a rate that they set.
                span = min(10 * _STEPS * step, end - since)
                self._confirm(
                    seen, self._run(since, lead_in, step, span, is_ramped, 1.7), since, step
                )
            rare = ticks[changes[:, self._undecided & self._counted].any(axis=1)]
            if since and step * _GROWTH >= lead_in:
                return
            if since + _STEPS * step < end:
                step = min(step * _GROWTH, 10 ** math.ceil(math.log10(end / _STEPS)))
            elif 0 < len(rare) < 3 and end < 4 * rare[0] and end == self._bench.length:
                end = 4 * int(rare[0])  # too few changes in the run to tell
                step = max(step, 10 ** math.ceil(math.log10(end / _STEPS)))
            else:
                return

    def _periods_in(self, trace: Trace, since: int, step: int) -> dict[int, _Period]:
        """By column, for the outputs that are still open."""
        ticks, changes = _changes(trace, since, len(self._flows))
        found = {}
        for column in np.flatnonzero(self._undecided & self._counted).tolist():
            ticking = ticks[changes[:, column]]
            levels = {trace.values[tick][column] for tick in ticking[:20].tolist()}
            if len(levels) > 2 and (period := _period(ticking, step)):  # two make a square wave
                found[column] = period
        return found

    def _confirm(self, seen: dict[int, _Period], trace: Trace, since: int, step: int) -> None:
        for column, again in self._periods_in(trace, since, step).items():
            first = seen.get(column)
            if first and abs(first.ticks - again.ticks) <= first.uncertainty + again.uncertainty:
                known = self._periods[abs(self._periods - again.ticks) <= again.uncertainty]
                self._periods[column] = known[0] if known.size else _roundest(again)
                self._first_change = self._first_change or again.first_change

    def _run(
        self, since: int, lead_in: int, step: int, span: int, is_ramped: bool, strength: float = 1.0
    ) -> Trace:
        def drive(tick: int) -> float:
            return strength * (max(tick - since, 0) / span if is_ramped else 1)

        def all_flow(trace: Trace) -> bool:
            if trace.end != since + 2 * _FLOWING_STEPS * step:
                return False
            return bool(
                (_flowing(_changes(trace, since, len(self._flows))[1]) | ~self._undecided).all()
            )

        ticks = [*([since] if since else []), *range(since + step, since + span + 1, step)]
        return self._bench.run(
            ticks, _SHARE, drive, all_flow, **self._bench.regular(lead_in or step)
        )

    def _note_flowing(self, trace: Trace, flowing: Flags, since: int) -> None:
        if flowing.any():
            self._flows |= flowing
            ticks = [tick for tick in trace.values if tick > since]
            unit = self._bench.recipe.layout.model.ticks_per_unit
            rates = np.diff(trace.table(ticks), axis=0) / np.diff(ticks)[:, None] * unit
            self._tells_time |= flowing & np.isclose(rates, 1).all(axis=0)


def _changes(trace: Trace, since: int, width: int) -> tuple[Integers, Flags]:
    """After the first step, which may show no more than the feedthrough of the nudge."""
    ticks = np.array(list(trace.values)[1:], dtype=np.int64)
    if len(ticks) < 2:
        return ticks[:0], np.zeros((0, width), dtype=bool)
    first = 2 if since else 1
    return ticks[first:], trace.changes()[first:]


def _flowing(changes: Flags) -> Flags:
    if len(changes) < _FLOWING_STEPS:
        return np.zeros(changes.shape[1], dtype=bool)
    windows = np.lib.stride_tricks.sliding_window_view(changes, _FLOWING_STEPS, axis=0)
    return np.asarray(windows.all(axis=2).any(axis=0))


def _period(changes: Integers, step: int) -> _Period | None:
    """If the changes lie on a grid. A rounded output may skip some of its points."""
    gaps = np.diff(changes)
    cells = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
    period = float(gaps.sum() / cells.sum())
    # Rounding in the FMU moves a change by a step either way.
    offsets = changes - period * np.cumsum([0, *cells])
    leeway = 2.01 * step if period > 5 * step else 0
    is_telling = np.mean(cells == 1) >= 0.7 or (len(gaps) > 5 and period > 20 * step)
    if period < 2 * step or not is_telling or np.ptp(offsets) > leeway:
        return None
    return _Period(period, 2 * step / float(cells.sum()), int(changes[0]))


def _roundest(period: _Period) -> int:
    value = period.ticks
    rounded = (round(value, digits) for digits in range(-math.floor(math.log10(value)), 1))
    return round(next((near for near in rounded if abs(near - value) <= period.uncertainty), value))
