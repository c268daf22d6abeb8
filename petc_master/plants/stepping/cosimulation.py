"""Plants that bring their own solver: FMI 1, 2 and 3 co-simulation."""

from collections.abc import Sequence

from petc_master.plants.base import Reader
from petc_master.plants.fmi.instance import WARNING, Instance, StepEnd
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import converted
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.problems import step_failure


class CoSimulationPlant(FmuPlant):
    """FMI forbids a get after a set with no step between, so writes wait for the next step."""

    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log, library)
        self.refreshes_outputs = recipe.layout.model.is_own
        self.held: dict[str, float] = {}

    def reader(self, names: Sequence[str]) -> Reader:
        read = self._fmu_reader(names)
        held = self.held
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
        self.held.update(inputs)

    def _begin(self) -> None:
        """Initialisation ends in step mode."""

    def _release_inputs(self) -> None:
        self._set(self.held)
        self.held.clear()

    def _step(self, end: int) -> None:
        self._release_inputs()
        point, size = self.step_times(end)
        self._check(self.instance.do_step(point, size), point + size)
        self.time = end

    def _check(self, step: StepEnd, goal: float, may_be_early: bool = False) -> None:
        """`goal` is the FMU's time at which the step was to end."""
        if failure := step_failure(step, may_be_early):
            raise failure
        if not step.early and abs(step.reached - goal) > self.worst_offset:
            self.worst_offset = abs(step.reached - goal)
        if step.status == WARNING:
            self.warned(since=round(goal * self.layout.model.ticks_per_unit))
