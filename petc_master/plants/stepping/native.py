"""What compiled code needs to call an FMU with no Python between.

To take the same steps as the Python path, from `time` to `end = limits.next_stop(...)`:

    point, size = limits.step_times(time, end, *timing)
    FMI 2: do_step(instance, point, size, 1)
           get(instance, references, n, values), and set alike
    FMI 3: do_step(instance, point, size, 1, &event, &ended, &early, &reached)
           get(instance, references, n, values, n), and set alike

References are uint32, n is size_t, and the three flags are bytes. The status is an int32: 0 is
fine, 1 is a warning to be counted, and any other ends the run, as `ended` and `early` do.

FMI 1 is called as FMI 2 is. So is the importer, which stands in for all that is not plain
co-simulation on doubles. Its do_step may also give PAUSED, and is then to be called again.
"""

from collections.abc import Sequence
from ctypes import c_void_p, cast
from dataclasses import dataclass, field
from typing import Literal

from petc_master.errors import PlantError
from petc_master.plants.base import Plant
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.fmi.instance import FAILURES, StepEnd
from petc_master.plants.importer.adapter import Adapter
from petc_master.plants.importer.building import importer_library, load_importer
from petc_master.plants.stepping.direct import DirectPlant
from petc_master.plants.stepping.fmu import FmuPlant
from petc_master.plants.stepping.imported import ImportedPlant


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
    _adapter: Adapter | None = field(repr=False, compare=False)

    @property
    def is_imported(self) -> bool:
        return self._adapter is not None

    @property
    def holds_inputs(self) -> bool:
        """Whether inputs were written that have yet to be set, before the first step."""
        return holds_inputs(self._plant)

    def error(self, call: Literal["get", "set"], status: int, time: int) -> PlantError:
        """The error for a call that failed with the FMU at the tick `time`."""
        self._plant.time = time
        if self._adapter:
            return self._plant.error(self._adapter.failure())
        return self._plant.status_error(call, status)

    def pass_over_read(self, status: int, time: int) -> None:
        """After a read failed for inputs that were only tried. It raises unless the FMU goes on."""

        def failed() -> Sequence[float]:
            raise self.error("get", status, time)

        self._plant.try_read(failed)

    def step_error(self, step: StepEnd, time: int) -> PlantError:
        self._plant.time = time
        if self._adapter:
            return self._plant.error(self._adapter.failure())
        return self._plant.step_error(step)

    def taken_back(self) -> int:
        """After Python has used the plant: set what it holds back, and tell where the FMU is."""
        if self._plant.held:
            self._plant.release()
        return self._plant.time

    def account(self, time: int, warnings: int, worst_offset: float = 0.0) -> None:
        """Between chunks: where the FMU is now, and how many steps warned since the last call."""
        if self._adapter:
            worst_offset = self._adapter.shared.worst_offset
        self._plant.time, self._plant.worst_offset = time, worst_offset
        if warnings and not self._plant.library.is_corrupt:
            try:
                self._plant.warned(time, warnings)
            except FAILURES as failure:
                raise self._plant.error(failure) from None


def holds_inputs(plant: Plant) -> bool:
    """FMI 1 has no initialisation mode to set them in."""
    return isinstance(plant, DirectPlant) and bool(plant.held)


def native_access(plant: Plant, reads: Sequence[str], writes: Sequence[str]) -> Native | str:
    """The plant's functions and value references, or why they cannot be called directly."""
    if not isinstance(plant, DirectPlant):
        return _obstacle(plant)
    adapter = plant.adapter if isinstance(plant, ImportedPlant) else None
    binary, version, address = plant.binary, plant.version, plant.address
    references = plant.references([*reads, *writes])
    if references is None:
        if isinstance(library := importer_library(), str):
            return f"not all of its variables are scalar 64-bit floats, and {library}"
        adapter = Adapter(plant, load_importer(library), from_set_up=False)
        binary, version, address = adapter.importer, 2, adapter.address
        references = adapter.references([*reads, *writes])
    (plant.note_driven if adapter else plant.driven.update)(writes)
    plant.note_watched(reads)
    do_step, get, put = (cast(function, c_void_p).value or 0 for function in binary.hot_calls)
    return Native(
        max(version, 2),
        address,
        do_step,
        get,
        put,
        tuple(references[: len(reads)]),
        tuple(references[len(reads) :]),
        *plant.limits,
        *plant.timing[1:],
        plant,
        adapter,
    )


def _obstacle(plant: Plant) -> str:
    if not isinstance(plant, FmuPlant):
        return "it does not run in this process"
    if plant.recipe.settings.backend == "pyfmi":
        return "it runs through PyFMI"
    if plant.library.interface == MODEL_EXCHANGE or plant.instance.uses_event_mode:
        return f"Python steps it, because {importer_library()}"
    return "its binary lacks a function that steps it or moves 64-bit floats"
