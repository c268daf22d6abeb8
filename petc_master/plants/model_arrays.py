"""Find a model's arrays while a scenario is loaded. None of the model's code is run."""

import re
from pathlib import Path

from petc_master.modelica.reading.sources import read_sources
from petc_master.scenario.elements import Arrays, arrays_in
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec

# A source with none of these has no array, and need not be compiled to tell.
_MAY_HAVE_ARRAYS = re.compile(r"\[|\bModelica\b(?!\.(?:Units|SIunits|Constants)\b)")


class ModelArrays:
    """It remembers each model, for those who load one scenario many times."""

    def __init__(self) -> None:
        self._known: dict[tuple[Path, int, str], tuple[Arrays, set[str]]] = {}

    def __call__(self, spec: FmuSpec, files: Files) -> Arrays:
        arrays, sizes = self._read(spec.model_copy(update={"parameters": {}}), files)
        if given := {name: value for name, value in spec.parameters.items() if name in sizes}:
            arrays, _ = self._read(spec.model_copy(update={"parameters": given}), files)
        return arrays

    def _read(self, spec: FmuSpec, files: Files) -> tuple[Arrays, set[str]]:
        """Its arrays, and the parameters that can change their sizes."""
        path = files.find_model(spec.model or "")
        if (key := (path, path.stat().st_mtime_ns, repr(spec))) not in self._known:
            self._known[key] = (
                _described(spec, files) if _may_have_arrays(spec, files) else ({}, set())
            )
        return self._known[key]


def _described(spec: FmuSpec, files: Files) -> tuple[Arrays, set[str]]:
    from petc_master.plants.loader import PlantLoader

    with PlantLoader(files, stop=0) as loader:
        layout = loader.layout(spec)
    return arrays_in(layout.info.variables), set(layout.model.structural)


def _may_have_arrays(spec: FmuSpec, files: Files) -> bool:
    if (path := files.find_model(spec.model or "")).suffix.lower() != ".mo":
        return True
    sources = read_sources(path, files.find_libraries(spec.model or "", spec.libraries))
    return any(map(_MAY_HAVE_ARRAYS.search, sources.texts.values()))
