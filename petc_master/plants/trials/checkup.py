"""What `cosim check` does: every trial, afresh, and the settings that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from petc_master.errors import InputError
from petc_master.plants.description.declared import CO_SIMULATION
from petc_master.plants.loader import PlantLoader
from petc_master.plants.processes.child import ChildDied
from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.stepping.limits import step_text
from petc_master.plants.stepping.settings import Settings
from petc_master.plants.trials.decision import choose
from petc_master.plants.trials.habits import HabitBench
from petc_master.plants.trials.steps import Finding, StepBench
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_seconds

_CANNOT_TELL = "cannot tell: a run failed, or no continuous output moved"


@dataclass(frozen=True)
class Checkup:
    findings: dict[str, str]  # by trial
    keys: dict[str, Any]  # to put into the plant's table
    problems: tuple[str, ...]  # that no key mends


def check_fmu(loader: PlantLoader, spec: FmuSpec) -> Checkup:
    recipe = loader.recipe("checked", spec)
    findings: dict[str, str] = {}
    steps = Finding("free")
    if recipe.settings.interface == CO_SIMULATION:
        try:
            steps = loader.trials.run(StepBench, recipe, spec.timeout, "find", True)
        except ChildDied as death:
            steps = Finding("died", detail=f"it {death}")
        findings["irregular steps"] = _of_steps(steps)
    settings = recipe.settings
    try:
        if not recipe.layout.model.is_own:
            settings = choose(spec, recipe.layout, settings, lambda *_: steps)
    except InputError as error:
        return Checkup(findings, {}, (f"{error.problem}. {error.remedy}",))
    recipe = replace(recipe, settings=settings)
    for title, trial, wording in _HABITS:
        try:
            answer = loader.trials.run(HabitBench, recipe, spec.timeout, trial)
            findings[title] = _CANNOT_TELL if answer is None else wording(answer)
        except ChildDied as death:
            findings[title] = f"it {death}"
    return Checkup(
        findings, _keys(settings), settings.doubts or _start_problem(loader, recipe, spec)
    )


def _start_problem(loader: PlantLoader, recipe: Recipe, spec: FmuSpec) -> tuple[str, ...]:
    try:
        problem = loader.trials.run(HabitBench, recipe, spec.timeout, "failure")
    except ChildDied as death:
        problem = f"it {death}"
    return (problem,) if problem else ()


def _of_steps(finding: Finding) -> str:
    limits = f"from {step_text(finding.min_step)} to {step_text(finding.max_step)}"
    return {
        "free": f"the same outputs with any steps {limits}",
        "substeps": f"the outputs depend on the step; within {finding.error:.0e} of their swing "
        f"with steps {limits}",
        "grid": f"it moves only on a grid of {step_text(finding.inner_step)}",
        "dependent": "the outputs depend on the step, and settled at none that was tried",
        "unknown": f"cannot tell: {finding.detail}",
        "died": finding.detail,
    }[finding.kind]


def _of_instances(shares_state: bool) -> str:
    if shares_state:
        return "they disturb each other, so each gets its own copy of the binary"
    return "they leave each other alone"


def _of_feedthrough(outputs: list[str]) -> str:
    return f"{', '.join(outputs)} follow(s) the inputs directly" if outputs else "none seen"


def _of_reset(works: bool) -> str:
    return (
        "it runs the same again" if works else "it does not run the same again (runs never reset)"
    )


_HABITS: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("two instances", "shares_state", _of_instances),
    ("feedthrough", "feedthrough", _of_feedthrough),
    ("reset", "resets", _of_reset),
)


def _keys(settings: Settings) -> dict[str, Any]:
    steps = {name: getattr(settings, name) for name in ("min_step", "max_step", "inner_step")}
    return {
        "interface": settings.interface,
        **{name: to_seconds(ticks) for name, ticks in steps.items() if ticks},
        **({"isolate": True} if settings.isolate else {}),
    }
