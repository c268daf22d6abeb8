"""An FMU as a plant: opening it, and moving it through time."""
