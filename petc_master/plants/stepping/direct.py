"""The hot path: plain FMI 2 and 3 co-simulation, called with arguments that were made once."""

from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_double, c_size_t, c_uint, c_void_p
from functools import lru_cache, partial
from types import MethodType
from typing import Any

from petc_master.errors import PlantError
from petc_master.plants.base import Reader, Writer
from petc_master.plants.description.layout import Layout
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
from petc_master.plants.stepping.cosimulation import CoSimulationPlant, step_failure
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import next_stop
from petc_master.ticks import TICKS_PER_SECOND

# Many agents on one plant can write in ever new combinations.
_MOST_SETTERS = 256


class _Calls:
    """A binary's calls and their buffers, for all of a run's plants that use it.

    With a set for each plant, a large network would spend most of its time on cache misses.
    """

    def __init__(self, library: Library) -> None:
        self.do_step, self._get, self.put = library.hot_calls
        self.point, self.size = c_double(), c_double()
        self.ended: c_bool | bool = False
        self.step_arguments: tuple[Any, ...] = (self.point, self.size, 1)
        self._is_fmi3 = library.model.version == 3
        if self._is_fmi3:
            self.ended = c_bool()
            answers = (byref(c_bool()), byref(self.ended), byref(c_bool()), byref(c_double()))
            self.step_arguments += answers
        self._readers: dict[tuple[int, ...], Callable[[DirectPlant], Any]] = {}

    def take_ended(self) -> bool:
        """It clears the flag, which another plant's step may leave as it finds it."""
        ended = bool(self.ended)
        if isinstance(self.ended, c_bool):
            self.ended.value = False
        return ended

    def arguments(self, references: Sequence[int]) -> tuple[tuple[Any, ...], Any]:
        """What follows the instance in a get or a set, and the doubles that it moves."""
        values = (c_double * len(references))()
        count = c_size_t.from_param(len(references))
        which = byref((c_uint * len(references))(*references))
        return (which, count, byref(values), *((count,) if self._is_fmi3 else ())), values

    def reader(self, references: tuple[int, ...]) -> "Callable[[DirectPlant], Any]":
        if references not in self._readers:
            get, (arguments, values) = self._get, self.arguments(references)

            def read(plant: DirectPlant) -> Any:
                if (status := get(plant.handle, *arguments)) and status != WARNING:
                    raise plant.status_error("get", status)
                return values[:]

            self._readers[references] = read
        return self._readers[references]


@lru_cache(maxsize=64)
def _calls(library: Library, _: Layout) -> _Calls:
    """A layout belongs to one run, so runs in different threads share no buffer."""
    return _Calls(library)


class DirectPlant(CoSimulationPlant):
    """It takes the very steps of its base class, which it calls for all that is rare."""

    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log)
        self.version = library.model.version
        self.calls = library.hot_calls
        self.handle = c_void_p.from_param(instance.fmu.component)
        self._shared = _calls(library, recipe.layout)
        self._is_limited = any(self.limits)
        self._setters: dict[tuple[str, ...], Writer | None] = {}

    def advance(self, now: int) -> None:
        time, calls = self.time, self._shared
        while time < now:
            end = now
            if self._is_limited:
                min_step, max_step, inner_step = self.limits
                end = next_stop(time, now, min_step, max_step, inner_step)
                if end == time:
                    return
            if self._held:
                self._release()
            calls.point.value = start = time / TICKS_PER_SECOND
            calls.size.value = end / TICKS_PER_SECOND - start
            if (status := calls.do_step(self.handle, *calls.step_arguments)) or calls.ended:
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
            self._finish(self._step_end(status, self._shared.take_ended()), end)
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

    def _fmu_reader(self, names: Sequence[str]) -> Reader:
        if not (references := self.references(names)):
            return super()._fmu_reader(names)
        return MethodType(self._shared.reader(tuple(references)), self)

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
        arguments, buffer = self._shared.arguments(references)
        put = partial(self._shared.put, self.handle, *arguments)

        def write(values: Sequence[float]) -> None:
            buffer[:] = values
            if (status := put()) and status != WARNING:
                raise self.status_error("set", status)

        return write
