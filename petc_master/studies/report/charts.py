"""The report's pictures over time. Each comes with a caption that says how to read it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from petc_master.results.guarantee.dissipation import dissipation
from petc_master.results.guarantee.storage_function import why_no_storage
from petc_master.results.pictures.drawing import (
    DOT_SPANS,
    AgentPainter,
    add_legend,
    draw_curve,
    draw_storage,
    log_scale,
    time_panels,
    with_unit,
)
from petc_master.studies.report.topology import name_ticks
from petc_master.studies.report.traces import MOST_PANELS, Traces, column_names, grid_columns

# No figure where the caption says why there is nothing to draw.
Chart = tuple[Figure | None, str]
_MOST_RASTER_AGENTS, _MOST_RASTER_MARKS = 60, 4 * DOT_SPANS


def outputs(traces: Traces) -> Chart:
    return _columns(traces, column_names(traces.history, "outputs"), "At each agent's samples.")


def inputs(traces: Traces) -> Chart:
    if not (columns := column_names(traces.history, "control")):
        return None, "No agent has a control law."
    caption = "What the control laws set, held from one sample to the next."
    return _columns(traces, columns, caption, is_held=True)


def recorded(traces: Traces) -> Chart | None:
    columns = column_names(traces.history, "signals", "record")
    return _columns(traces, columns, "At each agent's samples.") if columns else None


def eta(traces: Traces) -> Chart | None:
    caption = "After each sample. An agent transmits when η would otherwise fall below zero."
    return _columns(traces, ["eta"], caption) if traces.history.designs else None


def lateness(traces: Traces) -> Chart | None:
    caption = "How long after its instant each sample was taken, and the age of its measurement."
    return _columns(traces, ["lateness", "age"], caption) if "lateness" in traces.samples else None


def grid(traces: Traces) -> Chart | None:
    if not (shown := sorted(traces.grid)):
        return None
    units = traces.history.manifest.units["grid"]
    kinds = list(dict.fromkeys(units[column] for column in shown))
    figure, panels = _canvas(traces, len(kinds))
    lines = []
    for number, column in enumerate(shown):
        panel, points = panels[kinds.index(units[column])], traces.grid[column].points()
        lines.append(draw_curve(panel, points["time"], points["value"], color=f"C{number}", lw=1.2))
        panel.set_ylabel(with_unit("value", units[column]), parse_math=False)
    add_legend(figure, lines, shown)
    left_out = _left_out(len(shown), len(grid_columns(traces.history)), "grid")
    return figure, "At each point of the grid." + left_out


def raster(traces: Traces) -> Chart:
    history, count = traces.history, len(traces.history.names)
    figure, (panel,) = _canvas(traces, 1, height=float(np.clip(0.22 * count, 1.2, 3.6)))
    panel.grid(visible=False)
    if count <= _MOST_RASTER_AGENTS and traces.count("marks") <= _MOST_RASTER_MARKS:
        marks = traces.dots("marks")
        agents = marks["agent"]
        colours = AgentPainter(history.manifest).colours[agents, :3].tolist()
        panel.vlines(marks["time"], agents - 0.4, agents + 0.4, colours, lw=0.8, rasterized=True)
        caption = "A mark for each transmission."
    else:
        (rows, times), group = traces.raster_edges, traces.agents_in_a_row
        rates = traces.raster / np.diff(rows)[:, None] / np.diff(times)
        mesh = panel.pcolormesh(times, rows, rates, cmap="Blues", vmin=0, rasterized=True)
        figure.colorbar(mesh, label="transmissions per second", pad=0.02)
        caption = "There are too many to mark, so the shade is an agent's rate of transmissions"
        caption += f", averaged over {group:,} agents in a row." if group > 1 else "."
    name_ticks(panel, "y", history.names)
    return figure, caption


def inter_event_times(traces: Traces) -> Chart:
    history, events = traces.history, traces.dots("gaps")
    if not (events["value"] > 0).any():
        return None, "No agent transmitted twice."
    figure, (panel,) = _canvas(traces, 1, height=2.6)
    painter = AgentPainter(history.manifest)
    painter.inter_event_times(panel, events | {"gap": events["value"]})
    if panel.dataLim.y1 > 10 * panel.dataLim.y0:
        log_scale(panel, "y")
    else:
        panel.set_ylim(0, 1.1 * panel.dataLim.y1)
    painter.legend(figure)
    caption = "The time since the same agent's previous transmission."
    return figure, caption + (" None may lie below its agent's τ_MIET." if history.designs else "")


def delays(traces: Traces) -> Chart:
    history = traces.history
    if not history.survey.rows["packets"]:
        return None, "No packet was recorded."
    designs = [facts.design for facts in history.manifest.agents.values()]
    limits = np.unique([limit for k in history.senders if (limit := designs[k]["tau_mad"])])
    figure, panels = _canvas(traces, 2 if limits.size > 1 else 1)
    painter, dots = AgentPainter(history.manifest), traces.dots("delays")
    painter.dots(panels[0], dots["agent"], dots["time"], dots["value"] * 1e3)
    painter.limits(panels[0], "τ_MAD", limits * 1e3)
    panels[0].set_ylabel("total delay [ms]")
    caption = "From a packet's measurement to the sample that uses it, in its sender's colour."
    if len(panels) > 1:
        dots = traces.dots("shares")
        painter.dots(panels[1], dots["agent"], dots["time"], dots["value"])
        painter.limits(panels[1], "τ_MAD", [1])
        panels[1].set_ylabel("total delay / τ_MAD")
    if limits.size:
        caption += " None may exceed its sender's τ_MAD."
    for panel in panels:
        panel.set_ylim(0, 1.12 * panel.dataLim.y1 if panel.dataLim.y1 > 0 else 1)
    if (lost := traces.dots("lost")["time"]).size:
        top = panels[0].get_xaxis_transform()
        panels[0].plot(lost, 0 * lost + 0.96, "x", ms=4, c="red", transform=top, rasterized=True)
        caption += f" Lost, and marked by red crosses: {traces.count('lost'):,}."
    if traces.unused_packets:
        caption += f" Overtaken or still on their way, and not drawn: {traces.unused_packets:,}."
    painter.legend(figure)
    return figure, caption


def storage(traces: Traces) -> Chart:
    if reason := why_no_storage(traces.history):
        return None, f"It is not drawn: {reason}."
    figure, (panel,) = _canvas(traces, 1, height=2.6)
    draw_storage(panel, dissipation(traces.history))
    return figure, "Under the guarantee, U rises by no more than the disturbances supply."


def _canvas(traces: Traces, count: int, height: float = 2.1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 0.6 + height * count), layout="constrained")
    panels, (start, end) = time_panels(figure, count), traces.span
    panels[0].set_xlim(start - 0.005 * (end - start), end)
    return figure, panels


def _columns(traces: Traces, columns: list[str], caption: str, *, is_held: bool = False) -> Chart:
    shown = columns[:MOST_PANELS]
    figure, panels = _canvas(traces, len(shown), height=2.6 if len(shown) == 1 else 1.9)
    painter = AgentPainter(traces.history.manifest)
    for panel, column in zip(panels, shown, strict=True):
        points = traces.samples[column].points()
        painter.lines(panel, points | {column: points["value"]}, column, is_held=is_held)
    painter.legend(figure)
    return figure, caption + _left_out(len(shown), len(columns), "samples")


def _left_out(shown: int, count: int, table: str) -> str:
    return f" These are the first {shown} of {count:,}; the {table} table has all." * (
        count > shown
    )
