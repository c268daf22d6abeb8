"""The inputs with which a trial sets a plant at rest in motion."""

import math
from collections.abc import Callable

from petc_master.plants.base import Variable
from petc_master.plants.description.layout import Layout, Slot
from petc_master.plants.fmi.values import outside_range
from petc_master.plants.stepping.fmu import FmuPlant

# A share of an input's size. A round one could happen to hold a plant at rest.
NUDGE = 0.0937
_BOLDER = 20


def reals(variables: list[Variable]) -> list[Variable]:
    return [variable for variable in variables if variable.kind == "real"]


def real_inputs(layout: Layout) -> list[Variable]:
    return [each for each in reals(layout.numbers("input")) if not _is_clocked(layout, each)]


def bold_inputs(layout: Layout) -> list[Variable]:
    """Whole numbers and switches too, and the tunable parameters that start at 0."""
    tunable = [each for each in reals(layout.numbers("parameter")) if each.tunable]
    idle = [each for each in tunable if not layout.slots[each.name].start]
    return [each for each in layout.numbers("input") + idle if not _is_clocked(layout, each)]


def nudger(plant: FmuPlant, is_bold: bool) -> Callable[[float], None]:
    """A call that moves the inputs from where they are by a share of their sizes."""
    layout = plant.layout
    inputs = bold_inputs(layout) if is_bold else real_inputs(layout)
    if not (names := [each.name for each in inputs]):
        return lambda _: None
    write, starts = plant.writer(names), [_start(plant, name) for name in names]

    def mover(k: int) -> Callable[[float], float]:
        slot, start = layout.slots[names[k]], starts[k]
        if inputs[k].kind != "real":
            other = _another(slot, start)
            return lambda share: other if share else start
        # Unlike one another, or a controller's set point and measurement would cancel.
        size = _size(slot, start, _BOLDER if is_bold else 1) * (1 - k * 0.618 % 1 / 2)
        return lambda share: start + share * size

    movers = [mover(k) for k in range(len(names))]
    return lambda share: write([move(share) for move in movers])


def _start(plant: FmuPlant, name: str) -> float:
    """The FMU is asked last, since some cannot read an input back."""
    slot = plant.layout.slots[name]
    if name in plant.recipe.start_values:
        return float(plant.recipe.start_values[name])
    return slot.start if slot.written_start else plant.reader([name])()[0]


def _is_clocked(layout: Layout, variable: Variable) -> bool:
    return bool(layout.slots[variable.name].declared.clocks)


def _another(slot: Slot, value: float) -> float:
    others = [1 - value] if slot.type == "Boolean" else [*slot.items.values(), value + 1, value - 1]
    return next((x for x in others if x != value and not outside_range(slot, x)), value)


def _size(slot: Slot, value: float, factor: float) -> float:
    """What an input is moved by a share of. Up to a fifth of it stays within the input's bounds."""
    try:
        size = factor * (abs(value) or abs(float(slot.attribute("nominal") or 1)))
    except ValueError:
        size = factor
    lowest, highest = slot.bounds
    up, down = min(size, 5 * (highest - value)), min(size, 5 * (value - lowest))
    return (up if up >= down else -down) if math.isfinite(size) else 0.0
