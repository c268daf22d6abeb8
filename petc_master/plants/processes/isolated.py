"""A plant in a process of its own, under a watchdog."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from petc_master.errors import InputError, PlantError
from petc_master.plants.base import Plant, PlantReport, Reader, Writer
from petc_master.plants.fmi.library import Library
from petc_master.plants.processes.child import Child, ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.opening import open_here
from petc_master.ticks import to_seconds


class _Host:
    """The child's side."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._ports: list[Any] = []

    def open(self) -> tuple[bool, int]:
        recipe = self._recipe
        if recipe.settings.own_folder:
            os.chdir(tempfile.mkdtemp())
        library = Library(recipe.layout.model, recipe.settings.interface, is_private=True)
        self._plant = open_here(recipe, library)
        return self._plant.refreshes_outputs, self._plant.staleness

    def bind(self, kind: str, names: list[str]) -> int:
        self._ports.append(getattr(self._plant, kind)(names))
        return len(self._ports) - 1

    def use(self, port: int, *values: list[float]) -> Any:
        return self._ports[port](*values)

    def start(self) -> None:
        self._plant.start()

    def advance(self, now: int) -> None:
        self._plant.advance(now)

    def report(self) -> PlantReport:
        return self._plant.report()

    def close(self) -> PlantReport:
        self._plant.close()
        return self.report()


class IsolatedPlant(Plant):
    def __init__(self, recipe: Recipe, timeout: float) -> None:
        self.name = recipe.name
        self.info = recipe.info
        self._time, settings = recipe.start, recipe.settings
        self._report = PlantReport(settings.notes + settings.doubts, settings.doubts)
        try:
            self._child = Child(timeout, _Host, recipe)
            try:
                self.refreshes_outputs, self.staleness = self._child.call("open")
            except InputError:
                self._child.close()
                raise
        except ChildDied as death:
            raise PlantError(
                self.name, to_seconds(self._time), f"it {death} while it was set up"
            ) from None

    def _call(self, doing: str, method: str, *arguments: object) -> Any:
        try:
            return self._child.call(method, *arguments)
        except ChildDied as death:
            raise PlantError(self.name, to_seconds(self._time), f"it {death} {doing}") from None

    @property
    def is_alive(self) -> bool:
        return self._child.is_alive

    def reader(self, names: Sequence[str]) -> Reader:
        port = self._call("while it was set up", "bind", "reader", list(names))
        return lambda: self._call("while it was read", "use", port)

    def writer(self, names: Sequence[str]) -> Writer:
        port = self._call("while it was set up", "bind", "writer", list(names))
        return lambda values: self._call("while an input was set", "use", port, list(values))

    def start(self) -> None:
        self._call("while it initialised", "start")

    def advance(self, now: int) -> None:
        if now > self._time:
            self._call(f"on the way to t = {to_seconds(now):.9g} s", "advance", now)
            self._time = now

    def close(self) -> None:
        if not self._child.is_alive:
            return
        report = self.report()
        try:
            self._report = self._child.call("close")
        except ChildDied as death:
            notes = (*report.notes, f"after the run it {death}")
            self._report = PlantReport(notes, report.outside_proof, report.counters)
        finally:
            self._child.close()

    def report(self) -> PlantReport:
        with suppress(ChildDied):
            self._report = self._child.call("report")
        return self._report
