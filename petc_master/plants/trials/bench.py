"""Running an FMU on a schedule of steps, and comparing such runs. It is used in a child process."""

import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from petc_master.errors import InputError, PlantError
from petc_master.plants.base import Variable
from petc_master.plants.description.layout import Slot
from petc_master.plants.fmi.library import Library
from petc_master.plants.processes.child import beat
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.opening import open_here

MOST_WATCHED = 200
# A share of an input's size. A round one could happen to hold a plant at rest.
NUDGE = 0.0937
_ROUNDING = 1e-9
_DIVERGED = 1e150


@dataclass
class Trace:
    """The watched variables by tick, as far as the run got."""

    values: dict[int, Sequence[float]] = field(default_factory=dict)
    failure: str = ""

    @property
    def failed(self) -> bool:
        return bool(self.failure)

    def table(self) -> np.ndarray:
        return np.array(list(self.values.values()))

    def moves(self) -> bool:
        return len(self.values) > 1 and bool(np.ptp(self.table(), axis=0).any())

    def distance(self, better: "Trace") -> float:
        """The largest difference at the ticks they share, as a share of each variable's swing."""
        if self.failed or better.failed:
            return math.inf
        shared = [tick for tick in self.values if tick in better.values]
        ours, theirs = (np.array([run.values[tick] for tick in shared]) for run in (self, better))
        table = better.table()
        # A variable that stands still is measured against the others, lest rounding decide.
        swing = np.ptp(table, axis=0) + _ROUNDING * np.abs(table).max(initial=0)
        differences = (np.abs(ours - theirs) / np.maximum(swing, 1e-300)).max(axis=1, initial=0)
        # The worst instant is left out: a jump right on it may fall on either side.
        return float(np.sort(differences)[-2:][0])


class Bench:
    def __init__(self, recipe: Recipe, scratch: Path) -> None:
        logging.getLogger("petc_master").setLevel(logging.ERROR)  # the FMU is meant to complain
        self.recipe = recipe
        self.scratch = scratch
        self.nudge = NUDGE
        layout = recipe.layout
        watched = _continuous(layout.numbers("output")) or _continuous(layout.numbers("local"))
        self.watched = watched[:MOST_WATCHED]
        self.inputs = _continuous(layout.numbers("input"))

    @contextmanager
    def library(self) -> Iterator[Library]:
        """A fresh copy, so that no run sees what an earlier one left behind."""
        with tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as folder:
            yield Library(self.recipe.layout.model, self.recipe.settings.interface, Path(folder))

    def run(self, ticks: Sequence[int], step: int = 0) -> Trace:
        """Step to each tick, in steps of exactly `step` if that is given."""
        settings = replace(self.recipe.settings, min_step=0, max_step=step, inner_step=step)
        recipe = replace(self.recipe, settings=settings, stop=ticks[-1])
        with self.library() as library:
            return self.run_on(library, recipe, ticks)

    def run_on(self, library: Library, recipe: Recipe, ticks: Sequence[int]) -> Trace:
        trace = Trace()
        try:
            with closing(open_here(recipe, library)) as plant:
                for tick, values in self.follow(plant, ticks, self.nudge):
                    if not all(abs(value) < _DIVERGED for value in values):
                        return Trace(trace.values, "its outputs diverged")
                    trace.values[tick] = values
        except InputError as error:
            trace.failure = error.problem
        except PlantError as error:
            trace.failure = f"at t = {error.time:.9g} s {error.problem}"
        return trace

    def follow(
        self, plant: FmuPlant, ticks: Sequence[int], nudge: float
    ) -> Iterator[tuple[int, Sequence[float]]]:
        """Start it, nudge its inputs so that a plant at rest moves, and read it at each tick."""
        read = plant.reader(self.watched)
        plant.start()
        yield 0, read()
        if nudge:
            self.nudge_inputs(plant, nudge)
        stride = 10 * plant.limits[1]  # so that the watchdog hears of a long run of sub-steps
        for tick in ticks:
            while stride and plant.time + stride < tick and plant.limits[0] < stride:
                plant.advance(plant.time + stride)
                beat()
            plant.advance(tick)
            beat()
            yield tick, read()

    def nudge_inputs(self, plant: FmuPlant, nudge: float) -> None:
        slots = [plant.layout.slots[name] for name in self.inputs]
        values = plant.reader(self.inputs)()
        plant.writer(self.inputs)(
            [_nudged(*pair, nudge) for pair in zip(slots, values, strict=True)]
        )


def _continuous(variables: list[Variable]) -> list[str]:
    return [variable.name for variable in variables if not variable.discrete]


def _nudged(slot: Slot, value: float, nudge: float) -> float:
    try:
        nominal = float(slot.attribute("nominal") or 1)
        lowest = float(slot.attribute("min") or "-inf")
        highest = float(slot.attribute("max") or "inf")
    except ValueError:
        return value
    change = nudge * (abs(value) or nominal)
    return next(
        (new for new in (value + change, value - change) if lowest <= new <= highest), value
    )
