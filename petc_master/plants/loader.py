"""Opening the FMUs of one run."""

import logging
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Self

from petc_master.errors import InputError, located
from petc_master.plants.base import ModelInfo, Plant
from petc_master.plants.description.archive import unpack
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.declared import Model, read_model
from petc_master.plants.description.layout import Layout
from petc_master.plants.description.parameters import array_sizes, start_values
from petc_master.plants.fmi.library import Library, is_loaded, shared_library
from petc_master.plants.processes import thread_keys
from petc_master.plants.processes.isolated import IsolatedPlant
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.opening import open_here
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.decision import choose, requested
from petc_master.plants.trials.running import Trials
from petc_master.plants.trials.steps import USUAL_LENGTH, Finding
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import LONGEST_SECONDS, to_ticks

# A thousand agents that differ only in where they start should not cost a thousand trials.
MOST_TRIALS = 8
# Plants that are isolated for want of thread keys: each is a process of 40 MiB or more.
MOST_MOVED_OUT = 64
_logger = logging.getLogger(__name__)


class PlantLoader:
    """It finds, unpacks and reads each model once. Close its plants before leaving it."""

    def __init__(self, files: Files, stop: int | None, start: int = 0) -> None:
        """`stop` is None for plants that run for as long as they are wanted."""
        self._files = files
        self._start = start
        self._stop = to_ticks(LONGEST_SECONDS) if stop is None else stop
        self._models: dict[tuple[object, ...], Model] = {}
        self._layouts: dict[tuple[object, ...], Layout] = {}
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.trials = Trials(self.scratch, USUAL_LENGTH if stop is None else stop - start)
        self._findings: dict[tuple[object, ...], dict[str, Finding]] = defaultdict(dict)
        self._said: set[str] = set()
        self._moved_out: list[IsolatedPlant] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()
            self._scratch = None

    def describe(self, spec: FmuSpec) -> ModelInfo:
        """The model's variables. It checks the keys, and runs none of the FMU's code."""
        return self.recipe("", spec).layout.info

    def open(self, name: str, spec: FmuSpec) -> Plant:
        recipe = self.settled(self.recipe(name, spec), spec)
        if recipe.settings.isolate:
            return self._isolate(recipe, spec)
        if not recipe.layout.model.is_own and thread_keys.are_scarce():
            return self._move_out(recipe, spec)
        return self._open_here(recipe, spec)

    def open_in_process(self, name: str, spec: FmuSpec) -> FmuPlant:
        """For code that calls FMI itself: on FMPy, never isolated, and with no step trial.

        Name the interface in `spec`. The plant is in initialisation mode until `start`.
        `plant.instance.fmu` is FMPy's object, `plant.layout.slots` has the value references, and
        `plant.layout.model.description` is FMPy's model description.
        """
        spec = spec.model_copy(update={"backend": "fmpy", "isolate": False})
        return self._open_here(self.recipe(name, spec), spec)

    def recipe(self, name: str, spec: FmuSpec) -> Recipe:
        """With the user's settings as they stand."""
        layout = self.layout(spec)
        values = start_values(layout, spec.parameters)
        return Recipe(name, layout, values, requested(spec, layout.model), self._stop, self._start)

    def settled(self, recipe: Recipe, spec: FmuSpec) -> Recipe:
        """With every choice made, which may take a trial."""
        model = recipe.layout.model
        if model.is_own:
            return recipe

        def trial(settings: Settings, thorough: bool) -> Finding:
            return self._step_trial(replace(recipe, settings=settings), spec.timeout, thorough)

        settings = choose(spec, recipe.layout, recipe.settings, trial)
        for text in (f"{spec.model}: {doubt}" for doubt in settings.doubts):
            if text not in self._said:
                self._said.add(text)
                _logger.warning("%s", text)
        return replace(recipe, settings=settings)

    def layout(self, spec: FmuSpec) -> Layout:
        source = (spec.model, spec.model_class, spec.libraries)
        if source not in self._models:
            self._models[source] = self._read(spec)
        model = self._models[source]
        return self._layout(model, array_sizes(model, spec.parameters))

    def scratch(self) -> Path:
        """A folder that goes when the loader is left."""
        if self._scratch is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
        return Path(self._scratch.name)

    def _layout(self, model: Model, sizes: tuple[tuple[str, int], ...]) -> Layout:
        if (model, sizes) not in self._layouts:
            with located(key="parameters" if sizes else "model"):
                self._layouts[model, sizes] = Layout(model, dict(sizes))
        return self._layouts[model, sizes]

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

    def _step_trial(self, recipe: Recipe, timeout: float, thorough: bool) -> Finding:
        model = recipe.layout.model
        if not thorough:
            # What fails as it was exported goes to model exchange whatever its parameters.
            exported = Recipe(
                recipe.name, self._layout(model, ()), {}, recipe.settings, recipe.stop
            )
            finding = self.trials.steps(exported, timeout, thorough)
            if finding.kind != "free":
                return finding
        findings = self._findings[model, recipe.settings.tolerance, thorough]
        parameters = repr(recipe.start_values)
        if parameters not in findings:
            if len(findings) == MOST_TRIALS:
                return replace(max(findings.values(), key=Finding.strictness), is_borrowed=True)
            findings[parameters] = self.trials.steps(recipe, timeout, thorough)
        return findings[parameters]

    def _isolate(self, recipe: Recipe, spec: FmuSpec) -> IsolatedPlant:
        find_binary(recipe.layout.model, recipe.settings.interface)  # compile it here
        return IsolatedPlant(recipe, spec.timeout)

    def _move_out(self, recipe: Recipe, spec: FmuSpec) -> IsolatedPlant:
        cause = "FMUs have used up this process's thread keys, as about 1,000 OpenModelica ones do"
        self._moved_out = [plant for plant in self._moved_out if plant.is_alive]
        if len(self._moved_out) >= MOST_MOVED_OUT:
            raise InputError(
                f"no further instance of {recipe.layout.model.name} can be made: {cause}",
                "For many runs, use `cosim sweep` or a new process. For many agents, put several "
                "on one shared plant.",
                key="model",
            )
        settings = replace(recipe.settings, isolate=True).noting(f"isolated, because {cause}")
        self._moved_out.append(self._isolate(replace(recipe, settings=settings), spec))
        return self._moved_out[-1]

    def _open_here(self, recipe: Recipe, spec: FmuSpec) -> FmuPlant:
        model, interface = recipe.layout.model, recipe.settings.interface
        if not self._needs_own_copy(recipe, spec):
            return open_here(recipe, shared_library(model, interface))
        library = Library(model, interface, copy_into=self.scratch())
        try:
            plant = open_here(recipe, library)
        except InputError:
            library.unload()
            raise
        plant.after_close = library.unload
        return plant

    def _needs_own_copy(self, recipe: Recipe, spec: FmuSpec) -> bool:
        model = recipe.layout.model
        if model.is_own or not is_loaded(model):
            return False
        if model.interfaces[recipe.settings.interface].canBeInstantiatedOnlyOncePerProcess:
            return True
        return spec.trial and not self.trials.can_share(recipe, spec.timeout)
