"""The hot path: plain FMI 2 and 3 co-simulation, called with arguments that were made once."""

from collections.abc import Sequence
from ctypes import byref, c_bool, c_double, c_size_t, c_uint, c_void_p
from functools import partial
from typing import Any

from petc_master.errors import PlantError
from petc_master.plants.base import Reader, Writer
from petc_master.plants.cosimulation import CoSimulationPlant, step_failure
from petc_master.plants.fmi.instance import (
    DISCARD,
    FAILURES,
    WARNING,
    Instance,
    StepEnd,
    bad_status,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import DOUBLES
from petc_master.plants.fmi.versions import Fmi2
from petc_master.plants.fmu import Recipe
from petc_master.plants.stepping import next_stop
from petc_master.ticks import TICKS_PER_SECOND

# Many agents on one plant can write in ever new combinations.
_MOST_SETTERS = 256


class DirectPlant(CoSimulationPlant):
    """It takes the very steps of its base class, which it calls for all that is rare."""

    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log)
        self.version = library.model.version
        self.calls = library.hot_calls
        self._handle = c_void_p.from_param(instance.fmu.component)
        self._is_limited = any(self.limits)
        self._seconds = 0.0
        self._setters: dict[tuple[str, ...], Writer | None] = {}
        self._point, self._size = c_double(), c_double()
        self._ended: c_bool | bool = False
        answers: tuple[Any, ...] = ()
        if self.version == 3:
            self._ended = c_bool()
            answers = (byref(c_bool()), byref(self._ended), byref(c_bool()), byref(c_double()))
        self._do_step = partial(self.calls[0], self._handle, self._point, self._size, 1, *answers)

    def advance(self, now: int) -> None:
        time = self.time
        while time < now:
            end = now
            if self._is_limited:
                min_step, max_step, inner_step = self.limits
                end = next_stop(time, now, min_step, max_step, inner_step)
                if end == time:
                    return
            if self._held:
                self._release()
            self._point.value = start = self._seconds
            self._seconds = seconds = end / TICKS_PER_SECOND
            self._size.value = seconds - start
            if (status := self._do_step()) or self._ended:
                self._finish_troubled(status, end)
            self.time = time = end

    def _release(self) -> None:
        names = tuple(self._held)
        if names not in self._setters and len(self._setters) < _MOST_SETTERS:
            references = self.references(names)
            self._setters[names] = self._setter(references) if references else None
        if put := self._setters.get(names):
            put(list(self._held.values()))
            self._held.clear()
            return
        try:
            self._release_inputs()
        except FAILURES as failure:
            raise self.error(failure) from None

    def _finish_troubled(self, status: int, end: int) -> None:
        try:
            self._finish(self._step_end(status, bool(self._ended)), end)
        except FAILURES as failure:
            raise self.error(failure) from None

    def _step_end(self, status: int, ended: bool) -> StepEnd:
        if status == DISCARD and isinstance(self.instance, Fmi2):
            ended = self.instance.has_ended()
        return StepEnd(status, ended)

    def status_error(self, call: str, status: int, ended: bool = False) -> PlantError:
        """The error for what "step", "get" or "set" returned."""
        if call == "step":
            failure = step_failure(self._step_end(status, ended))
            return self.error(failure or bad_status("doStep", status))
        name = f"{call}{DOUBLES[self.version - 2]}"
        return self.error(bad_status(name, status))

    def references(self, names: Sequence[str]) -> list[int] | None:
        """Their value references, if each is a double that stands alone."""
        slots = [self.layout.slots[name] for name in names]
        if all(slot.type in DOUBLES and slot.size == 1 for slot in slots):
            return [slot.reference for slot in slots]
        return None

    def _bind(self, function: Any, references: list[int]) -> tuple[Any, Any]:
        """A call with no arguments, and the doubles that it moves."""
        values = (c_double * len(references))()
        count = c_size_t.from_param(len(references))
        which = byref((c_uint * len(references))(*references))
        tail = (count,) if self.version == 3 else ()
        return partial(function, self._handle, which, count, byref(values), *tail), values

    def _fmu_reader(self, names: Sequence[str]) -> Reader:
        if not (references := self.references(names)):
            return super()._fmu_reader(names)
        get, values = self._bind(self.calls[1], references)

        def read() -> Any:
            if (status := get()) and status != WARNING:
                raise self.status_error("get", status)
            return values[:]

        return read

    def writer(self, names: Sequence[str]) -> Writer:
        if not (references := self.references(names)):
            return super().writer(names)
        put = self._setter(references)
        if self.refreshes_outputs:
            return put
        held = self._held

        def hold(values: Sequence[float]) -> None:
            if self._started:
                held.update(zip(names, values, strict=True))
            else:
                put(values)

        return hold

    def _setter(self, references: list[int]) -> Writer:
        put, buffer = self._bind(self.calls[2], references)

        def write(values: Sequence[float]) -> None:
            buffer[:] = values
            if (status := put()) and status != WARNING:
                raise self.status_error("set", status)

        return write
