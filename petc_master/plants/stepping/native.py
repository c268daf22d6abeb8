"""What compiled code needs to call an FMU with no Python between.

To take the same steps as the Python path, from `time` to `end = limits.next_stop(...)`:

    point, size = limits.step_times(time, end, *timing)
    FMI 2: do_step(instance, point, size, 1)
           get(instance, references, n, values), and set alike
    FMI 3: do_step(instance, point, size, 1, &event, &ended, &early, &reached)
           get(instance, references, n, values, n), and set alike

References are uint32, n is size_t, and the three flags are bytes. The status is an int32: 0 is
fine, 1 is a warning to be counted, and any other ends the run, as `ended` and `early` do.
"""

from collections.abc import Sequence
from ctypes import c_void_p, cast
from dataclasses import dataclass, field
from typing import Literal

from petc_master.errors import PlantError
from petc_master.plants.base import Plant
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.fmi.instance import FAILURES, StepEnd
from petc_master.plants.stepping.direct import DirectPlant
from petc_master.plants.stepping.fmu import FmuPlant


@dataclass(frozen=True)
class Native:
    fmi_version: int
    instance: int
    do_step: int
    get: int
    set: int
    reads: tuple[int, ...]
    writes: tuple[int, ...]
    # In ticks; 0 for none.
    min_step: int
    max_step: int
    inner_step: int
    # The last arguments of `step_times`, after the start.
    shift: int
    is_constant: bool
    ticks_per_unit: float
    _plant: DirectPlant = field(repr=False, compare=False)

    def error(self, call: Literal["get", "set"], status: int, time: int) -> PlantError:
        """The error for a call that failed with the FMU at the tick `time`."""
        self._plant.time = time
        return self._plant.status_error(call, status)

    def step_error(self, step: StepEnd, time: int) -> PlantError:
        self._plant.time = time
        return self._plant.step_error(step)

    def account(self, time: int, warnings: int, worst_offset: float = 0.0) -> None:
        """Between chunks: where the FMU is now, and how many steps warned since the last call."""
        self._plant.time, self._plant.worst_offset = time, worst_offset
        if warnings and not self._plant.library.is_corrupt:
            try:
                self._plant.warned(time, warnings)
            except FAILURES as failure:
                raise self._plant.error(failure) from None


def native_access(plant: Plant, reads: Sequence[str], writes: Sequence[str]) -> Native | str:
    """The plant's functions and value references, or why they cannot be called directly."""
    if not isinstance(plant, DirectPlant) or plant.version == 1:
        return _obstacle(plant)
    for name in (*reads, *writes):
        if plant.references([name]) is None:
            return f"'{name}' is not a scalar 64-bit float"
    plant.driven.update(writes)
    plant.watched.update(reads)
    do_step, get, put = (cast(function, c_void_p).value or 0 for function in plant.calls)
    return Native(
        plant.version,
        plant.instance.fmu.component,
        do_step,
        get,
        put,
        tuple(plant.references(reads) or ()),
        tuple(plant.references(writes) or ()),
        *plant.limits,
        *plant.timing[1:],
        plant,
    )


def _obstacle(plant: Plant) -> str:
    if not isinstance(plant, FmuPlant):
        return "it does not run in this process"
    if plant.recipe.settings.interface == MODEL_EXCHANGE:
        return "it runs as model exchange"
    if plant.recipe.settings.backend == "pyfmi":
        return "it runs through PyFMI"
    if plant.instance.uses_event_mode:
        return "it uses event mode"
    return "it is an FMI 1 FMU" if plant.layout.model.version == 1 else "it moves no 64-bit floats"
