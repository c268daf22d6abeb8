"""Plants that bring their own solver: FMI 1, 2 and 3 co-simulation."""

import math
from collections.abc import Sequence
from typing import cast

from petc_master.plants.base import Reader
from petc_master.plants.fmi.instance import (
    DISCARD,
    OK,
    WARNING,
    EventInstance,
    FmuFailure,
    Instance,
    StepEnd,
    bad_status,
)
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import converted
from petc_master.plants.stepping.fmu import (
    ENDED,
    MOST_EVENT_ITERATIONS,
    FmuPlant,
    Recipe,
    settle_event,
)
from petc_master.ticks import TICK, to_seconds


class CoSimulationPlant(FmuPlant):
    """FMI forbids a get after a set with no step between, so writes wait for the next step."""

    def __init__(self, recipe: Recipe, instance: Instance, log: Log) -> None:
        super().__init__(recipe, instance, log)
        self.refreshes_outputs = recipe.layout.model.is_own
        self._held: dict[str, float] = {}

    def reader(self, names: Sequence[str]) -> Reader:
        read = self._fmu_reader(names)
        held = self._held
        if self.refreshes_outputs or not any(
            self.info.variables[name].is_writable for name in names
        ):
            return read
        return lambda: [held.get(name, value) for name, value in zip(names, read(), strict=True)]

    def _fmu_reader(self, names: Sequence[str]) -> Reader:
        return super().reader(names)

    def _write(self, inputs: dict[str, float]) -> None:
        initialising = not self._started and self.instance.has_initialisation_mode
        if self.refreshes_outputs or initialising:
            self._set(inputs)
            return
        for name, value in inputs.items():
            converted(self.layout.slots[name], value)  # to refuse it now rather than later
        self._held.update(inputs)

    def _begin(self) -> None:
        """Initialisation ends in step mode."""

    def _release_inputs(self) -> None:
        self._set(self._held)
        self._held.clear()

    def _step(self, end: int) -> None:
        self._release_inputs()
        start = to_seconds(self.time)
        # This difference is exact, so an FMU that adds up its steps stays on our clock.
        self._finish(self.instance.do_step(start, to_seconds(end) - start), end)

    def _finish(self, step: StepEnd, end: int) -> None:
        if failure := step_failure(step):
            raise failure
        self.time = end
        if step.status == WARNING:
            self.warned()


class EventModePlant(CoSimulationPlant):
    """FMI 3 co-simulation that leaves its events to the master, and may return early."""

    _next_event = math.inf

    def _begin(self) -> None:
        self._leave_event_mode()

    def _leave_event_mode(self) -> None:
        self._next_event = settle_event(cast(EventInstance, self.instance))
        self.instance.fmu.enterStepMode()

    def _step(self, end: int) -> None:
        if any(self.info.variables[name].discrete for name in self._held):
            self.instance.fmu.enterEventMode()
            self._release_inputs()
            self._leave_event_mode()
        self._release_inputs()
        time, goal = to_seconds(self.time), to_seconds(end)
        stalls = 0
        while goal - time > TICK / 2:
            is_event_next = time + TICK / 2 < self._next_event < goal - TICK / 2
            until = self._next_event if is_event_next else goal
            step = self.instance.do_step(time, until - time)
            reached = until if step.early is None else step.early
            self._finish(step, self.time)
            stalls = 0 if reached - time > TICK / 2 else stalls + 1
            if stalls > MOST_EVENT_ITERATIONS:
                raise FmuFailure("it keeps returning early from its step, and gets no further", OK)
            time = reached
            if step.event or abs(time - self._next_event) <= TICK / 2:
                self.instance.fmu.enterEventMode()
                self._leave_event_mode()
        self.time = end


def step_failure(step: StepEnd) -> FmuFailure | None:
    if step.ended and step.status <= DISCARD:
        return FmuFailure(ENDED, step.status)
    if step.status == DISCARD:
        return FmuFailure(
            "it discarded a step. Set inner_step to its period or a smaller max_step; "
            "`cosim check` finds them",
            DISCARD,
        )
    return None if step.status in (OK, WARNING) else bad_status("doStep", step.status)
