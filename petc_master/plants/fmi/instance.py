"""What a plant needs of an FMU instance. The subclasses cover FMI's versions, and PyFMI."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from ctypes import Array, c_double
from typing import Any, NamedTuple

from fmpy.fmi1 import FMICallException

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
_STATUS_NAMES = ("ok", "a warning", "discard", "an error", "a fatal error", "pending")
Vector = Array[c_double]


class FmuFailure(Exception):
    """An instance cannot go on. Its plant adds the name, the time and the FMU's own message."""

    def __init__(self, problem: str, status: int = ERROR, time: float | None = None) -> None:
        super().__init__(problem)
        self.status = status
        self.time = time  # as the FMU tells it, if it does


FAILURES = (FmuFailure, FMICallException)


def bad_status(function: str, status: int) -> FmuFailure:
    name = _STATUS_NAMES[status] if 0 <= status < len(_STATUS_NAMES) else f"the status {status}"
    return FmuFailure(f"{function} returned {name}", status)


def missing_function(name: str) -> FmuFailure:
    return FmuFailure(f"its binary has no function {name}", OK)


class StepEnd(NamedTuple):
    status: int
    ended: bool = False  # the FMU asks to end the simulation
    event: bool = False
    early: bool = False
    reached: float = math.nan  # FMI's lastSuccessfulTime, where the FMU gives it


class EventEnd(NamedTuple):
    again: bool
    ended: bool
    next_time: float | None


class Instance(ABC):
    """Its methods raise one of FAILURES. Its subclass's `fmu` is the back end's own object."""

    fmu: Any
    has_initialisation_mode = True
    uses_event_mode = False

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        values: list[Any] = getattr(self.fmu, f"get{fmi_type}")(references)
        return values

    def set(self, fmi_type: str, references: list[int], values: Sequence[Any]) -> None:
        getattr(self.fmu, f"set{fmi_type}")(references, values)

    @abstractmethod
    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None: ...

    def set_up(self, tolerance: float | None, start: float, stop: float) -> None:  # noqa: B027
        """FMI 2's own call. It comes before the parameters, since 20-sim resets them in it."""

    def exit_initialisation(self) -> None:
        self.fmu.exitInitializationMode()

    @abstractmethod
    def do_step(self, time: float, size: float) -> StepEnd: ...

    def stop_logging(self) -> None:
        with suppress(*FAILURES):
            self.fmu.setDebugLogging(False, [])

    def terminate(self) -> None:
        self.fmu.terminate()

    def reset(self) -> None:
        self.fmu.reset()

    @abstractmethod
    def free(self) -> None: ...

    def forsake(self) -> None:  # noqa: B027
        """In place of `free` after a fatal status, when the standard allows no call at all."""


class EventInstance(Instance):
    """An instance of FMI 2 or 3, which have model exchange and events."""

    def enter_event_mode(self) -> None:
        self.fmu.enterEventMode()

    @abstractmethod
    def update_discrete_states(self, now: float) -> EventEnd: ...

    def enter_continuous_time(self) -> None:
        self.fmu.enterContinuousTimeMode()

    @abstractmethod
    def count_states_and_indicators(self) -> tuple[int, int]: ...

    def move_to(self, time: float, states: Vector) -> None:
        self.fmu.setTime(time)
        if states:
            self.fmu.setContinuousStates(states, len(states))

    def get_states(self, states: Vector) -> None:
        self.fmu.getContinuousStates(states, len(states))

    def get_nominals(self, nominals: Vector) -> None:
        self.fmu.getNominalsOfContinuousStates(nominals, len(nominals))

    @abstractmethod
    def get_derivatives(self, derivatives: Vector) -> None: ...

    def get_indicators(self, indicators: Vector) -> None:
        self.fmu.getEventIndicators(indicators, len(indicators))

    def complete_step(self) -> tuple[bool, bool]:
        """Whether the FMU asks for an event, and whether it asks to end the simulation."""
        event, ended = self.fmu.completedIntegratorStep()
        return bool(event), bool(ended)
