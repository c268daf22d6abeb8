"""Numbered frames in both directions, of which only the newest counts."""

from collections import Counter
from collections.abc import Sequence
from time import perf_counter

from petc_master.hil.frames import Codec
from petc_master.hil.links import Link, Silence

_DROPPED = ("foreign", "malformed", "out_of_order")


class Order:
    """Tells a new sequence number from a doubled or overtaken one, across the wrap."""

    def __init__(self, modulus: int, counters: Counter[str]) -> None:
        # Whether 0 always begins a new count, as it does when another run begins.
        self.may_restart = False
        self._modulus = modulus
        self._counters = counters
        self._last: int | None = None

    def admits(self, sequence: int) -> bool:
        if self._modulus and self._last is not None and (sequence or not self.may_restart):
            ahead = (sequence - self._last) % self._modulus
            if not 0 < ahead <= self._modulus // 2:
                self._counters["out_of_order"] += 1
                return False
            if ahead > 1:
                self._counters["missed"] += ahead - 1
        self._last = sequence
        self._counters["received"] += 1
        return True

    def forget(self) -> None:
        self._last = None


class Channel:
    def __init__(self, link: Link, outgoing: Codec, incoming: Codec) -> None:
        self.link = link
        self.order = Order(incoming.modulus, link.counters)
        self.newest: Sequence[float] = ()
        self._outgoing = outgoing
        self._incoming = incoming
        self._sequence = 0
        # The newest frame arrived between these two readings of the clock.
        self.arrived_after = self.heard = self._polled = perf_counter()

    def send(self, values: Sequence[float]) -> None:
        frame = self._outgoing.pack(self._sequence, values)
        self._sequence += 1
        if frame:
            self.link.send(frame)
            self.link.counters["sent"] += 1

    def poll(self) -> bool:
        """Take in what has arrived, and say whether `newest` is new."""
        began, is_new = perf_counter(), False
        for data in self.link.receive():
            frame = self._incoming.unpack(data)
            if frame is None:
                self.link.counters["malformed"] += 1
            elif self.order.admits(frame.sequence):
                self.link.trust()
                self.newest, is_new = frame.values, True
        if is_new:
            self.arrived_after, self.heard = self._polled, perf_counter()
        self._polled = began
        return is_new


def silence(link: Link, missing: str, seconds: float) -> Silence:
    """What to tell the user when nothing valid comes."""
    counts = [f"{link.counters[kind]} {kind}" for kind in _DROPPED if link.counters[kind]]
    dropped = f"; dropped so far: {', '.join(counts)}" if counts else ""
    return Silence(
        f"no {missing} from {link} within {seconds:g} s{dropped}\n"
        "Check that it is running, and that both ends agree on addresses and frames."
    )
