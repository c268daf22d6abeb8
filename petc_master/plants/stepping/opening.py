"""From a recipe to a plant in this process."""

from contextlib import ExitStack

from petc_master.errors import InputError
from petc_master.plants.description import copies
from petc_master.plants.description.declared import MODEL_EXCHANGE
from petc_master.plants.fmi.instance import FAILURES, EventInstance, Instance
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.fmi.pyfmi import PyfmiInstance
from petc_master.plants.fmi.versions import instantiate
from petc_master.plants.stepping.cosimulation import CoSimulationPlant
from petc_master.plants.stepping.direct import DirectPlant
from petc_master.plants.stepping.event_mode import EventModePlant
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.imported import ImportedPlant
from petc_master.plants.stepping.model_exchange import ModelExchangePlant
from petc_master.plants.stepping.second_path import SecondPathPlant


def open_here(recipe: Recipe, library: Library) -> FmuPlant:
    """The plant, in initialisation mode."""
    log = Log(recipe.name, library.model, recipe.settings.log)
    plant = None
    with ExitStack() as files:
        folder = library.folder
        if not (library.is_private or library.model.is_own):
            folder = copies.copy_resources(library.model, folder)
            files.callback(copies.remove, folder)
        try:
            make = PyfmiInstance if recipe.settings.backend == "pyfmi" else instantiate
            instance = make(library, log, folder, recipe.settings.is_constant)
            plant = adopt(recipe, library, instance, log)
            plant.initialise()
        except FAILURES as failure:
            if plant is not None:
                plant.abandon(failure)
            raise InputError(
                f"{recipe.layout.info.name} cannot be set up: {log.explain(failure)}",
                "Check its parameters, and any licence or tool that it needs.",
            ) from None
        plant.after_close.push(files.pop_all())
    return plant


def adopt(recipe: Recipe, library: Library, instance: Instance, log: Log) -> FmuPlant:
    """The kind of plant that fits an instance that is new, or has just been reset."""
    if recipe.settings.importer:
        return ImportedPlant(recipe, instance, log, library)
    if library.interface == MODEL_EXCHANGE:
        assert isinstance(instance, EventInstance)
        kind = SecondPathPlant if recipe.settings.is_second_path else ModelExchangePlant
        return kind(recipe, instance, log, library)
    if instance.uses_event_mode:
        return EventModePlant(recipe, instance, log, library)
    if isinstance(instance, PyfmiInstance) or not library.hot_calls:
        return CoSimulationPlant(recipe, instance, log, library)
    return DirectPlant(recipe, instance, log, library)
