"""What pictures draw over time, gathered in one pass and in no more points than they can show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.network.payload import as_received
from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import PIXELS, Outline
from petc_master.results.analysis.performance import Performance, measure
from petc_master.results.analysis.slices import as_ticks
from petc_master.results.pictures.style import MOST_NAMED
from petc_master.results.record import Record
from petc_master.results.recording.tabulator import Gaps
from petc_master.results.storage.store import Columns, no_rows, rows_of
from petc_master.ticks import TICK, to_seconds

DOT_SPANS = 5000
Line = tuple[Floats, Floats]  # times and values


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


def span_of(history: History) -> tuple[float, float]:
    end = history.end if history.end > history.start else history.scenario.stop
    return to_seconds(history.start), to_seconds(end)


class Courses:
    """Of these columns of the samples, each in at most so many points over all agents."""

    def __init__(self, record: Record, columns: Sequence[str], points: int) -> None:
        self.history = history = record.history
        self.span, count = span_of(history), len(history.names)
        self.spans = max(points // (4 * max(count, 1)), 4)
        self.is_thinned = history.survey.rows["samples"] > 4 * self.spans * count
        outputs = set(column_names(history, "outputs"))
        self._samples = {name: Outline(*self.span, self.spans, count) for name in columns}
        # A step takes two points to draw.
        self._sent = {
            name: Outline(*self.span, self.spans // 2, count) for name in columns if name in outputs
        }
        self._grid = {
            name: Outline(*self.span, DOT_SPANS) for name in grid_columns(history)[:MOST_NAMED]
        }
        self._limits = np.array(design_times(history, "tau_miet"), dtype=float)
        self._between = Gaps(count)
        self.gaps, self.gap_shares = (Outline(*self.span, DOT_SPANS) for _ in range(2))
        self._total = Outline(*self.span, PIXELS)
        known = history.manifest.units["samples"]
        needed = ["time", "agent", "sent", "lateness", *columns]
        needed += [f"measured.{name}" for name in self._sent]
        self._add_samples(no_rows(history.manifest, "samples"))
        for samples in record.chunks("samples", [name for name in needed if name in known]):
            self._add_samples(samples)
        if self._grid:
            self._add_grid(no_rows(history.manifest, "grid"))
            for grid in record.chunks("grid", ["time", *self._grid]):
                self._add_grid(grid)

    def lines(self, column: str) -> dict[int, Line]:
        """By agent, for those that have the column."""
        return self._by_agent(self._samples[column].points())

    def held(self, output: str) -> dict[int, Line]:
        """What each agent had last sent of it, with its noise and rounding, as steps."""
        lines = self._by_agent(self._sent[output].points()) if output in self._sent else {}
        for field, agents in self.history.rounded.items():
            for agent in lines.keys() & agents.tolist() if field.output == output else ():
                times, values = lines[agent]
                lines[agent] = times, np.array([as_received(field.rounding, v) for v in values])
        return {agent: steps(line, self.span[1]) for agent, line in lines.items()}

    def grid_lines(self) -> dict[str, Line]:
        return {name: _line(outline.points()) for name, outline in self._grid.items()}

    def transmissions_so_far(self) -> Line:
        return steps(_line(self._total.points()), self.span[1])

    def _by_agent(self, points: Columns) -> dict[int, Line]:
        points = rows_of(points, np.isfinite(points["value"]))
        points = rows_of(points, np.lexsort((points["time"], points["agent"])))
        agents, firsts = np.unique(points["agent"], return_index=True)
        times, values = (np.split(points[key], firsts)[1:] for key in ("time", "value"))
        return dict(zip(agents.tolist(), zip(times, values, strict=True), strict=True))

    def _add_grid(self, grid: Columns) -> None:
        for name, outline in self._grid.items():
            outline.add({"time": grid["time"], "value": grid[name]})

    def _add_samples(self, samples: Columns) -> None:
        for name, outline in self._samples.items():
            outline.add(_points(samples, samples[name]))
        sent = rows_of(samples, samples["sent"] != 0)
        for name, outline in self._sent.items():
            measured = sent.get(f"measured.{name}", sent[name])
            outline.add(_points(sent, np.where(np.isnan(measured), sent[name], measured)))
        self._total.add(_points(sent, self._total.count + 1.0 + np.arange(len(sent["time"]))))
        happened = as_ticks(sent["time"]) + as_ticks(sent.get("lateness", 0 * sent["time"]))
        gaps = self._between.between(sent["agent"], happened - self.history.start) * TICK
        shares = gaps / self._limits[sent["agent"]]
        for outline, values in ((self.gaps, gaps), (self.gap_shares, shares)):
            outline.add(rows_of(_points(sent, values), np.isfinite(values)))


def _points(samples: Columns, values: np.ndarray) -> Columns:
    return {"time": samples["time"], "agent": samples["agent"], "value": values}


def _line(points: Columns) -> Line:
    return points["time"], points["value"]


def steps(line: Line, end: float) -> Line:
    """Each value is held until the next."""
    changes = np.flatnonzero(np.diff(line[1], prepend=np.nan))
    times, values = line[0][changes], line[1][changes]
    return np.append(np.repeat(times, 2), end)[1:], np.repeat(values, 2)


def design_times(history: History, key: str) -> list[float | None]:
    """For each agent; None where its trigger has no such limit."""
    return [facts.design[key] or None for facts in history.manifest.agents.values()]


@dataclass(frozen=True)
class Error:
    """That which sweeps and comparisons give figures of. With no figures, it has no line."""

    figures: Performance
    line: Line | None

    @property
    def name(self) -> str:
        names = {"z": "size of z", "disagreement": "disagreement", "outputs": "size of the outputs"}
        return names[self.figures.error_of or "outputs"]


def error_of(history: History, spans: int = PIXELS) -> Error:
    start, end = span_of(history)
    outline = Outline(start, end, spans)
    figures = measure(
        history, lambda times, sizes: outline.add({"time": start + times, "value": sizes})
    )
    return Error(figures, _line(outline.points()) if figures.error_of else None)
