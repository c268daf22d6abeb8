"""What every plant that is an FMU in this process shares: set-up, access, failures, report."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, cast

from petc_master.errors import InputError, PlantError
from petc_master.plants.base import ModelInfo, Plant, PlantReport, Reader, Writer
from petc_master.plants.description.layout import Layout
from petc_master.plants.fmi.instance import (
    ERROR,
    FAILURES,
    FATAL,
    OK,
    WARNING,
    EventInstance,
    FmuFailure,
    Instance,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import Value, group
from petc_master.plants.stepping.clocked import ClockedValues
from petc_master.plants.stepping.limits import next_stop, step_text, step_times
from petc_master.plants.stepping.problems import ENDED, MOST_EVENT_ITERATIONS, RESTLESS
from petc_master.plants.stepping.settings import Settings
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """All that it takes to open a plant, here or in a child process."""

    name: str
    layout: Layout
    start_values: Mapping[str, Value]
    settings: Settings
    stop: int
    start: int = 0

    @property
    def info(self) -> ModelInfo:
        return self.layout.info_with_flowing(self.settings.misdeclared)

    @property
    def crash_suspect(self) -> str:
        return self.name


class FmuPlant(Plant):
    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        self.name = self.crash_suspect = recipe.name
        self.library = library
        self.recipe = recipe
        self.layout = recipe.layout
        self.info = recipe.info
        self.instance = instance
        self.time = recipe.start  # where the FMU is, which a step that was put off leaves behind
        self.after_start: Callable[[], None] | None = None
        self.after_close = ExitStack()
        settings = recipe.settings
        self.limits = (settings.min_step, settings.max_step, settings.inner_step)
        self.staleness = settings.staleness
        ticks_per_unit = recipe.layout.model.ticks_per_unit
        self.timing = (recipe.start, settings.shift, settings.is_constant, ticks_per_unit)
        self.worst_offset = 0.0  # between the time that it was asked to reach and the one it told
        self.driven: set[str] = set()  # the variables that a writer is bound to
        self.watched: set[str] = set()  # and a reader, but for clocked ones
        self._untried_at_start: dict[str, float] = {}
        self._clocked = ClockedValues(recipe.layout, instance)
        self.log = log
        self._started = self._closed = False
        self._worst_status = OK
        self._warned_calls = 0
        self._still_since: tuple[int, list[float]] | None = None
        self._doubts = settings.doubts

    def initialise(self) -> None:
        """Set the start values and enter initialisation mode. It raises one of FAILURES."""
        instance = self.instance
        stages: dict[str, dict[str, Value]] = {"structuralParameter": {}, "input": {}, "": {}}
        for name, value in self.recipe.start_values.items():
            stages.get(self.info.variables[name].causality, stages[""])[name] = value
        if sizes := stages["structuralParameter"]:
            instance.fmu.enterConfigurationMode()
            self._set(sizes)
            instance.fmu.exitConfigurationMode()
        # Rounding can put the last step's end, or an event at the stop time, just after it.
        stop = self.recipe.stop + max(self.recipe.settings.shift, 0) + 1
        span = self.fmu_time(self.recipe.start), self.fmu_time(stop)
        instance.set_up(self.recipe.settings.tolerance, *span)
        self._set(stages[""])
        if not instance.has_initialisation_mode:
            self._set(stages.pop("input"))
        instance.enter_initialisation(self.recipe.settings.tolerance, *span)
        self._set(stages.get("input", {}))

    def reader(self, names: Sequence[str]) -> Reader:
        clocked = self._clocked_among(names)
        self._clocked.watch(clocked)
        self.note_watched(names)
        variables = group(self.layout, tuple(name for name in names if name not in clocked))

        def read() -> list[float]:
            try:
                if clocked and not self._started:
                    self._clocked.read_all()
                values = variables.get_floats(self.instance)
            except FAILURES as failure:
                raise self.error(failure) from None
            if not clocked:
                return values
            others, last = iter(values), self._clocked.last
            return [last[name] if name in clocked else next(others) for name in names]

        return read

    def writer(self, names: Sequence[str]) -> Writer:
        self.note_driven(names)

        def write(values: Sequence[float]) -> None:
            try:
                self._write(dict(zip(names, values, strict=True)))
            except FAILURES as failure:
                raise self.error(failure) from None

        return write

    def note_driven(self, names: Sequence[str]) -> None:
        if clocked := self._clocked_among(names):
            raise InputError(
                f"the input '{clocked[0]}' of plant '{self.name}' can be set only as its clock "
                "ticks, which is not supported",
                "Export the model with an input that has no clock.",
            )
        self.driven.update(names)

    def note_watched(self, names: Sequence[str]) -> None:
        self.watched.update(set(names) - set(self._clocked_among(names)))

    def start(self) -> None:
        try:
            self._clocked.read_all()
            self.instance.exit_initialisation()
            self.log.end_set_up(self.instance)
            self._started = True
            self._begin()
            if not self.layout.model.is_own:
                self._check_start_values()
            self._untried_at_start = self._untried()
        except FAILURES as failure:
            raise self.error(failure) from None
        finally:
            if self.after_start:
                self.after_start()

    def advance(self, now: int) -> None:
        try:
            while (end := next_stop(self.time, now, *self.limits)) > self.time:
                self._step(end)
        except FAILURES as failure:
            raise self.error(failure) from None

    def fmu_time(self, ticks: int) -> float:
        return ticks / self.layout.model.ticks_per_unit

    def step_times(self, end: int) -> tuple[float, float]:
        return step_times(self.time, end, *self.timing)

    def settle_event(self, now: float) -> float:
        """Iterate an event to its end. It gives the time of the next one that is known ahead."""
        self._clocked.read_ticking()
        for _ in range(MOST_EVENT_ITERATIONS):
            again, ended, next_time = cast(EventInstance, self.instance).update_discrete_states(now)
            if ended:
                raise FmuFailure(ENDED, OK, now)
            self._clocked.read_ticking()
            if not again:
                return math.inf if next_time is None else next_time
        raise FmuFailure(RESTLESS, OK)

    @abstractmethod
    def _write(self, inputs: dict[str, float]) -> None: ...

    @abstractmethod
    def _begin(self) -> None:
        """Go from the end of initialisation to where time can advance."""

    @abstractmethod
    def _step(self, end: int) -> None:
        """Move the FMU and `time` on to the tick `end`."""

    def try_read(self, read: Reader) -> Sequence[float] | PlantError:
        if not self.layout.model.outlives_errors:
            return read()
        status, self.log.aside = self._worst_status, (said := list[str]())
        try:
            return read()
        except PlantError as error:
            told = PlantError(self.name, error.time, " ".join(said) or error.problem)
            if self._worst_status == FATAL:
                raise told from None
            self._worst_status = status
            return told
        finally:
            self.log.aside = None

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._check_offset()
        with self.after_close:
            if self._started and self._worst_status < ERROR and not self.library.is_corrupt:
                try:
                    self._check_frozen()
                    self._check_untried()
                    self.instance.terminate()
                except FAILURES as failure:
                    self.doubt(self.error(failure).problem)
            if self.library.is_corrupt:
                self.instance.forsake()
            else:
                self.instance.free()

    def abandon(self, failure: Any) -> None:
        """Close it after one of FAILURES."""
        self.error(failure)
        self.close()

    def report(self) -> PlantReport:
        notes = self.recipe.settings.notes
        counters = {}
        if warnings := max(self._warned_calls, self.log.warnings):
            counters["fmu_warnings"] = warnings
            first = self.log.first_warning
            notes += (f"the FMU gave {warnings} warning(s){first and f'; the first: {first}'}",)
        return PlantReport(notes + self._doubts, self._doubts, counters)

    def error(self, failure: Any) -> PlantError:
        """The user's view of one of FAILURES."""
        self._worst_status = max(self._worst_status, failure.status)
        if failure.status == FATAL:
            self.library.condemn()
        time = getattr(failure, "time", None)
        if time is None or not math.isfinite(time):
            time = self._failure_time()
        seconds = time * self.layout.model.ticks_per_unit / TICKS_PER_SECOND
        return PlantError(self.name, seconds, self.log.explain(failure))

    def _failure_time(self) -> float:
        return self.fmu_time(self.time)

    def warned(self, since: int, calls: int = 1) -> None:
        """Note that steps returned a warning. Some FMUs stand still from then on."""
        if not self._warned_calls and not self.log.warnings:
            self.log.add(WARNING, "a step returned a warning, with no message")
        self._warned_calls += calls
        outputs = self._outputs()
        if self._still_since is None or self._still_since[1] != outputs:
            self._still_since = (since, outputs)

    def _check_frozen(self) -> None:
        if self._still_since is None:
            return
        since, outputs = self._still_since
        if outputs and since < self.time and outputs == self._outputs():
            self.doubt(
                f"its outputs have not changed since a warning at t = {to_seconds(since):.9g} s; "
                "the FMU may have stopped computing"
            )

    def _untried(self) -> dict[str, float]:
        """Those outputs that the trial could not judge, and that the run reads."""
        names = tuple(name for name in self.recipe.settings.untried if name in self.watched)
        return dict(zip(names, group(self.layout, names).get_floats(self.instance), strict=True))

    def _check_untried(self) -> None:
        for name, value in self._untried().items():
            if not math.isclose(value, self._untried_at_start.get(name, value)):
                self.doubt(
                    f"'{name}' stood still in the trial and moved in the run, so whether it "
                    "depends on the step is not known; compare with a shorter max_step"
                )
                return

    def _check_offset(self) -> None:
        offset = round(self.worst_offset * self.layout.model.ticks_per_unit)
        if offset > self.staleness + abs(self.recipe.settings.shift) + 1:
            self.doubt(
                f"by its own account its outputs were up to {step_text(offset)} off the time that "
                "it was stepped to; set inner_step to its fixed step"
            )

    def _outputs(self) -> list[float]:
        names = [variable.name for variable in self.layout.numbers("output")]
        clocked = self._clocked_among(names)
        readable = tuple(name for name in names if name not in clocked)
        return group(self.layout, readable).get_floats(self.instance)

    def _clocked_among(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self.layout.slots[name].declared.clocks]

    def doubt(self, text: str) -> None:
        if text not in self._doubts:
            _logger.warning("plant '%s': %s", self.name, text)
            self._doubts += (text,)

    def _set(self, values: Mapping[str, Value]) -> None:
        if values:
            group(self.layout, tuple(values)).set(self.instance, list(values.values()))

    def _check_start_values(self) -> None:
        """Some FMUs accept a start value, and put their own value back when they initialise."""
        for name, wanted in self.recipe.start_values.items():
            if self.info.variables[name].causality == "input" or name in self.driven:
                continue
            if isinstance(wanted, str) or self._clocked_among([name]):
                continue
            try:
                (kept,) = group(self.layout, (name,)).get(self.instance)
            except FAILURES as failure:
                if failure.status == FATAL:
                    raise
                continue
            if not math.isclose(kept, wanted, rel_tol=1e-6):  # it may be held in 32 bits
                self.doubt(
                    f"{name} was set to {wanted}, and reads {kept} once the FMU has "
                    "initialised; it may have been fixed at export, or count only as a guess"
                )
