"""The order in which a run's plants start."""

from collections.abc import Collection

from petc_master.plants.base import Plant


def start_plants(plants: Collection[Plant]) -> None:
    """Those that keep their own time go last, and only when all of them are ready."""
    free_running = [plant for plant in plants if plant.streams]
    for plant in plants:
        if not plant.streams:
            plant.start()
    for plant in free_running:
        plant.reader([])()  # the first read sets it up
    for plant in free_running:
        plant.start()
