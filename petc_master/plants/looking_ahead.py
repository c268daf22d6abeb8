"""Read a plant at an instant that is none of its own, and leave its run as it would have been."""

from collections.abc import Sequence

from petc_master.plants.base import Plant, Reader
from petc_master.plants.fmi.instance import FAILURES
from petc_master.plants.stepping.direct import DirectPlant
from petc_master.plants.stepping.fmu import FmuPlant


def read_ahead(plant: Plant, read: Reader, now: int) -> tuple[Sequence[float], bool]:
    """The values at `now`, and whether the plant keeps a step that it would not have taken.

    Only our own FMUs are put back. Many others claim that they can be, and forget some state.
    """
    is_there = isinstance(plant, FmuPlant) and plant.time == now
    if is_there or type(plant) is not DirectPlant or not plant.layout.model.is_own:
        plant.advance(now)
        return read(), not is_there
    fmu, time = plant.instance.fmu, plant.time
    try:
        state = fmu.getFMUstate()
        try:
            plant.advance(now)
            return read(), False
        finally:
            plant.time = time
            fmu.setFMUstate(state)
            fmu.freeFMUstate(state)
    except FAILURES as failure:
        raise plant.error(failure) from None
