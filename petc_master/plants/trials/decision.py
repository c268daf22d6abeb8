"""Choosing how to run an FMU: from the user's keys, from what it declares, and from a trial."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from petc_master.errors import InputError
from petc_master.plants.description.binary import misnamed_binary
from petc_master.plants.description.declared import MODEL_EXCHANGE, Model
from petc_master.plants.description.layout import Layout
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import step_text
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.finding import (
    GOOD_ERROR,
    LONGEST_CONSTANT_STEP,
    SHORTEST_STEP,
    Comparison,
    Finding,
    TrialHung,
)
from petc_master.plants.trials.grids import hinted_steps
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_seconds

# It takes the settings so far, whether to search for steps that work, and a grid that is known.
StepTrial = Callable[[Settings, bool, int], Finding]
# It takes the grid of the co-simulation, or 0.
Compare = Callable[[int], Comparison]


def choose(spec: FmuSpec, recipe: Recipe, trial: StepTrial, compare: Compare) -> Settings:
    """Fill in what `requested` left open for an FMU from another tool."""
    model = recipe.layout.model
    settings = _noting_oddities(recipe.settings, model)
    if model.shares_an_interpreter:
        settings = settings.isolating(
            "it runs in a tool or interpreter that other FMUs would share"
        )
    if settings.interface == MODEL_EXCHANGE:
        return settings
    may_switch = (
        spec.interface == "auto"
        and MODEL_EXCHANGE in model.interfaces
        and not (settings.max_step or settings.inner_step)
    )
    if not may_switch:
        return _as_co_simulation(spec, recipe, settings, trial)
    reason, grid = "its co-simulation declares a fixed step", model.declared_grid
    if model.takes_variable_steps and not grid:
        if not spec.trial:
            return _as_co_simulation(spec, recipe, settings, trial)
        finding = trial(settings, False, 0)
        if _is_flawless(finding):
            return _as_co_simulation(spec, recipe, settings, lambda *_: finding)
        settings = _heeding_habits(finding, settings)
        reason, grid = _reason(finding), finding.inner_step or finding.output_period
    exchange = replace(settings, interface=MODEL_EXCHANGE).noting(
        f"model exchange, because {reason}"
    )
    if not spec.trial:
        return exchange.noting("with no trial, that was not compared with its co-simulation")
    comparison = compare(grid)
    if comparison.kind not in ("wrong", "empty", "fails"):
        return _with_comparison(comparison, exchange)
    say = settings.doubting if comparison.kind == "wrong" else settings.noting
    why = f"its model exchange is not used, because {comparison.detail}"
    try:
        return _as_co_simulation(spec, recipe, say(why), trial)
    except TrialHung:
        raise
    except InputError as error:
        if comparison.kind == "fails":  # under control it may not, and if it does the run says so
            return exchange
        raise InputError(f"{error.problem}; {why}", error.remedy, key=error.key) from None


def _with_comparison(comparison: Comparison, exchange: Settings) -> Settings:
    if comparison.disturbs:
        exchange = exchange.isolating(f"it changes {comparison.disturbs}")
    advice = 'compare with interface = "co-simulation"'
    match comparison.kind:
        case "alone":
            return exchange.noting(f"that could not be checked: {comparison.detail}")
        case "unknown":
            return exchange.doubting(
                f"whether its model exchange works is not known: {comparison.detail}; {advice}"
            )
        case "unlike":
            return exchange.doubting(f"{comparison.detail}; {advice}")
    return exchange


def _as_co_simulation(
    spec: FmuSpec, recipe: Recipe, settings: Settings, trial: StepTrial
) -> Settings:
    model = recipe.layout.model
    settings = _on_declared_grid(settings, model)
    if spec.trial:
        finding = trial(settings, True, settings.inner_step)
        settings = _following(finding, _heeding_habits(finding, settings), recipe)
    elif settings.is_constant and not settings.inner_step:
        settings = _on_constant_step(settings, model.default_step or _refuse_unstated(recipe))
    elif not (settings.inner_step or settings.max_step):
        settings = settings.noting(
            "co-simulation in irregular steps with no trial, so its outputs may depend on them"
        )
    if not (settings.min_step or settings.inner_step):
        shortest = min(SHORTEST_STEP, settings.max_step // 2 or 1) if settings.max_step else 0
        settings = replace(settings, min_step=shortest or SHORTEST_STEP)
    return _noting_lags(settings, recipe.layout)


def _noting_oddities(settings: Settings, model: Model) -> Settings:
    if model.flaws:
        settings = settings.noting(
            f"its description breaks the FMI standard in {len(model.flaws)} place(s), and is used "
            f"as it is; the first: {model.flaws[0]}"
        )
    if stray := misnamed_binary(model, settings.interface):
        settings = settings.noting(
            f"it has no binary of the name that it declares, so {stray} is used"
        )
    if model.input_clocks:
        settings = settings.noting(
            f"its input clock '{next(iter(model.input_clocks))}' never ticks"
        )
    return settings


def _is_flawless(finding: Finding) -> bool:
    is_whole = not (finding.tried_until or finding.is_cut_short)
    return finding.kind == "free" and is_whole and not finding.output_period


def _reason(finding: Finding) -> str:
    if period := finding.inner_step or finding.output_period:
        return f"its co-simulation moves only every {step_text(period)}"
    if finding.detail or finding.kind == "free":
        detail = finding.detail or "it did not cover the whole run"
        return f"the trial could not vouch for its co-simulation: {detail}"
    return "the outputs of its co-simulation depend on the step size"


def _on_declared_grid(settings: Settings, model: Model) -> Settings:
    if model.takes_variable_steps:
        return replace(settings, inner_step=settings.inner_step or model.declared_grid)
    return _on_constant_step(
        settings, settings.inner_step or settings.max_step or model.declared_grid
    )


def _on_constant_step(settings: Settings, step: int) -> Settings:
    # A `min_step` would join steps, and so change their size.
    return replace(settings, min_step=0, max_step=step, inner_step=step, is_constant=True)


def _refuse_unstated(recipe: Recipe) -> NoReturn:
    raise InputError(
        f"{recipe.layout.model.name} takes only steps of one size, and does not say which",
        f"Remove trial = false, and the step is found for you. {_step_advice(recipe, 0)}",
        key="inner_step",
    )


def _step_advice(recipe: Recipe, closest: int) -> str:
    if hints := hinted_steps(recipe):
        place, step = next(iter(hints.items()))
        value = f"{to_seconds(step):.9g}"
        return f"Or set inner_step = {value} and max_step = {value}, as {place} suggests."
    return (
        f"Or set max_step = {to_seconds(closest or LONGEST_CONSTANT_STEP):.9g}, and halve it until "
        "your results stop changing. If it counts its steps, set inner_step and max_step to the "
        "time that one stands for."
    )


def _heeding_habits(finding: Finding, settings: Settings) -> Settings:
    settings = replace(settings, work_files=finding.work_files)
    if finding.is_borrowed:
        settings = settings.noting("its steps come from trials with other parameters")
    if finding.death:
        return settings.isolating(f"in the trial {finding.death}")
    return settings.isolating(f"it changes {finding.disturbs}") if finding.disturbs else settings


def _following(finding: Finding, settings: Settings, recipe: Recipe) -> Settings:
    """The user's own limits stand, with a doubt if the trial speaks against them."""
    model = recipe.layout.model
    settings = replace(
        settings,
        output_period=finding.output_period,
        misdeclared=finding.misdeclared,
        untried=finding.untried,
    )
    if finding.is_constant and finding.kind != "grid" and not settings.is_constant:
        settings = _on_constant_step(settings, settings.max_step)
    if finding.kind == "grid":
        return _on_found_grid(finding, settings)
    if settings.inner_step:  # the user's, which a trial that died or had constant steps leaves
        return settings
    if finding.kind in ("unknown", "died"):
        if settings.is_constant:
            settings = _on_constant_step(settings, model.default_step or LONGEST_CONSTANT_STEP)
        advice = "; raise trial_budget" if finding.is_cut_short else ""
        if finding.is_failure and settings.is_constant:
            advice = "; set inner_step to the step that it was exported with"
        return settings.doubting(
            f"whether it depends on the step is not known: {finding.detail}{advice}"
        )
    if finding.kind != "dependent":
        return _with_caveats(finding, _with_found_steps(finding, settings, model))
    problem = "outputs depend on the step size, and settled at no step that was tried"
    if settings.is_constant and model.default_step:
        note = (
            "its outputs depend on the step size and settled at no step, so it gets that of its "
            "default experiment; check that it was made for that one"
        )
        return _on_constant_step(settings, model.default_step).noting(note)
    if settings.max_step:
        return settings.doubting(f"its {problem}")
    raise InputError(
        f"{model.name}'s {problem}",
        f"Run it as model exchange if that works. {_step_advice(recipe, finding.max_step)}",
        key="model",
    )


def _on_found_grid(finding: Finding, settings: Settings) -> Settings:
    if not settings.inner_step:
        settings = settings.noting("co-simulation on the fixed grid that the trial found")
    if settings.is_constant:
        return _on_constant_step(settings, finding.inner_step)
    chosen = replace(
        settings,
        max_step=settings.max_step or finding.max_step,
        inner_step=finding.inner_step,
        shift=finding.shift,
    )
    is_single = chosen.max_step == chosen.inner_step
    if finding.is_constant and not is_single:
        return chosen.doubting(
            "it loses time in longer steps; the trial would set max_step to its grid"
        )
    return _on_constant_step(chosen, chosen.inner_step) if finding.is_constant else chosen


def _with_found_steps(finding: Finding, settings: Settings, model: Model) -> Settings:
    verb = "do not depend" if finding.kind == "free" else "depend"
    why = f"in the trial its outputs {verb} on the step size"
    if settings.is_constant:
        step = min(model.default_step or finding.max_step, finding.max_step)
        if model.default_step and finding.kind == "free" and not finding.is_constant:
            step = model.default_step
        note = f"co-simulation in constant steps of {step_text(step)}: {why}"
        return _on_constant_step(settings, step).noting(note)
    chosen = replace(
        settings,
        min_step=settings.min_step or finding.min_step,
        max_step=settings.max_step or finding.max_step,
    )
    if chosen.min_step > chosen.max_step:
        chosen = replace(chosen, min_step=settings.min_step)
    if finding.kind == "substeps" and chosen.max_step > finding.max_step:
        return chosen.doubting(
            f"its outputs depend on the step size; the trial would set max_step to "
            f"{step_text(finding.max_step)}"
        )
    return chosen.noting(f"co-simulation in steps of at most {step_text(chosen.max_step)}: {why}")


def _with_caveats(finding: Finding, settings: Settings) -> Settings:
    if finding.error > GOOD_ERROR:
        settings = settings.doubting(
            f"in the trial its outputs were still off by {finding.error:.1e} of their swing"
        )
    until = f"up to t = {step_text(finding.tried_until)} only"
    if finding.is_cut_short:
        stretch = f", so those steps were tried {until}" if finding.tried_until else ""
        settings = settings.doubting(
            f"the trial's budget cut it short{stretch}; raise trial_budget"
        )
    elif finding.failure and finding.tried_until:
        settings = settings.noting(
            f"those steps were tried {until}, as with no control it fails ({finding.failure})"
        )
    elif finding.tried_until:
        settings = settings.doubting(f"those steps were tried {until}")
    return settings


def _noting_lags(settings: Settings, layout: Layout) -> Settings:
    lag = f"its outputs can be {step_text(settings.staleness)} old"
    if settings.output_period and not settings.inner_step:
        settings = settings.noting(
            f"{lag}: it holds them on a grid of {step_text(settings.output_period)}"
        )
    elif settings.output_period:
        settings = settings.noting(f"{lag} or ahead, and an input can act that much early or late")
    elif settings.staleness > SHORTEST_STEP:
        settings = settings.noting(f"{lag}, and an input can act that much early")
    if settings.misdeclared:
        settings = settings.noting(
            f"'{settings.misdeclared[0]}' is declared discrete, but was seen to move continuously"
        )
    inputs = {variable.name for variable in layout.numbers("input")}
    outputs = layout.numbers("output")
    if direct := [each.name for each in outputs if not inputs.isdisjoint(each.feedthrough or ())]:
        settings = settings.noting(
            f"'{direct[0]}'{' and others' if direct[1:] else ''} can show a new input only after "
            "the next step"
        )
    return settings
