"""What the report draws, gathered in one pass and in no more points than a page can show."""

from collections import defaultdict

import numpy as np

from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import PIXELS, Outline
from petc_master.results.analysis.slices import NOT_YET
from petc_master.results.analysis.window import Window, windows
from petc_master.results.pictures.drawing import DOT_SPANS, MOST_NAMED, line_spans
from petc_master.results.storage.store import Columns, rows_of
from petc_master.ticks import NEVER, TICK, TICKS_PER_SECOND, to_seconds

MOST_PANELS = 8
_RASTER_ROWS, _RASTER_BINS = 200, 100


def column_names(history: History, *keys: str) -> list[str]:
    agents = history.scenario.spec.agents.values()
    return list(dict.fromkeys(n for key in keys for agent in agents for n in getattr(agent, key)))


def grid_columns(history: History) -> list[str]:
    """What the grid recorded and the agents' samples do not show."""
    units, agents = history.manifest.units, history.scenario.spec.agents
    ends = {column: column.partition(".")[::2] for column in units.get("grid", {})}
    return [
        column
        for column, (owner, name) in ends.items()
        if column != "time" and (owner not in agents or name not in units["samples"])
    ]


class Traces:
    def __init__(self, history: History) -> None:
        self.history, count = history, len(history.names)
        end = history.end if history.end > history.start else history.scenario.stop
        self.span = to_seconds(history.start), to_seconds(end)
        sections = [("outputs",), ("control",), ("signals", "record")]
        columns = [name for keys in sections for name in column_names(history, *keys)[:MOST_PANELS]]
        columns += {"eta", "lateness", "age"} & history.manifest.units["samples"].keys()
        self.samples = {name: Outline(*self.span, line_spans(count), count) for name in columns}
        self.grid = {
            name: Outline(*self.span, PIXELS) for name in grid_columns(history)[:MOST_NAMED]
        }
        self._dots: dict[str, Outline] = defaultdict(lambda: Outline(*self.span, DOT_SPANS))
        self.agents_in_a_row = max(-(-count // _RASTER_ROWS), 1)
        self.raster_edges = (
            np.append(np.arange(0, count, self.agents_in_a_row), count) - 0.5,
            np.linspace(*self.span, _RASTER_BINS + 1),
        )
        self.raster = np.zeros([len(edges) - 1 for edges in self.raster_edges])
        self.transmissions = np.zeros(count, dtype=np.int64)
        self.shortest_gaps = np.full(count, NEVER)
        self.unused_packets = 0
        self.has_samples = bool(count) and not history.unsampled
        if self.has_samples:
            self._tau_mad = np.array(
                [facts.design["tau_mad"] or np.nan for facts in history.manifest.agents.values()]
            )
            for window in windows(history):
                self._add_grid(window.piece.tables.get("grid", {}))
                self._add_samples(window)
                self._add_transmissions(window)
                self._add_packets(window)
        else:
            for piece in history.slices():
                self._add_grid(piece.tables.get("grid", {}))

    def count(self, name: str) -> int:
        return self._dots[name].count

    def dots(self, name: str) -> Columns:
        """By time, and then by agent or as the packets left."""
        points = self._dots[name].points()
        return rows_of(points, np.lexsort((points.get("number", points["agent"]), points["time"])))

    def _add_grid(self, grid: Columns) -> None:
        for name, outline in self.grid.items():
            outline.add({"time": grid["time"], "value": grid[name]})

    def _add_samples(self, window: Window) -> None:
        samples = rows_of(
            {n: window.samples[n] for n in ("time", "agent", *self.samples)}, window.is_new
        )
        for name, outline in self.samples.items():
            outline.add(
                {"time": samples["time"], "agent": samples["agent"], "value": samples[name]}
            )

    def _add_transmissions(self, window: Window) -> None:
        times, rows = window.samples["time"], window.transmissions
        rows = rows[window.is_new[rows]]
        agents = window.agents[rows]
        self._dots["marks"].add({"time": times[rows], "agent": agents, "value": agents})
        self.raster += np.histogram2d(agents, times[rows], self.raster_edges)[0]
        self.transmissions += np.bincount(agents, minlength=len(self.transmissions))
        rows, gaps = window.inter_event_times(window.ticks)
        np.minimum.at(self.shortest_gaps, window.agents[rows], gaps)
        rows, gaps = window.inter_event_times(window.ticks + window.pacing("lateness"))
        points = {"time": times[rows], "agent": window.agents[rows], "value": gaps * TICK}
        self._dots["gaps"].add(points)

    def _add_packets(self, window: Window) -> None:
        packets, delays = window.total_delays()
        senders = self.history.senders[packets["link"]]
        points = {"time": packets["sent"] / TICKS_PER_SECOND, "agent": senders}
        points |= {"number": packets["number"], "value": delays * TICK}
        is_lost, is_used = packets["arrived"] == NOT_YET, packets["processed"] != NOT_YET
        self.unused_packets += int(np.count_nonzero(~is_lost & ~is_used))
        self._dots["lost"].add(rows_of(points, is_lost))
        self._dots["delays"].add(rows_of(points, is_used))
        shares = points["value"] / self._tau_mad[senders]
        self._dots["shares"].add(rows_of(points | {"value": shares}, is_used))
