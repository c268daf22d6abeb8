"""What compiled code needs to call an FMU with no Python between.

To take the same steps as the Python path, from `time` to `end = stepping.next_stop(...)`:

    start = time / 1e9
    FMI 2: do_step(instance, start, end / 1e9 - start, 1)
           get(instance, references, n, values), and set alike
    FMI 3: do_step(instance, start, end / 1e9 - start, 1, &event, &ended, &early, &reached)
           get(instance, references, n, values, n), and set alike

References are uint32, n is size_t, and the three flags are bytes. The status is an int32: 0 is
fine, 1 is a warning to be counted, and any other ends the run, as `ended` does.
"""

from collections.abc import Sequence
from ctypes import c_void_p, cast
from dataclasses import dataclass, field
from typing import Literal

from petc_master.errors import PlantError
from petc_master.plants.base import Plant
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.fmi.instance import FAILURES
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
    _plant: DirectPlant = field(repr=False, compare=False)

    def error(
        self, call: Literal["step", "get", "set"], status: int, time: int, ended: bool = False
    ) -> PlantError:
        """The error for a call that failed with the FMU at the tick `time`."""
        self._plant.time = time
        return self._plant.status_error(call, status, ended)

    def account(self, time: int, warnings: int) -> None:
        """Between chunks: where the FMU is now, and how many steps warned since the last call."""
        self._plant.time = time
        if warnings:
            try:
                self._plant.warned(warnings)
            except FAILURES as failure:
                raise self._plant.error(failure) from None


def native_access(plant: Plant, reads: Sequence[str], writes: Sequence[str]) -> Native | str:
    """The plant's functions and value references, or why they cannot be called directly."""
    if not isinstance(plant, DirectPlant):
        return _obstacle(plant)
    for name in (*reads, *writes):
        if plant.references([name]) is None:
            return f"'{name}' is not a scalar 64-bit float"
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
        plant,
    )


def _obstacle(plant: Plant) -> str:
    if not isinstance(plant, FmuPlant):
        return "it does not run in this process"
    if plant.recipe.settings.interface == MODEL_EXCHANGE:
        return "it runs as model exchange"
    if plant.recipe.settings.backend == "pyfmi":
        return "it runs through PyFMI"
    return "it uses event mode" if plant.instance.uses_event_mode else "it is an FMI 1 FMU"
