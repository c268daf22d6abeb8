"""The user's keys for an FMU, checked against what it offers."""

from petc_master.errors import InputError
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Interface, Model
from petc_master.plants.fmi.pyfmi import import_pyfmi
from petc_master.plants.stepping.settings import Settings
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks


def requested(spec: FmuSpec, model: Model) -> Settings:
    """The user's keys as they stand, checked against the model."""
    if spec.backend == "pyfmi":
        if model.version != 2:
            raise InputError(
                f"PyFMI is used only for FMI 2, and {model.name} is FMI {model.version}",
                "Remove this key.",
                key="backend",
            )
        import_pyfmi()
    _refuse_timed_clocks(model)
    return Settings(
        interface=_interface(spec, model),
        min_step=to_ticks(spec.min_step or 0),
        max_step=to_ticks(spec.max_step or 0),
        inner_step=to_ticks(spec.inner_step or 0),
        tolerance=spec.tolerance,
        backend=spec.backend,
        isolate=spec.isolate,
    )


def _interface(spec: FmuSpec, model: Model) -> Interface:
    usable = [name for name in model.interfaces if (model.version, name) != (1, MODEL_EXCHANGE)]
    if not usable:
        kind = "FMI 1 model exchange" if model.interfaces else "scheduled execution"
        raise InputError(
            f"{model.name} offers only {kind}, which is not supported",
            "Export it for co-simulation, or as FMI 2 or 3 model exchange.",
            key="model",
        )
    if spec.interface == "auto":
        return usable[0]
    if spec.interface not in usable:
        raise InputError(
            f"{model.name} does not offer {spec.interface}",
            f'Set it to "{usable[0]}", or remove it.',
            key="interface",
        )
    return CO_SIMULATION if spec.interface == CO_SIMULATION else MODEL_EXCHANGE


def _refuse_timed_clocks(model: Model) -> None:
    for name, is_timed in model.input_clocks.items():
        if is_timed:
            raise InputError(
                f"{model.name} needs its importer to tick the clock '{name}', which is not "
                "supported",
                "Export it with its clocks kept inside the FMU.",
                key="model",
            )
