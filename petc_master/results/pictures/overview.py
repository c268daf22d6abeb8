"""The overview picture: outputs, inter-event times against τ_MIET, η, and U if there is one."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from petc_master.results.guarantee.dissipation import Dissipation
from petc_master.results.pictures.drawing import (
    MOST_NAMED,
    AgentPainter,
    add_legend,
    draw_curve,
    draw_storage,
    save_picture,
    time_panels,
)
from petc_master.results.recording.tabulator import Gaps
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.ownership import OVERVIEW
from petc_master.results.storage.store import Columns, Store, Summary, Tables, row_count
from petc_master.ticks import to_seconds, to_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 100_000
_MOST_OUTPUTS = 3


class _Thinned:
    """A random share of a table's rows that halves whenever it gets too big. The start stays."""

    def __init__(self, start: float) -> None:
        self._start = start
        self.columns: Columns = {}
        self._share = 1.0
        self._random = np.random.default_rng(0)
        self._lots = np.zeros(0)

    def add(self, columns: Columns) -> None:
        lots = self._random.random(row_count(columns)) * (columns["time"] > self._start)
        rows = np.flatnonzero(lots < self._share)
        self._lots = np.append(self._lots, lots[rows])
        for name, values in columns.items():
            self.columns[name] = np.append(self.columns.get(name, values[:0]), values[rows])
        while np.count_nonzero(self._lots) > _MOST_ROWS:
            self._share /= 2
            kept = self._lots < self._share
            self._lots = self._lots[kept]
            self.columns = {name: values[kept] for name, values in self.columns.items()}


class Overview(Store):
    """It keeps a bounded share of the rows, so a long run needs no more memory than a short one."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        agents = manifest.scenario["agents"].values()
        outputs = dict.fromkeys(name for agent in agents for name in agent["outputs"])
        self._outputs = list(outputs)[:_MOST_OUTPUTS]
        self._gaps = Gaps(len(manifest.agents))
        start = to_seconds(to_ticks(manifest.scenario.get("start_time", 0)))
        self._samples, self._events, self._grid = (_Thinned(start) for _ in range(3))

    def append(self, tables: Tables) -> None:
        if samples := tables.get("samples"):
            self._samples.add({n: samples[n] for n in ("time", "agent", "eta", *self._outputs)})
            sent = samples["sent"] != 0
            times, agents = samples["time"][sent], samples["agent"][sent]
            self._events.add(
                {"time": times, "agent": agents, "gap": self._gaps.between(agents, times)}
            )
        if (grid := tables.get("grid")) and not self._manifest.agents:
            self._grid.add(dict(list(grid.items())[: MOST_NAMED + 1]))

    def figure(self, summary: Summary, storage: Dissipation | None) -> "Figure":
        from matplotlib.figure import Figure

        count = (len(self._outputs) + 2 if self._samples.columns else 1) + (storage is not None)
        figure = Figure(figsize=(9, 1.2 + 1.9 * count), dpi=110, layout="constrained")
        panels = time_panels(figure, count)
        figure.suptitle(_title(self._manifest.name, summary), parse_math=False)
        if self._samples.columns:
            self._draw_agents(figure, panels)
        elif self._grid.columns:
            times, *columns = self._grid.columns.values()
            lines = [draw_curve(panels[0], times, values) for values in columns]
            add_legend(figure, lines, list(self._grid.columns)[1:])
        if storage:
            draw_storage(panels[-1], storage)
        return figure

    def _draw_agents(self, figure: "Figure", panels: list["Axes"]) -> None:
        painter = AgentPainter(self._manifest)
        *output_panels, gaps, eta = panels[: len(self._outputs) + 2]
        for panel, name in zip([*output_panels, eta], [*self._outputs, "eta"], strict=True):
            painter.lines(panel, self._samples.columns, name)
        painter.inter_event_times(gaps, self._events.columns)
        gaps.set_ylim(bottom=0)
        painter.legend(figure)


def _title(name: str, summary: Summary) -> str:
    if summary["status"] != "complete":
        return f"{name}: incomplete ({summary['status']})"
    return (
        f"{name}: {summary['transmissions']:,} transmissions in {summary['samples']:,} samples; "
        f"guarantee: {summary['guarantee']['level']}"
    )


def save_overview(figure: "Figure", folder: Path) -> None:
    save_picture(figure, folder / OVERVIEW)
