"""Opening the FMUs of one run."""

import tempfile
from pathlib import Path
from typing import Self

from petc_master.errors import InputError, located
from petc_master.plants.archive import unpack
from petc_master.plants.base import ModelInfo, Plant
from petc_master.plants.fmu import Recipe
from petc_master.plants.layout import Layout
from petc_master.plants.model import CO_SIMULATION, Model, read_model
from petc_master.plants.opening import open_here
from petc_master.plants.parameters import array_sizes, start_values
from petc_master.plants.settings import Settings
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks


class PlantLoader:
    """It finds, unpacks and reads each model once. Close its plants before leaving it."""

    def __init__(self, files: Files, stop: int) -> None:
        self._files = files
        self._stop = stop
        self._models: dict[tuple[object, ...], Model] = {}
        self._layouts: dict[tuple[object, ...], Layout] = {}
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()
            self._scratch = None

    def describe(self, spec: FmuSpec) -> ModelInfo:
        """The model's variables. It checks the parameters, and runs none of the FMU's code."""
        layout = self.layout(spec)
        start_values(layout, spec.parameters)
        return layout.info

    def open(self, name: str, spec: FmuSpec) -> Plant:
        layout = self.layout(spec)
        low, high, inner = (
            to_ticks(s or 0) for s in (spec.min_step, spec.max_step, spec.inner_step)
        )
        settings = Settings(CO_SIMULATION, low, high, inner, spec.tolerance)
        values = start_values(layout, spec.parameters)
        return open_here(Recipe(name, layout, values, settings, self._stop))

    def layout(self, spec: FmuSpec) -> Layout:
        source = (spec.model, spec.model_class, spec.libraries)
        if source not in self._models:
            self._models[source] = self._read(spec)
        model = self._models[source]
        key = (model, sizes := array_sizes(model, spec.parameters))
        if key not in self._layouts:
            self._layouts[key] = Layout(model, dict(sizes))
        return self._layouts[key]

    def scratch(self) -> Path:
        """A folder that goes when the loader is left."""
        if self._scratch is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
        return Path(self._scratch.name)

    def _read(self, spec: FmuSpec) -> Model:
        with located(key="libraries"):
            libraries = [self._files.find(written) for written in spec.libraries]
        with located(key="model"):
            path = self._files.find_model(spec.model or "")
            if path.suffix.lower() == ".mo":
                from petc_master.modelica.cache import cached_fmu

                path = cached_fmu(path, model_class=spec.model_class, libraries=libraries)
            elif spec.model_class or libraries:
                raise InputError(
                    "'model_class' and 'libraries' are for Modelica sources, and this is an FMU",
                    "Remove them.",
                )
            return read_model(unpack(path, self.scratch))
