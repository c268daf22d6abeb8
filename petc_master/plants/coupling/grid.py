"""Exchange the coupled variables and apply the disturbances, at each point of the grid."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, PlantError, RunError
from petc_master.plants.base import DIVERGED, Plant, Reader
from petc_master.plants.coupling.extrapolation import (
    GridRule,
    held_error,
    held_gap,
    held_value,
    next_step,
    signal_time,
    value_within,
)
from petc_master.plants.coupling.loop import Loop
from petc_master.plants.coupling.wiring import Connection, Port, Stage, Wiring, runs_by_plant
from petc_master.scenario.evaluation import evaluate
from petc_master.scenario.expressions import Node
from petc_master.ticks import NEVER, to_seconds

_SETTLING_PASSES = 100
Link = tuple[int, Connection]  # with the number of its drive


def divergence(plant: str, now: int, names: Sequence[str], values: Sequence[float]) -> PlantError:
    sizes = [math.inf if math.isnan(value) else abs(value) for value in values]
    worst = sizes.index(max(sizes))
    problem = "is not a number" if math.isnan(values[worst]) else f"diverged to {values[worst]:.3g}"
    return PlantError(plant, to_seconds(now), f"'{names[worst]}' {problem}")


def undefined_signal(target: Port, time: float) -> RunError:
    return RunError(f"the signal for {target} has no finite value at t = {time:.9g} s")


def _signal_value(target: Port, signal: Node, time: float) -> float:
    if not math.isfinite(value := evaluate(signal, {"": {"t": time}})):
        raise undefined_signal(target, time)
    return value


@dataclass
class GridRecord:
    """What the grid has done so far."""

    exchanges: int = 0
    worst_error: float = 0.0
    error_integral: float = 0.0  # over ticks
    longest_step: int = 0
    # For each drive: the integral of `held_gap` over ticks, and the range of its values.
    gap_integrals: Floats = field(default_factory=lambda: np.zeros(0))
    lowest: Floats = field(default_factory=lambda: np.zeros(0))
    highest: Floats = field(default_factory=lambda: np.zeros(0))


class _StageAccess:
    """The calls and indices that one stage needs, bound once."""

    def __init__(
        self, stage: Stage, first: int, plants: Mapping[str, Plant], fed: Mapping[Port, list[Link]]
    ) -> None:
        self.stage = stage
        self.loop: Loop | None = None
        self.sources = slice(first, first + len(stage.sources))
        runs = runs_by_plant(stage.sources)
        self.plants = list(runs)
        self.readers = [
            plants[name].reader([port.variable for port in stage.sources[run]])
            for name, run in runs.items()
        ]
        links = [
            (first + place, drive, connection)
            for place, source in enumerate(stage.sources)
            for drive, connection in fed.get(source, ())
        ]
        self.linked_sources = np.array([source for source, _, _ in links], dtype=int)
        self.linked = np.array([drive for _, drive, _ in links], dtype=int)
        self.scales = np.array([each.scale for *_, each in links])
        self.offsets = np.array([each.offset for *_, each in links])


class Grid:
    def __init__(self, plants: Mapping[str, Plant], wiring: Wiring, rule: GridRule) -> None:
        lowest = np.full(len(wiring.drives), np.inf)
        self.record = GridRecord(
            gap_integrals=np.zeros(len(lowest)), lowest=lowest, highest=-lowest
        )
        self.due = rule.start
        self.times: list[int] = []
        self.rows: list[Floats] = []
        self._rule = rule
        self._last_step = 0
        self._advances = [plant.advance for plant in plants.values()]
        self._drives = drives = wiring.drives
        self._sources = wiring.sources
        index = {port: number for number, port in enumerate(self._sources)}
        self.values = np.zeros(len(index))  # of the sources
        self._probes = np.array([index[port] for port in wiring.probes.values()], dtype=int)
        self.present, self._previous, self._held = np.zeros((3, len(drives)))
        # A plant's inputs are written together, so one may be before its source has been read.
        for k, (plant, name) in enumerate(drive.target for drive in drives):
            if (variable := plants[plant].info.variables[name]).kind != "real":
                self.present[k] = variable.start
        self._smooth = np.array([drive.is_smooth for drive in drives], dtype=float)
        self._moved = np.ones(len(drives), dtype=bool)  # in the interval before the last
        self._counted = np.array([drive.has_error for drive in drives], dtype=float)
        self._writers = {
            name: (plants[name].writer([drive.target.variable for drive in drives[run]]), run)
            for name, run in runs_by_plant([drive.target for drive in drives]).items()
        }
        origins = list(enumerate(drive.origin for drive in drives))
        self._signals = [(k, each) for k, each in origins if not isinstance(each, Connection)]
        self._fed: dict[Port, list[Link]] = {}
        for k, origin in origins:
            if isinstance(origin, Connection):
                self._fed.setdefault(origin.source, []).append((k, origin))
        self._stages = [
            _StageAccess(stage, index[stage.sources[0]], plants, self._fed)
            for stage in wiring.stages
            if stage.sources
        ]
        for access in self._stages:
            if access.stage.is_loop:
                access.loop = self._loop(access, plants)
        self.loops = [access.loop for access in self._stages if access.loop]

    def settle(self) -> None:
        """Make the inputs at the start consistent; a plant's initial equations may read them."""
        for _ in range(_SETTLING_PASSES):
            before = self.present.copy()
            self._gather(self._rule.start, is_settling=True)
            self._write(self.present, self._writers)
            moving = ~np.isclose(self.present, before, rtol=1e-12, atol=1e-14)
            if not moving.any():
                return
        names = ", ".join(str(self._drives[k].target) for k in np.flatnonzero(moving)[:8])
        raise InputError(
            f"the start values of {names} depend on one another and do not settle",
            "Fix the start value of a state in that loop.",
            key="coupling.connections",
        )

    def exchange(self) -> None:
        """Do the exchange that is due, and set `due` to the next."""
        now = self.due
        for advance in self._advances:
            advance(now)
        self._gather(now)
        if self._probes.size:
            self.times.append(now)
            self.rows.append(self.values[self._probes])
        rule, last_step = self._rule, self._last_step
        present, previous, smooth = self.present, self._previous, self._smooth
        errors = held_error(present, previous, self._held, self._counted)
        error = float(errors.max(initial=0)) if last_step else 0.0
        if self._fed:
            record = self.record
            record.gap_integrals += held_gap(present, previous, self._held) * last_step
            np.minimum(record.lowest, present, out=record.lowest)
            np.maximum(record.highest, present, out=record.highest)
        step = next_step(rule, now, last_step, error)
        self._held = held_value(rule, last_step, step, present, previous, smooth * self._moved)
        if last_step:
            self._moved = present != previous
        previous[:] = present
        self._evaluate_signals(self._held, now, step)
        self._write(self._held, self._writers)
        self.record.exchanges += 1
        self.record.worst_error = max(self.record.worst_error, error)
        self.record.error_integral += error * last_step
        self.record.longest_step = max(self.record.longest_step, step)
        self._last_step = step
        self.due = now + step if step else NEVER

    def read_between(self, plant: str, read: Reader, now: int) -> Sequence[float]:
        """Read with the plant's inputs as they are now, and not as they are held for its step."""
        write, run = self._writers[plant]
        step, held = self._last_step, self._held[run].tolist()
        values = []
        for k, drive in enumerate(self._drives[run], start=run.start):
            if isinstance(drive.origin, Connection) or drive.discrete:
                elapsed = now - (self.due - step)
                values.append(value_within(self.present[k], self._held[k], elapsed, step))
            else:
                values.append(_signal_value(drive.target, drive.origin, to_seconds(now)))
        write(values)
        outputs = read()
        write(held)
        return outputs

    def _gather(self, now: int, *, is_settling: bool = False) -> None:
        """Find every source's and every drive's value at this instant."""
        self._evaluate_signals(self.present, now, 0)
        for access in self._stages:
            if access.loop:
                solve = access.loop.settle if is_settling else access.loop.solve
                self._pass_on(access, solve(self.values[access.sources], now))
                continue
            values = self._read(access)
            if not math.hypot(*values) < DIVERGED:
                ports = access.stage.sources
                worst = int(np.argmax(np.nan_to_num(np.abs(values), nan=np.inf)))
                raise divergence(ports[worst].plant, now, [ports[worst].variable], [values[worst]])
            self._pass_on(access, values)

    def _read(self, access: _StageAccess) -> list[float]:
        if access.stage.needs_inputs:
            self._write(self.present, access.plants)
        values: list[float] = []
        for read in access.readers:
            values += read()
        return values

    def _pass_on(self, access: _StageAccess, values: Sequence[float] | Floats) -> None:
        self.values[access.sources] = values
        self.present[access.linked] = (
            self.values[access.linked_sources] * access.scales + access.offsets
        )

    def solve_loop(self, number: int, start: Floats, now: int) -> list[float]:
        """Search for the sources' values in one loop, with all other inputs as in `present`."""
        return self.loops[number].search(start, now)

    def _loop(self, access: _StageAccess, plants: Mapping[str, Plant]) -> Loop:
        def give(values: Sequence[float]) -> None:
            self._pass_on(access, values)
            self._write(self.present, access.plants)

        guesses = {}
        for place, source in enumerate(access.stage.sources):
            for drive, connection in self._fed[source]:
                plant, name = self._drives[drive].target
                start = plants[plant].info.variables[name].start
                if start and connection.scale and plant in access.plants:
                    guesses[place] = (start - connection.offset) / connection.scale
        readers = [(plants[n], read) for n, read in zip(access.plants, access.readers, strict=True)]
        return Loop(access.stage.sources, readers, give, guesses)

    def _evaluate_signals(self, values: Floats, now: int, step: int) -> None:
        for k, node in self._signals:
            time = signal_time(now, step, float(self._smooth[k]))
            values[k] = _signal_value(self._drives[k].target, node, time)

    def _write(self, values: Floats, plants: Iterable[str]) -> None:
        numbers = values.tolist()
        for name in plants:
            write, run = self._writers[name]
            write(numbers[run])
