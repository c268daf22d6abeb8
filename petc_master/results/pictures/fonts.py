"""Find fonts for the letters that matplotlib's own lacks, so that no name is drawn as boxes."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def fit_fonts(figure: Figure) -> Figure:
    """Call it when all texts are there. A letter that no installed font has stays a box."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            found = [_family_with(letter) for letter in text.get_text() if not letter.isascii()]
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, found)])))
    return figure


@cache
def _family_with(letter: str) -> str | None:
    """None if the usual font has it, or if none has."""
    usual = font_manager.findfont(font_manager.FontProperties())
    if font_manager.get_font(usual).get_char_index(ord(letter)):
        return None
    for entry in _fonts():
        with suppress(OSError, RuntimeError):  # a file that is gone or damaged
            font = FT2Font(entry.fname)
            if font.scalable and font.get_char_index(ord(letter)):
                return entry.name
    return None


def _fonts() -> Iterator[font_manager.FontEntry]:
    _add_new_fonts()
    # "Last Resort" has a box for every letter.
    usable = (e for e in font_manager.fontManager.ttflist if "Last" not in e.name.split()[0])
    yield from sorted(usable, key=lambda e: (e.style != "normal", "Sans" not in e.name, e.name))


@cache
def _add_new_fonts() -> None:
    """matplotlib lists the fonts once, and so misses any that was installed since."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError), warnings.catch_warnings(action="ignore"):
            manager.addfont(path)
