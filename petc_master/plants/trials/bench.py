"""Running an FMU on a schedule of steps, within a budget. It is used in a child process."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import chdir, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from petc_master.errors import InputError, PlantError
from petc_master.plants.base import Variable
from petc_master.plants.description.declared import MODEL_EXCHANGE, Interface
from petc_master.plants.fmi.instance import OK, EventInstance, FmuFailure, Vector
from petc_master.plants.fmi.library import Library, release_names
from petc_master.plants.processes.child import ChildDied
from petc_master.plants.processes.forks import Answer, in_a_fork
from petc_master.plants.processes.state import ProcessState
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.opening import open_here
from petc_master.plants.trials.budget import Budget
from petc_master.plants.trials.finding import LONGEST_CONSTANT_STEP
from petc_master.plants.trials.nudges import NUDGE, bold_inputs, nudger, real_inputs, reals
from petc_master.plants.trials.trace import Trace
from petc_master.ticks import TICKS_PER_SECOND

MOST_WATCHED = 200
_DIVERGED = 1e150
_SPENT = "its share of the budget is spent"
_STRIDE = 32  # steps between two looks at the budget
# For the ticks since the start: the share of the nudge that the inputs get from then on.
Drive = Callable[[int], float]


def steady(_: int) -> float:
    return 1.0


def restless(tick: int) -> float:
    """Another share each second: a plant at rest shows nothing, and some solvers crawl there."""
    return 1 - tick // TICKS_PER_SECOND * 0.618 % 1 / 2


class Bench:
    """Its ticks count from the start time."""

    def __init__(self, recipe: Recipe, seconds: float) -> None:
        logging.getLogger("petc_master").setLevel(logging.ERROR)  # the FMU is meant to complain
        self.recipe = recipe
        self.length = recipe.stop - recipe.start
        self.budget = Budget(seconds, recipe.layout)
        self.nudge = NUDGE
        self.disturbs = self.death = ""
        layout = recipe.layout
        # By type, and not by variability: some tools declare every output discrete.
        outputs, others = layout.numbers("output"), layout.numbers("local")
        self.watched = (reals(outputs) or outputs + reals(others))[:MOST_WATCHED]
        self.moved = np.zeros(len(self.watched), dtype=bool)  # in any run so far
        self.is_bold = False

    @property
    def inputs(self) -> list[Variable]:
        layout = self.recipe.layout
        return bold_inputs(layout) if self.is_bold else real_inputs(layout)

    @contextmanager
    def library(self, interface: Interface | None = None) -> Iterator[Library]:
        """A fresh copy, so that no run sees what an earlier one left behind."""
        release_names()
        self.budget.count_start()
        interface = interface or self.recipe.settings.interface
        library = Library(self.recipe.layout.model, interface, is_private=True)
        state = ProcessState()
        try:
            yield library
        finally:
            self.disturbs = state.restore() or self.disturbs
            library.remove_files()

    def run(
        self,
        ticks: Sequence[int],
        share: float,
        drive: Drive = steady,
        is_enough: Callable[[Trace], bool] | None = None,
        **limits: Any,
    ) -> Trace:
        """Step to each tick with these Settings, on a share of the budget that is left."""
        if self.budget.left() <= 0:
            return Trace(is_cut_short=True)
        none: dict[str, Any] = dict.fromkeys(("min_step", "max_step", "inner_step", "shift"), 0)
        recipe = replace(
            self.recipe,
            settings=replace(self.recipe.settings, **none | limits),
            stop=max(self.recipe.stop, self.recipe.start + max(ticks, default=0)),
        )

        def on_a_copy() -> Trace:
            with self.library(recipe.settings.interface) as library:
                return self.run_on(library, recipe, ticks, share, drive, is_enough)

        try:
            trace = self.apart(on_a_copy)
        except ChildDied as death:
            self.death = f"it {death}"
            return Trace(failure=self.death)
        self.moved |= trace.moved(len(self.watched))
        return trace

    def apart(self, experiment: Callable[[], Answer]) -> Answer:
        """So that a crash or a damaged heap spoils no other. It raises ChildDied."""
        answer, self.disturbs = in_a_fork(lambda: (experiment(), self.disturbs))
        return answer

    def regular(self, step: int) -> dict[str, Any]:
        """The limits for steps of this size, or no longer."""
        is_constant = self.recipe.settings.is_constant
        return {"max_step": step, "inner_step": step if is_constant else 0}

    def run_on(
        self,
        library: Library,
        recipe: Recipe,
        ticks: Iterable[int],
        share: float,
        drive: Drive = steady,
        is_enough: Callable[[Trace], bool] | None = None,
    ) -> Trace:
        trace = Trace()
        reserve = self.budget.left() * (1 - share) if share <= 1 else -math.inf
        try:
            with closing(open_here(recipe, library)) as plant:
                if library.interface == MODEL_EXCHANGE:
                    self._count_evaluations(plant, reserve)
                for tick, values in self.follow(plant, ticks, drive):
                    if values is not None:
                        if not all(abs(value) < _DIVERGED for value in values):
                            return Trace(trace.values, "its outputs diverged")
                        trace.values[tick] = values
                        if is_enough and is_enough(trace):
                            break
                    if tick and self.budget.left() < reserve:
                        return Trace(trace.values, is_cut_short=True)
        except (InputError, PlantError) as error:
            if error.problem.startswith(_SPENT):
                return Trace(trace.values, is_cut_short=True)
            when = f"at t = {error.time:.9g} s " if isinstance(error, PlantError) else ""
            trace.failure = when + " ".join(error.problem.split())
        return trace

    def _count_evaluations(self, plant: FmuPlant, reserve: float) -> None:
        """One step of model exchange can hold any number of them."""
        assert isinstance(plant.instance, EventInstance)
        move_to = plant.instance.move_to

        def counted(time: float, states: Vector) -> None:
            self.budget.count(evaluations=1)
            if self.budget.left() < reserve:
                raise FmuFailure(_SPENT, OK)
            move_to(time, states)

        plant.instance.move_to = counted  # type: ignore[method-assign]

    def follow(
        self, plant: FmuPlant, ticks: Iterable[int], drive: Drive = steady
    ) -> Iterator[tuple[int, Sequence[float] | None]]:
        """Start it, nudge its inputs so that a plant at rest moves, and read it at each tick.

        On a long way it stops now and then with no values, so that the caller can give up.
        """
        start, step = plant.recipe.start, plant.limits[1]
        read = plant.reader([variable.name for variable in self.watched])
        plant.start()
        yield 0, read()
        set_inputs, share, last = nudger(plant, self.is_bold), 0.0, 0
        for tick in ticks:
            if (wanted := drive(last) * self.nudge) != share:
                set_inputs(share := wanted)
            while step and (stop := plant.time + _STRIDE * step) < start + tick:
                plant.advance(stop)
                self.budget.count(_STRIDE)
                yield stop - start, None
            steps = -((plant.time - start - tick) // step) if step else 1
            plant.advance(start + tick)
            self.budget.count(steps, readings=1)
            yield (last := tick), read()

    def try_bolder_inputs(self) -> None:
        """Keep them if they move outputs that a nudge leaves at rest."""
        step = min(max(self.length // 1000, 1), LONGEST_CONSTANT_STEP)
        ticks, moved = range(10 * step, 1001 * step, 10 * step), []
        for self.is_bold in (False, True):
            run = self.run(ticks, 1 / 16, **self.regular(step))
            moved.append(run.moved(len(self.watched)))
            if moved[0].all() or not bold_inputs(self.recipe.layout):
                self.is_bold = False
                return
        self.is_bold = not run.failed and bool(
            (moved[1] >= moved[0]).all() and (moved[1] > moved[0]).any()
        )
        if not self.is_bold:
            self.moved = moved[0]

    def work_files(self) -> tuple[str, ...]:
        """What it writes into the working folder, but for logs."""
        step = min(self.length, LONGEST_CONSTANT_STEP)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            death = self.death  # it may have missed a file here, and that is no habit
            self.run(range(step, 4 * step, step), 1 / 16, **self.regular(step))
            self.death = death
            return tuple(sorted(p.name for p in Path().iterdir() if "log" not in p.name.lower()))
