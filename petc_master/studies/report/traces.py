"""What the report draws of the network, gathered in one pass and in a bounded number of points."""

from collections import defaultdict

import numpy as np

from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import Outline
from petc_master.results.analysis.slices import NOT_YET
from petc_master.results.analysis.window import Window, windows
from petc_master.results.pictures.courses import DOT_SPANS, design_times, span_of
from petc_master.results.storage.store import Columns, rows_of
from petc_master.ticks import NEVER, TICK, TICKS_PER_SECOND

_RASTER_ROWS, _RASTER_BINS = 200, 100


class Traces:
    def __init__(self, history: History) -> None:
        self.history, self.span, count = history, span_of(history), len(history.names)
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
        self._tau_mad = np.array(design_times(history, "tau_mad"), dtype=float)
        for window in windows(history) if self.has_samples else ():
            self._add_transmissions(window)
            self._add_packets(window)

    def count(self, name: str) -> int:
        return self._dots[name].count

    def dots(self, name: str) -> Columns:
        """By time, and then by agent or as the packets left."""
        points = self._dots[name].points()
        return rows_of(points, np.lexsort((points.get("number", points["agent"]), points["time"])))

    def _add_transmissions(self, window: Window) -> None:
        times, rows = window.samples["time"], window.transmissions
        rows = rows[window.is_new[rows]]
        agents = window.agents[rows]
        self._dots["marks"].add({"time": times[rows], "agent": agents, "value": agents})
        self.raster += np.histogram2d(agents, times[rows], self.raster_edges)[0]
        self.transmissions += np.bincount(agents, minlength=len(self.transmissions))
        rows, gaps = window.inter_event_times(window.ticks)
        np.minimum.at(self.shortest_gaps, window.agents[rows], gaps)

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
