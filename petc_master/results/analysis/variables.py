"""The variables of [certificate] and [performance] between the instants that were recorded."""

from collections.abc import Callable, Iterable

import numpy as np

from petc_master.arrays import Floats
from petc_master.results.analysis.history import History
from petc_master.results.analysis.slices import Slice
from petc_master.results.analysis.timeline import Groups
from petc_master.results.storage.store import Columns, joined, rows_of
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Name, names, parse
from petc_master.ticks import TICKS_PER_SECOND

# No column of a table has this name.
_ELAPSED = ""


def expression(text: str, times: Floats, variable: Callable[[Name], Floats]) -> Floats:
    scopes: dict[str, dict[str, Floats]] = {"": {"t": times}}
    for name in {name for name, _ in names(parse(text)) if name.scope}:
        scopes.setdefault(name.scope, {})[name.name] = variable(name)
    with np.errstate(all="ignore"):
        return np.full(len(times), formula(parse(text), arrays=True)(scopes, ()), dtype=float)


class Variables:
    """Times are seconds since the start, which keeps their digits however late that is."""

    def __init__(self, history: History, wanted: Iterable[Name]) -> None:
        self._history = history
        self._on_grid = history.manifest.units.get("grid", {})
        scopes = {name.scope for name in wanted if str(name) not in self._on_grid}
        self.sampled = np.array(sorted(history.numbers[name] for name in scopes), dtype=np.int64)
        self._tables: dict[str, Columns] = {}

    def add(self, piece: Slice) -> float:
        """The time up to which all is known now."""
        history, tables = self._history, self._tables
        for name in {"samples", "grid"} & piece.tables.keys():
            elapsed = (piece.ticks[name] - history.start) / TICKS_PER_SECOND
            new = piece.tables[name] | {_ELAPSED: elapsed}
            if name in history.survey.unsorted:
                new = rows_of(new, np.argsort(elapsed, kind="stable"))
            if name == "samples":
                new = rows_of(new, np.isin(new["agent"], self.sampled))
            tables[name] = joined([tables[name], new]) if name in tables else new
        self._groups = groups = Groups(tables["samples"]["agent"], len(history.names))
        tables["samples"] = rows_of(tables["samples"], groups.order)
        if piece.is_last:
            return np.inf
        ends = tables["samples"][_ELAPSED][(groups.starts + groups.counts - 1)[self.sampled]]
        if self._on_grid:
            ends = np.append(ends, tables["grid"][_ELAPSED].max(initial=0))
        return float(ends.min(initial=np.inf))

    def forget(self, time: float) -> None:
        """Nothing before this time will be asked for."""
        for name, columns in self._tables.items():
            is_outdated = columns[_ELAPSED][1:] <= time
            if name == "samples":
                is_outdated &= np.diff(columns["agent"]) == 0
            kept = np.flatnonzero(~np.append(is_outdated, False)[: len(columns[_ELAPSED])])
            self._tables[name] = rows_of(columns, kept)

    def at(self, name: Name, times: Floats) -> Floats:
        """AGENT.name or PLANT.name: from the grid, else between samples."""
        if str(name) in self._on_grid:
            grid = self._tables["grid"]
            return np.interp(times, grid[_ELAPSED], grid[str(name)])
        agent, samples = self._history.numbers[name.scope], self._tables["samples"]
        first = self._groups.starts[agent]
        rows = slice(first, first + self._groups.counts[agent])
        sampled, values = samples[_ELAPSED][rows], samples[name.name][rows]
        if name.name in self._history.scenario.spec.agents[name.scope].control:
            return values[np.maximum(sampled.searchsorted(times, "right") - 1, 0)]
        return np.interp(times, sampled, values)

    def expression(self, text: str, times: Floats) -> Floats:
        absolute = times + self._history.start / TICKS_PER_SECOND
        return expression(text, absolute, lambda name: self.at(name, times))
