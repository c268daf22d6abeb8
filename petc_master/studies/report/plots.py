"""Bokeh plots on one time axis. page.js fits their heights to what is in view, and hides lines."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from bokeh import models
from bokeh.core.json_encoder import serialize_json
from bokeh.core.property.vectorization import Field
from bokeh.document import Document
from bokeh.models import glyphs

from petc_master.arrays import Floats
from petc_master.results.pictures.courses import Line
from petc_master.results.pictures.style import (
    MOST_NAMED,
    NEUTRAL,
    NOBODY,
    LimitLine,
    colours,
    name_places,
    shortened,
)
from petc_master.results.storage.store import Columns
from petc_master.text import printable

RED = "#d01818"
_MOST_EXACT_POINTS = 40_000
_SINGLE_PRECISION = 1e-6  # of each value, and of their range


class Key:
    """Those who each have a colour, and a button that hides them: agents, runs or variables."""

    def __init__(self, name: str, members: Sequence[str]) -> None:
        self.name, self.members, self.colours = name, members, colours(len(members))
        self.is_few = len(members) <= MOST_NAMED
        mapper = models.LinearColorMapper(
            palette=self.colours or [NEUTRAL], low=-0.5, high=len(members) - 0.5, low_color=NEUTRAL
        )
        self.colour = Field("who", mapper)


class Sheet:
    """All the plots of a page."""

    def __init__(self, start: float, end: float) -> None:
        margin = 0.005 * (end - start)
        self.time = models.Range1d(start=start - margin, end=end + margin, name="time")
        self.panels: list[Panel] = []

    def panel(
        self, key: Key, label: str, *, height: int = 230, is_log: bool = False, x: Any = None
    ) -> "Panel":
        """`x` is a range of its own, for a plot that is not over the run's time."""
        self.panels.append(
            panel := Panel(f"plot-{len(self.panels)}", key, label, x or self.time, height, is_log)
        )
        return panel

    def as_json(self) -> str:
        document = Document()
        with document.models.freeze():
            for panel in self.panels:
                document.add_root(panel.plot)
        places = {panel.plot.id: panel.place for panel in self.panels}
        return serialize_json({"document": document.to_json(deferred=False), "places": places})


class Panel:
    """Every row of its data is `who`'s: a member of the key, or NOBODY."""

    def __init__(self, place: str, key: Key, label: str, x: Any, height: int, is_log: bool) -> None:
        self.place, self.key, self.label, self._is_log = place, key, label, is_log
        self.plot = plot = models.Plot(
            x_range=x,
            y_range=models.Range1d(start=0.1, end=1),
            y_scale=models.LogScale() if is_log else models.LinearScale(),
            height=height,
            sizing_mode="stretch_width",
            min_border_left=92,
            min_border_right=8,
            lod_threshold=None,
            toolbar_location="right",
            tags=["fitted", *["log"] * is_log],
        )
        self.x_axis = models.LinearAxis(axis_label="time [s]")
        self.x_axis.formatter = models.BasicTickFormatter(use_scientific=False)
        self.y_axis = (models.LogAxis if is_log else models.LinearAxis)(axis_label=_text(label))
        if is_log:
            # page.js chooses the ticks, and Bokeh's own labels would round them to powers of ten.
            plain = models.PrintfTickFormatter(format="%.2g")
            self.y_axis.update(ticker=models.FixedTicker(), formatter=plain)
        self.x_axis.axis_label_text_font_style = self.y_axis.axis_label_text_font_style = "normal"
        plot.add_layout(self.x_axis, "below")
        plot.add_layout(self.y_axis, "left")
        plot.add_layout(models.Grid(axis=self.x_axis, dimension=0, grid_line_alpha=0.6))
        plot.add_layout(models.Grid(axis=self.y_axis, dimension=1, grid_line_alpha=0.6))
        # Enough digits to tell samples apart, however late the run starts.
        digits = 7 + int(np.log10(abs(x.end) / (x.end - x.start) + 1))
        self.name_and_time = [("name", "@name"), ("time", f"$snap_x{{%.{digits}g}}")]
        self._hover = self._new_hover("above")
        pan = models.PanTool(dimensions="width")
        wheel = models.WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, visible=False)
        plot.toolbar = models.Toolbar(
            tools=[
                *(pan, models.BoxZoomTool(dimensions="width"), wheel, self._hover),
                *(models.ZoomInTool(dimensions="width", factor=0.5), models.ResetTool()),
                models.SaveTool(),
            ],
            active_drag=pan,
            active_scroll=wheel,
            logo=None,
        )

    def lines(
        self,
        lines: Mapping[int, Line],
        *,
        owner: int | None = None,
        names: Sequence[str] = (),
        is_detail: bool = False,
        **style: Any,
    ) -> None:
        """By their owners, unless one owns all. A detail is hidden while many others are shown."""
        is_large = sum(len(times) for times, _ in lines.values()) > _MOST_EXACT_POINTS
        data = {
            "x": [_packed(times, is_large) for times, _ in lines.values()],
            "y": [_packed(self._drawable(values), is_large) for _, values in lines.values()],
        }
        glyph = glyphs.MultiLine(xs="x", ys="y", line_color=self.key.colour, line_width=1.5)
        glyph.update(**style)
        owners = np.array(list(lines) if owner is None else [owner] * len(lines))
        renderer = self.add(glyph, data, owners, names, hover=not is_detail)
        if is_detail:
            # It runs close to another line, whose values it must not cover.
            renderer.tags = ["detail"]
            self.plot.add_tools(self._new_hover("below", renderer))

    def dots(self, points: Columns, scale: float = 1, **style: Any) -> None:
        """Those of an Outline."""
        size = 5 if self.key.is_few and len(points["time"]) < 5000 else 3
        glyph = glyphs.Scatter(x="x", y="y", size=size, fill_color=self.key.colour, line_color=None)
        glyph.update(**style)
        data = {"x": points["time"], "y": self._drawable(points["value"] * scale)}
        self.add(glyph, data, points["agent"])

    def limits(self, limits: Iterable[LimitLine], scale: float = 1) -> None:
        for each in limits:
            offset, dashes = each.dashes(6)
            glyph = glyphs.HSpan(
                y="y",
                line_color=self.key.colour,
                line_width=2,
                line_dash=list(dashes),
                line_dash_offset=offset,
            )
            data = {"y": np.array([each.level * scale])}
            self.add(glyph, data, np.array([each.owner]), hover=False)

    def add(
        self,
        glyph: Any,
        data: Mapping[str, Any],
        owners: np.ndarray | None = None,
        names: Sequence[str] = (),
        *,
        hover: bool = True,
    ) -> Any:
        """With no owners, no row is ever hidden. `names` replace the key's in a hover."""
        count = len(next(iter(data.values())))
        who = np.full(count, NOBODY) if owners is None else owners
        columns = {**data, "who": who.astype(np.int32)}
        if names:
            columns["name"] = list(map(printable, names))
        renderer = self.plot.add_glyph(
            models.ColumnDataSource(data=columns),
            glyph,
            view=models.CDSView(filter=models.BooleanFilter()),
            name=self.key.name,
        )
        if hover:
            self._hover.renderers.append(renderer)
        return renderer

    def tell(self, *rows: tuple[str, str]) -> None:
        """What a hover shows, in place of the name, the time and the value."""
        self._hover.tooltips = list(rows)

    def name_rows(self, names: Sequence[str]) -> None:
        """A row for each name, from the top down."""
        self.plot.update(y_range=models.Range1d(start=len(names) - 0.5, end=-0.5), tags=[])
        _name_ticks(self.y_axis, names)

    def name_columns(self, names: Sequence[str]) -> None:
        _name_ticks(self.x_axis, names)
        self.x_axis.axis_label = None

    def _new_hover(self, side: Literal["above", "below"], *renderers: Any) -> Any:
        return models.HoverTool(
            renderers=list(renderers),
            tooltips=[*self.name_and_time, ("value", "$snap_y{%.6g}")],
            formatters={"$snap_x": "printf", "$snap_y": "printf"},
            line_policy="nearest",
            attachment=side,
            limit=1,
            visible=False,
        )

    def _drawable(self, values: Floats) -> Floats:
        return np.where(np.isfinite(values) & ((values > 0) | (not self._is_log)), values, np.nan)


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    places = name_places(len(names))
    axis.ticker = models.FixedTicker(ticks=places)
    axis.major_label_overrides = {place: _text(shortened(names[place], 12)) for place in places}


def _text(text: str) -> Any:
    """Bokeh takes a plain string between $$ for a formula."""
    return models.PlainText(text=printable(text))


def _packed(values: Floats, is_large: bool) -> np.ndarray:
    """Half the bytes, where that moves no point by what a deep zoom could show."""
    if not (is_large and (known := values[np.isfinite(values)]).size):
        return values
    with np.errstate(all="ignore"):
        error = np.abs(known.astype(np.float32) - known)
        fits = (error <= _SINGLE_PRECISION * np.minimum(np.ptp(known), np.abs(known))).all()
    return values.astype(np.float32) if fits else values
