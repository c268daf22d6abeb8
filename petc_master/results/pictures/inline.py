"""Let a figure draw itself in a notebook, which it otherwise does only once pyplot is in use."""

import io
from functools import partial
from typing import TYPE_CHECKING

from petc_master.results.pictures.drawing import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def showing_itself(figure: "Figure") -> "Figure":
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    render(figure, buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
