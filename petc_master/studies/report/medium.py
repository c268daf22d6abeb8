"""The report's plots of a shared medium. They read the frames a chunk at a time."""

from collections.abc import Iterator

import numpy as np
from bokeh.models import Range1d, glyphs

from petc_master.etm.design import shown
from petc_master.network.media.plan import Bus
from petc_master.network.media.state import DELIVERED
from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import Outline
from petc_master.results.pictures.courses import DOT_SPANS, span_of
from petc_master.results.pictures.style import NEUTRAL, NOBODY
from petc_master.results.storage.store import Columns, joined, rows_of
from petc_master.studies.report.charts import Chart
from petc_master.studies.report.plots import RED, Key, Panel, Sheet
from petc_master.ticks import to_seconds, to_ticks

_LOAD_BINS = 100
# The timeline's width, in frames.
_FEWEST_FRAMES, _MOST_FRAMES = 10, 60


def medium_charts(history: History, sheet: Sheet, agents: Key) -> Iterator[tuple[str, Chart]]:
    if history.bus and history.survey.rows["frames"]:
        frames = _Frames(history, history.bus, sheet, agents)
        yield "Medium", frames.timeline()
        yield "Frame delays", frames.delays()


class _Frames:
    def __init__(self, history: History, bus: Bus, sheet: Sheet, agents: Key) -> None:
        self._history, self._bus, self._span = history, bus, span_of(history)
        self._sheet, self._agents = sheet, agents
        self._count = count = len(history.names)
        self._edges = np.linspace(*self._span, _LOAD_BINS + 1)
        # By each edge, how long all frames, and the other traffic's, have been on the medium.
        self._busy = np.zeros((2, len(self._edges)))
        self._dots = Outline(*self._span, DOT_SPANS)
        self._least, self._most = np.full(count, np.nan), np.full(count, np.nan)
        # The delay and the queuing of the agents' slowest frame.
        self._slowest = 0.0, self._span[0]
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
        origin = max(start, self._span[0])
        window = Range1d(start=(start - origin) * 1e3, end=(start + width - origin) * 1e3)
        height = 60 + int(np.clip(22 * len(rows), 130, 500))
        detail = self._sheet.panel(self._agents, "", height=height, x=window)
        detail.x_axis.axis_label = f"time after t = {shown(to_ticks(round(origin, 6)))} s [ms]"
        self._draw_frames(detail, frames, rows, origin)
        return [detail, self._load()], (
            "Above, the medium around the agents' longest delay: a line while a frame waits, a bar "
            "while it is sent, and a red cross where it is lost. Other traffic is grey. Below, the "
            "share of the time for which frames were sent."
        )

    def delays(self) -> Chart:
        if not self._dots.count:
            return [], "No agent's frame was sent."
        agents, places = self._agents, np.arange(self._count)
        across = Range1d(start=-0.5, end=self._count - 0.5)
        by_agent = self._sheet.panel(agents, "frame delay [ms]", height=260, x=across)
        by_agent.name_columns(self._history.names)
        worst, room, of_links = (
            np.array([each.design[key] for each in self._history.manifest.agents.values()], float)
            for key in ("worst_delay", "delay_room", "link_delay")
        )
        levels = {"least": self._least, "y": self._most, "worst": worst, "room": room - of_links}
        data = {"x": places} | {name: values * 1e3 for name, values in levels.items()}
        # Its outline shows an agent whose delays are all alike.
        bars = glyphs.VBar(x="x", bottom="least", top="y", width=0.2, line_width=2)
        bars.update(fill_color=agents.colour, line_color=agents.colour)
        by_agent.add(bars, data, places)
        by_agent.add(glyphs.HSpan(y="y", line_color=NEUTRAL), {"y": np.zeros(1)}, hover=False)
        for name, colour in (("worst", "black"), ("room", RED)):
            ends = {"x": places - 0.4, "until": places + 0.4, "y": data[name]}
            line = glyphs.Segment(x0="x", x1="until", y0="y", y1="y", line_color=colour)
            by_agent.add(line, ends, places, hover=False)
        by_agent.tell(
            *(("name", "@name"), ("least", "@least"), ("longest", "@y")),
            *(("worst delay", "@worst"), ("room", "@room")),
        )
        over_time = self._sheet.panel(agents, "frame delay [ms]")
        over_time.dots(self._dots.points(), 1e3)
        return [by_agent, over_time], (
            "From a frame's queuing to its end: above, each agent's from the least to the longest. "
            "None may exceed its worst delay (black), and the proof needs that to lie within the "
            "room that the links leave (red)."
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

    def _draw_frames(self, panel: Panel, frames: Columns, rows: list[int], origin: float) -> None:
        senders, places = frames["sender"], np.zeros(len(self._bus.senders))
        places[rows] = range(len(rows))
        data = {key: (frames[key] - origin) * 1e3 for key in ("queued", "started", "ended")}
        data |= {"row": places[senders], "waited": np.fmin(data["started"], data["ended"])}
        data |= {"lost": np.where(frames["outcome"] == DELIVERED, np.nan, data["ended"])}
        owners, colour = np.where(senders < self._count, senders, NOBODY), self._agents.colour
        names = [self._bus.senders[each].name for each in senders]
        wait = glyphs.Segment(x0="queued", x1="waited", y0="row", y1="row", line_color=colour)
        panel.add(wait, data, owners, hover=False)
        bar = glyphs.HBar(y="row", left="started", right="ended", height=0.7, fill_color=colour)
        bar.line_color = "white"
        panel.add(bar, data, owners, names)
        cross = glyphs.Scatter(x="lost", y="row", marker="x", size=8, line_color=RED)
        panel.add(cross, data, owners, names)
        times = ((f"{key} [ms]", f"@{key}") for key in ("queued", "started", "ended"))
        panel.tell(("name", "@name"), *times)
        panel.name_rows([self._bus.senders[each].name for each in rows])

    def _load(self) -> Panel:
        panel = self._sheet.panel(self._agents, "load [%]", height=190)
        whole, others = 100 * np.diff(self._busy) / np.diff(self._edges)
        middles, width = (self._edges[1:] + self._edges[:-1]) / 2, np.diff(self._edges[:2])[0]
        for loads, colour in ((whole, "#7fb1d8"), (others, NEUTRAL)):
            bars = glyphs.VBar(x="x", top="y", width=width, fill_color=colour, line_color=None)
            panel.add(bars, {"x": middles, "y": loads}, hover=loads is whole)
        panel.tell(("time", "@x"), ("load [%]", "@y"))
        return panel
