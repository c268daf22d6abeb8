"""What a column's heading says: its name, and perhaps its unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

# By name, or by its number from 1.
Column = str | int
TIME = "time"

_LONGEST_WITH_UNIT = 200
_BRACKETS = re.compile(r"(.*?)\s*/?\s*\[([^\[\]]*)\]")
_LOOSE_FORMS = (
    re.compile(r"(.+?)\s*\(((?:[^()]|\([^()]*\))*)\)"),
    re.compile(r"(.+?)\s+(?:in|/)\s+(\S+)"),
    re.compile(r"(.+?)[\s,_]+(°[CF]?|%)"),
)
# An element, a derivative or a function of time: x[2], der(h), v(t).
_PART_OF_THE_NAME = re.compile(r".*(\S\[[\d, ]+\]|\([\d, ]+\)|\S\([tk]\))|(.*\.)?der\([^()]*\)")
_SHORT = "s|secs?|seconds?|ms|msec|millis|milliseconds|[uµμ]s|usec|micros|microseconds|ns"
_LONG = "minutes?|hours?|days?"
_TIME_SUFFIXES = (
    re.compile(rf"(delay)[_ /]({_SHORT})", re.IGNORECASE),
    re.compile(rf"(?!delay)(.+?)[_ /]({_SHORT}|{_LONG}|mins?|h|hrs?)", re.IGNORECASE),
    re.compile(rf"(time|timestamp|)(?!s$)({_SHORT}|{_LONG})", re.IGNORECASE),
)
# Tried in order, and only where no column has the name itself.
_OTHER_NAMES = {
    TIME: ("timestamp", "datetime", "date/time", "date_time", "t", "tout", "date"),
    "sender": ("source", "from"),
    "receiver": ("target", "to"),
}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str = ""
    # Whether the unit may as well be a remark, as in "wind (measured)".
    loose: bool = False

    def of_time(self) -> "Heading":
        """Only for a time is a suffix taken as the unit: time_ms is clear, and T_min is not."""
        if not self.unit and len(self.text) <= _LONGEST_WITH_UNIT:
            for form in _TIME_SUFFIXES:
                if found := form.fullmatch(self.text):
                    return Heading(self.text, found[1], found[2])
        return self

    def with_unit(self, cell: str) -> "Heading":
        """With what a row of units says of it."""
        unit = _bare(cell)
        if not unit:
            return self
        if self.unit and self.unit != unit and not self.loose:
            unit = f"{self.unit}, or {unit}"  # Nobody knows this unit, so the scenario must say.
        return Heading(self.text, self.name, unit)


@lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    if len(text) <= _LONGEST_WITH_UNIT and not _PART_OF_THE_NAME.fullmatch(text):
        for form in (_BRACKETS, *_LOOSE_FORMS):
            if found := form.fullmatch(text):
                return Heading(text, found[1], _bare(found[2]), loose=form is not _BRACKETS)
    return Heading(text, text)


def _bare(unit: str) -> str:
    unit = unit.strip()
    if unit[:1] + unit[-1:] in ("[]", "()"):
        unit = unit[1:-1].strip()
    return "" if unit in ("-", "–") else unit


def matches(headings: Sequence[Heading], column: Column) -> list[int]:
    """The columns that fit best."""
    if isinstance(column, int):
        return [column - 1] if column <= len(headings) else []

    def name(each: Heading) -> str:
        return (each.of_time() if column in (TIME, "delay") else each).name

    def is_called(other: str) -> Callable[[Heading], bool]:
        # T is a temperature.
        return lambda each: (name(each) if other == "t" else plain(name(each))) == other

    wanted = plain(column)
    tests: list[Callable[[Heading], bool]] = [
        lambda each: each.text == column,
        lambda each: plain(each.text) == wanted,
        lambda each: name(each) == column,
        lambda each: plain(name(each)) == wanted,
        *map(is_called, _OTHER_NAMES.get(column, ())),
    ]
    for fits in tests:
        if found := [index for index, each in enumerate(headings) if fits(each)]:
            return found
    return []


def plain(name: str) -> str:
    return "".join(name.split()).casefold()
