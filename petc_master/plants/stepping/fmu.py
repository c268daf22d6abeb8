"""What every plant that is an FMU in this process shares: set-up, access, failures, report."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from petc_master.errors import PlantError
from petc_master.plants.base import Plant, PlantReport, Reader, Writer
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
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import Group, Value
from petc_master.plants.stepping.limits import next_stop, staleness
from petc_master.plants.stepping.settings import Settings
from petc_master.ticks import to_seconds

MOST_EVENT_ITERATIONS = 1000
ENDED = "the FMU ended the simulation. Stop the run before this time"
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


@lru_cache(maxsize=1024)
def group(layout: Layout, names: tuple[str, ...]) -> Group:
    return Group([layout.slots[name] for name in names])


class FmuPlant(Plant):
    def __init__(self, recipe: Recipe, instance: Instance, log: Log) -> None:
        self.name = recipe.name
        self.recipe = recipe
        self.layout = recipe.layout
        self.info = recipe.layout.info
        self.instance = instance
        self.time = recipe.start  # where the FMU is, which a step that was put off leaves behind
        self.after_close: Callable[[], None] | None = None
        settings = recipe.settings
        self.limits = (settings.min_step, settings.max_step, settings.inner_step)
        self.staleness = staleness(settings.min_step, settings.inner_step)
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
        self._set(stages[""])
        if not instance.has_initialisation_mode:
            self._set(stages.pop("input"))
        span = to_seconds(self.recipe.start), to_seconds(self.recipe.stop)
        instance.enter_initialisation(self.recipe.settings.tolerance, *span)
        self._set(stages.get("input", {}))

    def reader(self, names: Sequence[str]) -> Reader:
        variables = group(self.layout, tuple(names))

        def read() -> list[float]:
            try:
                return variables.get_floats(self.instance)
            except FAILURES as failure:
                raise self.error(failure) from None

        return read

    def writer(self, names: Sequence[str]) -> Writer:
        def write(values: Sequence[float]) -> None:
            try:
                self._write(dict(zip(names, values, strict=True)))
            except FAILURES as failure:
                raise self.error(failure) from None

        return write

    def start(self) -> None:
        try:
            self.instance.exit_initialisation()
            self._started = True
            self._begin()
            if not self.layout.model.is_own:
                self._check_start_values()
        except FAILURES as failure:
            raise self.error(failure) from None

    def advance(self, now: int) -> None:
        try:
            while (end := next_stop(self.time, now, *self.limits)) > self.time:
                self._step(end)
        except FAILURES as failure:
            raise self.error(failure) from None

    @abstractmethod
    def _write(self, inputs: dict[str, float]) -> None: ...

    @abstractmethod
    def _begin(self) -> None:
        """Go from the end of initialisation to where time can advance."""

    @abstractmethod
    def _step(self, end: int) -> None:
        """Move the FMU and `time` on to the tick `end`."""

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._started and self._worst_status < ERROR:
            try:
                self._check_frozen()
                self.instance.terminate()
            except FAILURES as failure:
                self._doubt(self.error(failure).problem)
        if self._worst_status != FATAL:  # after which the standard allows no call at all
            self.instance.free()
            if self.after_close:
                self.after_close()

    def abandon(self, failure: Any) -> None:
        """Close it after one of FAILURES."""
        self._worst_status = failure.status
        self.close()

    def report(self) -> PlantReport:
        notes = self.recipe.settings.notes
        counters = {}
        if warnings := max(self._warned_calls, self.log.warnings):
            counters["fmu_warnings"] = warnings
            first = self.log.first_warning
            notes += (f"the FMU gave {warnings} warning(s){first and f'; the first: {first}'}",)
        return PlantReport(notes, self._doubts, counters)

    def error(self, failure: Any) -> PlantError:
        """The user's view of one of FAILURES."""
        self._worst_status = max(self._worst_status, failure.status)
        return PlantError(self.name, self._failure_time(), self.log.explain(failure))

    def _failure_time(self) -> float:
        return to_seconds(self.time)

    def warned(self, calls: int = 1) -> None:
        """Note that steps returned a warning. Some FMUs stand still from then on."""
        if not self._warned_calls and not self.log.warnings:
            self.log.add(WARNING, "a step returned a warning, with no message")
        self._warned_calls += calls
        outputs = self._outputs()
        if self._still_since is None or self._still_since[1] != outputs:
            self._still_since = (self.time, outputs)

    def _check_frozen(self) -> None:
        if self._still_since is None:
            return
        since, outputs = self._still_since
        if outputs and since < self.time and outputs == self._outputs():
            self._doubt(
                f"its outputs have not changed since a warning at t = {to_seconds(since):.9g} s; "
                "the FMU may have stopped computing"
            )

    def _outputs(self) -> list[float]:
        names = tuple(variable.name for variable in self.layout.numbers("output"))
        return group(self.layout, names).get_floats(self.instance)

    def _doubt(self, text: str) -> None:
        _logger.warning("plant '%s': %s", self.name, text)
        self._doubts += (text,)

    def _set(self, values: Mapping[str, Value]) -> None:
        if values:
            group(self.layout, tuple(values)).set(self.instance, list(values.values()))

    def _check_start_values(self) -> None:
        """Some FMUs accept a start value, and put their own value back when they initialise."""
        for name, wanted in self.recipe.start_values.items():
            if self.info.variables[name].causality == "input" or isinstance(wanted, str):
                continue
            kept = wanted
            with suppress(*FAILURES):
                (kept,) = group(self.layout, (name,)).get(self.instance)
            if not math.isclose(kept, wanted, rel_tol=1e-6):  # it may be held in 32 bits
                self._doubt(
                    f"{name} was set to {wanted}, and reads {kept} once the FMU has "
                    "initialised; it may have been fixed at export, or count only as a guess"
                )


def settle_event(instance: EventInstance) -> float:
    """Iterate an event to its end. It gives the time of the next one that is known ahead."""
    for _ in range(MOST_EVENT_ITERATIONS):
        again, ended, next_time = instance.update_discrete_states()
        if ended:
            raise FmuFailure(ENDED, OK)
        if not again:
            return math.inf if next_time is None else next_time
    raise FmuFailure(f"an event did not settle in {MOST_EVENT_ITERATIONS} iterations", OK)
