"""The hot path: plain co-simulation, called with arguments that were made once."""

from collections.abc import Callable, Hashable, Sequence
from ctypes import byref, c_bool, c_double, c_size_t, c_uint, c_void_p
from functools import lru_cache, partial
from types import MethodType
from typing import Any, Protocol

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
from petc_master.plants.stepping.cosimulation import CoSimulationPlant
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import next_stop, step_times
from petc_master.plants.stepping.problems import step_failure
from petc_master.ticks import TICKS_PER_SECOND

# Many agents on one plant can write in ever new combinations.
_MOST_SETTERS = 256


class Binary(Hashable, Protocol):
    @property
    def hot_calls(self) -> tuple[Any, ...]:
        """doStep, and get and set for doubles, with no `argtypes`."""


class _Calls:
    """A binary's calls and their buffers, for all of a run's plants that use it.

    With a set for each plant, a large network would spend most of its time on cache misses.
    """

    def __init__(self, functions: Sequence[Any], version: int) -> None:
        self.do_step, self._get, self.put = functions
        self.point, self.size = c_double(), c_double()
        self.ended, self.early, self.reached = c_bool(), c_bool(), c_double()
        self.step_arguments: tuple[Any, ...] = (self.point, self.size, 1)
        self._is_fmi3 = version == 3
        if self._is_fmi3:
            answers: list[Any] = [c_bool(), self.ended, self.early, self.reached]
            self.step_arguments += tuple(byref(each) for each in answers)
        self._readers: dict[tuple[int, ...], Callable[[DirectPlant], Any]] = {}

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
def _calls(binary: Binary, version: int, _: Layout) -> _Calls:
    """A layout belongs to one run, so runs in different threads share no buffer."""
    return _Calls(binary.hot_calls, version)


class DirectPlant(CoSimulationPlant):
    """It takes the very steps of its base class, which it calls for all that is rare."""

    # Beyond 30 attributes, CPython gives each instance a whole dictionary, which is slower to read.
    __slots__ = ("_is_plain", "_setters", "_shared", "address", "binary", "handle", "held", "time")

    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log, library)
        self.binary, self.version, self.address = self._callee()
        self.handle = c_void_p.from_param(self.address)
        self._shared = _calls(self.binary, self.version, recipe.layout)
        in_seconds = library.model.ticks_per_unit == TICKS_PER_SECOND
        self._is_plain = in_seconds and self.version == 2 and not any(self.limits)
        self._setters: dict[tuple[str, ...], Writer | None] = {}

    def _callee(self) -> tuple[Binary, int, int]:
        """What is called, by which version of FMI, and the instance's address."""
        return self.library, self.library.model.version, self.instance.fmu.component

    def advance(self, now: int) -> None:
        if not self._is_plain:
            return self._advance_in_parts(now)
        time, calls = self.time, self._shared
        if time < now:
            if self.held:
                self.release()
            calls.point.value = start = time / TICKS_PER_SECOND
            calls.size.value = now / TICKS_PER_SECOND - start
            if status := calls.do_step(self.handle, *calls.step_arguments):
                self._check_step(status, now / TICKS_PER_SECOND)
            self.time = now
        return None

    def _advance_in_parts(self, now: int) -> None:
        calls, (min_step, max_step, inner_step) = self._shared, self.limits
        time, timing, is_fmi3 = self.time, self.timing, self.version == 3
        while time < now and (end := next_stop(time, now, min_step, max_step, inner_step)) > time:
            if self.held:
                self.release()
            point, size = step_times(time, end, *timing)
            calls.point.value, calls.size.value = point, size
            if is_fmi3:
                calls.reached.value = point + size
            status = calls.do_step(self.handle, *calls.step_arguments)
            if status or (
                is_fmi3 and (calls.ended or calls.early or calls.reached.value != point + size)
            ):
                self._check_step(status, point + size)
            self.time = time = end

    def release(self) -> None:
        """Set the inputs that are held back."""
        names = tuple(self.held)
        if names not in self._setters and len(self._setters) < _MOST_SETTERS:
            references = self.references(names)
            self._setters[names] = self._setter(references) if references else None
        if put := self._setters.get(names):
            put(list(self.held.values()))
            self.held.clear()
            return
        try:
            self._release_inputs()
        except FAILURES as failure:
            raise self.error(failure) from None

    def _check_step(self, status: int, goal: float) -> None:
        calls = self._shared
        step = StepEnd(status)
        if self.version == 3:
            step = StepEnd(status, calls.ended.value, False, calls.early.value, calls.reached.value)
            calls.ended.value = calls.early.value = False  # another plant may not write them
        try:
            self._check(self._completed(step), goal)
        except FAILURES as failure:
            raise self.error(failure) from None

    def _completed(self, step: StepEnd) -> StepEnd:
        if step.status == DISCARD and isinstance(self.instance, Fmi2):
            return self.instance.discarded()
        return step

    def step_error(self, step: StepEnd) -> PlantError:
        return self.error(step_failure(self._completed(step)))

    def status_error(self, call: str, status: int) -> PlantError:
        """The error for what "get" or "set" returned."""
        return self.error(bad_status(f"{call}{DOUBLES[self.version == 3]}", status))

    def references(self, names: Sequence[str]) -> list[int] | None:
        """Their value references, if each is a double that stands alone."""
        slots = [self.layout.slots[name] for name in names]
        if all(slot.type in DOUBLES and slot.size == 1 and not slot.negated for slot in slots):
            return [slot.reference for slot in slots]
        return None

    def _fmu_reader(self, names: Sequence[str]) -> Reader:
        if not (references := self.references(names)):
            return super()._fmu_reader(names)
        self.note_watched(names)
        return MethodType(self._shared.reader(tuple(references)), self)

    def writer(self, names: Sequence[str]) -> Writer:
        if not (references := self.references(names)):
            return super().writer(names)
        self.driven.update(names)
        put = self._setter(references)
        if self.refreshes_outputs:
            return put
        held = self.held

        def hold(values: Sequence[float]) -> None:
            if self._started or not self.instance.has_initialisation_mode:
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
