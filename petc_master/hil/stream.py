"""The master's end of a plant that runs on its own clock."""

import threading
from collections.abc import Callable, Sequence
from time import perf_counter

from petc_master.hil.channel import Channel, silence
from petc_master.hil.links import LinkError

_POLL_SECONDS = 0.001
_GREETING_SECONDS = 0.02


class Stream:
    """A thread empties the link between samples, so a frame's age is known to a millisecond."""

    def __init__(self, channel: Channel, timeout: float) -> None:
        # The longest time without inputs, if the plant may have taken it for a lost master.
        self.longest_lapse = 0.0
        self.quiet = 0.0  # for how long nothing had come at the last sample
        self._channel = channel
        self._timeout = timeout
        self._since = 0.0
        self._sent: float | None = None
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def open(self, greet: Callable[[], None], patience: float) -> None:
        """Wait for a fresh frame. Some plants speak only when they are spoken to."""
        channel = self._channel
        channel.poll()  # what waits there is of unknown age
        for feed in channel.feeds:
            feed.order.forget()
        began = next_greeting = perf_counter()
        while not channel.poll():
            if (now := perf_counter()) - began > patience:
                raise silence(channel.link, "frame", patience)
            if now >= next_greeting:
                greet()
                next_greeting = now + _GREETING_SECONDS
            channel.link.wait(_POLL_SECONDS)
        self._thread.start()

    def listen(self) -> None:
        """Start from the values that the channel has, which must be the plant's present ones."""
        self._channel.poll()
        self._since = perf_counter()
        self._thread.start()

    def resume(self) -> None:
        """Count silence from now: a plant that only answers has had nothing to answer."""
        with self._lock:
            for feed in self._channel.feeds:
                feed.heard = perf_counter()

    def newest(self) -> tuple[Sequence[float], float]:
        """The values, and at most how many seconds ago they left the plant."""
        channel = self._channel
        with self._lock:
            channel.poll()
            now = perf_counter()
            periodic = [feed for feed in channel.feeds if feed.is_periodic]
            self.quiet = max((now - feed.heard - feed.period for feed in periodic), default=0.0)
            if self.quiet > self._timeout:
                raise silence(channel.link, "frame", self._timeout)
            # What is sent on change can be as old as the slave's last step.
            ages = [
                now - max(feed.arrived_after, self._since) if feed.is_periodic else feed.period
                for feed in channel.feeds
            ]
            return channel.newest, max(ages, default=0.0) + channel.link.lag()

    def send(self, values: Sequence[float]) -> None:
        self._channel.send(values)
        now = perf_counter()
        if self._sent is not None and now - self._sent > self._timeout:
            self.longest_lapse = max(self.longest_lapse, now - self._sent)
        self._sent = now

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _listen(self) -> None:
        while not self._stopping.wait(_POLL_SECONDS):
            with self._lock:
                try:
                    self._channel.poll()
                except LinkError:
                    return  # the next sample meets the same error, and reports it
