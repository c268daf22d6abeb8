"""What a late run advises, on a clock of the test's own that pauses when it is told to."""

import re

import pytest

from petc_master.hil import pacing
from petc_master.ticks import to_ticks
from tests.support import broken, pair, run

TIGHT = {"defaults.clock": {"kind": "uniform", "min": 0.004, "max": 0.008}}


@pytest.fixture
def paused_run(monkeypatch):
    def run_with(pause, overrides, source=None):
        """Ten times in the run, the machine stands still for `pause` seconds."""
        now, due = 0, [to_ticks(0.0913 * k) for k in range(10, 0, -1)]

        def clock():
            nonlocal now
            now += 10_000
            if due and now >= due[-1]:
                due.pop()
                now += to_ticks(pause)
            return now

        monkeypatch.setattr(pacing, "perf_counter_ns", clock)
        monkeypatch.setattr(pacing, "sleep", lambda _: None)
        return run(source or pair(), overrides, realtime=True)

    return run_with


def advised(result, pattern):
    return float(re.search(f"{pattern} ([0-9.]*[0-9])", result.summary["guarantee"]["advice"])[1])


def following(result):
    gap = advised(result, "gaps of at most")
    clock = {"kind": "uniform", "min": gap / 2, "max": gap}
    return {"defaults.clock": clock, "defaults.trigger.tau_masp": advised(result, "tau_masp =")}


def test_the_clock_that_it_names_holds(paused_run):
    late = paused_run(0.003, TIGHT)
    assert "sampling gap ≤ τ_MASP" in broken(late)
    assert advised(late, "gaps of at most") > 0.001
    again = paused_run(0.003, following(late)).summary["guarantee"]
    assert again["level"] == "proved" and "advice" not in again


def test_where_no_clock_would_hold_it_names_a_speed_that_does(paused_run):
    late = paused_run(0.012, TIGHT)
    assert "no clock would have held" in late.summary["guarantee"]["advice"]
    slower = following(late) | {"realtime.speed": advised(late, "speed ="), "stop_time": 0.3}
    assert paused_run(0.012, slower).summary["guarantee"]["level"] == "proved"


def test_the_shipped_scenario_has_room_for_pauses_of_20_ms(paused_run):
    local = {f"agents.{key}": None for key in ("a1.dcp", "a4.rig", "a7.rig")}
    result = paused_run(0.02, local | {"stop_time": 1.2}, "consensus_hil")
    assert result.summary["realtime"]["lateness"]["worst"] > 0.019
    assert result.summary["guarantee"]["broken"] == []
