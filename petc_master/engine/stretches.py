"""Cut a run into stretches. Between two, results are written and Ctrl-C is heard."""

from collections.abc import Iterator
from time import perf_counter

from petc_master.network.queue import EventQueue, Events
from petc_master.ticks import to_ticks

_SECONDS_EACH = 0.25
_FIRST_SPAN = 100_000
_GROWTH = 4


def stretches(queue: EventQueue, start: int, stop: int) -> Iterator[Events]:
    """Each takes about the same wall time. Where they end has no effect on the results."""
    until, span = start - 1, _FIRST_SPAN
    while until < stop:
        began = perf_counter()
        events = queue.take(min(until + span, stop))
        yield events
        pace = (events.until - until) / max(perf_counter() - began, 1e-6)
        until = events.until
        span = max(min(_GROWTH * span, int(pace * _SECONDS_EACH), stop), 1)


def paced_stretches(queue: EventQueue, start: int, stop: int, speed: float) -> Iterator[Events]:
    """In real time each ends before a long pause, in which the bookkeeping holds up no sample."""
    until, span = start - 1, max(to_ticks(_SECONDS_EACH * speed), 1)
    while until < stop:
        end = (
            stop
            if until + span >= stop
            else queue.longest_pause(until + 1 + span // 2, until + span)
        )
        events = queue.take(end)
        yield events
        until = events.until
