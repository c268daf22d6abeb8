"""What the overview, the report and a sweep's picture draw alike. Users' names stay text."""

import logging
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from petc_master.arrays import Floats
from petc_master.results.analysis.outline import PIXELS
from petc_master.results.guarantee.dissipation import Dissipation
from petc_master.results.recording.tabulator import Gaps
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.ownership import PICTURE_MAKER
from petc_master.results.storage.store import Columns, Store, Summary, Tables, row_count
from petc_master.ticks import to_seconds, to_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 10
DOT_SPANS = 5000
_MOST_POINTS = 300_000
_LIMIT_STYLE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
_log = logging.getLogger(__name__)


class AgentPainter:
    """Each agent has one colour in every panel: a few by name, and many along a scale."""

    def __init__(self, manifest: Manifest) -> None:
        from matplotlib import colormaps

        self._manifest = manifest
        count = len(manifest.agents)
        self.is_few = count <= MOST_NAMED
        self.colours = (
            colormaps["tab10"](np.arange(count))
            if self.is_few
            else colormaps["viridis"](np.linspace(0, 0.9, count), alpha=0.6)
        )
        self._limits: list[str] = []

    def lines(self, panel: "Axes", samples: Columns, column: str, *, is_held: bool = False) -> None:
        """A column of the samples over time. A held one steps at each sample."""
        from matplotlib.collections import LineCollection

        count = len(self.colours)
        order = np.argsort(samples["agent"], kind="stable")
        cuts = np.cumsum(np.bincount(samples["agent"], minlength=count))[:-1]
        lines = []
        for rows in np.split(order, cuts):
            times, values = samples["time"][rows], samples[column][rows]
            if is_held:
                times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
            kept = outline(values, line_spans(count))
            lines.append(np.column_stack([times[kept], values[kept]]))
        width = 1.2 if self.is_few else 0.5
        panel.add_collection(
            LineCollection(lines, colors=self.colours, linewidths=width, rasterized=True)
        )
        panel.autoscale_view()
        unit = self._manifest.units["samples"][column]
        panel.set_ylabel("η" if column == "eta" else with_unit(column, unit), parse_math=False)

    def dots(self, panel: "Axes", agents: np.ndarray, times: Floats, values: Floats) -> None:
        known = np.flatnonzero(np.isfinite(values))
        rows = known[outline(values[known], DOT_SPANS)]
        size, colours = 9 if self.is_few and rows.size < 5000 else 2, self.colours[agents[rows]]
        panel.scatter(times[rows], values[rows], s=size, c=colours, lw=0, rasterized=True)

    def limits(self, panel: "Axes", name: str, levels: Iterable[float | None]) -> None:
        """A dashed line at each level; of many, only at the least and the greatest."""
        distinct = sorted({level for level in levels if level})
        for level in distinct if len(distinct) <= MOST_NAMED else (distinct[0], distinct[-1]):
            panel.axhline(level, **_LIMIT_STYLE)
        if distinct and name not in self._limits:
            self._limits.append(name)

    def inter_event_times(self, panel: "Axes", events: Columns) -> None:
        self.dots(panel, events["agent"], events["time"], events["gap"])
        agents = self._manifest.agents.values()
        self.limits(panel, "τ_MIET", (facts.design["tau_miet"] for facts in agents))
        panel.set_ylabel("inter-event time [s]")

    def legend(self, figure: "Figure") -> None:
        from matplotlib.lines import Line2D

        names = list(self._manifest.agents)
        shown = np.linspace(0, len(names) - 1, len(names) if self.is_few else 5).astype(int)
        handles = [Line2D([], [], color=self.colours[number]) for number in shown]
        handles += [Line2D([], [], **_LIMIT_STYLE) for _ in self._limits]
        add_legend(figure, handles, [names[number] for number in shown] + self._limits)


def line_spans(lines: int) -> int:
    """Into how many spans each of so many lines in a panel is cut."""
    return int(np.clip(_MOST_POINTS // (4 * max(lines, 1)), 4, PIXELS))


def outline(values: Floats, spans: int = PIXELS) -> np.ndarray:
    """The rows to draw: each span's first, least, greatest and last, so that no peak is lost."""
    count = len(values)
    if count <= 4 * spans:
        return np.arange(count)
    width = -(-count // spans)
    starts = np.arange(0, count, width)
    blocks = np.pad(values, (0, len(starts) * width - count), mode="edge").reshape(-1, width)
    offsets = np.stack([0 * starts, blocks.argmin(1), blocks.argmax(1), 0 * starts + width - 1])
    return np.unique(np.minimum(starts + offsets, count - 1))


def draw_curve(panel: "Axes", times: Floats, values: Floats, **style: Any) -> Any:
    rows = outline(values)
    return panel.plot(times[rows], values[rows], **style)[0]


def draw_storage(panel: "Axes", storage: Dissipation) -> None:
    draw_curve(panel, storage.times, storage.storage, color="black", linewidth=1.2, label="U")
    if storage.supplied.any():
        bound = storage.storage[0] + storage.supplied
        draw_curve(panel, storage.times, bound, color="tab:red", ls="--", label="U(0) + ∫ supply")
        panel.legend()
    elif (storage.storage > 0).all():
        panel.set_yscale("log")
    panel.set_ylabel("U")


def time_panels(figure: "Figure", count: int) -> list["Axes"]:
    """One above the other, on one time axis."""
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for panel in panels:
        panel.grid(alpha=0.25)
    panels[-1].set_xlabel("time [s]")
    return panels


def log_scale(panel: "Axes", which: str) -> None:
    """Over a few decades it has plain numbers within each, so that values can be read off."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    panel.set(**{f"{which}scale": "log"})
    axis = panel.xaxis if which == "x" else panel.yaxis
    low, high = axis.get_view_interval()
    if high < 1000 * low:
        steps = (1, 2, 5) if high < 30 * low else (1, 3)
        axis.set_major_locator(LogLocator(subs=steps, numticks=12))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def shortened(name: str, length: int = 30) -> str:
    return name if len(name) <= length else f"{name[: length - 1]}…"


def with_unit(name: str, unit: str) -> str:
    return shortened(name, 20) + (f" [{shortened(unit, 12)}]" if unit else "")


def add_legend(figure: "Figure", handles: list[Any], names: list[str]) -> None:
    """A $ in a name does not start a formula, and a _ does not hide it."""
    if handles:
        legend = figure.legend(
            handles, [""] * len(names), loc="outside right center", frameon=False
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=shortened(name), parse_math=False)


def render(figure: "Figure", target: Path | IO[bytes], **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(target, **options)


def save_picture(figure: "Figure", path: Path) -> None:
    """The tables are safe by now, so a picture that cannot be written is only a warning."""
    try:
        render(figure, path, metadata={"Software": PICTURE_MAKER})
    except OSError as error:
        path.unlink(missing_ok=True)
        _log.warning("%s was not written: %s", path.name, error.strerror)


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
