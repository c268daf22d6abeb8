"""Serve the kernel: draw its random numbers, empty its buffers, and put its faults into words."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.engine.base import Batch, Engine, bad_threshold, negative_inflow, undefined_law
from petc_master.engine.compiled import kernel
from petc_master.engine.compiled.assembly import Assembly
from petc_master.engine.compiled.jit import compiled, is_cached
from petc_master.engine.compiled.loops import work_of
from petc_master.engine.compiled.machine import Fault, Sheet
from petc_master.engine.system import System
from petc_master.errors import RunError
from petc_master.network.queue import Events
from petc_master.plants.coupling.extrapolation import signal_time
from petc_master.plants.coupling.grid import Grid, GridRecord, divergence, undefined_signal
from petc_master.plants.fmi.instance import StepEnd
from petc_master.plants.stepping.native import Native
from petc_master.streams import stream

_NO_EVENTS = np.zeros(0, dtype=np.int64)
_loaded: list[Callable[..., Any]] = []


def needs_compiling() -> bool:
    return not (_loaded or is_cached(kernel.run))


class CompiledEngine(Engine):
    name = "compiled"

    def __init__(
        self,
        system: System,
        grid: Grid,
        natives: Mapping[str, Native],
        reads: Mapping[str, Sequence[str]],
        writes: Mapping[str, Sequence[str]],
    ) -> None:
        assembly = Assembly(system, grid, natives, reads, writes)
        self._system, self._grid = system, grid
        self._natives = list(natives.values())
        self._writes = writes
        self._numbers = {name: index for index, name in enumerate(natives)}
        self._lent: set[int] = set()
        self._readings = assembly.readings
        self._machine = assembly.machine()
        self._state = self._machine.state[0]
        self._noises = {
            index: stream(system.scenario.spec.seed, "noise", agent.name)
            for index, agent in enumerate(system.agents)
            if agent.spec.noise
        }
        self._has_blanks = any(
            len(each.columns) < len(system.sample_units) for each in system.agents
        )
        self._draw_delays()
        self._grow_pool()
        if not _loaded:
            sheet = self._sheet(_NO_EVENTS, _NO_EVENTS)
            _loaded.append(compiled(kernel.run, (self._machine, sheet, 0, False)))

    def run(self, events: Events) -> Batch:
        self._take_back()
        sheet, state = self._sheet(events.times, events.agents), self._state
        state["row"] = state["measured"] = 0
        parts, is_done, failure = [], False, None
        while not (is_done or failure):
            is_done = _loaded[0](self._machine, sheet, events.until, False)
            self._system.check_process()
            parts.append(self._serve())
            failure = self._failure()
        departures, deliveries, frames, times, values = map(
            np.concatenate, zip(*parts, strict=True)
        )
        done = state["row"]
        rows = sheet.sent[:done], sheet.eta[:done], sheet.values[:, :done]
        return Batch(*rows, departures, deliveries, frames, times, values, failure=failure)

    def finish(self) -> list[list[float]]:
        self._take_back()
        machine = self._machine
        self._state["row"] = self._state["measured"] = 0
        sheet, is_done = self._sheet(_NO_EVENTS, _NO_EVENTS), False
        while not is_done:
            self._state["needs_service"] = False
            is_done = _loaded[0](machine, sheet, self._system.stop, True)
            self._system.check_process()
            if failure := self._failure():
                raise failure
        self._account()
        spans = zip(
            machine.fmus.readings["first_value"], machine.agents["output_count"], strict=False
        )
        return [machine.memory[first : first + count].tolist() for first, count in spans]

    def lend(self, plant: str) -> None:
        if (index := self._numbers[plant]) in self._lent:
            return
        self._lent.add(index)
        record, inputs = self._machine.fmus.plants[index], self._writes[plant]
        self._natives[index].account(int(record["time"]), 0, float(record["worst_offset"]))
        if inputs and (record["is_dirty"] or record["is_imported"]):  # they may be held back
            values = self._machine.memory[record["first_input"] :][: len(inputs)]
            self._system.plants[plant].writer(inputs)(values.tolist())

    def _take_back(self) -> None:
        while self._lent:
            index = self._lent.pop()
            self._machine.fmus.plants["time"][index] = self._natives[index].taken_back()

    @property
    def crash_suspect(self) -> str:
        return list(self._system.plants)[int(self._state["calling"])]

    def grid_record(self) -> GridRecord:
        totals = ("exchanges", "worst_error", "error_integral", "longest_step")
        return GridRecord(
            *(self._state[key].item() for key in totals),
            *(self._machine.grid.drives[key] for key in ("gap_integral", "lowest", "highest")),
        )

    def _sheet(self, times: Integers, agents: Integers) -> Sheet:
        count = len(times)
        values = np.empty((len(self._system.sample_units), count))
        if self._has_blanks:
            values.fill(np.nan)
        return Sheet(
            times, agents, self._draw_noise(agents), np.empty(count, bool), np.empty(count), values
        )

    def _draw_noise(self, agents: Integers) -> Floats:
        if not self._noises:
            return np.zeros(0)
        records = self._machine.agents
        counts = np.bincount(agents, minlength=len(records)) * records["noise_count"]
        records["noise_cursor"] = np.cumsum(counts) - counts
        return np.concatenate(
            [noise.standard_normal(counts[k]) for k, noise in self._noises.items()]
        )

    def _serve(self) -> tuple[Integers, Integers, Integers, Integers, Floats]:
        machine, state = self._machine, self._state
        taken = (
            machine.network.departures[: state["departed"]].copy(),
            machine.network.deliveries[: state["delivered"]].copy(),
            machine.network.frames[: state["frames"]].copy(),
            machine.grid.times[: state["grid_rows"]].copy(),
            machine.grid.values[: state["grid_rows"]].copy(),
        )
        state["departed"] = state["delivered"] = state["frames"] = state["grid_rows"] = 0
        if state["needs_service"]:
            state["needs_service"] = False
            self._draw_delays()
            self._grow_pool()
        return taken

    def _draw_delays(self) -> None:
        """Top up each route that has used half of what was drawn for it."""
        routes, delays = self._machine.network.routes, self._machine.network.delays
        links, cursors, drawn = routes["link"], routes["cursor"], routes["drawn"]
        for route in np.flatnonzero(2 * cursors >= drawn).tolist():
            left = delays[route, cursors[route] : drawn[route]]
            fresh = self._system.timing.channels[links[route]].draw(delays.shape[1] - len(left))
            cursors[route], drawn[route] = 0, len(left) + len(fresh)
            delays[route, : drawn[route]] = np.concatenate((left, fresh))

    def _grow_pool(self) -> None:
        network, state = self._machine.network, self._state
        size = len(network.packets)
        if state["free_count"] > 2 * len(network.routes):
            return
        added = np.zeros(size + 2 * len(network.routes) + 1, dtype=network.packets.dtype)
        added["next"] = np.append(np.arange(size + 1, size + len(added)), state["free_packet"])
        state["free_packet"], state["free_count"] = size, state["free_count"] + len(added)
        grown = network._replace(
            packets=np.concatenate((network.packets, added), dtype=added.dtype),
            payloads=np.pad(network.payloads, ((0, len(added)), (0, 0))),
            # Between two services, no more can be delivered than were on their way or departed.
            deliveries=np.zeros((size + len(added) + len(network.departures), 2), np.int64),
        )
        self._machine = self._machine._replace(network=grown)

    def _failure(self) -> RunError | None:
        # The fault first: after a fatal one, the FMUs that warned must not be read.
        fault, plants = self._fault(), self._machine.fmus.plants
        try:
            for index in np.flatnonzero(plants["warnings"]):
                warnings, plants["warnings"][index] = int(plants["warnings"][index]), 0
                self._natives[index].account(int(plants["time"][index]), warnings)
        except RunError as error:
            return fault or error
        return fault

    def _solve_loop(self, number: int, status: int, now: int) -> RunError | None:
        """With its solution in place, the kernel takes the exchange again."""
        machine, loop = self._machine, self._machine.grid.loops[number]
        values = machine.memory[loop["first_value"] :][: loop["size"]]
        self._state["fault"], loop["solved_at"] = Fault.NO_FAULT, now
        self._grid.present[:] = machine.grid.drives["present"]
        floor = work_of(machine.grid.loop_work, loop["first_work"], loop["size"]).floor
        self._grid.loops[number].work.floor[:] = floor.tolist()
        try:
            self._account()
            if status:
                self._natives[int(self._state["calling"])].pass_over_read(status, now)
            values[:] = self._grid.solve_loop(number, values, now)
            floor[:] = self._grid.loops[number].work.floor
        except RunError as error:
            return error
        return None

    def _account(self) -> None:
        for native, plant in zip(self._natives, self._machine.fmus.plants, strict=True):
            native.account(int(plant["time"]), 0, float(plant["worst_offset"]))

    def _fault(self) -> RunError | None:
        system = self._system
        culprit, detail, now = (
            int(self._state[key]) for key in ("culprit", "detail", "fault_time")
        )
        match fault := Fault(self._state["fault"]):
            case Fault.NO_FAULT:
                return None
            case Fault.STEP:
                native, step = self._natives[culprit], StepEnd(detail)
                if native.fmi_version == 3:
                    _, ended, early, reached = self._machine.fmus.answer[0].item()
                    step = StepEnd(detail, bool(ended), False, bool(early), reached)
                return native.step_error(step, now)
            case Fault.GET | Fault.SET:
                return self._natives[culprit].error(
                    "get" if fault == Fault.GET else "set", detail, now
                )
            case Fault.DIVERGED:
                plant, variables = self._readings[culprit]
                values = self._machine.memory[self._machine.fmus.readings["first_value"][culprit] :]
                return divergence(plant, now, variables, values[: len(variables)].tolist())
            case Fault.LAW:
                agent = system.agents[culprit]
                return undefined_law(agent.name, f"control.{list(agent.laws)[detail]}", now)
            case Fault.INFLOW:
                return negative_inflow(system.agents[culprit].name, now)
            case Fault.THRESHOLD:
                return bad_threshold(system.agents[culprit].name, now)
            case Fault.LOOP:
                return self._solve_loop(culprit, detail, now)
            case Fault.RAN_OUT:
                return system.timing.channels[culprit].ran_out(now)
            case Fault.SIGNAL:
                drive = system.wiring.drives[culprit]
                return undefined_signal(drive.target, signal_time(now, detail, not drive.discrete))
