"""A sweep's picture: its figures against the packets of each case, or against the swept key."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from petc_master.arrays import Flags, Floats
from petc_master.results.pictures.drawing import add_legend, log_scale
from petc_master.results.pictures.fonts import fit_fonts
from petc_master.results.pictures.style import NEUTRAL, shortened
from petc_master.studies.sweep.digest import FIGURES, figures, label, varied_keys
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.points import as_text

_MARKERS = "osD^v<>PX*h"
_MOST_NAMED = 20
_MOST_TICKS = 12
_RING: dict[str, Any] = {"marker": "o", "s": 130, "facecolors": "none", "edgecolors": "red"}


def sweep_figure(plan: Plan, outcomes: Mapping[int, Outcome]) -> Figure:
    """Medians over the seeds, with bars from the least to the greatest."""
    found = figures(plan, outcomes)
    ticks: list[str] = []
    if len(plan.grids) > 1 and any(each.get("packets") for each in outcomes.values()):
        x_label, places = "packets", np.median(found.pop("packets"), axis=1)
    else:
        x_label, places, ticks = _key_axis(plan)
    series, (is_unproved, is_lost) = _series(plan), _guarantees(plan, outcomes)
    rows = max((len(found) + 1) // 2, 1)
    figure = Figure(figsize=(11, 0.8 + 3.1 * rows), dpi=100, layout="constrained")
    missing = sum(outcome["status"] != "complete" for outcome in outcomes.values())
    figure.suptitle(
        f"{plan.study.name}: {len(plan.runs):,} runs"
        + (f", median and range of {plan.seeds:,} seeds" if plan.seeds > 1 else "")
        + (f"; {missing:,} not complete, their points left out" if missing else ""),
        parse_math=False,
    )
    handles: list[Any] = []
    for number, (name, values) in enumerate(found.items(), start=1):
        panel = figure.add_subplot(rows, 2, number, sharex=next(iter(figure.axes), None))
        handles = [
            _draw(panel, places[each], values[each], is_unproved[each], style, is_joined=not ticks)
            for style, each in enumerate(series.values())
        ]
        ring = panel.scatter(places[is_lost], np.median(values[is_lost], axis=1), **_RING, zorder=4)
        panel.set_xlabel(shortened(x_label, 60), parse_math=False)
        panel.set_ylabel(FIGURES[name])
        panel.grid(alpha=0.25)
        _choose_scale(panel, "y", values)
        if ticks:
            shown = range(0, len(ticks), 1 + (len(ticks) - 1) // _MOST_TICKS)
            names = [shortened(ticks[each]) for each in shown]
            panel.set_xticks(shown, names, parse_math=False, rotation=20, ha="right")
            panel.set_xlim(-0.5, len(ticks) - 0.5)
    if found and not ticks:
        _choose_scale(figure.axes[0], "x", places)
    legend = dict(zip(series, handles, strict=False)) if 1 < len(series) <= _MOST_NAMED else {}
    if found and is_unproved.any():
        legend["hollow: not proved"] = Line2D([], [], color=NEUTRAL, marker="o", mfc="w", ls="")
    if found and is_lost.any():
        legend["ringed: guarantee lost"] = ring
    add_legend(figure, list(legend.values()), list(legend))
    return fit_fonts(figure)


def _guarantees(plan: Plan, outcomes: Mapping[int, Outcome]) -> tuple[Flags, Flags]:
    """For each point: whether some seed is not proved, and whether one broke an assumption."""
    rows = [outcomes.get(run, {}) for run in plan.runs]
    is_unproved = [row.get("guarantee_level", "proved") != "proved" for row in rows]
    # A baseline's trigger never had a guarantee to lose.
    is_lost = [row.get("broken_assumption") not in (None, "the paper's trigger") for row in rows]
    by_point = np.asarray(np.reshape([is_unproved, is_lost], (2, -1, plan.seeds)).any(axis=2))
    return by_point[0], by_point[1]


def _key_axis(plan: Plan) -> tuple[str, Floats, list[str]]:
    """Its label, each point's place on it, and the names of the places if they are no numbers."""
    case = plan.points[0].case
    values: list[Any]
    if len(plan.grids) > 1 or not (keys := varied_keys(plan, case)):
        key, values = "", [point.case or plan.study.name for point in plan.points]
    else:
        key, values = keys[-1], [point.values[keys[-1]] for point in plan.points]
    if all(type(value) in (int, float) for value in values):
        return key, np.array(values, dtype=float), []
    places = {text: place for place, text in enumerate(dict.fromkeys(map(as_text, values)))}
    return key, np.array([places[as_text(value)] for value in values], dtype=float), list(places)


def _series(plan: Plan) -> dict[str, list[int]]:
    """The points of each line. A case's last varied key runs along it."""
    series = defaultdict(list)
    for number, point in enumerate(plan.points):
        keys = varied_keys(plan, point.case)
        along = [key for key in keys if key not in plan.shared_keys][-1:] or keys[-1:]
        series[label(point, [key for key in keys if key not in along])].append(number)
    return series


def _draw(
    panel: Axes, places: Floats, values: Floats, is_hollow: Flags, style: int, *, is_joined: bool
) -> Any:
    colour, marker = f"C{style % 10}", _MARKERS[style % len(_MARKERS)]
    medians = np.median(values, axis=1)
    panel.vlines(places, values.min(axis=1), values.max(axis=1), color=colour, lw=0.8, alpha=0.6)
    panel.scatter(
        places[is_hollow], medians[is_hollow], 25, "w", marker=marker, edgecolors=colour, zorder=3
    )
    width = 1.1 if is_joined else 0
    return panel.plot(places, medians, color=colour, marker=marker, ms=5, lw=width)[0]


def _choose_scale(panel: Axes, which: str, values: Floats) -> None:
    known = values[np.isfinite(values)]
    if known.size and known.max() > 10 * known.min() > 0:
        log_scale(panel, which)
