"""The attributes of a description's XML elements, checked as they are read."""

import math
from typing import Any

from lxml import etree

from petc_master.errors import InputError
from petc_master.hil.dcp.pdu import LARGEST_COUNT

REMEDY = "Give the slave's DCP 1.0 description; 'cosim target' writes one."
# The names under which our own slaves annotate what DCP cannot say. Each may hold one element.
TOOL, CLOCK_TOOL = "cosim", "cosim.clock"

Element = Any


def count(
    element: Element,
    name: str,
    default: int | None = None,
    *,
    least: int = 1,
    most: int = LARGEST_COUNT,
) -> int:
    written = element.get(name, str(default)).strip()
    digits = written[1:] if written.startswith(("+", "-")) else written
    if not (digits.isdecimal() and len(digits) < 25 and least <= int(written) <= most):
        raise refusal(element, f"'{name}' is not a whole number from {least} to {most}")
    return int(written)


def numbers(element: Element, name: str) -> list[float]:
    """Whole numbers stay exact. DCP forbids INF and NaN, but exporters write them."""
    try:
        words = element.get(name, "").split()
        return [int(w) if len(w) < 22 and w.lstrip("+-").isdecimal() else float(w) for w in words]
    except ValueError:
        raise refusal(element, f"'{name}' is not a number") from None


def finite(element: Element, name: str, default: float) -> float:
    found = numbers(element, name) or [default]
    if len(found) > 1 or not math.isfinite(found[0]):
        raise refusal(element, f"'{name}' is not a finite number")
    return float(found[0])


def flag(element: Element, name: str, default: bool) -> bool:
    written = element.get(name, str(int(default))).strip()
    if written not in ("true", "1", "false", "0"):
        raise refusal(element, f"'{name}' is neither true nor false")
    return written in ("true", "1")


def child(parent: Element, path: str) -> Element:
    if (found := parent.find(path)) is None:
        raise refusal(parent, f"has no {path}")
    return found


def optional(parent: Element, path: str) -> Element:
    """An absent element reads as one with no attributes."""
    return next(parent.iterfind(path), etree.Element("absent"))


def refusal(element: Element, problem: str) -> InputError:
    return InputError(problem, REMEDY, line=element.sourceline or 0)
