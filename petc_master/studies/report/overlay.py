"""The page of a comparison. A run has one colour, which all its agents share."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from petc_master.results.pictures.courses import Courses, Error, column_names, grid_columns, steps
from petc_master.results.pictures.style import with_unit
from petc_master.results.record import Record
from petc_master.studies.report.charts import MOST_PANELS, MOST_POINTS, Chart, left_out
from petc_master.studies.report.markup import document, plotted, row, table, tag
from petc_master.studies.report.plots import Key, Panel, Sheet

_SECTIONS = {
    "Outputs": ("outputs",),
    "Inputs": ("control",),
    "Signals and recorded variables": ("signals", "record"),
}


def comparison_page(
    records: Mapping[str, Record],
    errors: Mapping[str, Error],
    cells: Sequence[Sequence[str]],
    notes: Sequence[str],
) -> bytes:
    overlay = _Overlay(records)
    sections = {"Traffic and error": [table(cells[0], map(row, cells[1:]))]}
    for title, chart in overlay.charts(list(errors.values())):
        sections[title] = plotted(*chart, overlay.key)
    top = [
        tag("h1", f"{len(records)} runs compared"),
        *(tag("p", n, class_="unproved") for n in notes),
    ]
    return document("cosim comparison", top, sections, overlay.sheet, overlay.key)


class _Overlay:
    def __init__(self, records: Mapping[str, Record]) -> None:
        histories = [record.history for record in records.values()]
        self._columns = {
            title: list(dict.fromkeys(n for each in histories for n in column_names(each, *keys)))
            for title, keys in _SECTIONS.items()
        }
        shown = [name for names in self._columns.values() for name in names[:MOST_PANELS]]
        points = MOST_POINTS // (len(records) * (len(shown) + 1))
        self._runs = [
            Courses(each, [n for n in shown if n in each.manifest.units["samples"]], points)
            for each in records.values()
        ]
        starts, ends = zip(*(run.span for run in self._runs), strict=True)
        self.sheet, self.key = Sheet(min(starts), max(ends)), Key("runs", list(records))

    def charts(self, errors: Sequence[Error]) -> Iterator[tuple[str, Chart]]:
        if lines := {number: error.line for number, error in enumerate(errors) if error.line}:
            kinds = {errors[number].name for number in lines}
            is_log = any(values.any() for _, values in lines.values())
            label = kinds.pop() if len(kinds) == 1 else "error"
            panel = self.sheet.panel(self.key, label, height=280, is_log=is_log)
            panel.lines(lines)
            yield "Error", ([panel], "The error whose figures the table gives.")
        if any(run.history.names for run in self._runs):
            yield "Traffic", self._traffic()
        for title, names in self._columns.items():
            if panels := [p for name in names[:MOST_PANELS] for p in self._panels(name, title)]:
                more = left_out(min(len(names), MOST_PANELS), len(names), "samples")
                yield title, (panels, "A line for each agent, in the colour of its run." + more)
        if panels := self._grid():
            count = len({name for run in self._runs for name in grid_columns(run.history)})
            more = left_out(len(panels), count, "grid")
            yield "Plant variables", (panels, "At each point of the grid." + more)

    def _traffic(self) -> Chart:
        total = self.sheet.panel(self.key, "transmissions so far")
        total.lines({number: run.transmissions_so_far() for number, run in enumerate(self._runs)})
        gaps = self.sheet.panel(self.key, "inter-event time [s]", is_log=True)
        for number, run in enumerate(self._runs):
            points = run.gaps.points()
            gaps.dots(points | {"agent": np.full(len(points["time"]), number)}, size=3)
        return [total, gaps], "Of all agents together, and the time between two of one agent."

    def _panels(self, column: str, section: str) -> list[Panel]:
        """One for each unit that the name has."""
        panels: dict[str, Panel] = {}
        for number, (label, run) in enumerate(zip(self.key.members, self._runs, strict=True)):
            history = run.history
            if column not in column_names(history, *_SECTIONS[section]):
                continue
            unit, lines = history.manifest.units["samples"][column], run.lines(column)
            if section == "Inputs":
                lines = {agent: steps(line, line[0][-1]) for agent, line in lines.items()}
            if unit not in panels:
                panels[unit] = self.sheet.panel(self.key, with_unit(column, unit))
            names = [f"{label}: {history.names[agent]}" for agent in lines]
            # One run's crowd must not cover another's.
            alpha = float(np.clip(20 / len(history.names), 0.08, 1))
            panels[unit].lines(lines, owner=number, names=names, line_width=1, line_alpha=alpha)
        return list(panels.values())

    def _grid(self) -> list[Panel]:
        panels: dict[str, Panel] = {}
        for number, run in enumerate(self._runs):
            for name, line in run.grid_lines().items():
                unit = run.history.manifest.units["grid"][name]
                if (label := f"{name} [{unit}]") not in panels and len(panels) < MOST_PANELS:
                    panels[label] = self.sheet.panel(self.key, with_unit(name, unit))
                if label in panels:
                    panels[label].lines({number: line})
        return list(panels.values())
