"""The overview picture: outputs, inter-event times against τ_MIET, η, and U if there is one."""

import logging
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from petc_master.results.dissipation import Dissipation
from petc_master.results.folder import OVERVIEW
from petc_master.results.manifest import Manifest
from petc_master.results.store import Columns, Store, Summary, Tables, row_count
from petc_master.results.stretch import Gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 100_000
_MOST_OUTPUTS = 3
_MOST_NAMED = 10
_log = logging.getLogger(__name__)


class _Thinned:
    """A random share of a table's rows that halves whenever it gets too big. t = 0 always stays."""

    def __init__(self) -> None:
        self.columns: Columns = {}
        self._share = 1.0
        self._random = np.random.default_rng(0)
        self._lots = np.zeros(0)

    def add(self, columns: Columns) -> None:
        lots = self._random.random(row_count(columns)) * (columns["time"] > 0)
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
        self._samples, self._events, self._grid = _Thinned(), _Thinned(), _Thinned()

    def append(self, tables: Tables) -> None:
        if samples := tables.get("samples"):
            self._samples.add({n: samples[n] for n in ("time", "agent", "eta", *self._outputs)})
            sent = samples["sent"] != 0
            times, agents = samples["time"][sent], samples["agent"][sent]
            self._events.add(
                {"time": times, "agent": agents, "gap": self._gaps.between(agents, times)}
            )
        if (grid := tables.get("grid")) and not self._manifest.agents:
            self._grid.add(dict(list(grid.items())[: _MOST_NAMED + 1]))

    def close(self, summary: Summary) -> None:
        return

    def figure(self, summary: Summary, storage: Dissipation | None) -> "Figure":
        from matplotlib.figure import Figure

        count = (len(self._outputs) + 2 if self._samples.columns else 1) + (storage is not None)
        figure = Figure(figsize=(9, 1.2 + 1.9 * count), dpi=110, layout="constrained")
        panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
        figure.suptitle(_title(self._manifest.name, summary), parse_math=False)
        if self._samples.columns:
            self._draw_agents(figure, panels)
        elif self._grid.columns:
            times, *columns = self._grid.columns.values()
            lines = [panels[0].plot(times, values)[0] for values in columns]
            add_legend(figure, lines, list(self._grid.columns)[1:])
        if storage:
            draw_storage(panels[-1], storage)
        for panel in panels:
            panel.grid(alpha=0.25)
        panels[-1].set_xlabel("time [s]")
        return figure

    def _draw_agents(self, figure: "Figure", panels: list["Axes"]) -> None:
        from matplotlib import colormaps
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        samples, events, agents = self._samples.columns, self._events.columns, self._manifest.agents
        is_few = len(agents) <= _MOST_NAMED
        colours = (
            colormaps["tab10"](np.arange(len(agents)))
            if is_few
            else colormaps["viridis"](np.linspace(0, 0.9, len(agents)), alpha=0.6)
        )
        order = np.argsort(samples["agent"], kind="stable")
        cuts = np.cumsum(np.bincount(samples["agent"], minlength=len(agents)))[:-1]
        *output_panels, gaps, eta = panels[: len(self._outputs) + 2]
        for panel, name in zip([*output_panels, eta], [*self._outputs, "eta"], strict=True):
            points = np.column_stack([samples["time"], samples[name]])[order]
            lines = np.split(points, cuts)
            panel.add_collection(
                LineCollection(lines, colors=colours, linewidths=1.2 if is_few else 0.5)
            )
            panel.autoscale_view()
            unit = self._manifest.units["samples"][name]
            label = "η" if name == "eta" else f"{name} [{unit}]" if unit else name
            panel.set_ylabel(label, parse_math=False)
        gaps.scatter(
            events["time"], events["gap"], s=9 if is_few else 2, c=colours[events["agent"]], lw=0
        )
        floors = sorted({miet for facts in agents.values() if (miet := facts.design["tau_miet"])})
        for floor in floors if len(floors) <= _MOST_NAMED else (floors[0], floors[-1]):
            gaps.axhline(floor, color="black", linestyle="--", linewidth=0.8)
        gaps.set_ylim(bottom=0)
        gaps.set_ylabel("inter-event time [s]")
        keys = {name: Line2D([], [], color=colours[k]) for k, name in enumerate(agents) if is_few}
        if floors:
            keys["τ_MIET"] = Line2D([], [], color="black", linestyle="--", linewidth=0.8)
        add_legend(figure, list(keys.values()), list(keys))


def draw_storage(panel: "Axes", storage: Dissipation) -> None:
    step = 1 + len(storage.times) // _MOST_ROWS
    times, values = storage.times[::step], storage.storage[::step]
    panel.plot(times, values, color="black", linewidth=1.2, label="U")
    if storage.supplied.any():
        bound = storage.storage[0] + storage.supplied[::step]
        panel.plot(times, bound, color="tab:red", linestyle="--", label="U(0) + ∫ supply")
        panel.legend()
    elif (values > 0).all():
        panel.set_yscale("log")
    panel.set_ylabel("U")


def add_legend(figure: "Figure", handles: list[Any], names: list[str]) -> None:
    """Users' names stay text: a $ in one does not start a formula."""
    if handles:
        legend = figure.legend(
            handles, [""] * len(names), loc="outside right center", frameon=False
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name if len(name) <= 30 else f"{name[:29]}…", parse_math=False)


def _title(name: str, summary: Summary) -> str:
    if summary["status"] != "complete":
        return f"{name}: incomplete ({summary['status']})"
    return (
        f"{name}: {summary['transmissions']:,} transmissions in {summary['samples']:,} samples; "
        f"guarantee: {summary['guarantee']['level']}"
    )


def save_overview(figure: "Figure", folder: Path) -> None:
    """The tables are safe by now, so a picture that cannot be written is only a warning."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure.savefig(folder / OVERVIEW)
    except OSError as error:
        (folder / OVERVIEW).unlink(missing_ok=True)
        _log.warning("%s was not written: %s", OVERVIEW, error.strerror)
