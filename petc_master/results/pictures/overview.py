"""The overview picture: values against what was held, the error, inter-event times, η and U."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from petc_master.results.guarantee.dissipation import Dissipation, dissipation
from petc_master.results.guarantee.storage_function import why_no_storage
from petc_master.results.pictures.courses import (
    Courses,
    Error,
    Line,
    column_names,
    design_times,
    error_of,
)
from petc_master.results.pictures.drawing import (
    add_legend,
    decay_scale,
    draw_lines,
    log_scale,
    save_picture,
    time_panels,
)
from petc_master.results.pictures.style import (
    MOST_NAMED,
    NEUTRAL,
    NOBODY,
    colours,
    limit_lines,
    shortened,
    with_unit,
)
from petc_master.results.record import Record
from petc_master.results.storage.ownership import OVERVIEW
from petc_master.results.storage.store import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 120_000
_MOST_COLUMNS, _MOST_RECORDED = 4, 2
_OF_A_CROWD = 5  # how many of its agents are named, and have their held values drawn
_MOST_LABELS = 3
_AT_REST = 0.01  # of a panel's height


def overview_figure(record: Record, storage: Dissipation | None = None) -> "Figure":
    """`storage` spares a second pass over U, for a caller that has checked the certificate."""
    from matplotlib.figure import Figure

    from petc_master.results.pictures.fonts import fit_fonts

    history = record.history
    is_certified = "certificate" in record.manifest.scenario and not history.has_writes
    if not storage and is_certified and not why_no_storage(history):
        storage = dissipation(history)
    outputs, recorded = column_names(history, "outputs"), column_names(history, "record")
    outputs = outputs[: _MOST_COLUMNS - len(recorded[:_MOST_RECORDED])]
    columns = list(dict.fromkeys(outputs + recorded))[:_MOST_COLUMNS]
    courses = Courses(record, [*columns, "eta"], _MOST_POINTS)
    error, has_agents = error_of(history), bool(history.names)
    upper = len(columns) if has_agents else 1
    lower = bool(error.line) + has_agents + bool(history.designs) + bool(storage)
    figure = Figure(figsize=(9, 1.6 + 1.5 * max(upper + lower, 2)), dpi=110, layout="constrained")
    figure.suptitle(_title(record.manifest.name, record.summary), parse_math=False)
    lines = {column: courses.lines(column) for column in columns}
    start, end = courses.span
    rest = _time_of_rest(lines, start)
    rests_early = 0 < rest - start < (end - start) / 3
    heights = [1.6 if upper == 1 else 1] * upper + [1] * lower
    panels = time_panels(figure, heights, apart=upper * rests_early)
    panels[-1].set_xlim(start - 0.005 * (end - start), end)
    if rests_early:
        _show_only_until(panels[upper - 1], start, start + 1.25 * (rest - start))
    remaining = iter(panels[upper:])
    if error.line:
        _draw_error(next(remaining), error)
    if has_agents:
        agents = _Agents(courses)
        for panel, column in zip(panels, columns, strict=False):
            agents.values(panel, column, lines[column])
        agents.inter_event_times(next(remaining))
        if history.designs:
            agents.eta(next(remaining))
        agents.legend(figure)
    else:
        grid = courses.grid_lines()
        add_legend(figure, [panels[0].plot(*line)[0] for line in grid.values()], list(grid))
    if storage:
        _draw_storage(next(remaining), storage)
    figure.align_ylabels()
    return fit_fonts(figure)


class _Agents:
    """Each has one colour in every panel."""

    def __init__(self, courses: Courses) -> None:
        self._courses, self._history = courses, courses.history
        count = len(self._history.names)
        self._colours, self._is_few = colours(count), count <= MOST_NAMED
        self._named = np.linspace(0, count - 1, count if self._is_few else _OF_A_CROWD, dtype=int)
        self._style = {"lw": 1.3} if self._is_few else {"lw": 0.5, "alpha": max(8 / count, 0.1)}
        self._kinds: dict[str, dict[str, Any]] = {}

    def values(self, panel: "Axes", column: str, lines: dict[int, Line]) -> None:
        draw_lines(panel, lines, self._colours, **self._style)
        held = self._courses.held(column)
        if not self._is_few:
            lines, held = ({k: each[k] for k in self._named if k in each} for each in (lines, held))
            draw_lines(panel, lines, self._colours, lw=1.5)
        if held:
            draw_lines(panel, held, self._colours, lw=0.8, linestyles=[(0, (2, 1))])
            self._kinds |= {"true": {"lw": 1.3}, "held": {"lw": 0.8, "ls": (0, (2, 1))}}
        unit = self._history.manifest.units["samples"][column]
        panel.set_ylabel(with_unit(column, unit), parse_math=False)

    def inter_event_times(self, panel: "Axes") -> None:
        levels = design_times(self._history, "tau_miet")
        limits, dots, label = limit_lines(levels), self._courses.gaps, "inter-event\ntime [s]"
        if not self._is_few and len(set(levels)) > 1 and None not in levels:
            # In a crowd nobody could tell whose limit is whose.
            limits = limit_lines([1] * len(levels))
            dots, label = self._courses.gap_shares, "inter-event time\n/ τ_MIET"
        points = dots.points()
        shades = np.array(self._colours)[points["agent"]]
        size = 9 if self._is_few and len(shades) < 5000 else 2
        panel.scatter(points["time"], points["value"], s=size, c=shades, lw=0, zorder=3)
        for each in limits:
            colour = NEUTRAL if each.owner == NOBODY else self._colours[each.owner]
            panel.axhline(each.level, color=colour, lw=1.4, ls=each.dashes(3))
            if each.turns == 1 and each.owner != NOBODY and 1 < len(set(levels)) <= _MOST_LABELS:
                whose = f"τ_MIET of {shortened(self._history.names[each.owner])} "
                style: dict[str, Any] = {"ha": "right", "va": "bottom", "parse_math": False}
                place = panel.get_yaxis_transform()
                panel.text(1, each.level, whose, size=8, color=colour, transform=place, **style)
            self._kinds["τ_MIET"] = {"lw": 1.4, "ls": (0, (4, 2))}
        sizes = np.append(points["value"], [each.level for each in limits])
        if sizes.size and sizes.max() > 4 * sizes.min() > 0:
            panel.set_ylim(sizes.min() / 1.4, sizes.max() * 1.4)
            log_scale(panel, "y")
        elif sizes.size:
            panel.set_ylim(0, 1.1 * sizes.max())
        panel.set_ylabel(label)

    def eta(self, panel: "Axes") -> None:
        lines = self._courses.lines("eta")
        draw_lines(panel, lines, self._colours, **self._style | {"lw": 0.6})
        panel.set_ylabel("η")
        start, end = self._courses.span
        # η returns to 0 again and again, so only its last peaks say how far it has fallen.
        late = [values[times > end - (end - start) / 10] for times, values in lines.values()]
        peaks = [peak for each in late if (peak := each.max(initial=0)) > 0]
        if peaks and max(peaks) < panel.dataLim.y1 / 100:
            panel.set_ylim(np.median(peaks) / 100, 3 * panel.dataLim.y1)
            log_scale(panel, "y")

    def legend(self, figure: "Figure") -> None:
        from matplotlib.lines import Line2D

        handles = [Line2D([], [], color=self._colours[agent]) for agent in self._named]
        handles += [Line2D([], [], color=NEUTRAL, **style) for style in self._kinds.values()]
        names = [self._history.names[agent] for agent in self._named]
        add_legend(figure, handles, names + list(self._kinds))


def _time_of_rest(panels: dict[str, dict[int, Line]], start: float) -> float:
    """After this time every line is flat, to the eye."""
    rest = start
    for lines in filter(None, panels.values()):
        values = [values for _, values in lines.values()]
        height = max(map(np.max, values)) - min(map(np.min, values))
        for times, each in lines.values():
            rest = times[np.abs(each - each[-1]) > _AT_REST * height].max(initial=rest)
    return rest


def _show_only_until(panel: "Axes", start: float, until: float) -> None:
    panel.set_xlim(start - 0.005 * (until - start), until)
    panel.set_xlabel(f"time [s], until the lines are flat (within {_AT_REST:.0%})")


def _draw_error(panel: "Axes", error: Error) -> None:
    assert error.line
    panel.plot(*error.line, color="black", lw=1.3)
    decay_scale(panel, [error.line])
    panel.set_ylabel(f"error:\n{error.name}")


def _draw_storage(panel: "Axes", storage: Dissipation) -> None:
    panel.plot(storage.times, storage.storage, color="black", lw=1.3, label="U")
    if storage.supplied.any():
        bound = storage.storage[0] + storage.supplied
        panel.plot(
            storage.times, bound, color="tab:red", ls="--", label="its bound: U(0) + ∫ supply"
        )
        panel.legend(fontsize="small")
    elif (storage.storage > 0).all():
        panel.set_yscale("log")
    panel.set_ylabel("U")


def _title(name: str, summary: Summary) -> str:
    if summary["status"] != "complete":
        return f"{name}: incomplete ({summary['status']})"
    return (
        f"{name}: {summary['transmissions']:,} transmissions in {summary['samples']:,} samples; "
        f"guarantee: {summary['guarantee']['level']}"
    )


def save_overview(figure: "Figure", folder: Path) -> None:
    save_picture(figure, folder / OVERVIEW)
