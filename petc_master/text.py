"""The one place that turns a user's file into text, and a user's text into safe output."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from petc_master.errors import InputError

MEBIBYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = {
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "←": "<-", "↔": "<->", "±": "+/-"},
    **{"−": "-", "–": "-", "—": "-", "·": "*", "×": "x", "‖": "||", "∞": "inf", "⁻": "^-"},
    **{"∫": "integral of", "√": "sqrt ", "∈": "in", "∂": "d", "λ": "lambda", "Λ": "Lambda"},
    **{"²": "^2", "³": "^3", "ᵀ": "'", "’": "'", "°": "deg", "µ": "u", "ς": "varsigma"},
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def read_text(path: Path, limit: int = 16 * MEBIBYTE) -> str:
    """The file's text with plain line ends, whichever Unicode form it was saved in.

    Anything else is read as Windows-1252. That can only change letters beyond ASCII, in comments
    and names, and never a number.
    """
    text = _decode(read_start(path, limit + 1, limit))
    if text is None or "\0" in text:
        raise InputError("is not text in a known encoding", "Save it as UTF-8.", file=path)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_start(path: Path, count: int, limit: int) -> bytes:
    """Up to `count` bytes of a file that is no larger than the limit."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # Python sets aside all the memory that is asked for. A pipe does not tell its size.
            data = (
                file.read(min(count, size + 1) if path.is_file() else count)
                if size <= limit
                else b""
            )
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}", "Check the path.", file=path
        ) from None
    if max(size, len(data)) > limit:
        raise InputError(
            f"is larger than the limit of {limit // MEBIBYTE} MiB",
            "Check that this is the right file, or split it.",
            file=path,
        )
    return data


def pieces(text: str, start: int = 0, end: int | None = None) -> Iterator[str]:
    """Whole lines, some thousands at a time."""
    end = len(text) if end is None else end
    while start < end:
        cut = text.find("\n", start + 2**16, end) + 1 or end
        yield text[start:cut]
        start = cut


def _decode(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        zeros_come_second = data[1::2].count(0) > data[::2].count(0)
        encodings = ["utf-16-le" if zeros_come_second else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal cannot act on them."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def for_terminal(text: str, stream: TextIO) -> str:
    """Printable, and in the letters that the stream has: τ is "tau" in a legacy code page."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(c)
    )
    return plain if plain.isascii() else ascii(letter)[1:-1]


SPELL_OUT = "petc_master.spell_out"
codecs.register_error(SPELL_OUT, _spell_out)


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
