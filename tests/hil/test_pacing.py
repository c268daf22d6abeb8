import gc
import time

import pytest

from petc_master.errors import RunError
from petc_master.hil import pacing
from petc_master.hil.pacing import Pacer
from petc_master.scenario.hardware import RealtimeSpec
from tests.hil.support import MILLISECOND


class Clock:
    """Each reading takes 1 µs, and each sleep 100 µs too long."""

    now = 123_456_789

    def read(self):
        self.now += 1000
        return self.now

    def sleep(self, seconds):
        self.now += round(seconds * 1e9) + 100_000


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(pacing, "perf_counter_ns", clock.read)
    monkeypatch.setattr(pacing, "sleep", clock.sleep)
    return clock


@pytest.mark.parametrize("speed", [0.5, 1, 4])
def test_deadlines_do_not_drift(clock, speed):
    with Pacer(RealtimeSpec(speed=speed)) as pacer:
        epoch = clock.now
        for tick in range(0, 3000 * MILLISECOND, 3 * MILLISECOND):
            assert 0 <= pacer.wait(tick) <= 1000 * speed
            assert 0 <= clock.now - epoch - tick / speed <= 1000


def test_the_clock_starts_on_entry_and_a_late_run_catches_up(clock):
    pacer = Pacer(RealtimeSpec(speed=2))
    clock.now += 5000 * MILLISECOND
    with pacer:
        clock.now += 10 * MILLISECOND
        lateness = [pacer.wait(tick * MILLISECOND) / MILLISECOND for tick in (0, 15, 30)]
    assert lateness == pytest.approx([20, 5, 0], abs=0.01)


def test_the_stop_policy_names_the_lateness_and_restores_the_collector(clock):
    with pytest.raises(RunError, match=r"t = 0.002 s the run was 0.018 s late"):  # noqa: SIM117
        with Pacer(RealtimeSpec(overrun="stop")) as pacer:
            assert not gc.isenabled()
            clock.now += 9 * MILLISECOND
            pacer.wait(0)
            clock.now += 11 * MILLISECOND
            pacer.wait(2 * MILLISECOND)
    assert gc.isenabled()


def test_a_long_wait_ends_when_the_run_is_stopped(clock):
    asked_at = clock.now + 1000 * MILLISECOND
    with Pacer(RealtimeSpec(), lambda: clock.now > asked_at) as pacer:
        assert pacer.wait(3_600_000 * MILLISECOND) == 0
    assert 0 < clock.now - asked_at < 100 * MILLISECOND


def test_it_is_never_early_on_the_real_clock():
    began = time.perf_counter_ns()
    with Pacer(RealtimeSpec()) as pacer:
        for tick in range(0, 30 * MILLISECOND, MILLISECOND):
            pacer.wait(tick)
            assert time.perf_counter_ns() - began >= tick
