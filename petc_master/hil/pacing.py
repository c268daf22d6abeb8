"""Soft real time: each instant waits for its own deadline, so lateness never adds up."""

import gc
from collections.abc import Callable
from time import perf_counter_ns, sleep
from typing import Self

from petc_master.errors import RunError
from petc_master.scenario.hardware import RealtimeSpec
from petc_master.ticks import to_seconds, to_ticks

# A sleep ends late by about this much, so the last stretch is spent watching the clock.
_SPIN = to_ticks(250e-6)
_LONGEST_SLEEP = to_ticks(0.05)


class Pacer:
    """Its clock starts on entry. Inside, the garbage collector is off."""

    def __init__(self, spec: RealtimeSpec, stopped: Callable[[], bool] | None = None) -> None:
        self._speed = spec.speed
        self._allowed = to_ticks(spec.max_lateness) if spec.overrun == "stop" else None
        self._stopped = stopped
        self._epoch = 0
        self._was_collecting = False

    def __enter__(self) -> Self:
        self._was_collecting = gc.isenabled()
        gc.disable()
        self._epoch = perf_counter_ns()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._was_collecting:
            gc.enable()

    def wait(self, now: int) -> int:
        """Wait for the tick `now`, and give the lateness in ticks of simulation time.

        If `stopped` turns true meanwhile, it gives 0 before the deadline.
        """
        deadline = self._epoch + round(now / self._speed)
        while (early := deadline - perf_counter_ns()) > 0:
            if early > _SPIN:
                if self._stopped is not None and self._stopped():
                    return 0
                sleep(to_seconds(min(early - _SPIN, _LONGEST_SLEEP)))
        lateness = round(-early * self._speed)
        if self._allowed is not None and lateness > self._allowed:
            raise RunError(
                f"at t = {to_seconds(now):.9g} s the run was {to_seconds(lateness):.3g} s late, "
                f"and realtime.max_lateness is {to_seconds(self._allowed):.3g} s\n"
                'Lower realtime.speed, allow more, or set realtime.overrun = "catch-up".'
            )
        return lateness
