"""How an FMU behaves beside other instances, after a reset, and after a write."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, closing, suppress
from dataclasses import replace
from pathlib import Path

from petc_master.errors import InputError, PlantError
from petc_master.plants.fmi.instance import FAILURES
from petc_master.plants.fmi.library import Library
from petc_master.plants.processes.child import ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.opening import adopt, open_here
from petc_master.plants.trials.bench import MOST_WATCHED, Bench, restless
from petc_master.plants.trials.finding import Company
from petc_master.plants.trials.nudges import NUDGE, reals
from petc_master.plants.trials.trace import Trace

_CHECKPOINTS = 20
_MOST_STEPS_PER_GAP = 1000
_SHARE = 1 / 10
Values = Sequence[float]


def _halved(tick: int) -> float:
    return restless(tick) / 2


class HabitBench(Bench):
    """Each trial gives None if it cannot tell. They run with the recipe's own step limits."""

    def _alone(self, recipe: Recipe, share: float = _SHARE) -> Trace:
        def on_a_copy() -> Trace:
            with self.library() as library:
                return self.run_on(library, recipe, self._ticks, share, restless)

        return self.apart(on_a_copy)

    def _prepare(self) -> Trace:
        """A plain run to compare with. Later ones go only as far as it got."""
        # It may not bear so long a run with no control, or the nudge.
        whole = self.length
        for length, self.nudge in ((whole, NUDGE), (whole // 100, NUDGE), (whole, 0.0)):
            self._ticks = self._checkpoints(length)
            self._last_until(self._ticks[-1])
            if (alone := self._alone(self.recipe)).end:
                break
        self._ticks = [tick for tick in self._ticks if tick <= alone.end]
        return alone

    def _checkpoints(self, length: int) -> list[int]:
        settings = self.recipe.settings
        gap = max(length // _CHECKPOINTS, 1)
        if settings.max_step:  # or a long run's trial would take as long as the run
            gap = min(gap, _MOST_STEPS_PER_GAP * settings.max_step)
        gap = max(gap, settings.inner_step, settings.min_step)
        return list(range(gap, max(min(gap * _CHECKPOINTS, length), gap) + 1, gap))

    def _last_until(self, tick: int) -> None:
        self.recipe = replace(self.recipe, stop=max(self.recipe.stop, self.recipe.start + tick))

    def failure(self) -> str:
        """Why it does not get going, if it does not."""
        alone = self._prepare()
        return "" if alone.end else alone.failure

    def company(self, may_share: bool = True) -> Company | None:
        """Unless they `may_share` a binary, it does not try whether they could."""
        self.try_bolder_inputs()
        alone = self._prepare()
        if not alone.moves():
            return None
        model, interface = self.recipe.layout.model, self.recipe.settings.interface
        if model.shares_an_interpreter:  # each gets a process in any case
            return Company("folders" if self.work_files() else "copies")
        other = self._with_other_parameters()

        def in_one_binary() -> bool:
            with self.library() as library:
                if self._together(library, library, other) != alone.values:
                    return False
                again = self.run_on(library, self.recipe, self._ticks, math.inf, restless)
                return again.values == alone.values

        def as_copies() -> bool:
            with self.library() as first, self.library() as second:
                # Such a helper gets each instance a process of its own in any case.
                return (
                    bool(first.known_by_name)
                    or self._together(first, second, other) == alone.values
                )

        if may_share and not model.interfaces[interface].canBeInstantiatedOnlyOncePerProcess:
            with suppress(ChildDied):
                if self.apart(in_one_binary):
                    return Company("nothing")
        with suppress(ChildDied):
            if self.apart(as_copies):
                return Company("copies")
        if self._alone(self.recipe, math.inf).values != alone.values:
            return Company("copies")  # it is not the same twice even alone, so nothing more shows
        with chdir(tempfile.mkdtemp()):
            self._alone(self.recipe)
            if any(Path().iterdir()):
                return Company("folders")
        # These get a process each in any case, and what they shared here was the process.
        return Company("copies" if self.disturbs else "more")

    def _together(self, ours: Library, theirs: Library, other: Recipe) -> dict[int, Values] | None:
        with (
            suppress(InputError, PlantError),
            closing(open_here(self.recipe, ours)) as first,
            closing(open_here(other, theirs)) as second,
        ):
            runs = map(self.follow, (first, second), [self._ticks] * 2, (restless, _halved))
            pairs = zip(*map(_read_only, runs), strict=True)
            return dict(values for values, _ in pairs)
        return None

    def _with_other_parameters(self) -> Recipe:
        """Parameters that are kept in global variables show only if they differ."""
        layout = self.recipe.layout
        changed = {
            each.name: 0.99 * layout.slots[each.name].start or 0.01
            for each in reals(layout.numbers("parameter"))[:MOST_WATCHED]
        }
        # The user's other parameters differ from the FMU's own, if it runs with those.
        for values in (changed, {**self.recipe.start_values, **changed}):
            other = replace(self.recipe, start_values=values)
            with suppress(ChildDied):
                if not self._alone(other).failed:
                    return other
        return self.recipe

    def resets(self) -> bool | None:
        """Whether it runs the same again after FMI's reset."""
        alone = self._prepare()
        if not alone.moves():
            return None
        # It is never closed: after a failed reset, no call is known to be safe.
        with self.library() as library, suppress(InputError, PlantError, *FAILURES):
            plant = open_here(self.recipe, library)
            list(self.follow(plant, self._ticks, _halved))
            plant.instance.reset()
            again = adopt(self.recipe, library, plant.instance, plant.log)
            again.initialise()
            return dict(_read_only(self.follow(again, self._ticks, restless))) == alone.values
        return False

    def feedthrough(self) -> list[str] | None:
        """The watched variables that follow a change of the inputs at once, as if with no state."""
        settings = self.recipe.settings
        step = max(settings.inner_step, settings.min_step, 1000)
        self._ticks = [step, 2 * step]
        self._last_until(2 * step)
        runs = []
        for self.nudge in (0.0, NUDGE):
            runs.append(self._alone(self.recipe))
        if any(run.end < 2 * step for run in runs):
            return None
        # Through a state the effect doubles from one step to two; a direct one is there already.
        _, first, second = runs[1].table() - runs[0].table()
        direct = abs(second - first) < abs(first) / 4
        return [
            each.name for each, is_direct in zip(self.watched, direct, strict=True) if is_direct
        ]


class Habits:
    """Several trials in one process, each on a new bench with a budget of its own."""

    def __init__(self, recipe: Recipe, seconds: float) -> None:
        self._recipe, self._seconds = recipe, seconds

    def find(self, trial: str, *arguments: object) -> object:
        return getattr(HabitBench(self._recipe, self._seconds), trial)(*arguments)


def _read_only(stops: Iterable[tuple[int, Values | None]]) -> Iterator[tuple[int, Values]]:
    return ((tick, values) for tick, values in stops if values is not None)
