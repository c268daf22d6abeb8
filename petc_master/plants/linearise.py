"""A plant's equations as a function of states and inputs, through FMI's model exchange."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_double
from typing import Any

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.description.layout import Slot
from petc_master.plants.fmi.instance import FAILURES, EventInstance
from petc_master.plants.fmi.values import group
from petc_master.plants.loader import PlantLoader
from petc_master.plants.stepping.fmu import FmuPlant
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import TICKS_PER_SECOND

Function = Callable[[Floats], Floats]
# Relative to a coordinate's size. It balances truncation against rounding in a central difference.
SMALL_STEP = 2.0**-17


def differences(function: Function, point: Floats, steps: Floats) -> Floats:
    """The Jacobian by central differences."""
    slopes = np.zeros((len(function(point)), len(point)))
    for column, step in enumerate(np.diag(steps)):
        slopes[:, column] = (function(point + step) - function(point - step)) / (2 * steps[column])
    return slopes


class Dynamics:
    """It maps (states, `inputs`) to (the states' rates, `reads`); NaN where the FMU fails."""

    def __init__(
        self,
        loader: PlantLoader,
        name: str,
        spec: FmuSpec,
        inputs: Sequence[str],
        reads: Sequence[str],
        start_time: float = 0.0,
    ) -> None:
        """`start_time` must be that of the loader."""
        self.name = name
        self.inputs, self.reads = tuple(inputs), tuple(reads)
        self.layout = layout = loader.layout(spec)
        if MODEL_EXCHANGE not in layout.model.interfaces or layout.model.version == 1:
            raise InputError(
                f"{layout.info.name} hides its states: only model exchange of FMI 2 or 3 sets them",
                "Export it with model exchange, or give gamma and mu yourself.",
                key="model",
            )
        if layout.model.ticks_per_unit != TICKS_PER_SECOND:
            raise InputError(
                f"{layout.info.name} does not count its time in seconds",
                "Export it with time in seconds, or give gamma and mu yourself.",
                key="model",
            )
        self._loader = loader
        self._spec = spec.model_copy(update={"interface": MODEL_EXCHANGE})
        rates = [unknown.variable for unknown in layout.model.description.derivatives]
        self._rates = self._elements(rates)
        self._states = self._elements([rate.derivative for rate in rates])
        self.states = [slot.name for slot in self._states]
        self.failure = ""
        self.has_time_events = False
        self._plant: FmuPlant | None = None
        self._time = self.start_time = start_time
        self._first_inputs: list[float] = []
        with self._needed() as instance:
            count, self.event_indicators = instance.count_states_and_indicators()
            start, nominals = (c_double * count)(), (c_double * count)()
            if count:
                instance.get_states(start)
                instance.get_nominals(nominals)
        if count != len(self.states):
            self.close()
            raise InputError(
                f"{layout.info.name} hides its states: it has {count} and names {len(self.states)}",
                "Export it with its states listed, or give gamma and mu yourself.",
                key="model",
            )
        self.start = np.array([*start[:], *self.values(self.inputs)])
        self._nominals = np.array([abs(n) or 1.0 for n in nominals[:]] + [1.0] * len(self.inputs))

    def __call__(self, point: Floats, time: float | None = None) -> Floats:
        count, time = len(self.states), self.start_time if time is None else time
        instance, rates = self._instance(time), (c_double * count)()
        try:
            instance.move_to(time, (c_double * count)(*point[:count]))
            # Outside an event, an FMU may keep each `if` on the branch that it was on.
            instance.enter_event_mode()
            group(self.layout, self.inputs).set(instance, point[count:].tolist())
            self._leave_event_mode(instance)
            if count:
                instance.get_derivatives(rates)
            return np.array([*rates[:], *group(self.layout, self.reads).get_floats(instance)])
        except FAILURES as failure:
            self._fail(failure)
            return np.full(count + len(self.reads), np.nan)

    def values(self, names: Sequence[str]) -> list[float]:
        with self._needed() as instance:
            return group(self.layout, tuple(names)).get_floats(instance)

    def sizes(self, point: Floats) -> Floats:
        """For each coordinate, what counts as a large change there."""
        sizes: Floats = np.maximum(np.abs(point), self._nominals)
        return sizes

    def jacobian(self, point: Floats, step: float = SMALL_STEP) -> Floats:
        """From directional derivatives where FMI gives them, and else from differences."""
        slopes = differences(self, point, step * self.sizes(point))
        slots = self.layout.slots
        unknowns = [*self._rates, *(slots[name] for name in self.reads)]
        rows = [
            row
            for row, slot in enumerate(unknowns)
            if row < len(self._rates) or slot.declared.causality == "output"
        ]
        provided = self.layout.model.interfaces[MODEL_EXCHANGE].providesDirectionalDerivative
        if provided and rows and np.isfinite(self(point)).all():
            knowns = [*self._states, *(slots[name] for name in self.inputs)]
            try:
                for column, known in enumerate(knowns):
                    slopes[rows, column] = self._directional([unknowns[r] for r in rows], known)
            except FAILURES as failure:
                self._fail(failure)
        return slopes

    def restart(self, inputs: Sequence[float] = ()) -> None:
        """From now on it is initialised with these inputs; with none, with their start values."""
        self.close()
        self._first_inputs = list(inputs)

    def close(self) -> None:
        if self._plant:
            self._plant.close()
            self._plant = None

    def _directional(self, unknowns: list[Slot], known: Slot) -> list[float]:
        """An FMI 3 array goes in and comes out as a whole."""
        sizes = {slot.reference: slot.size for slot in unknowns}
        starts = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
        seed = [float(index == known.index) for index in range(known.size)]
        count = [sum(sizes.values())] if self.layout.model.version == 3 else []
        fmu = self._instance(self.start_time).fmu
        found = fmu.getDirectionalDerivative(list(sizes), [known.reference], seed, *count)
        return [found[starts[slot.reference] + slot.index] for slot in unknowns]

    def _elements(self, variables: list[Any]) -> list[Slot]:
        slots: dict[int, list[Slot]] = {id(variable): [] for variable in variables}
        for slot in self.layout.slots.values():
            slots.get(id(slot.declared), []).append(slot)
        return [slot for variable in variables for slot in slots[id(variable)]]

    def _instance(self, time: float) -> EventInstance:
        """FMI lets no instance go on after a failure or back in time, so that takes a new one."""
        if time < self._time:
            self.close()
        self._time = time
        if self._plant is None:
            self._plant = self._loader.open_in_process(self.name, self._spec)
            with self._needed() as instance:
                if self._first_inputs:
                    group(self.layout, self.inputs).set(instance, self._first_inputs)
                instance.exit_initialisation()
                self._leave_event_mode(instance)
        assert isinstance(self._plant.instance, EventInstance)
        return self._plant.instance

    @contextmanager
    def _needed(self) -> Iterator[EventInstance]:
        """For calls that nothing can be done without, unlike one at a point that is tried."""
        try:
            yield self._instance(self._time)
        except FAILURES as failure:
            self._fail(failure)
            raise InputError(
                f"{self.layout.info.name} cannot be set up: {self.failure}",
                "Check its parameters, and the start values of its inputs.",
            ) from None

    def _leave_event_mode(self, instance: EventInstance) -> None:
        assert self._plant
        self.has_time_events |= self._plant.settle_event(self._time) < math.inf
        instance.enter_continuous_time()

    def _fail(self, failure: Exception) -> None:
        assert self._plant
        self.failure = self._plant.error(failure).problem
        self.close()
