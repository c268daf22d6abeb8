"""Instances of FMI 1, 2 and 3, through FMPy."""

import copy
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from ctypes import byref, c_bool, c_double, c_size_t
from pathlib import Path
from typing import Any

from fmpy import fmi1, fmi2, fmi3
from fmpy.fmi1 import FMICallException

from petc_master.plants.description.declared import CO_SIMULATION
from petc_master.plants.fmi.instance import (
    DISCARD,
    FAILURES,
    EventEnd,
    EventInstance,
    FmuFailure,
    Instance,
    StepEnd,
    Vector,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import FMI3_LOGGER, Log, attach_logger


def _callbacks(module: Any, kind: Any) -> Any:
    callbacks = kind.from_buffer_copy(module.defaultCallbacks)
    attach_logger(callbacks)
    return callbacks


def _keep(fmu: Any, component: int | None) -> None:
    if not component:
        raise FmuFailure("it refused to make an instance")
    fmu.component = component


def _status(call: Any, *arguments: Any) -> int:
    try:
        return int(call(*arguments))
    except FMICallException as error:
        return int(error.status)


class Fmi1(Instance):
    has_initialisation_mode = False

    def __init__(self, library: Library, log: Log, folder: Path, _: bool) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        fmu.unzipDirectory = str(folder)
        fmu.instanceName = log.plant
        log.answer_to(log.plant.encode())
        fmu.instantiate(functions=_callbacks(fmi1, fmi1.fmi1CallbackFunctions), loggingOn=log.is_on)
        _keep(fmu, fmu.component)

    def set(self, fmi_type: str, references: list[int], values: Sequence[Any]) -> None:
        # FMPy cannot set two of FMI 1's Booleans in one call.
        for reference, value in zip(references, values, strict=True):
            super().set(fmi_type, [reference], [value])

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.initialize(start, stop)

    def exit_initialisation(self) -> None:
        """FMI 1 initialises in one call."""

    def do_step(self, time: float, size: float) -> StepEnd:
        return StepEnd(_status(self.fmu.fmi1DoStep, self.fmu.component, time, size, fmi1.fmi1True))

    def stop_logging(self) -> None:
        with suppress(*FAILURES):
            self.fmu.setDebugLogging(False)

    def free(self) -> None:
        self.fmu.fmi1FreeSlaveInstance(self.fmu.component)


class Fmi2(EventInstance):
    def __init__(self, library: Library, log: Log, folder: Path, _: bool) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        self._description = library.model.description
        # OpenModelica tells its next event in the first iteration only, and relies on this lasting.
        self._event = fmi2.fmi2EventInfo()
        fmu.callbacks = _callbacks(fmi2, fmi2.fmi2CallbackFunctions)
        fmu.callbacks.componentEnvironment = log.key
        log.answer_to(log.plant.encode())
        component = fmu.fmi2Instantiate(
            log.plant.encode(),
            fmi2.fmi2CoSimulation if library.interface == CO_SIMULATION else fmi2.fmi2ModelExchange,
            fmu.guid.encode(),
            (folder / "resources").as_uri().encode(),
            byref(fmu.callbacks),
            False,
            log.hears_all,
        )
        _keep(fmu, component)
        _switch_on(fmu, log)

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        values = super().get(fmi_type, references, count)
        return [bool(value) for value in values] if fmi_type == "Boolean" else values

    def set_up(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.setupExperiment(tolerance, start, stop)

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.enterInitializationMode()

    def do_step(self, time: float, size: float) -> StepEnd:
        status = _status(self.fmu.fmi2DoStep, self.fmu.component, time, size, True)
        return self.discarded() if status == DISCARD else StepEnd(status)

    def discarded(self) -> StepEnd:
        """How far the step got, and whether discarding it was a way to end the simulation."""
        ended, reached = False, c_double(math.nan)
        with suppress(*FAILURES):
            ended = bool(self.fmu.getBooleanStatus(fmi2.fmi2Terminated))
            self.fmu.fmi2GetRealStatus(
                self.fmu.component, fmi2.fmi2LastSuccessfulTime, byref(reached)
            )
        return StepEnd(DISCARD, ended, reached=reached.value)

    def free(self) -> None:
        self.fmu.fmi2FreeInstance(self.fmu.component)

    def update_discrete_states(self, now: float) -> EventEnd:
        event = self._event
        event.newDiscreteStatesNeeded = False
        event.nextEventTimeDefined = bool(event.nextEventTimeDefined and event.nextEventTime > now)
        self.fmu.fmi2NewDiscreteStates(self.fmu.component, byref(event))
        next_time = event.nextEventTime if event.nextEventTimeDefined else None
        return EventEnd(event.newDiscreteStatesNeeded, event.terminateSimulation, next_time)

    def count_states_and_indicators(self) -> tuple[int, int]:
        description = self._description
        return description.numberOfContinuousStates, description.numberOfEventIndicators

    def get_derivatives(self, derivatives: Vector) -> None:
        self.fmu.getDerivatives(derivatives, len(derivatives))


class Fmi3(EventInstance):
    def __init__(self, library: Library, log: Log, folder: Path, is_constant: bool) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        self._is_timed, self._next_time = c_bool(), c_double()  # they last, as in FMI 2
        resources = os.fsencode(folder / "resources") + os.sep.encode()
        common = (log.plant.encode(), fmu.guid.encode(), resources, False, log.hears_all)
        if library.interface == CO_SIMULATION:
            events = self.uses_event_mode = library.model.interfaces[CO_SIMULATION].hasEventMode
            no_updates = fmi3.fmi3IntermediateUpdateCallback(0)
            early = events and not is_constant  # an early return would leave the grid
            component = fmu.fmi3InstantiateCoSimulation(
                *common, events, early, None, 0, log.key, FMI3_LOGGER, no_updates
            )
        else:
            component = fmu.fmi3InstantiateModelExchange(*common, log.key, FMI3_LOGGER)
        _keep(fmu, component)
        _switch_on(fmu, log)

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        return list(getattr(self.fmu, f"get{fmi_type}")(references, count))

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.enterInitializationMode(tolerance, start, stop)

    def do_step(self, time: float, size: float) -> StepEnd:
        event, ended, early, reached = c_bool(), c_bool(), c_bool(), c_double(math.nan)
        answers = (byref(event), byref(ended), byref(early), byref(reached))
        status = _status(self.fmu.fmi3DoStep, self.fmu.component, time, size, True, *answers)
        return StepEnd(status, ended.value, event.value, early.value, reached.value)

    def free(self) -> None:
        self.fmu.fmi3FreeInstance(self.fmu.component)

    def update_discrete_states(self, now: float) -> EventEnd:
        again, ended, is_timed, time = c_bool(), c_bool(), self._is_timed, self._next_time
        is_timed.value = bool(is_timed.value and time.value > now)
        answers: list[Any] = [again, ended, c_bool(), c_bool(), is_timed, time]
        self.fmu.fmi3UpdateDiscreteStates(self.fmu.component, *map(byref, answers))
        return EventEnd(again.value, ended.value, time.value if is_timed else None)

    def count_states_and_indicators(self) -> tuple[int, int]:
        states, indicators = c_size_t(), c_size_t()
        self.fmu.fmi3GetNumberOfContinuousStates(self.fmu.component, byref(states))
        self.fmu.fmi3GetNumberOfEventIndicators(self.fmu.component, byref(indicators))
        return states.value, indicators.value

    def get_derivatives(self, derivatives: Vector) -> None:
        self.fmu.getContinuousStateDerivatives(derivatives, len(derivatives))


def _switch_on(fmu: Any, log: Log) -> None:
    if log.is_on:
        with suppress(*FAILURES):
            fmu.setDebugLogging(True, log.categories)


def instantiate(library: Library, log: Log, folder: Path, is_constant: bool) -> Instance:
    """`folder` holds the instance's resources."""
    kind = (Fmi1, Fmi2, Fmi3)[library.model.version - 1]
    try:
        return kind(library, log, folder, is_constant)
    except FmuFailure:
        if not (log.is_on and log.categories) or log.messages:
            raise
    # Categories can be chosen only once there is an instance, so to learn why it takes all.
    log.categories = []
    return kind(library, log, folder, is_constant)
