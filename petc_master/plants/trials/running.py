"""Running trials in child processes within their budget, and remembering what they found."""

import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from petc_master.locations import cache_folder
from petc_master.plants.description.archive import checksum, replacing
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.declared import Model
from petc_master.plants.processes.child import Child, ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.trials.finding import Company, Finding
from petc_master.plants.trials.habits import Habits
from petc_master.plants.trials.steps import StepBench
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks

# A thousand agents that differ only in where they start should not cost a thousand trials.
MOST_TRIALS = 8
USUAL_LENGTH = to_ticks(1.0)
_FOR_HABITS = 0.2  # of the budget
_FORMAT = 5  # raise it when a trial changes, so that old findings are not used
_logger = logging.getLogger(__name__)
Found = TypeVar("Found", Finding, Company)


class Trials:
    """Those of one run. `is_endless` ones cover USUAL_LENGTH."""

    def __init__(self, is_endless: bool) -> None:
        self._is_endless = is_endless
        self._known: dict[str, Any] = {}
        self._findings: dict[object, dict[str, Finding]] = defaultdict(dict)
        self._spent: dict[Model, float] = defaultdict(float)

    @contextmanager
    def habits(self, recipe: Recipe, spec: FmuSpec) -> Iterator[Callable[[str], Any]]:
        """A call that runs a method of HabitBench, never from the cache. It raises ChildDied."""
        child: Child | None = None

        def find(trial: str) -> Any:
            nonlocal child
            if not (child and child.is_alive):
                child = self._child(Habits, recipe, spec, _FOR_HABITS * spec.trial_budget)
                children.callback(child.close)
            return child.call("find", trial)

        with ExitStack() as children:
            yield find

    def fresh_steps(self, recipe: Recipe, spec: FmuSpec, thorough: bool, grid: int) -> Finding:
        model = recipe.layout.model
        try:
            with closing(self._child(StepBench, recipe, spec, self._left(model, spec))) as child:
                finding: Finding = child.call("find", thorough, grid)
                self._spent[model] += child.call("spent")
        except ChildDied as death:
            self._spent[model] = spec.trial_budget  # a hang would only be waited for again
            return Finding("died", detail=f"it {death}", death=f"it {death}")
        return finding

    def steps(self, recipe: Recipe, spec: FmuSpec, thorough: bool, grid: int) -> Finding:
        def find() -> Finding:
            _logger.info("Trying %s at several step sizes.", recipe.layout.info.name)
            return self.fresh_steps(recipe, spec, thorough, grid)

        model, settings = recipe.layout.model, recipe.settings
        way = (settings.tolerance, settings.is_constant, thorough, grid)
        findings, parameters = self._findings[model, way], _parameters(recipe)
        if parameters not in findings:
            span = (recipe.start, self._stop(recipe), spec.trial_budget)
            key = _key(recipe, (parameters, way, span, _language()))
            is_spent = self._left(model, spec) < spec.trial_budget / 4 and not _path(key).exists()
            if findings and (len(findings) == MOST_TRIALS or is_spent):
                return replace(max(findings.values(), key=Finding.strictness), is_borrowed=True)
            findings[parameters] = self._remembered(Finding, key, find)
        return findings[parameters]

    def company(self, recipe: Recipe, spec: FmuSpec) -> Company:
        def find() -> Company:
            with suppress(ChildDied), self.habits(recipe, spec) as habit:
                found: Company | None = habit("company")
                if found:
                    return found
            return Company("copies", may_be_kept=False)

        return self._remembered(
            Company, _key(recipe, ("instances", sorted(recipe.start_values))), find
        )

    def _left(self, model: Model, spec: FmuSpec) -> float:
        return (1 - _FOR_HABITS) * spec.trial_budget - self._spent[model]

    def _stop(self, recipe: Recipe) -> int:
        return recipe.start + USUAL_LENGTH if self._is_endless else recipe.stop

    def _child(self, bench: type, recipe: Recipe, spec: FmuSpec, seconds: float) -> Child:
        find_binary(recipe.layout.model, recipe.settings.interface)  # no watchdog on a compiler
        recipe = replace(recipe, stop=self._stop(recipe))
        return Child(spec.timeout, bench, recipe, seconds, quiet=True)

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


def _key(recipe: Recipe, conditions: object) -> str:
    return repr((_FORMAT, recipe.layout.info.sha256, recipe.settings.interface, conditions))


def _path(key: str) -> Path:
    return cache_folder("trials") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
