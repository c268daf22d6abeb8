"""A plant's rates and variables at many points, through model exchange, for the checker."""

from collections.abc import Mapping, Sequence
from ctypes import CFUNCTYPE, addressof, c_double, c_int, c_size_t, c_void_p, cast
from functools import lru_cache
from typing import Any

import numpy as np
from fmpy.fmi2 import fmi2EventInfo

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.description.layout import Layout
from petc_master.plants.fmi.instance import FAILURES, WARNING, EventInstance
from petc_master.plants.fmi.values import group
from petc_master.plants.loader import PlantLoader
from petc_master.plants.stepping.fmu import FmuPlant
from petc_master.scenario.fmu import FmuSpec

_DOUBLE = 8  # bytes
# The arguments after the instance.
_CALLS = {
    "SetContinuousStates": (c_void_p, c_size_t),
    "EnterEventMode": (),
    "SetReal": (c_void_p, c_size_t, c_void_p),
    "NewDiscreteStates": (c_void_p,),
    "EnterContinuousTimeMode": (),
    "GetDerivatives": (c_void_p, c_size_t),
    "GetReal": (c_void_p, c_size_t, c_void_p),
}


class PointwisePlant:
    """A point is a column: the states, and then the `inputs`."""

    def __init__(
        self,
        loader: PlantLoader,
        name: str,
        spec: FmuSpec,
        inputs: Sequence[str],
        first_inputs: Mapping[str, float],
    ) -> None:
        """The initial equations see `first_inputs`, as in a run."""
        self.name, self.inputs, self.failure = name, tuple(inputs), ""
        self._loader, self._first_inputs = loader, first_inputs
        self._spec = spec.model_copy(update={"interface": MODEL_EXCHANGE})
        self._layout = loader.layout(spec)
        self.is_own = self._layout.model.is_own
        self.states = _state_names(self._layout)
        self._plant: FmuPlant | None = None
        self._time = 0.0
        instance, states = self._instance(), (c_double * len(self.states))()
        self._time = self._opened().fmu_time(self._opened().time)
        if states:
            instance.get_states(states)
        self.start = np.array([*states, *group(self._layout, self.inputs).get_floats(instance)])

    def __call__(self, points: Floats, reads: tuple[str, ...], *, rates: bool = False) -> Floats:
        """Any rates, and then the reads. NaN from the first point on at which the FMU fails."""
        width, count = len(points), points.shape[1]
        table = np.empty((count, width + rates * len(self.states) + len(reads)))
        table[:, :width] = points.T
        is_finite = np.isfinite(table[:, :width]).all(axis=1)
        end = count if is_finite.all() else int(is_finite.argmin())
        done = self._directly(table[:end], reads, rates) if end else 0
        while done < end and self._carefully(table[done], reads, rates):
            done += 1
        table[done:] = np.nan
        return table[:, width:].T

    def wait(self, seconds: float) -> None:
        """Later points are at a time that much later."""
        self._time += seconds
        if self._plant:
            self._instance().fmu.setTime(self._time)

    def close(self) -> None:
        if self._plant:
            self._plant.close()
            self._plant = None

    def _directly(self, table: Floats, reads: tuple[str, ...], rates: bool) -> int:
        """How many rows it did. Our own FMUs settle an event in one call, so little is needed."""
        inputs, outputs = _references(self._layout, self.inputs), _references(self._layout, reads)
        if not self.is_own or inputs is None or outputs is None:
            return 0
        fmu, event = self._instance().fmu, fmi2EventInfo()
        set_states, enter, write, settle, leave, get_rates, read = _functions(fmu.dll)
        it, info, n = fmu.component, addressof(event), len(self.states)
        written, n_written, wanted = inputs.ctypes.data, len(inputs), outputs.ctypes.data
        at_inputs, at_rates = _DOUBLE * n, _DOUBLE * (n + n_written)
        at_reads, n_read = at_rates + rates * _DOUBLE * n, len(reads)
        first, stride = table.ctypes.data, _DOUBLE * table.shape[1]
        for done in range(len(table)):
            row = first + done * stride
            if (
                set_states(it, row, n)
                | enter(it)
                | write(it, written, n_written, row + at_inputs)
                | settle(it, info)
                | leave(it)
                | (rates and get_rates(it, row + at_rates, n))
                | read(it, wanted, n_read, row + at_reads)
            ) > WARNING or event.terminateSimulation:
                self.close()
                return done
        return len(table)

    def _carefully(self, row: Floats, reads: tuple[str, ...], rates: bool) -> bool:
        n, width = len(self.states), len(self.start)
        plant, instance, found = self._opened(), self._instance(), (c_double * (rates * n))()
        try:
            instance.move_to(self._time, (c_double * n)(*row[:n]))
            # Only an event lets an `if` change its branch.
            instance.enter_event_mode()
            group(self._layout, self.inputs).set(instance, row[n:width].tolist())
            plant.settle_event(self._time)
            instance.enter_continuous_time()
            if found:
                instance.get_derivatives(found)
            row[width:] = [*found, *group(self._layout, reads).get_floats(instance)]
        except FAILURES as failure:
            self.failure = self._given_up(plant, failure)
            return False
        return True

    def _given_up(self, plant: FmuPlant, failure: Exception) -> str:
        """Close it, and give the last that it said, or else the problem."""
        problem = (plant.log.aside or [str(failure)])[-1].rstrip(".")
        plant.abandon(failure)
        self.close()
        return problem

    def _instance(self) -> EventInstance:
        instance = self._opened().instance
        assert isinstance(instance, EventInstance)
        return instance

    def _opened(self) -> FmuPlant:
        """After a failure, FMI asks for a new instance."""
        if self._plant is None:
            self._plant = plant = self._loader.open_in_process(self.name, self._spec)
            plant.log.aside, instance, first = [], self._instance(), self._first_inputs
            try:
                group(self._layout, tuple(first)).set(instance, list(first.values()))
                instance.exit_initialisation()
                plant.settle_event(start := plant.fmu_time(plant.time))
                instance.enter_continuous_time()
                instance.fmu.setTime(self._time or start)
            except FAILURES as failure:
                problem = self._given_up(plant, failure)
                raise InputError(
                    f"{self._layout.info.name} cannot be set up: {problem}",
                    "Check its parameters, and the start values of its inputs.",
                ) from None
        return self._plant


@lru_cache(maxsize=64)
def _state_names(layout: Layout) -> tuple[str, ...]:
    places = {
        id(unknown.variable.derivative): place
        for place, unknown in enumerate(layout.model.description.derivatives)
    }
    slots = [slot for slot in layout.slots.values() if id(slot.declared) in places]
    return tuple(s.name for s in sorted(slots, key=lambda s: (places[id(s.declared)], s.index)))


@lru_cache(maxsize=256)
def _references(layout: Layout, names: tuple[str, ...]) -> Any:
    """None unless FMI 2 moves them all as they are, in one call."""
    slots = [layout.slots[name] for name in names]
    if any(slot.type != "Real" or slot.negated for slot in slots):
        return None
    return np.array([slot.reference for slot in slots], dtype=np.uint32)


@lru_cache(maxsize=64)
def _functions(dll: Any) -> list[Any]:
    """Without FMPy's wrappers, which take ten times as long as a small model."""
    return [
        cast(getattr(dll, f"fmi2{name}"), CFUNCTYPE(c_int, c_void_p, *arguments))
        for name, arguments in _CALLS.items()
    ]
