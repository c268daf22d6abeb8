"""The user's keys for an FMU, checked against what it offers."""

from pathlib import Path

from petc_master.errors import InputError
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Interface, Model
from petc_master.plants.description.layout import Layout
from petc_master.plants.description.parameters import start_values
from petc_master.plants.fmi.log import check_categories
from petc_master.plants.fmi.pyfmi import import_pyfmi
from petc_master.plants.fmi.values import Value
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import step_text
from petc_master.plants.stepping.settings import Settings
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec, stored_paths
from petc_master.ticks import to_ticks


def requested(
    name: str, spec: FmuSpec, layout: Layout, files: Files, start: int, stop: int
) -> Recipe:
    """The user's keys as they stand, checked against the model."""
    model = layout.model
    named = spec.named_files(files)
    values = _with_full_paths(start_values(layout, spec.parameters), named, model)
    settings = _settings(spec, model)
    for folder in (text for text, path in named.items() if not stored_paths(text, path)):
        settings = settings.noting(
            f"the folder {folder} is empty or large, so it is not stored with the result"
        )
    for text in values.values():
        if isinstance(text, str) and _is_only_in_working_folder(text):
            settings = settings.noting(
                f"{text} is not beside the scenario, so it is not stored with the result"
            )
    if model.default_start and model.default_start != start:
        settings = settings.noting(
            f"its own experiment starts at {step_text(model.default_start)}, and this run at "
            f"{step_text(start)}; start_time sets that"
        )
    return Recipe(name, layout, values, settings, stop, start)


def _with_full_paths(
    values: dict[str, Value], named: dict[str, Path], model: Model
) -> dict[str, Value]:
    """A name that the FMU finds among its own resources stays as it is."""
    paths: dict[Value, str] = {
        text: str(path)
        for text, path in named.items()
        if Path(text).is_absolute() or not (model.folder / "resources" / text).exists()
    }
    return {name: paths.get(value, value) for name, value in values.items()}


def _is_only_in_working_folder(text: str) -> bool:
    """A path that was found beside the scenario has been made absolute."""
    try:
        return not Path(text).is_absolute() and Path(text).is_file()
    except (OSError, ValueError):
        return False


def _settings(spec: FmuSpec, model: Model) -> Settings:
    if spec.backend == "pyfmi":
        if model.version != 2:
            raise InputError(
                f"PyFMI is used only for FMI 2, and {model.name} is FMI {model.version}",
                "Remove this key.",
                key="backend",
            )
        import_pyfmi()
    _refuse_timed_clocks(model)
    check_categories(model, spec.log)
    return Settings(
        interface=_interface(spec, model),
        min_step=to_ticks(spec.min_step or 0),
        max_step=to_ticks(spec.max_step or 0),
        inner_step=to_ticks(spec.inner_step or 0),
        tolerance=spec.tolerance,
        log=spec.log,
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
