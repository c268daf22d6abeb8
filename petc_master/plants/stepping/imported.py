"""Plants that the importer's C library steps: model exchange, event mode, and isolated ones."""

import math
from collections.abc import Sequence
from dataclasses import replace

from petc_master.errors import PlantError
from petc_master.plants.base import PlantReport, Reader, Writer
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE
from petc_master.plants.fmi.instance import FAILURES, WARNING, Instance
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.importer.adapter import Adapter
from petc_master.plants.importer.building import importer_library, load_importer
from petc_master.plants.importer.structures import PAUSED
from petc_master.plants.stepping.direct import Binary, DirectPlant
from petc_master.plants.stepping.fmu import Recipe
from petc_master.ticks import TICKS_PER_SECOND


def with_importer(recipe: Recipe) -> Recipe:
    """With the library if its plant needs that, or with a note on why there is none."""
    settings, model = recipe.settings, recipe.layout.model
    is_exchange = settings.interface == MODEL_EXCHANGE
    has_events = is_exchange or model.interfaces[CO_SIMULATION].hasEventMode
    if (
        not (has_events or settings.isolate)
        or settings.backend == "pyfmi"
        or settings.is_second_path
    ):
        return recipe
    if isinstance(library := importer_library(), str):
        work = "drives its solver" if is_exchange else "steps it"
        note = f"Python {work}, which is many times slower, because {library}"
        return replace(recipe, settings=settings.noting(note))
    return replace(recipe, settings=replace(settings, importer=library))


class ImportedPlant(DirectPlant):
    """To its base class, the library is plain co-simulation of FMI 2 that holds its own inputs."""

    def __init__(self, recipe: Recipe, instance: Instance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log, library)
        self.refreshes_outputs = bool(self.adapter.shared.refreshes)
        self._clocked_names: list[str] = []

    def _callee(self) -> tuple[Binary, int, int]:
        assert self.recipe.settings.importer
        self.adapter = Adapter(self, load_importer(self.recipe.settings.importer), from_set_up=True)
        return self.adapter.importer, 2, self.adapter.address

    def references(self, names: Sequence[str]) -> list[int]:
        self._clocked_names += self._clocked_among(names)
        return self.adapter.references(names)

    def reader(self, names: Sequence[str]) -> Reader:
        return self._fmu_reader(names)

    def writer(self, names: Sequence[str]) -> Writer:
        self.note_driven(names)
        return self._setter(self.references(names))

    def start(self) -> None:
        if self._clocked_names:  # the last chance before their clocks tick
            self.reader(list(self._clocked_names))()
        super().start()

    def _begin(self) -> None:
        self.adapter.begin()

    def finish_step(self, status: int, end: int) -> None:
        """Go on from what the library gave to another caller, for one step to the tick `end`."""
        self._shared.point.value, self._shared.size.value = self.step_times(end)
        self._check_step(status, self.fmu_time(end))
        self.time = end

    def _check_step(self, status: int, goal: float) -> None:
        calls = self._shared
        while status == PAUSED:
            status = calls.do_step(self.handle, *calls.step_arguments)
        if status > WARNING:
            raise self.error(self.adapter.failure())
        try:
            if status:
                self.warned(since=round(goal * self.layout.model.ticks_per_unit))
        except FAILURES as failure:
            raise self.error(failure) from None

    def status_error(self, call: str, status: int) -> PlantError:
        return self.error(self.adapter.failure())

    def close(self) -> None:
        self.worst_offset = self.adapter.shared.worst_offset
        if 0 < (pulse := self.adapter.shared.shortest_pulse) < math.inf:
            seconds = pulse * self.layout.model.ticks_per_unit / TICKS_PER_SECOND
            self.doubt(
                f"an event indicator that tells only its sign made a pulse of {seconds:.2g} s, and "
                "others as short may have been missed; set max_step to a few times that"
            )
        super().close()

    def report(self) -> PlantReport:
        report = super().report()
        if not (count := self.adapter.shared.forgiven):
            return report
        note = f"the FMU gave {count} error(s) at points that the solver only tried, and then left"
        return replace(report, notes=(*report.notes, note))
