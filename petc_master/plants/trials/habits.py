"""How an FMU behaves beside other instances, after a reset, and after a write."""

from contextlib import closing, suppress
from dataclasses import replace

from petc_master.errors import InputError, PlantError
from petc_master.plants.fmi.instance import FAILURES
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.opening import adopt, open_here
from petc_master.plants.trials.bench import MOST_WATCHED, NUDGE, Bench, Trace

_CHECKPOINTS = 20
_MOST_STEPS_PER_GAP = 1000


class HabitBench(Bench):
    """Each trial gives None if it cannot tell. They run with the recipe's own step limits."""

    def _ticks(self) -> range:
        settings = self.recipe.settings
        gap = self.recipe.stop // 100
        if settings.max_step:  # or a long run's trial would take as long as the run
            gap = min(gap, _MOST_STEPS_PER_GAP * settings.max_step)
        gap = max(gap, settings.inner_step, settings.min_step)
        return range(gap, gap * _CHECKPOINTS + 1, gap)

    def _alone(self, recipe: Recipe) -> Trace:
        with self.library() as library:
            return self.run_on(library, recipe, self._ticks())

    def _prepare(self) -> Trace:
        """A plain run to compare with."""
        self.recipe = replace(self.recipe, stop=max(self.recipe.stop, self._ticks()[-1]))
        if (alone := self._alone(self.recipe)).failed:
            self.nudge = 0.0
            alone = self._alone(self.recipe)
        return alone

    def failure(self) -> str:
        """Why a plain run fails, if it does."""
        return self._prepare().failure

    def shares_state(self) -> bool | None:
        """Whether instances of one loaded binary disturb each other, together or in turn."""
        ticks, alone = self._ticks(), self._prepare()
        if alone.failed or not alone.moves():
            return None
        other = self._with_other_parameters()
        with self.library() as library, suppress(InputError, PlantError):
            with (
                closing(open_here(self.recipe, library)) as first,
                closing(open_here(other, library)) as second,
            ):
                runs = (
                    self.follow(first, ticks, self.nudge),
                    self.follow(second, ticks, self.nudge / 2),
                )
                together = dict(ours for ours, _ in zip(*runs, strict=True))
            after = self.run_on(library, self.recipe, ticks)
            return not alone.values == together == after.values
        return True

    def _with_other_parameters(self) -> Recipe:
        """Parameters that are kept in global variables show only if they differ."""
        layout = self.recipe.layout
        changed = {}
        for variable in layout.numbers("parameter")[:MOST_WATCHED]:
            if variable.kind == "real":
                with suppress(TypeError, ValueError):  # an array, or no start value
                    changed[variable.name] = 0.99 * float(
                        layout.slots[variable.name].declared.start
                    )
        other = replace(self.recipe, start_values={**self.recipe.start_values, **changed})
        return self.recipe if self._alone(other).failed else other

    def resets(self) -> bool | None:
        """Whether it runs the same again after FMI's reset."""
        ticks, alone = self._ticks(), self._prepare()
        if alone.failed or not alone.moves():
            return None
        # It is never closed: after a failed reset, no call is known to be safe.
        with self.library() as library, suppress(InputError, PlantError, *FAILURES):
            plant = open_here(self.recipe, library)
            list(self.follow(plant, ticks, self.nudge / 2))
            plant.instance.reset()
            again = adopt(self.recipe, library, plant.instance, plant.log)
            again.initialise()
            return dict(self.follow(again, ticks, self.nudge)) == alone.values
        return False

    def feedthrough(self) -> list[str] | None:
        """The watched variables that follow a change of the inputs at once, as if with no state."""
        settings = self.recipe.settings
        step = max(settings.inner_step, settings.min_step, 1000)
        ticks = [step, 2 * step]
        self.recipe = replace(self.recipe, stop=max(self.recipe.stop, ticks[-1]))
        runs = []
        for self.nudge in (0.0, NUDGE):
            with self.library() as library:
                runs.append(self.run_on(library, self.recipe, ticks))
        if any(run.failed for run in runs):
            return None
        # Through a state the effect doubles from one step to two; a direct one is there already.
        _, first, second = runs[1].table() - runs[0].table()
        direct = abs(second - first) < abs(first) / 4
        return [name for name, is_direct in zip(self.watched, direct, strict=True) if is_direct]
