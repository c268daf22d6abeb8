"""Numbered frames in both directions, of which only the newest counts."""

from collections import Counter
from collections.abc import Sequence
from time import perf_counter

from petc_master.hil.frames import Codec, Frame
from petc_master.hil.links import Link, Silence

_DROPPED = ("foreign", "malformed", "out_of_order")


class Order:
    """Tells a new sequence number from a doubled or overtaken one, across the wrap."""

    def __init__(self, modulus: int, counters: Counter[str]) -> None:
        # Whether 0 always begins a new count, as it does when another run begins.
        self.may_restart = False
        self.has_counted = self.has_missed = False
        self._modulus = modulus
        self._counters = counters
        self._last: int | None = None

    def admits(self, sequence: int, *, may_repeat: bool = False) -> bool:
        if self._modulus and self._last is not None and (sequence or not self.may_restart):
            ahead = (sequence - self._last) % self._modulus
            if not (0 if may_repeat else 1) <= ahead <= self._modulus // 2:
                self._counters["out_of_order"] += 1
                return False
            self.has_counted |= ahead > 0
            if ahead > 1:
                self.has_missed = True
                self._counters["missed"] += ahead - 1
        self._last = sequence
        self._counters["received"] += 1
        return True

    def forget(self) -> None:
        self._last = None


class Feed:
    """The incoming frames of one format."""

    def __init__(
        self,
        codec: Codec,
        counters: Counter[str],
        *,
        values: Sequence[float] = (),
        period: float = 0.0,
        is_periodic: bool = True,
        may_repeat: bool = False,
    ) -> None:
        self.codec = codec
        self.order = Order(codec.modulus, counters)
        self.newest = values
        self.frames = 0
        self.period = period  # the seconds between frames, where they are known
        self.is_periodic = is_periodic  # if not, a frame need come only when a value changes
        # The newest frame arrived between these two readings of the clock.
        self.arrived_after = self.heard = perf_counter()
        self._may_repeat = may_repeat

    def take(self, frame: Frame) -> bool:
        # Not every sender counts its frames, and one with other values cannot be a double.
        is_no_double = not self.order.has_counted or frame.values != self.newest
        if not self.order.admits(frame.sequence, may_repeat=self._may_repeat and is_no_double):
            return False
        self.newest = frame.values
        self.frames += 1
        return True


class Channel:
    def __init__(self, link: Link, outgoing: Codec, feeds: Sequence[Feed]) -> None:
        self.link = link
        self.feeds = feeds
        self._outgoing = outgoing
        self._sequence = 0
        self._polled = perf_counter()

    @property
    def newest(self) -> list[float]:
        return [value for feed in self.feeds for value in feed.newest]

    def send(self, values: Sequence[float]) -> None:
        frame = self._outgoing.pack(self._sequence, values)
        self._sequence += 1
        if frame:
            self.link.send(frame)
            self.link.counters["sent"] += 1

    def poll(self) -> set[Feed]:
        """Take in what has arrived, and give the feeds that have a new frame."""
        began, renewed = perf_counter(), set()
        for data in self.link.receive():
            for feed in self.feeds:
                if (frame := feed.codec.unpack(data)) is not None:
                    if feed.take(frame):
                        self.link.trust()
                        renewed.add(feed)
                    break
            else:
                self.link.counters["malformed"] += 1
        for feed in renewed:
            feed.arrived_after, feed.heard = self._polled, perf_counter()
        self._polled = began
        return renewed


def silence(link: Link, missing: str, seconds: float) -> Silence:
    """What to tell the user when nothing valid comes."""
    counts = [f"{link.counters[kind]} {kind}" for kind in _DROPPED if link.counters[kind]]
    dropped = f"; dropped so far: {', '.join(counts)}" if counts else ""
    return Silence(
        f"no {missing} from {link} within {seconds:g} s{dropped}\n"
        "Check that it is running, and that both ends agree on addresses and frames."
    )
