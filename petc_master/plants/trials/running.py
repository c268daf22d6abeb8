"""Running trials in child processes within their budget, and remembering what they found."""

import hashlib
import logging
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from petc_master.errors import InputError
from petc_master.locations import cache_folder
from petc_master.plants.description.archive import checksum, replacing
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.declared import MODEL_EXCHANGE, Model
from petc_master.plants.processes.child import Child, ChildDied, ChildHung
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.trials.budget import SLOWEST_PACE
from petc_master.plants.trials.comparison import ComparisonBench
from petc_master.plants.trials.finding import Company, Comparison, Finding, TrialHung
from petc_master.plants.trials.habits import Habits
from petc_master.plants.trials.steps import StepBench
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks

# A thousand agents that differ only in where they start should not cost a thousand trials.
MOST_TRIALS = 8
USUAL_LENGTH = to_ticks(1.0)
# Shares of the budget.
_FOR_STEPS, _FOR_EACH_OTHER = 0.8, 0.2
_FORMAT = 7  # raise it when a trial changes, so that old findings are not used
_logger = logging.getLogger(__name__)
Found = TypeVar("Found", Finding, Company, Comparison)


class Trials:
    """Those of one run. `is_endless` ones cover USUAL_LENGTH. Each may raise TrialHung."""

    def __init__(self, is_endless: bool) -> None:
        self._is_endless = is_endless
        self._known: dict[str, Any] = {}
        self._findings: dict[object, dict[str, Finding]] = defaultdict(dict)
        self._spent: dict[Model, float] = defaultdict(float)

    @contextmanager
    def habits(self, recipe: Recipe, spec: FmuSpec) -> Iterator[Callable[..., Any]]:
        """A call that runs a method of HabitBench, never from the cache. It raises ChildDied."""
        child: Child | None = None

        def find(trial: str, *arguments: object) -> Any:
            nonlocal child
            if not (child and child.is_alive):
                child = self._child(Habits, recipe, spec, _FOR_EACH_OTHER * spec.trial_budget)
                children.callback(child.close)
            with _refusing_a_hang(recipe, spec):
                return child.call("find", trial, *arguments)

        with ExitStack() as children:
            yield find

    def fresh_steps(self, recipe: Recipe, spec: FmuSpec, thorough: bool, grid: int) -> Finding:
        left = self._left(recipe.layout.model, spec)
        try:
            finding: Finding = self._find(StepBench, recipe, spec, left, thorough, grid)
        except ChildDied as death:
            return Finding("died", detail=f"it {death}", death=f"it {death}", work=left)
        return finding

    def steps(self, recipe: Recipe, spec: FmuSpec, thorough: bool, grid: int) -> Finding:
        def find() -> Finding:
            _logger.info("Trying %s at several step sizes.", recipe.layout.info.name)
            return self.fresh_steps(recipe, spec, thorough, grid)

        model, settings = recipe.layout.model, recipe.settings
        way = (settings.tolerance, settings.is_constant, thorough, grid)
        findings, parameters = self._findings[model, way], _parameters(recipe)
        if parameters not in findings:
            left = self._left(model, spec)
            if findings and (len(findings) == MOST_TRIALS or left < spec.trial_budget / 4):
                return replace(max(findings.values(), key=Finding.strictness), is_borrowed=True)
            key = self._key(recipe, left, parameters, way)
            findings[parameters] = self._remembered(Finding, key, find)
            # One from the cache counts too, or a second run would try more than the first.
            self._spent[model] += findings[parameters].work
        return findings[parameters]

    def fresh_comparison(self, recipe: Recipe, spec: FmuSpec, grid: int) -> Comparison:
        seconds = _FOR_EACH_OTHER * spec.trial_budget
        settings = replace(recipe.settings, interface=MODEL_EXCHANGE)
        try:
            find_binary(recipe.layout.model, MODEL_EXCHANGE)
        except InputError as error:
            return Comparison("empty", error.problem, may_be_kept=False)
        try:
            found: Comparison = self._find(
                ComparisonBench, replace(recipe, settings=settings), spec, seconds, grid
            )
        except ChildDied as death:
            return Comparison("unknown", f"it {death}", may_be_kept=False)
        return found

    def comparison(self, recipe: Recipe, spec: FmuSpec, grid: int) -> Comparison:
        def find() -> Comparison:
            _logger.info("Comparing the two interfaces of %s.", recipe.layout.info.name)
            return self.fresh_comparison(recipe, spec, grid)

        way = "interfaces", recipe.settings.tolerance, grid
        key = self._key(recipe, spec.trial_budget, _parameters(recipe), way)
        return self._remembered(Comparison, key, find)

    def company(self, recipe: Recipe, spec: FmuSpec, *, may_share: bool) -> Company:
        def find() -> Company:
            with suppress(ChildDied), self.habits(recipe, spec) as habit:
                found: Company | None = habit("company", may_share)
                if found:
                    return found
            return Company("copies", may_be_kept=False)

        names = sorted(recipe.start_values)
        return self._remembered(
            Company, self._key(recipe, spec.trial_budget, "instances", names, may_share), find
        )

    def _left(self, model: Model, spec: FmuSpec) -> float:
        return _FOR_STEPS * spec.trial_budget - self._spent[model]

    def _stop(self, recipe: Recipe) -> int:
        return recipe.start + USUAL_LENGTH if self._is_endless else recipe.stop

    def _find(self, bench: type, recipe: Recipe, spec: FmuSpec, seconds: float, *way: Any) -> Any:
        with (
            closing(self._child(bench, recipe, spec, seconds)) as child,
            _refusing_a_hang(recipe, spec),
        ):
            return child.call("find", *way)

    def _child(self, bench: type, recipe: Recipe, spec: FmuSpec, seconds: float) -> Child:
        find_binary(recipe.layout.model, recipe.settings.interface)  # no watchdog on a compiler
        quiet = replace(recipe.settings, log=False if spec.log is False else None)
        recipe = replace(recipe, stop=self._stop(recipe), settings=quiet)
        with _refusing_a_hang(recipe, spec):
            return Child(spec.timeout, bench, recipe, seconds, quiet=True)

    def _key(self, recipe: Recipe, *conditions: object) -> str:
        fmu = recipe.layout.info.sha256, recipe.settings.interface
        return repr((_FORMAT, fmu, recipe.start, self._stop(recipe), _language(), conditions))

    def _remembered(self, kind: type[Found], key: str, find: Callable[[], Found]) -> Found:
        if key not in self._known:
            codec = TypeAdapter(kind)
            try:
                self._known[key] = codec.validate_json(_path(key).read_bytes())
            except (OSError, ValueError):
                self._known[key] = new = find()
                if new.may_be_kept:
                    with suppress(OSError), replacing(_path(key)) as file:
                        file.write(codec.dump_json(new))
        found: Found = self._known[key]
        return found


@contextmanager
def _refusing_a_hang(recipe: Recipe, spec: FmuSpec) -> Iterator[None]:
    try:
        yield
    except ChildHung as hung:
        # No run takes more than a third of the budget, so with this one it would have ended.
        fitting = max(3 * hung.earned / SLOWEST_PACE, 1e-3)
        raise TrialHung(
            f"{recipe.layout.model.name} hangs in its trial, or is too slow for it: it {hung}",
            f"Raise timeout to wait for it, or try less of it with trial_budget = "
            f"{min(10 ** math.floor(math.log10(fitting)), spec.trial_budget / 10):g}. Or set "
            "trial = false, and choose max_step or interface yourself.",
            key="model",
        ) from None


def _parameters(recipe: Recipe) -> str:
    """With the content of the files that they name."""
    contents = []
    for value in recipe.start_values.values():
        with suppress(OSError, ValueError):
            if isinstance(value, str) and Path(value).is_file():
                contents.append(checksum(Path(value)))
    return repr((recipe.start_values, contents))


def _language() -> list[str | None]:
    """An FMU that takes up the user's locale disturbs its process under some and not others."""
    return [os.environ.get(name) for name in ("LC_ALL", "LC_NUMERIC", "LANG", "LOCPATH")]


def _path(key: str) -> Path:
    return cache_folder("trials") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
