"""The event loop in Python. It runs every scenario."""

from collections.abc import Callable

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.engine.agent import OWN, Agent, Journal, Route
from petc_master.engine.base import FRAME_WIDTH, Batch, Engine
from petc_master.engine.carrier import Carrier
from petc_master.engine.system import System
from petc_master.errors import RunError
from petc_master.network.media.opening import open_medium
from petc_master.network.queue import Events
from petc_master.plants.coupling.grid import Grid, GridRecord
from petc_master.ticks import NEVER

# Waits until a tick is due in real time, and gives the lateness.
Wait = Callable[[int], int]


class PythonEngine(Engine):
    name = "python"

    def __init__(self, system: System, grid: Grid, wait: Wait | None = None) -> None:
        self._system = system
        self._grid = grid
        self._wait = wait
        self._pacing: list[int] = []
        self._journal = Journal()
        self._carrier = Carrier(open_medium(system.timing.bus, system.scenario))
        self.agents = [
            Agent(index, system, grid, self._journal, self._carrier)
            for index in range(len(system.agents))
        ]
        self._connect()
        if not system.has_grid:
            grid.due = NEVER
        place = {column: index for index, column in enumerate(system.sample_units)}
        self._widths = np.array([2 + len(each.columns) for each in system.agents], dtype=np.int64)
        # Where each agent's record holds each column of the table; 0 if it does not.
        self._offsets = np.zeros((len(place), len(system.agents)), dtype=np.int64)
        for agent, setup in enumerate(system.agents):
            for offset, column in enumerate(setup.columns, start=2):
                self._offsets[place[column], agent] = offset

    def run(self, events: Events) -> Batch:
        failure = None
        try:
            self._loop(events)
        except RunError as error:
            failure = error
        self._system.check_process()
        grid, journal = self._grid, self._journal
        sent, eta, values = self._unpack_samples(events.agents)
        grid_values = np.array(grid.rows).reshape(len(grid.rows), len(self._system.grid_units))
        grid.rows.clear()
        return Batch(
            sent,
            eta,
            values,
            departures=_drain(journal.departures).reshape(-1, 3),
            deliveries=_drain(journal.deliveries).reshape(-1, 2),
            frames=_drain(self._carrier.frames).reshape(-1, FRAME_WIDTH),
            grid_times=_drain(grid.times),
            grid_values=grid_values,
            pacing=_drain(self._pacing).reshape(-1, 2) if self._wait else None,
            failure=failure,
        )

    def finish(self) -> list[list[float]]:
        stop = self._system.stop
        if self._wait:
            self._wait(stop)
        for plant in self._system.plants.values():
            plant.advance(stop)
        self._system.check_process()
        return [agent.outputs_at(stop) for agent in self.agents]

    def grid_record(self) -> GridRecord:
        return self._grid.record

    def readers_of_local(self) -> list[str]:
        with_laws = (agent for agent in self.agents if agent.setup.own_trigger is None)
        return [agent.setup.name for agent in with_laws if agent.knowledge.local_was_read]

    def _loop(self, events: Events) -> None:
        agents, grid, wait = self.agents, self._grid, self._wait
        medium = self._carrier.shared if self._system.timing.bus else None
        times = events.times.tolist()
        measured: list[Agent] = []
        for now, index, following in zip(
            times, events.agents.tolist(), [*times[1:], NEVER], strict=False
        ):
            # An exchange comes before a sample at the same instant.
            if grid.due <= now:
                self._exchange_until(now)
            if medium and medium.due <= now:
                self._carrier.advance(now)
            agent = agents[index]
            if wait:
                lateness = wait(now)
                agent.measure(now)
                self._pacing += (lateness, agent.setup.plant.age())
            else:
                agent.measure(now)
            # Every agent of an instant measures before any of them acts.
            if following == now:
                measured.append(agent)
                continue
            if measured:
                for earlier in measured:
                    earlier.act(now)
                measured.clear()
            agent.act(now)
        self._exchange_until(events.until)
        self._carrier.end_stretch(events.until)

    def _exchange_until(self, now: int) -> None:
        while self._grid.due <= now:
            if self._wait:
                self._wait(self._grid.due)
            self._grid.exchange()

    def _connect(self) -> None:
        by_name = {agent.setup.name: agent for agent in self.agents}
        heard = dict.fromkeys(by_name, 0)
        for index, channel in enumerate(self._system.timing.channels):
            sender, receiver = by_name[channel.link.sender], by_name[channel.link.receiver]
            if sender is receiver:
                slot, sender.hears_itself = OWN, True
            else:
                slot = heard[channel.link.receiver]
                heard[channel.link.receiver] += 1
            sender.routes.append(Route(index, receiver, slot, channel, channel.one_by_one()))

    def _unpack_samples(self, agents: Integers) -> tuple[Flags, Floats, Floats]:
        flat = np.array(self._journal.samples, dtype=np.float64)
        self._journal.samples.clear()
        ends = np.cumsum(self._widths[agents])
        agents = agents[: ends.searchsorted(flat.size, side="right")]
        starts = ends[: agents.size] - self._widths[agents]
        offsets = self._offsets[:, agents]
        return (
            flat[starts] != 0,
            flat[starts + 1],
            np.where(offsets, flat[starts + offsets], np.nan),
        )


def _drain(numbers: list[int]) -> Integers:
    array = np.array(numbers, dtype=np.int64)
    numbers.clear()
    return array
