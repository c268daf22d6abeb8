"""What the pictures that matplotlib draws have in common. Users' names stay text."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from petc_master.results.pictures.style import shortened
from petc_master.results.storage.ownership import PICTURE_MAKER

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from petc_master.results.pictures.courses import Line

_MOST_DECADES = 18
_log = logging.getLogger(__name__)


def draw_lines(
    panel: "Axes", lines: Mapping[int, "Line"], colours: Sequence[str], **style: Any
) -> None:
    """Each in the colour that its number has."""
    from matplotlib.collections import LineCollection

    points = [np.column_stack(line) for line in lines.values()]
    panel.add_collection(LineCollection(points, colors=[colours[k] for k in lines], **style))
    panel.autoscale_view()


def time_panels(figure: "Figure", heights: Sequence[float], apart: int = 0) -> list["Axes"]:
    """One above the other on one time axis, but for so many at the top, which share another."""
    panels = list(figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    for group in filter(None, (panels[:apart], panels[apart:])):
        for panel in group[:-1]:
            panel.sharex(group[-1])
            panel.tick_params(labelbottom=False)
        group[-1].set_xlabel("time [s]")
    for panel in panels:
        panel.grid(alpha=0.25)
    return panels


def decay_scale(panel: "Axes", lines: Iterable["Line"]) -> None:
    """A log scale for sizes, unless all are 0. A rise from 0 does not stretch it."""
    peak, low = 0.0, np.inf
    for _, values in lines:
        if (sizes := values[(values > 0) & (values < np.inf)]).size:
            rise = 0 if values[0] > 0 else len(sizes) // 20
            peak, low = max(peak, sizes.max()), min(low, sizes[rise:].min())
    if peak:
        panel.set_ylim(max(low, peak / 10**_MOST_DECADES) / 2, peak * 2)
        log_scale(panel, "y")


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
