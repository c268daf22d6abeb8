"""What `cosim check` does: every trial, afresh, and the settings that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from petc_master.errors import InputError
from petc_master.plants.description.binary import find_binary
from petc_master.plants.description.declared import CO_SIMULATION
from petc_master.plants.loader import PlantLoader
from petc_master.plants.processes.child import ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import step_text
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.decision import choose
from petc_master.plants.trials.finding import Company, Comparison, Finding
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_seconds

_CANNOT_TELL = "cannot tell: a run failed, or no output moved"


@dataclass(frozen=True)
class Checkup:
    findings: dict[str, str]  # by trial
    keys: dict[str, Any]  # to put into the plant's table
    problems: tuple[str, ...]  # that no key mends


def check_fmu(loader: PlantLoader, spec: FmuSpec) -> Checkup:
    recipe = loader.recipe("checked", spec)
    model = recipe.layout.model
    find_binary(model, recipe.settings.interface)
    findings: dict[str, str] = {}

    def trial(so_far: Settings, _: bool, grid: int) -> Finding:
        steps = loader.trials.fresh_steps(replace(recipe, settings=so_far), spec, True, grid)
        findings["irregular steps"] = _of_steps(steps)
        if steps.failure and not steps.detail:
            findings["open loop"] = f"it fails ({steps.failure}); the steps were judged before that"
        if steps.disturbs:
            findings["its process"] = f"it changes {steps.disturbs}"
        return steps

    def compare(grid: int) -> Comparison:
        comparison = loader.trials.fresh_comparison(recipe, spec, grid)
        findings["model exchange"] = comparison.detail or "it agrees with the co-simulation"
        return comparison

    try:
        settings = recipe.settings if model.is_own else choose(spec, recipe, trial, compare)
        if "irregular steps" not in findings and recipe.settings.interface == CO_SIMULATION:
            # A run would do without this trial, but the user has asked how it behaves.
            trial(replace(recipe.settings, is_constant=not model.takes_variable_steps), True, 0)
        return _with_habits(loader, replace(recipe, settings=settings), spec, findings)
    except InputError as error:
        return Checkup(findings, {}, (f"{error.problem}. {error.remedy}",))


def _with_habits(
    loader: PlantLoader, recipe: Recipe, spec: FmuSpec, findings: dict[str, str]
) -> Checkup:
    settings = recipe.settings
    with loader.trials.habits(recipe, spec) as habit:
        start_problem = _start_problem(habit)
        for title, name, wording in _HABITS:
            try:
                answer = habit(name)
                findings[title] = _CANNOT_TELL if answer is None else wording(answer)
            except ChildDied as death:
                findings[title] = f"it {death}"
    return Checkup(
        findings, {} if start_problem else _keys(settings), settings.doubts or start_problem
    )


def _start_problem(habit: Callable[[str], Any]) -> tuple[str, ...]:
    try:
        problem = habit("failure")
    except ChildDied as death:
        problem = f"it {death}"
    return (problem,) if problem else ()


def _of_steps(finding: Finding) -> str:
    limits = f"from {step_text(finding.min_step)} to" if finding.min_step else "of one size, up to"
    limits += f" {step_text(finding.max_step)}"
    text = {
        "free": f"the same outputs with any steps {limits}",
        "substeps": f"the outputs depend on the step; within {finding.error:.0e} of their swing "
        f"with steps {limits}",
        "grid": f"it moves only on a grid of {step_text(finding.inner_step)}",
        "dependent": "the outputs depend on the step, and settled at none that was tried",
        "unknown": f"cannot tell: {finding.detail}",
        "died": finding.detail,
    }[finding.kind]
    if finding.output_period and finding.kind != "grid":
        text += f"; it holds outputs on a grid of {step_text(finding.output_period)}"
    return text


def _of_instances(company: Company) -> str:
    return {
        "nothing": "they leave each other alone",
        "copies": "they disturb each other, so each gets its own copy of the binary",
        "folders": "they disturb each other through work files, so each gets its own folder",
        "more": "they disturb each other, even as copies",
    }[company.needs]


def _of_feedthrough(outputs: list[str]) -> str:
    return f"{', '.join(outputs)} follow(s) the inputs directly" if outputs else "none seen"


def _of_reset(works: bool) -> str:
    return (
        "it runs the same again" if works else "it does not run the same again (runs never reset)"
    )


_HABITS: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("two instances", "company", _of_instances),
    ("feedthrough", "feedthrough", _of_feedthrough),
    ("reset", "resets", _of_reset),  # last: it alone runs the FMU in the child, not in a fork
)


def _keys(settings: Settings) -> dict[str, Any]:
    steps = {name: getattr(settings, name) for name in ("min_step", "max_step", "inner_step")}
    return {
        "interface": settings.interface,
        **{name: to_seconds(ticks) for name, ticks in steps.items() if ticks},
        **({"isolate": True} if settings.isolate else {}),
    }
