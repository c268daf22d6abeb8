"""The report's pictures over time. Each comes with a caption that says how to read it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from petc_master.results.analysis.history import History
from petc_master.results.guarantee.dissipation import dissipation, why_no_storage
from petc_master.results.pictures.drawing import (
    MOST_NAMED,
    AgentPainter,
    add_legend,
    draw_curve,
    draw_storage,
    log_scale,
    time_panels,
    with_unit,
)
from petc_master.results.recording.tabulator import Gaps
from petc_master.results.storage.store import Columns
from petc_master.studies.report.topology import name_ticks
from petc_master.ticks import TICK, to_seconds

# No figure where the caption says why there is nothing to draw.
Chart = tuple[Figure | None, str]
_MOST_PANELS = 8
_MOST_RASTER_AGENTS, _MOST_RASTER_MARKS = 60, 20_000
_RASTER_BINS = 100


def outputs(history: History) -> Chart:
    return _columns(history, _names(history, "outputs"), "At each agent's samples.")


def inputs(history: History) -> Chart:
    if not (columns := _names(history, "control")):
        return None, "No agent has a control law."
    caption = "What the control laws set, held from one sample to the next."
    return _columns(history, columns, caption, is_held=True)


def recorded(history: History) -> Chart | None:
    columns = _names(history, "signals") + _names(history, "record")
    return _columns(history, columns, "At each agent's samples.") if columns else None


def eta(history: History) -> Chart | None:
    caption = "After each sample. An agent transmits when η would otherwise fall below zero."
    return _columns(history, ["eta"], caption) if history.designs else None


def lateness(history: History) -> Chart | None:
    caption = "How long after its instant each sample was taken, and the age of its measurement."
    is_realtime = "lateness" in history.samples
    return _columns(history, ["lateness", "age"], caption) if is_realtime else None


def grid(history: History) -> Chart | None:
    """What the grid recorded and the agents' samples do not show."""
    units, agents = history.manifest.units.get("grid", {}), history.scenario.spec.agents
    ends = {column: column.partition(".")[::2] for column in units if column != "time"}
    columns = [
        column
        for column, (owner, name) in ends.items()
        if owner not in agents or name not in history.samples
    ]
    if not columns:
        return None
    table, shown = history.table("grid"), sorted(columns[:MOST_NAMED])
    kinds = list(dict.fromkeys(units[column] for column in shown))
    figure, panels = _canvas(history, len(kinds))
    lines = []
    for number, column in enumerate(shown):
        panel = panels[kinds.index(units[column])]
        lines.append(draw_curve(panel, table["time"], table[column], color=f"C{number}", lw=1.2))
        panel.set_ylabel(with_unit("value", units[column]), parse_math=False)
    add_legend(figure, lines, shown)
    return figure, "At each point of the grid." + _left_out(len(shown), len(columns), "grid")


def raster(history: History) -> Chart:
    events, count = _transmissions(history), len(history.names)
    figure, (panel,) = _canvas(history, 1, height=float(np.clip(0.22 * count, 1.2, 3.6)))
    panel.grid(visible=False)
    if count <= _MOST_RASTER_AGENTS and len(events["time"]) <= _MOST_RASTER_MARKS:
        painter, agents = AgentPainter(history.manifest), events["agent"]
        colours = painter.colours[agents, :3].tolist()
        panel.vlines(events["time"], agents - 0.4, agents + 0.4, colours, lw=0.8, rasterized=True)
        caption = "A mark for each transmission."
    else:
        group, (start, end) = -(-count // 200), _span(history)
        firsts = np.append(np.arange(0, count, group), count)
        bins = firsts - 0.5, np.linspace(start, end, _RASTER_BINS + 1)
        counts = np.histogram2d(events["agent"], events["time"], bins)[0]
        rates = counts / np.diff(firsts)[:, None] / ((end - start) / _RASTER_BINS)
        mesh = panel.pcolormesh(bins[1], bins[0], rates, cmap="Blues", vmin=0, rasterized=True)
        figure.colorbar(mesh, label="transmissions per second", pad=0.02)
        caption = "There are too many to mark, so the shade is an agent's rate of transmissions"
        caption += f", averaged over {group:,} agents in a row." if group > 1 else "."
    name_ticks(panel, "y", history.names)
    return figure, caption


def inter_event_times(history: History) -> Chart:
    events = _transmissions(history)
    if not (events["gap"] > 0).any():
        return None, "No agent transmitted twice."
    figure, (panel,) = _canvas(history, 1, height=2.6)
    painter = AgentPainter(history.manifest)
    painter.inter_event_times(panel, events)
    if panel.dataLim.y1 > 10 * panel.dataLim.y0:
        log_scale(panel, "y")
    else:
        panel.set_ylim(0, 1.1 * panel.dataLim.y1)
    painter.legend(figure)
    caption = "The time since the same agent's previous transmission."
    return figure, caption + (" None may lie below its agent's τ_MIET." if history.designs else "")


def delays(history: History) -> Chart:
    packets = history.table("packets")
    if not packets["sent"].size:
        return None, "No packet was recorded."
    senders, sent, totals = packets["sender"], packets["sent"], _total_delays(history)
    designs = [facts.design for facts in history.manifest.agents.values()]
    own_limits = np.array([design["tau_mad"] or np.nan for design in designs])[senders]
    limits = np.unique(own_limits[own_limits > 0])
    figure, panels = _canvas(history, 2 if limits.size > 1 else 1)
    painter = AgentPainter(history.manifest)
    painter.dots(panels[0], senders, sent, totals * 1e3)
    painter.limits(panels[0], "τ_MAD", limits * 1e3)
    panels[0].set_ylabel("total delay [ms]")
    caption = "From a packet's measurement to the sample that uses it, in its sender's colour."
    if len(panels) > 1:
        painter.dots(panels[1], senders, sent, totals / own_limits)
        painter.limits(panels[1], "τ_MAD", [1])
        panels[1].set_ylabel("total delay / τ_MAD")
    if limits.size:
        caption += " None may exceed its sender's τ_MAD."
    for panel in panels:
        panel.set_ylim(0, 1.12 * panel.dataLim.y1 if panel.dataLim.y1 > 0 else 1)
    is_lost = np.isnan(packets["arrived"])
    if (lost := sent[is_lost]).size:
        top = panels[0].get_xaxis_transform()
        panels[0].plot(lost, 0 * lost + 0.96, "x", ms=4, c="red", transform=top, rasterized=True)
        caption += f" Lost, and marked by red crosses: {lost.size:,}."
    if unused := np.count_nonzero(np.isnan(totals) & ~is_lost):
        caption += f" Overtaken or still on their way, and not drawn: {unused:,}."
    painter.legend(figure)
    return figure, caption


def storage(history: History) -> Chart:
    if reason := why_no_storage(history):
        return None, f"It is not drawn: {reason}."
    figure, (panel,) = _canvas(history, 1, height=2.6)
    draw_storage(panel, dissipation(history))
    return figure, "Under the guarantee, U rises by no more than the disturbances supply."


def _names(history: History, key: str) -> list[str]:
    agents = history.scenario.spec.agents.values()
    return list(dict.fromkeys(name for agent in agents for name in getattr(agent, key)))


def _canvas(history: History, count: int, height: float = 2.1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 0.6 + height * count), layout="constrained")
    panels = time_panels(figure, count)
    start, end = _span(history)
    panels[0].set_xlim(start - 0.005 * (end - start), end)
    return figure, panels


def _span(history: History) -> tuple[float, float]:
    end = history.end if history.end > history.start else history.scenario.stop
    return to_seconds(history.start), to_seconds(end)


def _columns(history: History, columns: list[str], caption: str, *, is_held: bool = False) -> Chart:
    shown = columns[:_MOST_PANELS]
    figure, panels = _canvas(history, len(shown), height=2.6 if len(shown) == 1 else 1.9)
    painter = AgentPainter(history.manifest)
    for panel, column in zip(panels, shown, strict=True):
        painter.lines(panel, history.samples, column, is_held=is_held)
    painter.legend(figure)
    return figure, caption + _left_out(len(shown), len(columns), "samples")


def _left_out(shown: int, count: int, table: str) -> str:
    return f" These are the first {shown} of {count:,}; the {table} table has all." * (
        count > shown
    )


def _transmissions(history: History) -> Columns:
    sent = history.samples["sent"] != 0
    agents, times = history.samples["agent"][sent], history.samples["time"][sent]
    happened = times + (history.samples["lateness"][sent] if "lateness" in history.samples else 0)
    gaps = Gaps(len(history.names)).between(agents, happened)
    return {"agent": agents, "time": times, "gap": gaps}


def _total_delays(history: History) -> np.ndarray:
    """For each packet, in seconds, as the validation counts it; NaN if it was never used."""
    processed = history.table("packets")["processed"]
    totals = np.full(len(processed), np.nan)
    for link, packets in enumerate(history.packets):
        if packets["row"].size:
            totals[packets["row"]] = history.total_delays(link) * TICK
    return np.where(np.isnan(processed), np.nan, totals)
