"""Numbers and names, written as expressions that parse back to them."""

import math
from collections.abc import Callable, Iterable

from petc_master.errors import InputError
from petc_master.scenario.expressions import Name, parse


def rounded(value: float, digits: int, direction: Callable[[float], int] = round) -> float:
    """To significant digits. Pass math.ceil or math.floor to err on one side."""
    if not value:
        return 0.0
    exponent = math.floor(math.log10(abs(value))) + 1 - digits
    # The inner rounding keeps 0.3, which a float holds as 0.29999…, from going down to 0.29.
    return float(f"{direction(round(value / 10.0**exponent, 9))}e{exponent}")


def number(value: float) -> str:
    return f"{value:.15g}"


def spelt(name: Name) -> str:
    return str(name) if _is_name(str(name)) else f"var({str(name)!r})"


def _is_name(text: str) -> bool:
    try:
        node = parse(text)
    except InputError:
        return False
    return isinstance(node, Name) and str(node) == text


def linear_text(terms: Iterable[tuple[float, str]]) -> str:
    """The sum of each factor times its text; an empty text makes the term a constant."""
    written = ""
    for factor, text in terms:
        if factor:
            size = number(abs(factor))
            term = text if text and size == "1" else " * ".join(filter(None, (size, text)))
            signs = (" - ", " + ") if written else ("-", "")
            written += signs[bool(factor > 0)] + term
    return written or "0"


def squared(text: str) -> str:
    return f"{text}**2" if _is_name(text) else f"({text})**2"


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
