"""A plant in a process of its own, under a watchdog.

Steps and writes need no answer, so they wait here and travel with the next read.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from petc_master.errors import InputError, PlantError
from petc_master.plants.base import Plant, PlantReport, Reader, Writer
from petc_master.plants.processes.child import Child, ChildDied
from petc_master.plants.processes.host import ADVANCE, Host, shared_number
from petc_master.plants.stepping.fmu import Recipe
from petc_master.ticks import to_seconds

_MOST_WAITING = 256  # numbers; so the failure of a plant that is seldom read still shows soon


class IsolatedPlant(Plant):
    def __init__(self, recipe: Recipe, timeout: float) -> None:
        self.name = recipe.name
        self.info = recipe.info
        self._stop, settings = recipe.stop, recipe.settings
        self._time = self._goal = recipe.start  # where it is known to be, and is to go
        self._orders: list[float] = [0]  # as `Child.order` takes them
        self._sizes = {ADVANCE: 1}  # for each order but a read: the numbers that follow it
        self._report = PlantReport(settings.notes + settings.doubts, settings.doubts)
        try:
            self._child = Child(timeout, Host, recipe)
            try:
                self._progress = progress = shared_number(self._child.call("share_progress"))
                self._child.sign_of_life = lambda: progress.value  # the timeout is for each step
                self.refreshes_outputs, self.staleness = self._child.call("open")
            except InputError:
                self._child.close()
                raise
        except ChildDied as death:
            raise PlantError(
                self.name, to_seconds(self._time), f"it {death} while it was set up"
            ) from None

    @property
    def is_alive(self) -> bool:
        return self._child.is_alive

    def reader(self, names: Sequence[str]) -> Reader:
        return partial(self._send, self._call("while it was set up", "bind", True, list(names)))

    def writer(self, names: Sequence[str]) -> Writer:
        port = self._call("while it was set up", "bind", False, list(names))
        self._sizes[port] = len(names)

        def write(values: Sequence[float]) -> None:
            self._orders += (port, *values)
            if len(self._orders) > _MOST_WAITING or self._goal >= self._stop:
                self._send()

        return write

    def start(self) -> None:
        self._call("while it initialised", "start")

    def advance(self, now: int) -> None:
        if now > self._goal:
            self._goal = now
            self._orders += (ADVANCE, now)
            if len(self._orders) > _MOST_WAITING or now >= self._stop:
                self._send()

    def close(self) -> None:
        if not self._child.is_alive:
            return
        with suppress(PlantError):  # the run has ended early, for a reason of its own
            self._send()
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

    def _call(self, doing: str, method: str, *arguments: object) -> Any:
        self._send()
        try:
            return self._child.call(method, *arguments)
        except ChildDied as death:
            raise PlantError(self.name, to_seconds(self._time), f"it {death} {doing}") from None

    def _send(self, reader: int = 0) -> list[float]:
        """The orders that wait, and then the read of this port, if any."""
        orders, self._orders = self._orders, [0]
        if reader:
            orders.append(reader)
        elif len(orders) == 1:
            return []
        try:
            answer = self._child.order(orders)
        except ChildDied as death:
            raise self._death_among(orders[1:], death) from None
        self._time = self._goal
        return answer

    def _death_among(self, orders: list[float], death: ChildDied) -> PlantError:
        at, time = 0, self._time
        done = min(self._progress.value, len(orders) - 1)
        while (following := at + 1 + self._sizes.get(int(orders[at]), 0)) <= done:
            time = int(orders[at + 1]) if orders[at] == ADVANCE else time
            at = following
        if orders[at] == ADVANCE:
            doing = f"on the way to t = {to_seconds(int(orders[at + 1])):.9g} s"
        else:
            doing = "while an input was set" if orders[at] in self._sizes else "while it was read"
        return PlantError(self.name, to_seconds(time), f"it {death} {doing}")
