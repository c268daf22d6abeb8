"""When each agent samples."""

from typing import Protocol

import numpy as np

from petc_master.arrays import Integers
from petc_master.network.replays import Replays
from petc_master.scenario.network import ClockSpec, PeriodicClock, Replay
from petc_master.streams import stream
from petc_master.ticks import to_ticks


class Clock(Protocol):
    # The gaps in ticks, as the clock itself measures them: the design knows nothing of drift.
    shortest_gap: int
    longest_gap: int
    mean_gap: float
    # How many of its own ticks pass in a true one.
    rate: float = 1.0

    def between(self, start: int, end: int) -> Integers:
        """The instants from `start` up to but not at `end`. Windows follow on one another."""
        ...


class _Uniform(Clock):
    def __init__(
        self, first: int, shortest: int, longest: int, rate: float, random: np.random.Generator
    ) -> None:
        self.shortest_gap, self.longest_gap, self.rate = shortest, longest, rate
        self.mean_gap = (shortest + longest) / 2 / rate
        self._low = _true_ticks(shortest, rate)
        self._choices = _true_ticks(longest, rate) - self._low + 1
        self._random = random
        self._drawn = np.array([first], dtype=np.int64)

    def between(self, start: int, end: int) -> Integers:
        drawn = self._drawn
        while (last := int(drawn[-1])) < end:
            expected = (end - last) / self.mean_gap
            # One double per gap, so that the instants do not depend on the windows' lengths.
            draws = self._random.random(int(expected + 2 * expected**0.5) + 2)
            draws *= self._choices
            gaps = draws.astype(np.int64)
            gaps += self._low
            gaps[0] += last
            drawn = np.concatenate((drawn, gaps.cumsum()))
        count = drawn.searchsorted(end)
        self._drawn = drawn[count:].copy()
        return drawn[:count]


class _Periodic(Clock):
    def __init__(self, first: int, period: int, offset: int, rate: float) -> None:
        self._first = first
        self.shortest_gap, self.longest_gap, self.rate = offset or period, period, rate
        self.mean_gap = self._period = _true_ticks(period, rate)
        self._phase = (first + round(offset / rate)) % self._period

    def between(self, start: int, end: int) -> Integers:
        first = start + (self._phase - start) % self._period
        instants = np.arange(first, end, self._period, dtype=np.int64)
        return np.insert(instants, 0, start) if start == self._first < first else instants


class _Replayed(Clock):
    def __init__(self, instants: Integers) -> None:
        gaps = np.diff(instants)
        self.shortest_gap, self.longest_gap = int(gaps.min()), int(gaps.max())
        self.mean_gap = float(gaps.mean())
        self._instants = instants

    def between(self, start: int, end: int) -> Integers:
        first, last = self._instants.searchsorted((start, end))
        return self._instants[first:last]


def _true_ticks(own_ticks: int, rate: float) -> int:
    return max(round(own_ticks / rate), 1)


def make_clock(spec: ClockSpec, agent: str, seed: int, replays: Replays) -> Clock:
    first = replays.scenario.start
    if isinstance(spec, Replay):
        return _Replayed(replays.instants(spec, agent))
    if isinstance(spec, PeriodicClock):
        return _Periodic(first, to_ticks(spec.period), to_ticks(spec.offset), 1 + spec.drift)
    random = stream(seed, "clock", agent)
    return _Uniform(first, to_ticks(spec.min), to_ticks(spec.max), 1 + spec.drift, random)
