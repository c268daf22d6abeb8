"""From a recipe to a plant in this process."""

from pathlib import Path

from petc_master.errors import InputError
from petc_master.plants.cosimulation import CoSimulationPlant, EventModePlant
from petc_master.plants.direct import DirectPlant
from petc_master.plants.fmi.instance import FAILURES
from petc_master.plants.fmi.library import Library, shared_library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.versions import instantiate
from petc_master.plants.fmu import FmuPlant, Recipe


def open_here(recipe: Recipe, copy_into: Path | None = None) -> FmuPlant:
    """The plant in initialisation mode; on a private copy of the binary if a folder is given."""
    log = Log(recipe.name)
    plant = None
    try:
        plant = _instantiate(recipe, log, copy_into)
        plant.initialise()
    except FAILURES as failure:
        if plant is not None:
            plant.error(failure)
            plant.close()
        raise InputError(
            f"{recipe.layout.info.name} cannot be set up: {log.explain(failure)}",
            "Check its parameters, and any licence or tool that it needs.",
        ) from None
    return plant


def _instantiate(recipe: Recipe, log: Log, copy_into: Path | None) -> FmuPlant:
    model, interface = recipe.layout.model, recipe.settings.interface
    library = (
        Library(model, interface, copy_into) if copy_into else shared_library(model, interface)
    )
    instance = instantiate(library, log)
    plant: FmuPlant
    if instance.uses_event_mode:
        plant = EventModePlant(recipe, instance, log)
    elif model.version == 1:
        plant = CoSimulationPlant(recipe, instance, log)
    else:
        plant = DirectPlant(recipe, instance, log, library)
    if copy_into:
        plant.after_close = library.unload
    return plant
