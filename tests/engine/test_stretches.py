from itertools import count, islice

import numpy as np
import pytest

from petc_master import load, runner
from petc_master.engine import stretches
from petc_master.engine.timing import plan_timing
from petc_master.network import queue
from petc_master.network.queue import EventQueue
from tests.support import random_consensus, run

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


def test_sorting_ahead_changes_no_instant(monkeypatch):
    monkeypatch.setattr(queue, "_FEWEST_EVENTS", 1)

    def instants(sorts_ahead):
        timing = plan_timing(load("consensus"))
        clocks = list(timing.clocks.values())
        events = stretches.stretches(EventQueue(clocks, 0, STOP, sorts_ahead=sorts_ahead), 0, STOP)
        return np.hstack([[each.times, each.agents] for each in events])

    assert np.array_equal(instants(True), instants(False)) and instants(True).shape == (2, 29_207)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("consensus", {"stop_time": 0.3, "defaults.interface": "model-exchange"}),
        ("reactors", {"stop_time": 0.2}),
    ],
)
def test_a_slow_computer_gets_the_same_bits(monkeypatch, name, overrides):
    def on_a_computer(seconds_each):
        clock = count(0, seconds_each).__next__
        monkeypatch.setattr(stretches, "perf_counter", clock)
        return run(name, overrides, engine="python")

    fast, slow = on_a_computer(1e-3), on_a_computer(0.2)
    assert fast.samples.equals(slow.samples) and fast.packets.equals(slow.packets)
    for key in ("final", "metrics", "guarantee", "notes"):
        assert fast.summary[key] == slow.summary[key]


def test_the_breaches_that_are_named_do_not_depend_on_the_stretches(monkeypatch):
    changes = {"network.delay": {"kind": "uniform", "max": 0.05}, "guarantee": False}
    verdicts = []
    for span in (10**6, 10**7, 10**9):

        def of_one_length(events, start, stop, span=span):
            return (events.take(min(end, stop)) for end in range(span, stop + span, span))

        monkeypatch.setattr(runner, "stretches", of_one_length)
        verdicts.append(run(random_consensus(0, 0.2), changes).summary["guarantee"])
    assert verdicts[0] == verdicts[1] == verdicts[2]
    assert "total delay ≤ τ_MAD" in [each["assumption"] for each in verdicts[0]["broken"]]
