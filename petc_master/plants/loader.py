"""Opening the FMUs of one run."""

import logging
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

from petc_master.errors import InputError, located
from petc_master.modelica.cautions import warnings_in
from petc_master.plants.base import ModelInfo, Plant
from petc_master.plants.description.archive import unpack
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.copies import copied_bytes
from petc_master.plants.description.declared import Model, read_model
from petc_master.plants.description.layout import Layout
from petc_master.plants.description.parameters import array_sizes
from petc_master.plants.fmi.library import Library, NameTakenError, is_loaded, shared_library
from petc_master.plants.processes import thread_keys
from petc_master.plants.processes.crashes import announce_crashes
from petc_master.plants.processes.isolated import IsolatedPlant
from petc_master.plants.processes.state import ProcessState
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.imported import with_importer
from petc_master.plants.stepping.opening import open_here
from petc_master.plants.stepping.request import requested
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.decision import choose
from petc_master.plants.trials.finding import Comparison, Finding
from petc_master.plants.trials.running import Trials
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.text import MEBIBYTE
from petc_master.ticks import LONGEST_SECONDS, to_ticks

# Plants that are isolated for want of thread keys: each is a process of 40 MiB or more.
MOST_MOVED_OUT = 64
# No trial can show every global variable, so instances get a binary each while that is cheap. Some
# FMUs leak at every load, so it counts over the process; with no trial to fall back on, over a run.
MOST_COPIES = 256
MOST_COPIED_BYTES = 1024 * MEBIBYTE
# It has the last word on how a plant is stepped.
RecipeChange = Callable[[Recipe], Recipe]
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
        self.trials = Trials(is_endless=stop is None)
        self._state = ProcessState()
        self._foreign: list[FmuPlant] = []  # in this process
        self._opened: Counter[Model] = Counter()
        self._writers: dict[str, Model] = {}  # of each file in the working folder
        self._comparisons: dict[tuple[Model, int], Comparison] = {}
        self._said: set[str] = set()
        self._moved_out: list[IsolatedPlant] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._foreign:
            self._state.restore()
        if self._scratch is not None:
            self._scratch.cleanup()
            self._scratch = None

    def describe(self, spec: FmuSpec) -> ModelInfo:
        """The model's variables. It checks the keys, and runs none of the FMU's code."""
        return self.recipe("", spec).layout.info

    def open(self, name: str, spec: FmuSpec, change: RecipeChange | None = None) -> Plant:
        recipe = self.settled(self.recipe(name, spec), spec)
        recipe = change(recipe) if change else recipe
        if recipe.settings.isolate:
            return self._isolate(recipe, spec)
        if recipe.layout.model.is_own:
            return self._open_here(with_importer(recipe), spec)
        if thread_keys.are_scarce():
            return self._move_out(recipe, spec)
        try:
            plant = self._open_here(with_importer(recipe), spec)
        except NameTakenError as error:
            return self._isolate(recipe, spec, error.problem)
        if changes := self._state.restore():
            plant.close()
            self._state.restore()
            return self._isolate(recipe, spec, f"it changes {changes}")
        plant.after_start = partial(self.check_process, plant)
        return plant

    def check_process(self, *suspects: FmuPlant) -> None:
        """Undo what FMUs have done to this process since they were set up, and say so."""
        if self._foreign and (changes := self._state.restore()):
            who = "it" if suspects or len(self._foreign) == 1 else "it or another FMU"
            for plant in suspects or self._foreign:
                plant.doubt(f"{who} changed {changes}, which was put back; set isolate = true")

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
        recipe = requested(name, spec, self.layout(spec), self._files, self._start, self._stop)
        if (model := recipe.layout.model).is_own:
            for text in warnings_in(model.folder, recipe.start_values):
                recipe = replace(recipe, settings=recipe.settings.noting(text))
                self._say(f"Warning: {text}")
        return recipe

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            _logger.warning("%s", text)

    def settled(self, recipe: Recipe, spec: FmuSpec) -> Recipe:
        """With every choice made, which may take a trial."""
        model = recipe.layout.model
        if model.is_own:
            return recipe

        def trial(settings: Settings, thorough: bool, grid: int) -> Finding:
            return self._step_trial(replace(recipe, settings=settings), spec, thorough, grid)

        compare = partial(self._comparison, recipe, spec)
        recipe = replace(recipe, settings=choose(spec, recipe, trial, compare))
        self._opened[model] += 1
        files = recipe.settings.work_files
        if shared := [name for name in files if self._writers.setdefault(name, model) is not model]:
            settings = recipe.settings.in_own_folder(f"another FMU writes {shared[0]} too")
            recipe = replace(recipe, settings=settings)
        elif self._opened[model] > 1 and spec.trial:
            recipe = self._kept_apart(recipe, spec)
        elif self._opened[model] > MOST_COPIES:
            note = (
                "with no trial, it is not known whether instances of one binary disturb each other"
            )
            recipe = replace(recipe, settings=recipe.settings.noting(note))
        for doubt in recipe.settings.doubts:
            self._say(f"{spec.model}: {doubt}")
        return recipe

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
            libraries = self._files.find_libraries(spec.model or "", spec.libraries)
        with located(key="model"):
            path = self._files.find_model(spec.model or "")
            if path.suffix.lower() == ".mo":
                from petc_master.modelica.cache import fmu_of

                path = fmu_of(path, spec.model_class, libraries)
            elif spec.model_class or libraries:
                raise InputError(
                    "'model_class' and 'libraries' are for Modelica sources, and this is an FMU",
                    "Remove them.",
                )
            return read_model(unpack(path, self.scratch))

    def _step_trial(self, recipe: Recipe, spec: FmuSpec, thorough: bool, grid: int) -> Finding:
        if not thorough:
            # What fails as it was exported goes to model exchange whatever its parameters.
            finding = self.trials.steps(self._as_exported(recipe), spec, thorough, grid)
            if finding.kind != "free" and not finding.failure:
                return finding
        return self.trials.steps(recipe, spec, thorough, grid)

    def _comparison(self, recipe: Recipe, spec: FmuSpec, grid: int) -> Comparison:
        """Once for an FMU: as it was exported, or else with its first plant's parameters."""
        if (key := (recipe.layout.model, grid)) not in self._comparisons:
            found = self.trials.comparison(self._as_exported(recipe), spec, grid)
            if found.kind != "agrees":
                found = self.trials.comparison(recipe, spec, grid)
            self._comparisons[key] = found
        return self._comparisons[key]

    def _as_exported(self, recipe: Recipe) -> Recipe:
        return replace(recipe, layout=self._layout(recipe.layout.model, ()), start_values={})

    def _kept_apart(self, recipe: Recipe, spec: FmuSpec) -> Recipe:
        """For a further instance of an FMU, where a copy of its files is not enough."""
        settings = recipe.settings
        match self.trials.company(recipe, spec, may_share=False).needs:
            case "folders":
                settings = settings.in_own_folder("its instances share work files")
            case "more":
                settings = settings.isolating("its instances disturb each other").doubting(
                    "in the trial even copies of it disturbed each other, perhaps through a file"
                )
        return replace(recipe, settings=settings)

    def _isolate(self, recipe: Recipe, spec: FmuSpec, reason: str = "") -> IsolatedPlant:
        find_binary(recipe.layout.model, recipe.settings.interface)  # compile it here
        settings = recipe.settings.isolating(reason)
        return IsolatedPlant(with_importer(replace(recipe, settings=settings)), spec.timeout)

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
        self._moved_out.append(self._isolate(recipe, spec, cause))
        return self._moved_out[-1]

    def _open_here(self, recipe: Recipe, spec: FmuSpec) -> FmuPlant:
        model, interface = recipe.layout.model, recipe.settings.interface
        announce_crashes()
        with ExitStack() as unloading:
            unloading.callback(self._state.restore)
            if self._needs_own_copy(recipe, spec):
                library = Library(model, interface, is_private=True)
                unloading.callback(library.unload)
            else:
                library = shared_library(model, interface)
            plant = open_here(recipe, library)
            unloading.pop_all()
        if library.is_private:
            plant.after_close.callback(library.unload)
        if not model.is_own:
            self._foreign.append(plant)
        return plant

    def _needs_own_copy(self, recipe: Recipe, spec: FmuSpec) -> bool:
        model = recipe.layout.model
        if model.is_own or not is_loaded(model):
            return False
        if model.interfaces[recipe.settings.interface].canBeInstantiatedOnlyOncePerProcess:
            return True
        if not spec.trial:
            return self._opened[model] <= MOST_COPIES
        is_small = self._opened[model] * copied_bytes(model) <= MOST_COPIED_BYTES
        is_cheap = is_small and Library.private_loads < MOST_COPIES
        return is_cheap or self.trials.company(recipe, spec, may_share=True).needs != "nothing"
