"""Instances of FMI 1, 2 and 3, through FMPy."""

import copy
import os
from collections.abc import Sequence
from contextlib import suppress
from ctypes import byref, c_bool, c_double, c_size_t
from typing import Any

from fmpy import fmi1, fmi2, fmi3
from fmpy.fmi1 import FMICallException

from petc_master.plants.description.declared import CO_SIMULATION
from petc_master.plants.fmi.instance import (
    DISCARD,
    EventEnd,
    EventInstance,
    FmuFailure,
    Instance,
    StepEnd,
    Vector,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import FMI3_LOGGER, Log, attach_logger, problem_categories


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

    def __init__(self, library: Library, log: Log) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        fmu.instanceName = log.plant
        log.answer_to(log.plant.encode())
        fmu.instantiate(functions=_callbacks(fmi1, fmi1.fmi1CallbackFunctions))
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

    def free(self) -> None:
        self.fmu.fmi1FreeSlaveInstance(self.fmu.component)


class Fmi2(EventInstance):
    def __init__(self, library: Library, log: Log) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        self._description = library.model.description
        fmu.callbacks = _callbacks(fmi2, fmi2.fmi2CallbackFunctions)
        fmu.callbacks.componentEnvironment = log.key
        component = fmu.fmi2Instantiate(
            log.plant.encode(),
            fmi2.fmi2CoSimulation if library.interface == CO_SIMULATION else fmi2.fmi2ModelExchange,
            fmu.guid.encode(),
            library.resources_uri,
            byref(fmu.callbacks),
            False,
            False,
        )
        _keep(fmu, component)
        _log_problems(fmu, library)

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        values = super().get(fmi_type, references, count)
        return [bool(value) for value in values] if fmi_type == "Boolean" else values

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.setupExperiment(tolerance, start, stop)
        self.fmu.enterInitializationMode()

    def do_step(self, time: float, size: float) -> StepEnd:
        status = _status(self.fmu.fmi2DoStep, self.fmu.component, time, size, True)
        return StepEnd(status, ended=status == DISCARD and self.has_ended())

    def has_ended(self) -> bool:
        """Whether the step that it discarded was its way to end the simulation."""
        try:
            return bool(self.fmu.getBooleanStatus(fmi2.fmi2Terminated))
        except FMICallException:
            return False

    def free(self) -> None:
        self.fmu.fmi2FreeInstance(self.fmu.component)

    def update_discrete_states(self) -> EventEnd:
        again, ended, _, _, is_timed, time = self.fmu.newDiscreteStates()
        return EventEnd(again, ended, time if is_timed else None)

    def count_states_and_indicators(self) -> tuple[int, int]:
        description = self._description
        return description.numberOfContinuousStates, description.numberOfEventIndicators

    def get_derivatives(self, derivatives: Vector) -> None:
        self.fmu.getDerivatives(derivatives, len(derivatives))


class Fmi3(EventInstance):
    def __init__(self, library: Library, log: Log) -> None:
        self.fmu = fmu = copy.copy(library.prototype)
        resources = os.fsencode(library.folder / "resources") + os.sep.encode()
        common = (log.plant.encode(), fmu.guid.encode(), resources, False, False)
        if library.interface == CO_SIMULATION:
            events = self.uses_event_mode = library.model.interfaces[CO_SIMULATION].hasEventMode
            no_updates = fmi3.fmi3IntermediateUpdateCallback(0)
            component = fmu.fmi3InstantiateCoSimulation(
                *common, events, events, None, 0, log.key, FMI3_LOGGER, no_updates
            )
        else:
            component = fmu.fmi3InstantiateModelExchange(*common, log.key, FMI3_LOGGER)
        _keep(fmu, component)
        _log_problems(fmu, library)

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        return list(getattr(self.fmu, f"get{fmi_type}")(references, count))

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self.fmu.enterInitializationMode(tolerance, start, stop)

    def do_step(self, time: float, size: float) -> StepEnd:
        event, ended, early, reached = c_bool(), c_bool(), c_bool(), c_double()
        answers = (byref(event), byref(ended), byref(early), byref(reached))
        status = _status(self.fmu.fmi3DoStep, self.fmu.component, time, size, True, *answers)
        return StepEnd(status, ended.value, event.value, reached.value if early else None)

    def free(self) -> None:
        self.fmu.fmi3FreeInstance(self.fmu.component)

    def update_discrete_states(self) -> EventEnd:
        again, ended, _, _, is_timed, time = self.fmu.updateDiscreteStates()
        return EventEnd(again, ended, time if is_timed else None)

    def count_states_and_indicators(self) -> tuple[int, int]:
        states, indicators = c_size_t(), c_size_t()
        self.fmu.fmi3GetNumberOfContinuousStates(self.fmu.component, byref(states))
        self.fmu.fmi3GetNumberOfEventIndicators(self.fmu.component, byref(indicators))
        return states.value, indicators.value

    def get_derivatives(self, derivatives: Vector) -> None:
        self.fmu.getContinuousStateDerivatives(derivatives, len(derivatives))


def _log_problems(fmu: Any, library: Library) -> None:
    if not library.model.is_own and (categories := problem_categories(library.model.description)):
        with suppress(FMICallException):
            fmu.setDebugLogging(True, categories)


def instantiate(library: Library, log: Log) -> Instance:
    kind = (Fmi1, Fmi2, Fmi3)[library.model.version - 1]
    return kind(library, log)
