"""The summary's figures, gathered as the run goes."""

from typing import Any

import numpy as np

from petc_master.arrays import Integers
from petc_master.engine.system import System
from petc_master.results.recording.frames import MediumMetrics
from petc_master.results.recording.tabulator import Gaps, Stretch
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

Outputs = dict[str, dict[str, float]]


class Metrics:
    def __init__(self, system: System) -> None:
        count = len(system.agents)
        self._agents = system.agents
        self.samples = np.zeros(count, dtype=np.int64)
        self.transmissions = np.zeros(count, dtype=np.int64)
        self.lateness: list[Integers] = []
        self._gaps = Gaps(count)
        self._shortest = np.full(count, np.nan)
        self._gap_sums = np.zeros(count)
        self.packets = self.lost = self.worst_lateness = self._longest_delay = 0
        self._initial: Outputs = {}
        bus = system.timing.bus
        self._medium = MediumMetrics(bus, count, system.stop) if bus else None

    def add(self, stretch: Stretch) -> None:
        count = len(self._agents)
        if not self._initial and stretch.times.size:
            columns = stretch.tables["samples"]
            self._initial = {
                agent.name: {name: float(columns[name][row]) for name in agent.spec.outputs}
                for row, agent in enumerate(self._agents)
            }
        rows = np.flatnonzero(stretch.sent)
        senders = stretch.agents[rows]
        gaps = self._gaps.between(senders, stretch.times[rows])
        np.fmin.at(self._shortest, senders, gaps)
        self._gap_sums += np.bincount(senders, np.nan_to_num(gaps), count)
        self.samples += np.bincount(stretch.agents, minlength=count)
        self.transmissions += np.bincount(senders, minlength=count)
        self.packets += len(stretch.posted.link) + len(stretch.lost.link)
        self.lost += len(stretch.lost.link)
        self._longest_delay = int(stretch.processed.delay.max(initial=self._longest_delay))
        if self._medium:
            self._medium.add(stretch.frames)
        if stretch.lateness is not None:
            self.lateness.append(stretch.lateness)
            self.worst_lateness = int(stretch.lateness.max(initial=self.worst_lateness))

    def figures(self, final: Outputs, span: int) -> dict[str, Any]:
        """`span` is how many ticks the run covered."""
        intervals = np.maximum(self.transmissions - 1, 0)
        figures: dict[str, Any] = {
            "packets": self.packets,
            "lost_packets": self.lost,
            "longest_total_delay": to_seconds(self._longest_delay),
            **_inter_event(
                np.fmin.reduce(self._shortest, initial=np.nan),
                self._gap_sums.sum(),
                intervals.sum(),
            ),
            "outputs": {"initial": _extents(self._initial), "final": _extents(final)},
            "agents": {
                agent.name: {
                    "samples": int(self.samples[index]),
                    "transmissions": int(self.transmissions[index]),
                    **_inter_event(self._shortest[index], self._gap_sums[index], intervals[index]),
                }
                for index, agent in enumerate(self._agents)
            },
        }
        if medium := self._medium:
            figures["medium"] = medium.figures(span)
            for index, of_agent in enumerate(figures["agents"].values()):
                of_agent["longest_frame_delay"] = medium.longest_delay(index)
        return figures

    def lateness_figures(self) -> dict[str, float]:
        lateness = np.concatenate([np.zeros(0), *self.lateness]) / TICKS_PER_SECOND
        quantiles = np.quantile(lateness, [0.5, 0.99, 1]).tolist() if lateness.size else [0.0] * 3
        return dict(zip(("median", "p99", "worst"), quantiles, strict=True))


def _inter_event(shortest: float, total: float, count: int) -> dict[str, float | None]:
    return {
        "shortest_inter_event_time": float(shortest) / TICKS_PER_SECOND if count else None,
        "mean_inter_event_time": float(total / count) / TICKS_PER_SECOND if count else None,
    }


def _extents(outputs: Outputs) -> dict[str, dict[str, float]]:
    """For each output: how far the agents lie apart, and how far the farthest lies from 0."""
    by_name: dict[str, list[float]] = {}
    for values in outputs.values():
        for name, value in values.items():
            by_name.setdefault(name, []).append(value)
    return {
        name: {"spread": max(values) - min(values), "largest": max(map(abs, values))}
        for name, values in by_name.items()
    }
