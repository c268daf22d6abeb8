from itertools import islice

import pytest

from petc_master.engine import stretches
from petc_master.network.queue import EventQueue

STOP = 20 * 10**9


def spans(monkeypatch, seconds_for):
    now, last, found = [0.0], -1, []
    monkeypatch.setattr(stretches, "perf_counter", lambda: now[0])
    for events in islice(stretches.stretches(EventQueue([], 0, STOP), 0, STOP), 2000):
        found.append(events.until - last)
        now[0] += seconds_for(found[-1])
        last = events.until
    assert last == STOP
    return found


@pytest.mark.parametrize("overhead", [0.3, 5])
def test_a_run_ends_however_long_each_write_takes(monkeypatch, overhead):
    assert len(spans(monkeypatch, lambda _: overhead)) < 200


def test_stretches_take_a_quarter_of_a_second(monkeypatch):
    steady = spans(monkeypatch, lambda span: span / 1e9)[10:-1]
    assert steady == pytest.approx([0.25e9] * len(steady), 1e-6)
