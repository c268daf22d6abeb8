"""Choosing how to run an FMU: from the user's keys, from what it declares, and from a trial."""

from collections.abc import Callable
from dataclasses import replace

from petc_master.errors import InputError
from petc_master.plants.description.declared import CO_SIMULATION, MODEL_EXCHANGE, Interface, Model
from petc_master.plants.description.layout import Layout
from petc_master.plants.fmi.pyfmi import import_pyfmi
from petc_master.plants.stepping.limits import staleness, step_text
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.steps import GOOD_ERROR, SHORTEST_STEP, Finding
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks

# It takes the settings so far, and whether the trial is to search for steps that work.
StepTrial = Callable[[Settings, bool], Finding]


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


def choose(spec: FmuSpec, layout: Layout, settings: Settings, trial: StepTrial) -> Settings:
    """Fill in what `requested` left open for an FMU from another tool."""
    model = layout.model
    if model.flaws:
        settings = settings.noting(
            f"its description breaks the FMI standard in {len(model.flaws)} place(s), and is used "
            f"as it is; the first: {model.flaws[0]}"
        )
    if model.shares_an_interpreter and not settings.isolate:
        settings = replace(settings, isolate=True).noting(
            "isolated, because it runs in a tool or interpreter that other FMUs would share"
        )
    if settings.interface == MODEL_EXCHANGE:
        return settings
    may_switch = (
        spec.interface == "auto"
        and MODEL_EXCHANGE in model.interfaces
        and not (settings.max_step or settings.inner_step)
    )
    has_grid = model.declared_grid or not model.takes_variable_steps
    if has_grid and may_switch:
        return _as_model_exchange(settings, "its co-simulation declares a fixed step")
    if has_grid:
        settings = _on_declared_grid(settings, model)
    elif spec.trial and not settings.inner_step:
        finding = trial(settings, not may_switch)
        if finding.is_borrowed:
            settings = settings.noting("its steps come from trials with other parameters")
        if finding.kind == "died":
            settings = replace(settings, isolate=True).noting(
                f"isolated, because in the trial {finding.detail}"
            )
        if may_switch and finding.kind != "free":
            return _as_model_exchange(settings, _reason(finding))
        settings = _following(finding, settings, model)
    elif not (settings.inner_step or settings.max_step):
        settings = settings.noting(
            "co-simulation in irregular steps with no trial, so its outputs may depend on them"
        )
    if not (settings.min_step or settings.inner_step):
        shortest = min(SHORTEST_STEP, settings.max_step // 2 or 1) if settings.max_step else 0
        settings = replace(settings, min_step=shortest or SHORTEST_STEP)
    return _noting_lags(settings, layout)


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
    if model.timed_clocks:
        raise InputError(
            f"{model.name} needs its importer to tick the clock '{model.timed_clocks[0]}', which "
            "is not supported",
            "Export it with its clocks kept inside the FMU.",
            key="model",
        )


def _as_model_exchange(settings: Settings, reason: str) -> Settings:
    return replace(settings, interface=MODEL_EXCHANGE).noting(f"model exchange, because {reason}")


def _reason(finding: Finding) -> str:
    if finding.kind == "grid":
        return f"its co-simulation moves only every {step_text(finding.inner_step)}"
    if finding.detail:
        return f"the trial could not vouch for its co-simulation: {finding.detail}"
    return "the outputs of its co-simulation depend on the step size"


def _on_declared_grid(settings: Settings, model: Model) -> Settings:
    if model.takes_variable_steps:
        return replace(settings, inner_step=settings.inner_step or model.declared_grid)
    step = settings.inner_step or settings.max_step or model.declared_grid or model.default_step
    if not step:
        raise InputError(
            f"{model.name} takes only steps of one size, and does not say which",
            "Set inner_step to the step that it was exported with.",
            key="inner_step",
        )
    return replace(settings, max_step=step, inner_step=step)


def _following(finding: Finding, settings: Settings, model: Model) -> Settings:
    """The user's own limits stand, with a doubt if the trial speaks against them."""
    if finding.kind in ("unknown", "died"):
        return settings.doubting(f"whether it depends on the step is not known: {finding.detail}")
    if finding.kind == "dependent":
        problem = "outputs depend on the step size, and settled at no step that was tried"
        if settings.max_step:
            return settings.doubting(f"its {problem}")
        raise InputError(
            f"{model.name}'s {problem}",
            "Run it as model exchange if you can, or set inner_step to the step that it was made "
            "for, or max_step to one that you trust.",
            key="model",
        )
    chosen = replace(
        settings,
        min_step=settings.min_step or finding.min_step,
        max_step=settings.max_step or finding.max_step,
        inner_step=finding.inner_step,
    )
    if chosen.max_step and chosen.min_step > chosen.max_step:
        chosen = replace(chosen, min_step=settings.min_step)
    if finding.kind == "grid":
        return chosen.noting("co-simulation on the fixed grid that the trial found")
    if finding.kind == "substeps" and chosen.max_step > finding.max_step:
        return chosen.doubting(
            f"its outputs depend on the step size; the trial would set max_step to "
            f"{step_text(finding.max_step)}"
        )
    verb = "do not depend" if finding.kind == "free" else "depend"
    chosen = chosen.noting(
        f"co-simulation in steps of at most {step_text(chosen.max_step)}: in the trial its outputs "
        f"{verb} on the step size"
    )
    if finding.is_early:
        chosen = chosen.doubting("those steps were tried over the first second only")
    if finding.error > GOOD_ERROR:
        return chosen.doubting(
            f"in the trial its outputs were still off by {finding.error:.1e} of their swing"
        )
    return chosen


def _noting_lags(settings: Settings, layout: Layout) -> Settings:
    if (lag := staleness(settings.min_step, settings.inner_step)) > SHORTEST_STEP:
        settings = settings.noting(
            f"its outputs can be {step_text(lag)} old, and an input can act that much early"
        )
    if direct := [output.name for output in layout.numbers("output") if output.feedthrough]:
        settings = settings.noting(
            f"'{direct[0]}'{' and others' if direct[1:] else ''} can show a new input only after "
            "the next step"
        )
    return settings
