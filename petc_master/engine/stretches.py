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
    longer, its_seconds = 0, 0.0  # the span from which they have been shrinking
    while until < stop:
        began = perf_counter()
        events = queue.take(min(until + span, stop))
        yield events
        seconds = max(perf_counter() - began, 1e-6)
        wanted = min(_GROWTH * span, int((events.until - until) / seconds * _SECONDS_EACH))
        if span >= longer or seconds <= _SECONDS_EACH:
            longer, its_seconds = span, seconds
        elif _GROWTH * span <= longer and seconds > its_seconds / 2:
            # The time does not follow the span, as on a slow disk, so shrinking would never end.
            wanted = 2 * longer
        until, span = events.until, max(min(wanted, stop), 1)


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
