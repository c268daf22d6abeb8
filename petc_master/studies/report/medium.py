"""The report's pictures of a shared medium. They read the frames a chunk at a time."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from petc_master.etm.design import shown
from petc_master.network.media.plan import Bus
from petc_master.network.media.state import DELIVERED
from petc_master.results.analysis.outline import Outline
from petc_master.results.pictures.drawing import DOT_SPANS, AgentPainter, add_legend
from petc_master.results.storage.store import Columns, joined, rows_of
from petc_master.studies.report.charts import Chart
from petc_master.studies.report.topology import name_ticks
from petc_master.studies.report.traces import Traces
from petc_master.ticks import to_seconds, to_ticks

_LOAD_BINS = 100
# The timeline's width, in frames.
_FEWEST_FRAMES, _MOST_FRAMES = 10, 60
_OTHERS = "0.6"


def medium_charts(traces: Traces) -> Iterator[tuple[str, Chart]]:
    history = traces.history
    if history.bus and history.survey.rows["frames"]:
        frames = _Frames(traces, history.bus)
        yield "Medium", frames.timeline()
        yield "Frame delays", frames.delays()


class _Frames:
    def __init__(self, traces: Traces, bus: Bus) -> None:
        self._history, self._bus, self._span = traces.history, bus, traces.span
        self._count = count = len(traces.history.names)
        self._painter = AgentPainter(traces.history.manifest)
        self._edges = np.linspace(*traces.span, _LOAD_BINS + 1)
        # By each edge, how long all frames, and the other traffic's, have been on the medium.
        self._busy = np.zeros((2, len(self._edges)))
        self._dots = Outline(*traces.span, DOT_SPANS)
        self._least, self._most = np.full(count, np.nan), np.full(count, np.nan)
        # The delay and the queuing of the agents' slowest frame.
        self._slowest = 0.0, traces.span[0]
        for chunk in self._history.frames():
            self._add(rows_of(chunk, ~np.isnan(chunk["started"])))

    def timeline(self) -> Chart:
        (delay, queued), senders = self._slowest, self._bus.senders
        frame = to_seconds(max(each.duration for each in senders))
        width = float(np.clip(1.3 * delay, _FEWEST_FRAMES * frame, _MOST_FRAMES * frame))
        start = max(queued + delay - 0.85 * width, self._span[0] - 0.02 * width)
        frames = joined(
            rows_of(chunk, (chunk["ended"] >= start) & (chunk["queued"] <= start + width))
            for chunk in self._history.frames()
        )
        rows = sorted(np.unique(frames["sender"]).tolist(), key=lambda each: senders[each].rank)
        height = float(np.clip(0.22 * len(rows), 1.2, 5))
        figure = Figure(figsize=(10, 2.8 + height), layout="constrained")
        detail, whole = figure.subplots(2, height_ratios=[height, 1.6])
        origin = max(start, self._span[0])
        self._draw_frames(detail, frames, rows, origin)
        detail.set_xlim((start - origin) * 1e3, (start + width - origin) * 1e3)
        detail.set_xlabel(f"time after t = {shown(to_ticks(round(origin, 6)))} s [ms]")
        self._draw_load(whole)
        return figure, (
            "Above, the medium around the agents' longest delay: a line while a frame waits, a bar "
            "while it is sent, and a red cross where it is lost. Other traffic is grey. Below, the "
            "share of the time for which frames were sent."
        )

    def delays(self) -> Chart:
        history, painter, places = self._history, self._painter, np.arange(self._count)
        if not self._dots.count:
            return None, "No agent's frame was sent."
        figure = Figure(figsize=(10, 5.4), layout="constrained")
        by_agent, over_time = figure.subplots(2)
        width = 300 / max(self._count, 30)
        by_agent.vlines(places, self._least * 1e3, self._most * 1e3, painter.colours, lw=width)
        # An agent whose delays are all alike has no line.
        by_agent.scatter(places, self._most * 1e3, width**2, painter.colours, marker="_")
        handles, names = [], []
        worst, room, of_links = (
            np.array([facts.design[key] for facts in history.manifest.agents.values()], float)
            for key in ("worst_delay", "delay_room", "link_delay")
        )
        for levels, name, colour in ((worst, "worst delay", "k"), (room - of_links, "room", "r")):
            if not np.isnan(levels).all():
                handles.append(by_agent.hlines(levels * 1e3, places - 0.4, places + 0.4, colour))
                names.append(name)
        name_ticks(by_agent, "x", history.names)
        dots = self._dots.points()
        painter.dots(over_time, dots["agent"], dots["time"], dots["value"] * 1e3)
        for panel in (by_agent, over_time):
            panel.set(ylabel="frame delay [ms]", ylim=(0, 1.08 * panel.dataLim.y1))
            panel.grid(alpha=0.25)
        over_time.set_xlabel("time [s]")
        add_legend(figure, handles, names)
        return figure, (
            "From a frame's queuing to its end: above, each agent's from the least to the longest. "
            "None may exceed its worst delay, and the proof needs that to lie within the room "
            "that the links leave."
        )

    def _add(self, frames: Columns) -> None:
        is_other = frames["sender"] >= self._count
        for busy, part in zip(self._busy, (frames, rows_of(frames, is_other)), strict=True):
            busy += self._time_since(part["started"]) - self._time_since(part["ended"])
        frames = rows_of(frames, ~is_other)
        agents, delays = frames["sender"], frames["ended"] - frames["queued"]
        np.fmin.at(self._least, agents, delays)
        np.fmax.at(self._most, agents, delays)
        order = np.argsort(frames["queued"], kind="stable")
        self._dots.add(rows_of({"time": frames["queued"], "agent": agents, "value": delays}, order))
        if delays.size and delays.max() > self._slowest[0]:
            self._slowest = delays.max(), frames["queued"][delays.argmax()]

    def _time_since(self, times: np.ndarray) -> np.ndarray:
        """For each edge, the sum over the earlier of these times of how long ago they were."""
        times, edges = np.sort(times) - self._edges[0], self._edges - self._edges[0]
        counts = times.searchsorted(edges)
        total: np.ndarray = counts * edges - np.append(0, times.cumsum())[counts]
        return total

    def _draw_frames(self, panel: Axes, frames: Columns, rows: list[int], origin: float) -> None:
        places = np.zeros(len(self._bus.senders))
        places[rows] = range(len(rows))
        y = places[frames["sender"]]
        palette = np.vstack([self._painter.colours, to_rgba(_OTHERS)])
        colours = palette[np.minimum(frames["sender"], self._count)]
        queued, started, ended = (
            (frames[k] - origin) * 1e3 for k in ("queued", "started", "ended")
        )
        panel.hlines(y, queued, np.fmin(started, ended), colours.tolist(), lw=1, rasterized=True)
        sent, lost = ~np.isnan(started), frames["outcome"] != DELIVERED
        lengths = (ended - started)[sent]
        panel.barh(y[sent], lengths, 0.7, started[sent], color=colours[sent], ec="white", lw=0.5)
        panel.plot(ended[lost], y[lost], "x", ms=5, color="red")
        name_ticks(panel, "y", [self._bus.senders[each].name for each in rows])
        panel.grid(axis="x", alpha=0.25)

    def _draw_load(self, panel: Axes) -> None:
        loads = 100 * np.diff(self._busy) / np.diff(self._edges)
        panel.stairs(loads[0], self._edges, fill=True, color="C0")
        panel.stairs(loads[1], self._edges, fill=True, color=_OTHERS)
        panel.set(xlim=self._span, xlabel="time [s]", ylabel="load [%]")
        panel.grid(alpha=0.25)
