"""Running a trial in a child process, and remembering what it found."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from petc_master.locations import cache_folder
from petc_master.plants.description.archive import replacing
from petc_master.plants.description.binary import find_binary
from petc_master.plants.processes.child import Child, ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.trials.habits import HabitBench
from petc_master.plants.trials.steps import Finding, StepBench, horizon

_FORMAT = 3  # raise it when a trial changes, so that old findings are not used
_logger = logging.getLogger(__name__)


class Trials:
    def __init__(self, scratch: Callable[[], Path], length: int) -> None:
        self._scratch = scratch
        self._horizon = horizon(length)
        self._known: dict[str, Finding] = {}

    def run(
        self, bench: type, recipe: Recipe, timeout: float, trial: str, *arguments: object
    ) -> Any:
        """One method of a bench, never from the cache. It raises ChildDied."""
        find_binary(recipe.layout.model, recipe.settings.interface)  # no watchdog on a compiler
        recipe = replace(recipe, start=0, stop=self._horizon)
        with closing(Child(timeout, bench, recipe, self._scratch())) as child:
            return child.call(trial, *arguments)

    def steps(self, recipe: Recipe, timeout: float, thorough: bool) -> Finding:
        def find() -> Finding:
            _logger.info("Trying %s at several step sizes, once.", recipe.layout.info.name)
            finding: Finding = self.run(StepBench, recipe, timeout, "find", thorough)
            return finding

        conditions = (recipe.start_values, recipe.settings.tolerance, self._horizon, thorough)
        return self._remembered(
            recipe, conditions, find, lambda death: Finding("died", detail=f"it {death}")
        )

    def can_share(self, recipe: Recipe, timeout: float) -> bool:
        """Whether instances of one loaded binary were seen to leave each other alone."""

        def find() -> Finding:
            shares_state = self.run(HabitBench, recipe, timeout, "shares_state")
            return Finding("free" if shares_state is False else "dependent")

        finding = self._remembered(recipe, "instances", find, lambda _: Finding("died"))
        return finding.kind == "free"

    def _remembered(
        self,
        recipe: Recipe,
        conditions: object,
        find: Callable[[], Finding],
        after_death: Callable[[ChildDied], Finding],
    ) -> Finding:
        key = repr((_FORMAT, recipe.layout.info.sha256, recipe.settings.interface, conditions))
        if key not in self._known:
            try:
                self._known[key] = _cached(key, find)
            except ChildDied as death:  # not kept: the machine may only have been busy
                self._known[key] = after_death(death)
        return self._known[key]


def _cached(key: str, find: Callable[[], Finding]) -> Finding:
    path = cache_folder("trials") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
    codec = TypeAdapter(Finding)
    with suppress(OSError, ValueError):
        return codec.validate_json(path.read_bytes())
    finding = find()
    with suppress(OSError), replacing(path) as file:
        file.write(codec.dump_json(finding))
    return finding
