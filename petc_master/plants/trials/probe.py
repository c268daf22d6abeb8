"""Whether an FMU's outputs move only on a grid in time that it does not declare."""

import itertools
import math
from dataclasses import dataclass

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


class Probe:
    """It steps ever more coarsely, until each output has been seen to flow or to tick."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._flows = np.zeros(len(bench.watched), dtype=bool)
        self._tells_time = self._flows.copy()
        self._is_real = np.array([each.kind == "real" for each in bench.watched], dtype=bool)
        self.is_cut_short = False
        self.saw_motion = False  # after the first step
        self.misdeclared: tuple[str, ...] = ()  # as discrete, though they flow

    def find(self) -> HiddenGrid | None:
        bench = self._bench
        if not bench.watched:
            return None
        grid = self._scan(is_ramped=False)
        flowing = itertools.compress(bench.watched, self._flows & self._is_real)
        self.misdeclared = tuple(variable.name for variable in flowing if variable.discrete)
        if not grid and bench.inputs and not self._flows.all():
            grid = self._scan(is_ramped=True)  # a sampled controller moves only if its input does
        self.is_cut_short &= not self._flows.any()
        return grid

    def _scan(self, is_ramped: bool, since: int = 0, lead_in: int = 0) -> HiddenGrid | None:
        """From `since` on, which is reached in steps of `lead_in`."""
        end, step = self._bench.length, SHORTEST_STEP
        while True:
            trace = self._run(since, lead_in, step, min(_STEPS * step, end - since), is_ramped)
            self.is_cut_short |= trace.is_cut_short
            ticks, changes = _changes(trace, since, len(self._flows))
            self.saw_motion |= bool(changes.any())
            flowing = _flowing(changes) & ~self._flows
            if flowing.any() and step > SHORTEST_STEP and not since and not self._is_constant:
                # It stood still at first, so the finer steps saw nothing: look where it sets off.
                onset = int(ticks[changes[:, flowing].any(axis=1).argmax()]) - step
                if onset > _STEPS * step // _GROWTH:
                    if grid := self._scan(is_ramped, onset, step):
                        return grid
                    flowing &= ~self._flows
            self._note_flowing(trace, flowing, since)
            ticking = self._ticking(ticks, changes)
            if self._flows.all():
                return None
            if _period(ticking, step) and (
                grid := self._measure(since, lead_in, step, end, is_ramped)
            ):
                return grid
            if since and step * _GROWTH >= lead_in:
                return None
            if since + _STEPS * step < end:
                step = min(step * _GROWTH, 10 ** math.ceil(math.log10(end / _STEPS)))
            elif 0 < len(ticking) < 3 and end < 4 * ticking[0] and end == self._bench.length:
                end = 4 * int(ticking[0])  # too few changes in the run to tell
                step = max(step, 10 ** math.ceil(math.log10(end / _STEPS)))
            else:
                return None

    @property
    def _is_constant(self) -> bool:
        return self._bench.recipe.settings.is_constant

    def _measure(
        self, since: int, lead_in: int, step: int, end: int, is_ramped: bool
    ) -> HiddenGrid | None:
        """A longer look, with other inputs: a quantiser ticks too, but at a rate that they set."""
        periods = []
        for steps, strength in ((_STEPS, 1.0), (10 * _STEPS, 1.7)):
            span = min(steps * step, end - since)
            trace = self._run(since, lead_in, step, span, is_ramped, strength)
            ticking = self._ticking(*_changes(trace, since, len(self._flows)))
            levels = {tuple(trace.table([tick])[0, ~self._flows]) for tick in ticking[:20].tolist()}
            if not (found := _period(ticking, step)) or len(levels) < 3:  # or it is a square wave
                return None
            periods.append(found)
        (first, doubt), (period, uncertainty) = periods
        if abs(first - period) > doubt + uncertainty:
            return None
        is_whole = not is_ramped and not (self._flows & ~self._tells_time).any()
        return HiddenGrid(_roundest(period, uncertainty), int(ticking[0]), is_whole)

    def _run(
        self, since: int, lead_in: int, step: int, span: int, is_ramped: bool, strength: float = 1.0
    ) -> Trace:
        def drive(tick: int) -> float:
            return strength * (max(tick - since, 0) / span if is_ramped else 1)

        def all_flow(trace: Trace) -> bool:
            if trace.end != since + 2 * _FLOWING_STEPS * step:
                return False
            return bool((_flowing(_changes(trace, since, len(self._flows))[1]) | self._flows).all())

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

    def _ticking(self, ticks: Integers, changes: Flags) -> Integers:
        """Beside outputs that flow, one that is declared discrete is doing as it says."""
        counted = ~self._flows & self._is_real  # a counter that ticks is no sign of a grid
        if self._flows.any():
            counted &= [not variable.discrete for variable in self._bench.watched]
        return ticks[changes[:, counted].any(axis=1)]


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


def _period(changes: Integers, step: int) -> tuple[float, float] | None:
    """The period and its uncertainty, if the changes lie on a grid. Some may be missing."""
    if len(changes) < 3:
        return None
    gaps = np.diff(changes)
    cells = np.rint(gaps / np.median(gaps))
    period = float(gaps.sum() / cells.sum())
    # Rounding in the FMU moves a change by a step either way.
    offsets = changes - period * np.cumsum([0, *cells])
    leeway = 2.01 * step if period > 5 * step else 0
    if (
        period < 2 * step
        or np.mean(cells == 1) < 0.7
        or not cells.all()
        or np.ptp(offsets) > leeway
    ):
        return None
    return period, 2 * step / float(cells.sum())


def _roundest(value: float, uncertainty: float) -> int:
    rounded = (round(value, digits) for digits in range(-math.floor(math.log10(value)), 1))
    return round(next((near for near in rounded if abs(near - value) <= uncertainty), value))
