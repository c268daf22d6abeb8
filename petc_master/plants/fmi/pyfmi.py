"""Instances of FMI 2 through PyFMI."""

import ctypes
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from petc_master.errors import InputError
from petc_master.plants.description.declared import CO_SIMULATION
from petc_master.plants.fmi.instance import (
    DISCARD,
    ERROR,
    OK,
    WARNING,
    EventEnd,
    EventInstance,
    FmuFailure,
    StepEnd,
    Vector,
)
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log

_WARNING_LEVEL, _DEBUG_LEVEL = 3, 6
_TERMINATED = 3


def import_pyfmi() -> Any:
    try:
        import pyfmi.fmi
    except ImportError as error:
        raise InputError(
            f"PyFMI cannot be imported ({error})",
            "Install it with `conda install -c conda-forge pyfmi`; the release that pip finds is "
            "too old. Or remove this key.",
            key="backend",
        ) from None
    return pyfmi.fmi


class _LogStream(io.TextIOBase):
    """PyFMI writes lines of the form "FMIL: module = M, log level = N: text"."""

    def __init__(self, log: Log) -> None:
        self._log = log

    def write(self, line: str) -> int:
        heading, _, rest = line.partition("log level = ")
        if "module = Model" in heading or rest[:1] < str(_WARNING_LEVEL):
            self._log.add({"1": ERROR, "2": ERROR, "3": WARNING}.get(rest[:1], OK), rest[2:])
        return len(line)


class PyfmiInstance(EventInstance):
    def __init__(self, library: Library, log: Log, folder: Path, _: bool) -> None:
        self.fmu = None
        module = import_pyfmi()
        self._exception = module.FMUException
        kind = module.FMUModelCS2 if library.interface == CO_SIMULATION else module.FMUModelME2
        level = _DEBUG_LEVEL if log.is_wanted else _WARNING_LEVEL
        self.fmu = self._call(
            lambda: kind(str(folder), _LogStream(log), level, allow_unzipped_fmu=True)
        )

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except self._exception as error:
            self._never_drop()
            raise FmuFailure(f"PyFMI: {error}") from None

    def _never_drop(self) -> None:
        """Dropping it would terminate it, which FMI forbids after an error."""
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self.fmu))

    def get(self, fmi_type: str, references: list[int], count: int) -> list[Any]:
        values = self._call(getattr(self.fmu, f"get_{fmi_type.lower()}"), references)
        return list(np.asarray(values).tolist())

    def set(self, fmi_type: str, references: list[int], values: Sequence[Any]) -> None:
        self._call(getattr(self.fmu, f"set_{fmi_type.lower()}"), references, list(values))

    def set_up(self, tolerance: float | None, start: float, stop: float) -> None:
        self._call(self.fmu.setup_experiment, bool(tolerance), tolerance or 0.0, start, True, stop)

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float) -> None:
        self._call(self.fmu.enter_initialization_mode)

    def exit_initialisation(self) -> None:
        self._call(self.fmu.exit_initialization_mode)

    def do_step(self, time: float, size: float) -> StepEnd:
        status = self.fmu.do_step(time, size)
        if status >= ERROR:
            self._never_drop()
        try:
            return StepEnd(status, status == DISCARD and self.fmu.get_boolean_status(_TERMINATED))
        except self._exception:
            return StepEnd(status)

    def stop_logging(self) -> None:
        """It was given PyFMI's level for warnings."""

    def terminate(self) -> None:
        """PyFMI terminates and frees an instance when it is dropped, even for a second time."""

    def forsake(self) -> None:
        self._never_drop()

    def free(self) -> None:
        self.fmu = None

    def enter_event_mode(self) -> None:
        self._call(self.fmu.enter_event_mode)

    def update_discrete_states(self, now: float) -> EventEnd:
        self._call(self.fmu.event_update, True)
        info = self.fmu.get_event_info()
        next_time = info.nextEventTime if info.nextEventTimeDefined else None
        return EventEnd(info.newDiscreteStatesNeeded, info.terminateSimulation, next_time)

    def enter_continuous_time(self) -> None:
        self._call(self.fmu.enter_continuous_time_mode)

    def count_states_and_indicators(self) -> tuple[int, int]:
        states, indicators = self.fmu.get_ode_sizes()
        return states, indicators

    def move_to(self, time: float, states: Vector) -> None:
        self._call(setattr, self.fmu, "time", time)
        if states:
            self._call(setattr, self.fmu, "continuous_states", np.array(states))

    def get_states(self, states: Vector) -> None:
        states[:] = self._call(getattr, self.fmu, "continuous_states")

    def get_nominals(self, nominals: Vector) -> None:
        nominals[:] = self._call(getattr, self.fmu, "nominal_continuous_states")

    def get_derivatives(self, derivatives: Vector) -> None:
        derivatives[:] = self._call(self.fmu.get_derivatives)

    def get_indicators(self, indicators: Vector) -> None:
        indicators[:] = self._call(self.fmu.get_event_indicators)

    def complete_step(self) -> tuple[bool, bool]:
        event, ended = self._call(self.fmu.completed_integrator_step)
        return bool(event), bool(ended)
