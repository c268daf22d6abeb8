"""FMI 3 co-simulation that leaves its events to the master, and may return early.

It serves the trials, and runs with no C compiler; `imported` takes the same steps faster.
"""

import math

from petc_master.plants.fmi.instance import OK, FmuFailure
from petc_master.plants.stepping.cosimulation import CoSimulationPlant
from petc_master.plants.stepping.problems import MOST_EVENT_ITERATIONS, RETURNS_EARLY


class EventModePlant(CoSimulationPlant):
    """Times here are the FMU's. An event that only rounding puts after an instant belongs to it."""

    def _begin(self) -> None:
        self._now = self.fmu_time(self.time)
        self._rounding = self.fmu_time(1) / 2
        self._leave_event_mode()

    def _leave_event_mode(self) -> None:
        self._next_event = self.settle_event(self._now)
        self.instance.fmu.enterStepMode()

    def _step(self, end: int) -> None:
        if any(self.layout.info.variables[name].discrete for name in self.held):
            self.instance.fmu.enterEventMode()
            self._release_inputs()
            self._leave_event_mode()
        self._release_inputs()
        point, size = self.step_times(end)
        if not self.recipe.settings.is_constant:
            self._step_from_event_to_event(point + size)
        else:
            while point + size < self._next_event <= point + size + self._rounding:
                point += max(self._next_event - (point + size), math.ulp(point))
            self._step_once(point, size)
        self.time = end

    def _step_from_event_to_event(self, goal: float) -> None:
        stalls = 0
        while True:
            point = self._now
            is_event_next = point < self._next_event <= goal + self._rounding
            if not is_event_next and goal - point <= self._rounding:
                return
            until = self._next_event if is_event_next else goal
            size = until - point
            while point + size < until:
                size = math.nextafter(size, math.inf)
            self._step_once(point, size)
            stalls = 0 if self._now - point > self._rounding else stalls + 1
            if stalls > MOST_EVENT_ITERATIONS:
                raise FmuFailure(RETURNS_EARLY, OK)

    def _step_once(self, point: float, size: float) -> None:
        step = self.instance.do_step(point, size)
        self._check(step, point + size, may_be_early=not self.recipe.settings.is_constant)
        self._now = step.reached if step.early else point + size
        # An event that the FMU did not take when it was due is offered again.
        if step.event or self._next_event <= self._now + self._rounding * step.early:
            self.instance.fmu.enterEventMode()
            self._leave_event_mode()
