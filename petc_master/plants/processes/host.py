"""The child's side of an isolated plant.

Orders come as one list of numbers: ADVANCE and a tick, a writer's port and its values, or at the
end a reader's port. The answer is that reader's values.
"""

import mmap
import os
import tempfile
from collections.abc import Callable
from ctypes import addressof, byref, c_uint, c_uint32
from pathlib import Path
from typing import Any

from petc_master.plants.base import PlantReport
from petc_master.plants.fmi.library import Library
from petc_master.plants.importer.structures import Port, Server
from petc_master.plants.processes.messages import Pipes
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.imported import ImportedPlant
from petc_master.plants.stepping.opening import open_here
from petc_master.ticks import NEVER

ADVANCE = 0


def shared_number(path: Path) -> c_uint32:
    with path.open("r+b") as file:
        return c_uint32.from_buffer(mmap.mmap(file.fileno(), 0))


class Host:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        # Each port's call, and its number of values: None for a reader.
        self._ports: list[tuple[Callable[..., Any], int | None]] = []
        self._progress = c_uint32()
        self._server: Server | None = None
        self._references: list[Any] = [(c_uint * 0)()]  # of each port, for the server

    def share_progress(self) -> Path:
        """A file that says where the present order begins. It still tells after a crash."""
        path = Path(tempfile.mkdtemp()) / "progress"
        path.write_bytes(bytes(c_uint32()))
        self._progress = shared_number(path)
        return path

    def open(self) -> tuple[bool, int]:
        recipe = self._recipe
        if recipe.settings.own_folder:
            os.chdir(tempfile.mkdtemp())
        library = Library(recipe.layout.model, recipe.settings.interface, is_private=True)
        self._plant = plant = open_here(recipe, library)
        self._ports.append((lambda values: plant.advance(int(values[0])), 1))
        return plant.refreshes_outputs, plant.staleness

    def bind(self, is_reader: bool, names: list[str]) -> int:
        plant = self._plant
        self._ports.append(
            (plant.reader(names), None) if is_reader else (plant.writer(names), len(names))
        )
        if isinstance(plant, ImportedPlant):
            self._references.append((c_uint * len(names))(*plant.references(names)))
        if self._server:
            self._prepare_server()
        return len(self._ports) - 1

    def start(self) -> None:
        self._plant.start()
        settings = self._recipe.settings
        if settings.importer and not (
            settings.inner_step or settings.shift or settings.is_constant
        ):
            self._prepare_server()

    def report(self) -> PlantReport:
        return self._plant.report()

    def close(self) -> PlantReport:
        self._server = None
        self._plant.close()
        return self.report()

    def receive(self, pipes: Pipes) -> Any:
        """The next message that the importer has not dealt with in full."""
        self._progress.value = 0
        if not (server := self._server):
            return pipes.receive()
        plant = self._plant
        assert isinstance(plant, ImportedPlant)
        server.reading, server.writing, server.time = pipes.reading, pipes.writing, plant.time
        plant.adapter.importer.serve(plant.handle, byref(server))
        plant.time = int(server.time)
        pipes.unread = bytes(server.message)[: max(server.length, 0)]
        orders = pipes.receive()
        if server.status:
            at = self._progress.value
            if orders[at] != ADVANCE:
                raise plant.error(plant.adapter.failure())
            plant.finish_step(server.status, int(orders[at + 1]))
        return orders

    def obey(self, orders: list[float]) -> list[float]:
        """From where the importer has left off, if it has begun."""
        while (at := self._progress.value) < len(orders):
            call, count = self._ports[int(orders[at])]
            if count is None:
                return list(call())
            call(orders[at + 1 : at + 1 + count])
            self._progress.value += 1 + count
        return []

    def _prepare_server(self) -> None:
        ports = [
            Port(addressof(references), len(references), count is None)
            for references, (_, count) in zip(self._references, self._ports, strict=True)
        ]
        min_step, max_step, _ = self._plant.limits
        self._server = Server(
            ports=(Port * len(ports))(*ports),
            progress=addressof(self._progress),
            min_step=max(min_step, 1),
            max_step=max_step or NEVER,
        )
