"""Stepping a plant in another way than a run does, to get a second opinion on its numbers."""

from ctypes import c_void_p
from dataclasses import replace
from typing import NamedTuple

from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE
from petc_master.plants.fmi.instance import EventInstance
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.values import group
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.model_exchange import ModelExchangePlant
from petc_master.plants.stepping.solvers import Solver

NO_SECOND_PATH = "has no second path, since its FMU has its own solver and a fixed step"
_SHORTER = 4
_ON_EDGE = 1e-9  # an indicator so near zero at a time event may cross with it


def on_second_path(recipe: Recipe, gap: int, tolerance: float) -> tuple[Recipe, str]:
    """The recipe of a run, changed; and what the two still share. `gap` is a usual step."""
    settings = recipe.settings
    shorter = max(min(settings.max_step or gap, gap) // _SHORTER, settings.min_step, 1)
    model = recipe.layout.model
    if settings.interface == MODEL_EXCHANGE or (
        model.is_own and MODEL_EXCHANGE in model.interfaces
    ):
        changed = replace(
            settings,
            interface=MODEL_EXCHANGE,
            max_step=max(shorter, settings.inner_step),
            tolerance=tolerance,
            is_second_path=True,
            inputs_join_events=settings.interface == CO_SIMULATION,
        )
        return replace(recipe, settings=changed), ""
    if settings.inner_step or settings.is_constant or shorter == settings.max_step:
        return recipe, NO_SECOND_PATH
    changed = replace(settings, max_step=shorter)
    return replace(recipe, settings=changed), "keeps its FMU's own solver, with shorter steps"


class Jump(NamedTuple):
    tick: int
    variable: str
    size: float


class SecondPathPlant(ModelExchangePlant):
    """It notes where its variables jump at state events, since a sample there may see either side.

    Our own co-simulation takes an input that is set at the instant of an event into that event. In
    its place, this plant goes back to before the event and takes it again.
    """

    def __init__(self, recipe: Recipe, instance: EventInstance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log, library)
        self.jumps: list[Jump] = []
        self._before_event: c_void_p | None = None

    def _begin(self) -> None:
        self._keep_state()
        super()._begin()

    def _take_event(self, *, is_timed: bool) -> None:
        self._keep_state()
        is_certain = is_timed and all(abs(each) > _ON_EDGE for each in self._indicators[:])
        names = () if is_certain else tuple(sorted(self.watched))
        before = group(self.layout, names).get_floats(self.instance)
        super()._take_event(is_timed=is_timed)
        after = group(self.layout, names).get_floats(self.instance)
        tick = round(self._now * self.layout.model.ticks_per_unit)
        changes = zip(names, before, after, strict=True)
        self.jumps += (Jump(tick, name, abs(new - old)) for name, old, new in changes if new != old)

    def _write(self, inputs: dict[str, float]) -> None:
        if self._before_event and not inputs.items() <= self._inputs.items():
            self.instance.fmu.setFMUstate(self._before_event)
            inputs, self._inputs = self._inputs | inputs, {}
        super()._write(inputs)

    def _integrate(self, solver: Solver, limit: float) -> None:
        self._drop_state()
        super()._integrate(solver, limit)

    def close(self) -> None:
        self._drop_state()
        super().close()

    def _keep_state(self) -> None:
        if self.recipe.settings.inputs_join_events:
            self._before_event = self.instance.fmu.getFMUstate()

    def _drop_state(self) -> None:
        if self._before_event:
            self.instance.fmu.freeFMUstate(self._before_event)
            self._before_event = None
