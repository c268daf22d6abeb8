"""The event queue: every agent's sampling instants, merged in time order.

No clock depends on a plant, so the queue is filled a window of time ahead, by one sort.
"""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Integers
from petc_master.network.clocks import Clock

# A window costs a few numpy calls per clock, so it should hold many events of each.
_EVENTS_PER_CLOCK = 256
_FEWEST_EVENTS = 2**16
_MOST_EVENTS = 2**20


@dataclass(frozen=True)
class Events:
    """The samples up to and at `until`, by time and then by agent."""

    times: Integers
    agents: Integers
    until: int


class EventQueue:
    def __init__(
        self, clocks: Sequence[Clock], start: int, stop: int, *, sorts_ahead: bool = False
    ) -> None:
        """If it `sorts_ahead`, a thread prepares each window after the second."""
        self._clocks = clocks
        self._start, self._stop = start, stop
        self._worker = ThreadPoolExecutor(1) if sorts_ahead else None
        self._next: Future[tuple[Integers, Integers]] | None = None
        self._agent_bits = len(clocks).bit_length()
        events = min(max(_EVENTS_PER_CLOCK * len(clocks), _FEWEST_EVENTS), _MOST_EVENTS)
        rate = sum(1 / clock.mean_gap for clock in clocks)
        self._window = int(min(events / rate + 1, 2 ** (62 - self._agent_bits))) if rate else stop
        self._end = start
        self._times = self._agents = np.zeros(0, dtype=np.int64)
        self._fill()

    def take(self, until: int) -> Events:
        """The next events up to `until`, or to the end of the window if that comes first."""
        if not self._times.size and until >= self._end:
            self._fill()
        until = min(until, self._end - 1)
        count = self._times.searchsorted(until, side="right")
        events = Events(self._times[:count], self._agents[:count], until)
        self._times, self._agents = self._times[count:], self._agents[count:]
        return events

    def longest_pause(self, earliest: int, latest: int) -> int:
        """The instant in this span after which the next sample is furthest off."""
        if latest >= self._end <= self._stop:
            self._fill()
        first, last = self._times.searchsorted((earliest, latest))
        gaps = np.diff(self._times[first : last + 1])
        return int(self._times[first + gaps.argmax()]) if gaps.size else latest

    def _fill(self) -> None:
        start, self._end = self._end, self._end_after(self._end)
        if not self._clocks:
            return
        times, agents = self._next.result() if self._next else self._merged(start, self._end)
        self._next = None
        # The compiled engine lets go of the interpreter, so another core can sort meanwhile.
        if self._worker and self._start < start and self._end <= self._stop:
            self._next = self._worker.submit(self._merged, self._end, self._end_after(self._end))
        if self._times.size:
            times, agents = np.append(self._times, times), np.append(self._agents, agents)
        self._times, self._agents = times, agents

    def _end_after(self, start: int) -> int:
        return min(start + self._window, self._stop + 1)

    def _merged(self, start: int, end: int) -> tuple[Integers, Integers]:
        instants = [clock.between(start, end) for clock in self._clocks]
        # Time and agent share one integer: a plain sort is several times faster than argsort.
        keys = np.concatenate(instants)
        keys -= start
        keys <<= self._agent_bits
        keys |= np.repeat(np.arange(len(instants)), [len(each) for each in instants])
        keys.sort()
        agents = keys & (2**self._agent_bits - 1)
        keys >>= self._agent_bits
        keys += start
        return keys, agents
