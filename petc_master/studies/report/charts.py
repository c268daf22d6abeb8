"""The report's plots over time. Each comes with a caption that says how to read it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bokeh import models
from bokeh.models import glyphs
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Blues256

from petc_master.results.guarantee.dissipation import dissipation
from petc_master.results.guarantee.storage_function import why_no_storage
from petc_master.results.pictures.courses import (
    DOT_SPANS,
    Courses,
    Error,
    column_names,
    design_times,
    grid_columns,
    steps,
)
from petc_master.results.pictures.style import MOST_NAMED, NOBODY, LimitLine, limit_lines, with_unit
from petc_master.results.record import Record
from petc_master.studies.report.plots import RED, Key, Panel, Sheet
from petc_master.studies.report.traces import Traces

# No panel where the caption says why there is nothing to draw.
Chart = tuple[list[Panel], str]
MOST_PANELS = 8
# In all the lines of a page. More make it slow to open and to pan.
MOST_POINTS = 600_000
_MOST_RASTER_AGENTS, _MOST_RASTER_MARKS = 60, 4 * DOT_SPANS
_LIMIT_OF_SHARES = [LimitLine(NOBODY, 1)]


def left_out(shown: int, count: int, table: str) -> str:
    return f" These are the first {shown} of {count:,}; the {table} table has all." * (
        count > shown
    )


class Charts:
    def __init__(self, record: Record, error: Error) -> None:
        self._history = history = record.history
        self._error, self._units = error, history.manifest.units
        self._outputs, self._inputs = (column_names(history, k) for k in ("outputs", "control"))
        self._recorded = column_names(history, "signals", "record")
        self._pacing = ["lateness", "age"] * ("lateness" in self._units["samples"])
        sections = self._outputs, self._inputs, self._recorded, ["eta"], self._pacing
        columns = [name for section in sections for name in section[:MOST_PANELS]]
        self.courses = Courses(record, columns, MOST_POINTS // (len(columns) + 1))
        self.traces = Traces(history)
        self.sheet, self.agents = Sheet(*self.courses.span), Key("agents", history.names)
        self._dashed = "dashed in the same colour" if self.agents.is_few else "dashed"

    def of_agents(self) -> Iterator[tuple[str, Chart]]:
        yield "Outputs", self._columns(self._outputs, self._outputs_caption())
        yield from self.error()
        caption = "What the control laws set, held from one sample to the next."
        no_law: Chart = [], "No agent has a control law."
        yield "Inputs", self._columns(self._inputs, caption) if self._inputs else no_law
        if self._recorded:
            caption = "At each agent's samples."
            yield "Signals and recorded variables", self._columns(self._recorded, caption)
        yield "Transmissions", self._raster()
        yield "Inter-event times", self._inter_event_times()
        yield "Delays", self._delays()
        if self._history.designs:
            caption = (
                "After each sample. An agent transmits when η would otherwise fall below zero."
            )
            yield "Trigger variable η", self._columns(["eta"], caption)
        yield "Storage function U", self._storage()
        if self._pacing:
            caption = "How long after its instant each sample was taken, and its measurement's age."
            yield "Real time", self._columns(self._pacing, caption)

    def error(self) -> Iterator[tuple[str, Chart]]:
        if line := self._error.line:
            panel = self.sheet.panel(self.agents, self._error.name, is_log=bool(line[1].any()))
            panel.lines({NOBODY: line}, names=["error"])
            yield "Error", ([panel], "The error whose figures the summary gives, over all agents.")

    def grid(self) -> Iterator[tuple[str, Chart]]:
        if not (lines := dict(sorted(self.courses.grid_lines().items()))):
            return
        key, units, panels = Key("variables", list(lines)), self._units["grid"], {}
        for number, (name, line) in enumerate(lines.items()):
            if units[name] not in panels:
                panels[units[name]] = self.sheet.panel(key, with_unit("value", units[name]))
            panels[units[name]].lines({number: line})
        more = left_out(len(lines), len(grid_columns(self._history)), "grid")
        yield "Plant variables", (list(panels.values()), "At each point of the grid." + more)

    def _outputs_caption(self) -> str:
        when = "" if self.agents.is_few else f", once no more than {MOST_NAMED} agents are shown"
        return (
            f"The true values at each agent's samples. Dashed{when}: what it last sent, which its "
            "receivers hold from the packet's arrival on."
        )

    def _columns(self, columns: list[str], caption: str) -> Chart:
        panels, courses = [], self.courses
        style: dict[str, Any] = {} if self.agents.is_few else {"line_width": 1, "line_alpha": 0.7}
        for column in columns[:MOST_PANELS]:
            panel = self.sheet.panel(self.agents, with_unit(column, self._units["samples"][column]))
            lines = courses.lines(column)
            if columns is self._inputs:
                lines = {agent: steps(line, line[0][-1]) for agent, line in lines.items()}
            panel.lines(lines, **style)
            if columns is self._outputs:
                held = courses.held(column)
                names = [f"{self._history.names[agent]}, held" for agent in held]
                panel.lines(held, names=names, line_width=1, line_dash=[4, 2], is_detail=True)
            panels.append(panel)
        return panels, caption + left_out(len(panels), len(columns), "samples")

    def _raster(self) -> Chart:
        traces, names = self.traces, self._history.names
        height = int(np.clip(20 * len(names), 140, 340))
        panel = self.sheet.panel(self.agents, "", height=height + 50)
        panel.name_rows(names)
        if len(names) <= _MOST_RASTER_AGENTS and traces.count("marks") <= _MOST_RASTER_MARKS:
            size = min(0.8 * height / len(names), 30)
            marks, colour = traces.dots("marks"), self.agents.colour
            panel.dots(marks, size=size, marker="dash", angle=np.pi / 2, line_color=colour)
            panel.tell(*panel.name_and_time)
            return [panel], "A mark for each transmission."
        (rows, times), group = traces.raster_edges, traces.agents_in_a_row
        rates = traces.raster / np.diff(rows)[:, None] / np.diff(times)
        shades = models.LinearColorMapper(palette=Blues256[::-1], low=0, high=rates.max())
        place = {"x": times[0], "y": -0.5, "dw": times[-1] - times[0], "dh": len(rates) * group}
        panel.add(glyphs.Image(image="rates", color_mapper=shades, **place), {"rates": [rates]})
        panel.tell(("time", "$x"), ("transmissions per second", "@rates"))
        scale = ColorBar(color_mapper=shades, height=8, padding=2)
        panel.plot.add_layout(scale, "above")
        panel.plot.height = height + 90
        caption = "There are too many to mark, so the shade is an agent's transmissions per second"
        return [panel], caption + (f", averaged over {group:,} in a row." if group > 1 else ".")

    def _inter_event_times(self) -> Chart:
        gaps, levels = self.courses.gaps.points(), design_times(self._history, "tau_miet")
        if not (gaps["value"] > 0).any():
            return [], "No agent transmitted twice."
        sizes = np.append(gaps["value"], list(filter(None, levels)))
        is_log = bool(sizes.max() > 10 * sizes.min())
        panels = [self.sheet.panel(self.agents, "inter-event time [s]", height=260, is_log=is_log)]
        panels[0].dots(gaps)
        panels[0].limits(limit_lines(levels))
        if len(set(filter(None, levels))) > 1:
            panels.append(self.sheet.panel(self.agents, "the same / τ_MIET", is_log=is_log))
            panels[1].dots(self.courses.gap_shares.points())
            panels[1].limits(_LIMIT_OF_SHARES)
        caption = "The time since the same agent's previous transmission."
        limit = f" None may lie below its own agent's τ_MIET, which is {self._dashed}."
        return panels, caption + limit * any(levels)

    def _delays(self) -> Chart:
        history, traces = self._history, self.traces
        if not history.survey.rows["packets"]:
            return [], "No packet was recorded."
        senders = set(history.senders.tolist())
        levels = design_times(history, "tau_mad")
        levels = [level if agent in senders else None for agent, level in enumerate(levels)]
        panels = [self.sheet.panel(self.agents, "total delay [ms]")]
        panels[0].dots(delays := traces.dots("delays"), 1e3)
        panels[0].limits(limit_lines(levels), 1e3)
        if len(set(filter(None, levels))) > 1:
            panels.append(self.sheet.panel(self.agents, "total delay / τ_MAD"))
            panels[1].dots(traces.dots("shares"))
            panels[1].limits(_LIMIT_OF_SHARES)
        caption = "From a packet's measurement to the sample that uses it, in its sender's colour."
        if any(levels):
            caption += f" None may exceed its own sender's τ_MAD, which is {self._dashed}."
        if (lost := traces.dots("lost"))["time"].size:
            top = 1.1e3 * max([delays["value"].max(initial=0), *filter(None, levels)]) or 1
            cross = glyphs.Scatter(x="x", y="y", marker="x", size=6, line_color=RED)
            crosses = {"x": lost["time"], "y": np.full(len(lost["time"]), top)}
            panels[0].add(cross, crosses, lost["agent"], hover=False)
            caption += f" Lost, and marked by red crosses: {traces.count('lost'):,}."
        if traces.unused_packets:
            caption += (
                f" Overtaken or still on their way, and not drawn: {traces.unused_packets:,}."
            )
        return panels, caption

    def _storage(self) -> Chart:
        if reason := why_no_storage(self._history):
            return [], f"It is not drawn: {reason}."
        if self._history.has_writes:
            return [], "It is not drawn: inputs were written during the run, which U leaves out."
        found = dissipation(self._history)
        is_supplied = bool(found.supplied.any())
        is_log = not is_supplied and bool((found.storage > 0).all())
        panel = self.sheet.panel(self.agents, "U", height=260, is_log=is_log)
        panel.lines({NOBODY: (found.times, found.storage)}, names=["U"])
        if not is_supplied:
            return [panel], "Under the guarantee, U never rises."
        bound = {NOBODY: (found.times, found.storage[0] + found.supplied)}
        panel.lines(bound, names=["U(0) + ∫ supply"], line_color=RED, line_dash="dashed")
        return [panel], (
            "U may rise, but under the guarantee by no more than is supplied. So it stays below "
            "the red line, U(0) + ∫ supply, and its distance from that never shrinks."
        )
