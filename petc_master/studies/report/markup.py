"""The page as a tree of elements, so that no text can turn into markup."""

import io
from collections.abc import Iterable, Sequence
from urllib.parse import quote
from xml.etree.ElementTree import Element, tostring

from matplotlib import rc_context
from matplotlib.figure import Figure

from petc_master.results.pictures.drawing import render
from petc_master.text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 1040px; margin: 0 auto; padding: 16px 20px 60px; overflow-wrap: break-word }
h1 { font-size: 28px; margin: 12px 0 4px }
h2 { font-size: 20px; margin: 36px 0 8px; padding-bottom: 4px; border-bottom: 1px solid #d5dae1 }
p { margin: 6px 0; color: #4a5565 }
nav { display: flex; flex-wrap: wrap; gap: 2px 16px; margin: 14px 0 }
a { color: #1a5fb4; text-decoration: none }
img { display: block; width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 3px 14px 3px 6px; max-width: 48em }
thead th { border-bottom: 1px solid #aab2bd }
tbody tr:nth-child(even) { background: #f4f6f8 }
p[class] { padding: 8px 12px; border-radius: 4px; font-weight: 600 }
p.pass { color: #14602e; background: #e6f4ea }
p.unproved { color: #6b4a00; background: #fdf3d7 }
p.FAIL, tbody tr.FAIL { color: #9c1414; background: #fde8e8 }
tr.pass td:nth-child(2) { color: #14602e; font-weight: 600 }
tr.skip { color: #667080 }
@media print { nav { display: none } section { break-inside: avoid } }
"""


def tag(name: str, content: str | Iterable[Element] = (), /, **attributes: str) -> Element:
    element = Element(name, {key.rstrip("_"): value for key, value in attributes.items()})
    if isinstance(content, str):
        element.text = printable(content)
    else:
        element.extend(content)
    return element


def table(header: Sequence[str], rows: Iterable[Element]) -> Element:
    head = [tag("thead", [tag("tr", [tag("th", name) for name in header])])] if header else []
    return tag("div", [tag("table", [*head, tag("tbody", rows)])])


def row(cells: Iterable[str], **attributes: str) -> Element:
    return tag("tr", [tag("td", cell) for cell in cells], **attributes)


def labelled(pairs: Iterable[tuple[str, str]]) -> Element:
    return table((), (tag("tr", [tag("th", label), tag("td", text)]) for label, text in pairs))


def picture(figure: Figure, description: str) -> Element:
    """Axes and text stay sharp; the data is drawn as pixels, so its amount does not add size."""
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "cosim", "svg.image_inline": True}):
        render(figure, buffer, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml," + quote(buffer.getvalue(), safe=" +/=:;,()")
    return tag("img", src=source, alt=description)


def document(title: str, body: Iterable[Element]) -> bytes:
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _STYLE),
    ]
    page = tag("html", [tag("head", head), tag("body", body)], lang="en")
    text = tostring(page, encoding="unicode", method="html")
    return f"<!DOCTYPE html>\n{text}\n".encode(errors="replace")
