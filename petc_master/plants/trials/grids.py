"""How to step an FMU that has a grid, and finding the period of one that takes no other step."""

import itertools
import random
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from petc_master.plants.stepping.fmu import Recipe
from petc_master.plants.trials.bench import Bench, Drive, steady
from petc_master.plants.trials.finding import SHORTEST_STEP, Finding
from petc_master.plants.trials.probe import HiddenGrid
from petc_master.plants.trials.trace import Trace
from petc_master.ticks import TICKS_PER_SECOND

_MOST_CELLS = 2000
_SHARE = 1 / 8
_ROUND = (100, 120, 125, 150, 160, 200, 250, 300, 400, 500, 600, 750, 800)
_RATES = (3, 15, 24, 30, 60, 120)  # per second
_STEP_NAME = re.compile(r"step_?(size|time)?$|period$|sample_?time$|^(dt|ts|h)$", re.IGNORECASE)


def is_solvers(bench: Bench, grid: HiddenGrid) -> bool:
    """Whether nothing at all happens between its points, so that stepping to them loses nothing.

    A plant whose outputs alone are sampled, or a controller that reads its input a period before it
    answers, does feel an input that comes only while its outputs rest.
    """
    period, first = grid.period, grid.first_change
    if not grid.is_whole or len(str(period).rstrip("0")) > 4:  # ticks would drift off an odd grid
        return False
    # Its points must be those of a grid from the start time; some FMUs round to the nearest.
    phase = first % period / period
    if bench.recipe.start % period or (0.25 < phase < 0.95 and abs(phase - 0.5) > 0.11):
        return False
    # A controller that samples just after each point would, on the grid, show its result too soon.
    if 0 < phase <= 0.25 and _way(bench, period) != "ahead":
        return False
    if not bench.inputs or period < 10:
        return True
    part = period // 10
    begin = max(first // part - 1, 1) * part
    ticks = range(begin, begin + 35 * part, part)
    plain = bench.run(ticks, _SHARE, **bench.regular(part))
    if plain.end < ticks[-1]:
        return True
    moves = plain.changes()[1:]
    # An output that tells the time moves at every step.
    is_idle = ~moves[:, moves.mean(axis=0) < 0.5].any(axis=1)
    idle = set(itertools.compress(ticks[:12], np.asarray(is_idle)))
    pulsed = bench.run(ticks, _SHARE, lambda tick: 1.0 + (tick in idle), **bench.regular(part))
    return _last(plain) == _last(pulsed)


def on_grid(bench: Bench, period: int) -> Finding:
    """The way of stepping from point to point that rounding cannot spoil."""
    found = Finding("grid", inner_step=period)
    cells = range(period, min(max(bench.length, period), _MOST_CELLS * period) + 1, period)
    single: dict[str, Any] = {"inner_step": period, "max_step": period}
    hair = max(period // 1000, 1)
    way = _way(bench, period)
    if bench.recipe.settings.is_constant:
        run = bench.run(cells, _SHARE, **single)
        # Its steps cannot be moved off the grid, so rounding may cost it one period more.
        is_unsteady = way == "ahead" or (way == "behind" and _stalls(run))
        return replace(found, output_period=period * is_unsteady, failure=run.failure)
    if way:
        shift = -hair if way == "ahead" else hair
        plain, shifted = (bench.run(cells, _SHARE, **single, shift=each) for each in (0, shift))
        if shifted.failed and not shifted.fails_with(plain):
            return replace(found, output_period=period * (way == "ahead"), failure=plain.failure)
        return replace(found, shift=shift * (way == "ahead" or not plain.matches(shifted)))
    # Some count the whole periods in each step, and lose one where its size is a bit short.
    constant = bench.run(cells, _SHARE, **single, is_constant=True)
    some = sorted(random.Random(0).sample(cells, k=len(cells) // 3 + 1))
    uneven = bench.run(some, _SHARE, inner_step=period)
    if constant.matches(uneven) or (uneven.is_cut_short and len(uneven.values) < 2):
        return replace(found, failure=uneven.failure)
    exact = bench.run(cells, _SHARE, **single)
    if constant.matches(exact) or (constant.failed and exact.end >= constant.end):
        limit = 0 if exact.matches(uneven) else period
        return replace(found, max_step=limit, failure=exact.failure)
    return replace(found, max_step=period, is_constant=True, failure=constant.failure)


def _way(bench: Bench, period: int) -> str:
    """Whether it takes an inner step on entering its period ("ahead") or later ("behind").

    It is neither if it moves with every step, or with none that is shorter than the period.
    """
    if (part := period // 20) == 0:
        return ""
    ticks = range(part, 61 * part, part)

    def late(tick: int) -> float:
        return float(tick > 0)

    def run(drive: Drive) -> Trace:
        return bench.run(ticks, _SHARE, drive, **bench.regular(part))

    delayed = run(late)
    if delayed.end < ticks[-1]:
        return ""
    table = delayed.table()
    moves = np.abs(np.diff(table, axis=0))
    # Beside those of its grid it may show feedthrough, or tell the time.
    ticking = ~moves[2:8].any(axis=0) & moves[8:].any(axis=0)
    if not ticking.any():
        return ""
    first, later = moves[0, ticking], moves[8:30, ticking].max(axis=0)
    if ((later / 5 < first) & (first < 5 * later)).any():
        return "ahead"
    prompt = run(steady)
    feels_first_step = prompt.end == ticks[-1] and (prompt.table()[-1] != table[-1])[ticking].any()
    return "ahead" if feels_first_step else "behind"


def _stalls(run: Trace) -> bool:
    moved = np.flatnonzero(run.changes().any(axis=1)) if len(run.values) > 2 else np.zeros(0)
    return bool((np.diff(moved) == 2).any())


def _last(run: Trace) -> list[float]:
    return list(run.values.get(run.end, ()))


def find_period(bench: Bench) -> Finding | None:
    """The shortest step that works, for an FMU that takes only whole periods of it."""
    steps = {digits * 10**power for power in range(2, 8) for digits in _ROUND}
    steps |= {-(-TICKS_PER_SECOND // rate) for rate in _RATES}
    if counts_steps(bench):
        return None
    shorter_refused = False
    for step in sorted(steps | set(hinted_steps(bench.recipe).values())):
        if step > bench.length or bench.budget.left() <= 0:
            break
        # A power of two, so that it is a whole multiple in floating point too.
        many = 2 ** min(max((bench.length // (8 * step)).bit_length() - 1, 1), 6)
        ticks = range(
            many * step, max(min(8 * many * step, bench.length), 4 * step) + 1, many * step
        )
        # An FMU may also want its steps to add up exactly, which constant ones do not.
        for is_constant in dict.fromkeys((True, bench.recipe.settings.is_constant)):
            run = _in_steps(bench, [step, *ticks], step, is_constant)
            if not (run.failed and run.end):
                break
        if run.end > step and (
            shorter_refused or (run.moves() and _is_least(bench, step, is_constant))
        ):
            longer = _in_steps(bench, ticks, ticks[0], is_constant)
            if longer.matches(run) or (shorter_refused and longer.failed and not longer.end):
                return Finding("grid", 0, step, step, is_constant=is_constant, failure=run.failure)
        shorter_refused = run.failed and not run.end
    return None


def counts_steps(bench: Bench) -> bool:
    """Whether a step does the same however long it is, so that no run can tell its period."""
    short, long = (
        _in_steps(bench, range(size, 5 * size, size), size, bench.recipe.settings.is_constant)
        for size in (SHORTEST_STEP, max(bench.length // 4, 1))
    )
    return short.moves() and list(short.values.values()) == list(long.values.values())


def _is_least(bench: Bench, step: int, is_constant: bool) -> bool:
    """Whether steps of a part of it do nothing, or as much as whole ones."""
    whole, parts = (
        _in_steps(bench, range(size, 5 * size, size), size, is_constant)
        for size in (step, 2 * step // 5)
    )
    is_still = len(parts.values) > 2 and not np.ptp(parts.table()[1:], axis=0).any()
    return is_still or list(whole.values.values()) == list(parts.values.values())


def _in_steps(bench: Bench, ticks: Sequence[int], step: int, is_constant: bool) -> Trace:
    return bench.run(ticks, _SHARE, inner_step=step, max_step=step, is_constant=is_constant)


def hinted_steps(recipe: Recipe) -> dict[str, int]:
    """Steps that the FMU mentions, by where it does."""
    layout, model = recipe.layout, recipe.layout.model
    hints = {"its default experiment": model.default_step}
    for variable in layout.numbers("parameter"):
        if variable.kind == "real" and _STEP_NAME.search(variable.name.rpartition(".")[2]):
            value = recipe.start_values.get(
                variable.name, layout.slots[variable.name].declared.start
            )
            with suppress(TypeError, ValueError, OverflowError):
                hints[f"its parameter {variable.name}"] = round(float(value) * model.ticks_per_unit)
    return {place: step for place, step in hints.items() if step > 0}
