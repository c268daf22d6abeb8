"""The page as a tree of elements, so that no text can turn into markup."""

import base64
import hashlib
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, tostring

from bokeh.resources import Resources
from matplotlib import rc_context
from matplotlib.figure import Figure

from petc_master.results.pictures.drawing import render
from petc_master.studies.report.plots import Key, Panel, Sheet
from petc_master.text import printable

_HERE = Path(__file__).parent
_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"
_USE = (
    "Drag a plot to pan, and turn the wheel with Ctrl to zoom; a double click shows the whole run. "
    "Point at a line for its value. Click a name to hide it, or twice to show it alone."
)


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


def buttons(key: Key) -> Element:
    """The names that a hover shows are taken from these too."""
    search = (
        [] if key.is_few else [tag("input", type="search", placeholder="show only these names")]
    )
    members = (
        tag("button", name, style=f"--colour: {colour}", **{"aria-pressed": "true"})
        for name, colour in zip(key.members, key.colours, strict=True)
    )
    content = [tag("button", "show all", class_="all"), *search, tag("span", members)]
    return tag("div", content, class_="key", id=key.name)


def plotted(panels: Sequence[Panel], caption: str, key: Key) -> list[Element]:
    """Panels with another key than the page's bring its buttons."""
    own = [buttons(panel.key) for panel in panels[:1] if panel.key is not key]
    places = (
        tag(
            "div",
            id=panel.place,
            class_="plot",
            style=f"height: {panel.plot.height}px",
            role="figure",
            **{"aria-label": printable(panel.label)},
        )
        for panel in panels
    )
    return [tag("p", caption), *own, *places]


def document(
    title: str,
    top: Iterable[Element],
    sections: Mapping[str, Sequence[Element]],
    sheet: Sheet,
    key: Key,
) -> bytes:
    """The key's buttons stay in sight from the first section with a plot to the last."""
    anchors = {name: "-".join(name.lower().split()[:2]) + "-section" for name in sections}
    parts = [tag("section", [tag("h2", k), *v], id=anchors[k]) for k, v in sections.items()]
    if drawn := [k for k, part in enumerate(parts) if part.find("*[@class='plot']") is not None]:
        span = slice(drawn[0], drawn[-1] + 1)
        above = [tag("p", _USE, class_="use"), *([buttons(key)] if key.members else [])]
        above.append(tag("noscript", "The plots need JavaScript."))
        parts[span] = [tag("main", above + parts[span])]
    nav = tag("nav", [tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items()])
    code = _code() if sheet.panels else []
    hashes = " ".join(f"'sha256-{_digest(each)}'" for each in code) or "'none'"
    policy = f"{_POLICY}; script-src {hashes}"
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", (_HERE / "page.css").read_text(encoding="utf-8")),
    ]
    # With no "<" in it, no name can end the script that holds the data.
    data = _script(sheet.as_json().replace("<", "\\u003c"), type="application/json", id="plots")
    body = [*top, nav, *parts, data, *map(_script, code)]
    page = tag("html", [tag("head", head), tag("body", body)], lang="en")
    text = tostring(page, encoding="unicode", method="html")
    return f"<!DOCTYPE html>\n{text}\n".encode(errors="replace")


def _code() -> list[str]:
    """Bokeh's own script, from the installed package, and ours."""
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    return [*library, (_HERE / "page.js").read_text(encoding="utf-8")]


def _script(text: str, **attributes: str) -> Element:
    element = Element("script", attributes)
    element.text = text
    return element


def _digest(script: str) -> str:
    """The page's policy lets only the scripts with these run, and lets nothing be fetched."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
