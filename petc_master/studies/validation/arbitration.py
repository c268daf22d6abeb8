"""Each medium's rules, as tests of a finished list of frames. No engine's code is used here."""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

from petc_master.etm.design import shown
from petc_master.network.media.plan import Bus, Sender
from petc_master.scenario.medium import Tdma, Wireless
from petc_master.ticks import NEVER

_MICROSECOND = 1000
_BACKOFF, _LISTENING, _TURNAROUND = (each * _MICROSECOND for each in (320, 128, 192))


class Frame(NamedTuple):
    """`left` is when it started, or else when it was dropped."""

    left: int
    has_started: bool
    sender: int
    queued: int
    ended: int
    outcome: str
    # When a further send of its agent would have overfilled the queue.
    overflow: int


Faults = Iterator[tuple[Frame, str]]


class Referee:
    """It is shown the frames in the order of `left`, the dropped ones of an instant first."""

    outcomes: tuple[str, ...] = ("delivered", "replaced")
    verdict = ""

    def __init__(self, bus: Bus, start: int) -> None:
        self._bus, self._start = bus, start
        self._latest = [-NEVER] * len(bus.senders)  # when each sender's last frame was queued

    def faults(self, frame: Frame) -> Faults:
        duration = self._bus.senders[frame.sender].duration
        is_dropped = frame.outcome in ("replaced", "blocked")
        if frame.outcome not in self.outcomes or frame.has_started == is_dropped:
            yield frame, f"its frame cannot have been {frame.outcome}"
        elif frame.left < frame.queued:
            yield frame, "its frame leaves before it is queued"
        elif frame.has_started and frame.ended - frame.left != duration:
            took = shown(frame.ended - frame.left)
            yield frame, f"its frame takes {took} s, not {shown(duration)}"
        elif frame.outcome == "replaced" and frame.left != frame.overflow:
            yield frame, "its frame is replaced, though no send overfills the queue then"
        else:
            if frame.outcome != "replaced":
                if frame.queued < self._latest[frame.sender]:
                    yield frame, "its frame is overtaken by a later one of its own"
                self._latest[frame.sender] = frame.queued
            yield from self._of_access(frame)

    def last_faults(self) -> Faults:
        return iter(())

    def _of_access(self, frame: Frame) -> Faults:
        raise NotImplementedError


def referee_for(bus: Bus, start: int) -> Referee:
    if isinstance(bus.spec, Wireless):
        return _Csma(bus, bus.spec, start)
    return _Tdma(bus, start) if isinstance(bus.spec, Tdma) else _Can(bus, start)


def _arbitration_field(sender: Sender) -> str:
    """As it goes over the wire, where a 0 overrides a 1. After 11 bits comes the IDE bit."""
    if not sender.extended:
        return f"{sender.identifier:011b}0"
    bits = f"{sender.identifier:029b}"
    return f"{bits[:11]}1{bits[11:]}"


class _Can(Referee):
    verdict = "whenever the bus was idle, the most urgent one started"

    def __init__(self, bus: Bus, start: int) -> None:
        super().__init__(bus, start)
        self._fields = list(map(_arbitration_field, bus.senders))
        self._busy_since = self._busy_until = -NEVER
        # The frames that were less urgent than all since: their starts, and their senders.
        self._starts: list[int] = []
        self._winners: list[int] = []

    def _of_access(self, frame: Frame) -> Faults:
        field, starts, winners = self._fields[frame.sender], self._starts, self._winners
        if frame.left > self._busy_until:
            self._busy_since = frame.left
        if frame.queued < self._busy_since:
            yield frame, "its frame waits while the bus is idle"
        for winner in winners[bisect.bisect_left(starts, frame.queued) :][:1]:
            if self._fields[winner] > field:
                yield frame, f"its frame loses to the less urgent {self._bus.senders[winner].name}"
        if not frame.has_started:
            return
        if frame.left < self._busy_until:
            yield frame, "its frame starts while the bus is busy"
        if frame.left >= frame.overflow:
            yield frame, "its frame is sent, though a newer one had taken its place"
        while winners and self._fields[winners[-1]] <= field:
            del starts[-1], winners[-1]
        starts.append(frame.left)
        winners.append(frame.sender)
        self._busy_until = frame.ended


class _Tdma(Referee):
    verdict = "each started with its sender's next free slot"

    def __init__(self, bus: Bus, start: int) -> None:
        super().__init__(bus, start)
        self._used = [-NEVER] * len(bus.senders)

    def _of_access(self, frame: Frame) -> Faults:
        bus = self._bus
        own = bus.slot_starts[bus.senders[frame.sender].name]
        earliest = max(frame.queued, self._used[frame.sender] + 1)
        cycles, phase = divmod(earliest - self._start, bus.cycle)
        more, place = divmod(bisect.bisect_left(own, phase), len(own))
        slot = self._start + (cycles + more) * bus.cycle + own[place]
        if slot < frame.left or (frame.has_started and slot != frame.left):
            yield frame, f"its frame does not start with its next slot, at {shown(slot)} s"
        if frame.has_started:
            self._used[frame.sender] = frame.left
            if frame.left >= frame.overflow:
                yield frame, "its frame is sent, though a newer one had taken its place"


class _Csma(Referee):
    outcomes = ("delivered", "replaced", "collided", "captured", "blocked")
    verdict = "each backed off and found the channel clear, and overlaps were lost"

    def __init__(self, bus: Bus, spec: Wireless, start: int) -> None:
        super().__init__(bus, start)
        self._captures = spec.capture
        self._free_at = [-NEVER] * len(bus.senders)
        self._on_air: list[Frame] = []  # the latest that overlap
        # For each number of tries, the times that they can take.
        self._spans, periods = [], 0
        for tries in range(1, spec.max_backoffs + 2):
            periods += 2 ** min(spec.min_exponent + tries - 1, spec.max_exponent) - 1
            least = tries * _LISTENING
            self._spans.append(range(least, least + periods * _BACKOFF + 1, _BACKOFF))

    def last_faults(self) -> Faults:
        group, self._on_air = self._on_air, []
        for place, frame in enumerate(group):
            is_captured = self._captures and len(group) == 2 and place == 0
            due = "delivered" if len(group) == 1 else "captured" if is_captured else "collided"
            if frame.outcome != due:
                yield frame, f"its frame overlaps {len(group) - 1} others, so it was {due}"

    def _of_access(self, frame: Frame) -> Faults:
        if frame.outcome == "replaced":
            return
        began = max(frame.queued, self._free_at[frame.sender])
        listened = frame.left - _TURNAROUND * frame.has_started
        spans = self._spans if frame.has_started else self._spans[-1:]
        if not any(listened - began in each for each in spans):
            yield frame, "no backoffs add up to its frame's wait"
        if began > frame.overflow:
            yield frame, "its frame is sent, though a newer one had taken its place"
        was_busy = any(
            each.left < listened and each.ended > listened - _LISTENING for each in self._on_air
        )
        if was_busy == frame.has_started:
            yield frame, f"the channel was {'busy' if was_busy else 'clear'} when it last listened"
        self._free_at[frame.sender] = frame.ended
        if frame.has_started:
            is_short = self._bus.senders[frame.sender].bytes <= 7
            self._free_at[frame.sender] += (192 if is_short else 640) * _MICROSECOND
            if all(each.ended <= frame.left for each in self._on_air):
                yield from self.last_faults()
            self._on_air.append(frame)
