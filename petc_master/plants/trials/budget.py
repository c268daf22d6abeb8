"""A trial's budget. It counts work and reads no clock, so every computer finds the same."""

import math
import mmap
from ctypes import c_double

from petc_master.plants.description.layout import Layout
from petc_master.plants.processes.child import tell_progress

# Work is priced in seconds: about what it takes a desktop computer.
_START = 5e-3
_STEP = 3e-6  # of a small FMU
_READING = 1e-5
_EVALUATION = 2e-5  # of model exchange, for Python's part in it
_INTERPRETED_STEP = 3e-5
_DEAREST_STEP = 1e-3
# With so many variables a step costs double, and more by their square, as a Jacobian does.
_MANY_VARIABLES = 300
# The watchdog lets work take this many times its price.
SLOWEST_PACE = 200
_TOLD_AT_ONCE = 2e-3


def _step_price(layout: Layout) -> float:
    """What an FMU does in a step cannot be counted, so its size stands in."""
    varying = {
        (slot.type, slot.reference, slot.index)
        for slot in layout.slots.values()
        if slot.declared.variability in ("continuous", "discrete")
    }
    least = _INTERPRETED_STEP if layout.model.shares_an_interpreter else _STEP
    return min(least + _STEP * (len(varying) / _MANY_VARIABLES) ** 2, _DEAREST_STEP)


class Budget:
    def __init__(self, seconds: float, layout: Layout) -> None:
        self._seconds = seconds
        self._step = _step_price(layout)
        # Shared with forks, so that the work of one that crashes still counts.
        self._spent = c_double.from_buffer(mmap.mmap(-1, 8))
        self._untold = 0.0

    @property
    def spent(self) -> float:
        return self._spent.value

    def left(self) -> float:
        return self._seconds - self._spent.value

    def count_start(self) -> None:
        """Each instance starts with the watchdog's whole timeout."""
        self._spent.value += _START
        self._untold = 0.0
        tell_progress(math.inf)

    def count(self, steps: int = 0, readings: int = 0, evaluations: int = 0) -> None:
        work = (steps + evaluations) * self._step + readings * _READING + evaluations * _EVALUATION
        self._spent.value += work
        self._untold += work
        if self._untold > _TOLD_AT_ONCE:
            tell_progress(SLOWEST_PACE * self._untold)
            self._untold = 0.0
