"""How things show themselves in a notebook. Users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

from petc_master.text import printable

_MOST_ROWS = 30


def paragraphs(*texts: str) -> str:
    return "".join(f"<p>{_text(text)}</p>" for text in texts if text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first cell of each row is its label."""
    lines = [_row(header, len(header))] if header else []
    rows = list(rows)
    lines += [_row(cells, 1) for cells in rows[:_MOST_ROWS]]
    rest = f"and {len(rows) - _MOST_ROWS:,} more" if len(rows) > _MOST_ROWS else ""
    return f"<table>{''.join(lines)}</table>{paragraphs(rest)}"


def framed(page: str) -> str:
    """A whole page, which can reach nothing of the notebook."""
    look = 'sandbox="allow-scripts" style="width:100%;height:800px;border:0"'
    return f'<iframe {look} srcdoc="{escape(page)}"></iframe>'


def _row(cells: Sequence[str], headings: int) -> str:
    tags = ["th"] * headings + ["td"] * (len(cells) - headings)
    pairs = zip(tags, map(_text, cells), strict=True)
    return "<tr>" + "".join(f'<{t} style="text-align:left">{c}</{t}>' for t, c in pairs) + "</tr>"


def _text(text: str) -> str:
    # Between two plain dollars, a notebook would set mathematics.
    return escape(printable(text)).replace("$", "<span>$</span>")
