"""A user's names and texts in a form that C and DBC files can hold."""

import re
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Set
from functools import cache
from pathlib import Path
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)
TEMPLATES = Path(__file__).with_name("c")
_LONGEST = 60
_SYMBOLS = str.maketrans(
    {"·": "*", "−": "-", "≤": "<=", "≥": ">=", "→": "->", "…": "...", "²": "^2"}
)


def identifier(name: str) -> str:
    """`Straße-1` gives `Strasse_1` and `θ[2]` gives `theta_2`. Other scripts give their codes."""
    text = "_".join(re.findall(r"[A-Za-z0-9]+", _in_ascii(name.replace("ß", "ss"))))
    return text if text[:1].isalpha() else f"x{text}"


def identifiers(
    names: Iterable[tuple[Key, str]], reserved: Set[str] = frozenset(), longest: int = _LONGEST
) -> dict[Key, str]:
    """No two are alike, even without their case. A name that needs no change keeps it."""
    wanted = {key: (name, identifier(name)[:longest]) for key, name in names}
    taken, found = {each.lower() for each in reserved}, dict.fromkeys(wanted, "")
    numbers = defaultdict[str, int](lambda: 1)
    for key, (_, stem) in sorted(wanted.items(), key=lambda item: item[1][0] != item[1][1]):
        text = stem
        while text.lower() in taken:
            numbers[stem] += 1
            ending = f"_{numbers[stem]}"
            text = stem[: longest - len(ending)] + ending
        taken.add(text.lower())
        found[key] = text
    return found


@cache
def unfit_prefixes() -> frozenset[str]:
    """Those that would give one of the C's own names, as `dynamic` gives `dynamic_sample`."""
    code = " ".join(path.read_text(encoding="ascii") for path in TEMPLATES.glob("*.[ch]"))
    words = set(re.findall(r"\w+", re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL).lower()))
    endings = {word.removeprefix("name") for word in words if word.startswith("name_")}
    stems = {word.removesuffix(end) for word in words for end in endings if word.endswith(end)}
    return frozenset(stems - {"name"})


def plain(text: str) -> str:
    """One line of ASCII in which nothing can end a comment, open one, or form a trigraph."""
    text = " ".join(re.sub(r"[^ -~]|\\", " ", _in_ascii(text.translate(_SYMBOLS))).split())
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)


def comment(*paragraphs: str) -> list[str]:
    wrapped = ("\n".join(textwrap.wrap(plain(each), 94)) for each in paragraphs if each)
    first, *rest = ("\n\n".join(wrapped) + " */").split("\n")
    return [f"/* {first}", *(f" * {line}".rstrip() for line in rest)]


def _in_ascii(text: str) -> str:
    def spelt(letter: str) -> str:
        if letter.isascii():
            return letter
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, "")):
            name = greek[2].replace("LAMDA", "LAMBDA")
            return name.lower() if greek[1] == "SMALL" else name.title()
        return "" if unicodedata.combining(letter) else f"u{ord(letter):04x}"

    return "".join(map(spelt, unicodedata.normalize("NFKD", text)))
