"""Dates and times of day, as seconds from an origin."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.scenario.tables.cells import SEPARATOR
from petc_master.scenario.tables.headings import Column
from petc_master.scenario.tables.table import Table

_ISO = "ISO8601"
_ELAPSED = "h:mm:ss"
_ROWS_AT_ONCE = 20_000
_TIME_OF_DAY = re.compile(r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?", re.IGNORECASE)
_YEAR_LAST = re.compile(r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\1\d{4}(?=$|(,? +|T)(.*))")
_ZONE = re.compile(rf":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)(?={SEPARATOR}|$)")
_GIVE_FORMAT = 'Give its form, such as time_format = "%d/%m/%Y %H:%M:%S" or "%M:%S.%f".'


def seconds_of_stamps(
    table: Table, column: Column, form: str | None, origin: str | float | None
) -> tuple[Floats, str]:
    """From `origin`, or else from the earliest, which is given too. NaN for an empty cell."""
    first = next((cell for block in _blocks(table, column) for cell in block if cell), "")
    readings = {each: _microseconds(table, column, each) for each in _forms(first, form)}
    fitting = {each: found for each, found in readings.items() if not np.isinf(found).any()}
    if not fitting:
        cells = (cell for block in _blocks(table, column) for cell in block)
        rows = [int(np.isinf(found).argmax()) for found in readings.values()]
        row = max(rows) if rows else next(row for row, cell in enumerate(cells) if cell)
        raise table.error(
            row,
            f"{table.title(column)} is '{table.cell(column, row)[:40]}', "
            + ("not a time in the column's form" if rows else "which can be read in several ways"),
            f"Write all in one form, each with a time zone or none. {_GIVE_FORMAT}"
            if rows
            else _GIVE_FORMAT,
        )
    seconds, *others = (
        (found - _origin(origin, each, found, first)) / 1e6 for each, found in fitting.items()
    )
    if any(not np.array_equal(seconds, other, equal_nan=True) for other in others):
        day_first, month_first = fitting
        raise table.error(
            int(np.isfinite(seconds).argmax()),
            f"in '{first}', the day or the month may come first",
            f'Set time_format = "{day_first}" or "{month_first}".',
        )
    form, found = next(iter(fitting.items()))
    if origin is not None or not first:
        return seconds, ""
    earliest = as_stamp(np.nanmin(found) / 1e6)
    return seconds, earliest if _has_date(form) else earliest.partition("T")[2]


def as_stamp(since_1970: float) -> str:
    return str(np.datetime64(round(since_1970 * 1e6), "us")).removesuffix(".000000")


def _has_date(form: str) -> bool:
    return form == _ISO or "%y" in form.lower()


def _forms(first: str, given: str | None) -> list[str]:
    """Those that a column with this first cell may have."""
    if given:
        return [given]
    if re.match(r"\d{4}[-/.]?\d", first):
        return [_ISO]
    if re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", first):
        return [_ELAPSED]
    if not (date := _YEAR_LAST.match(first)):
        return []
    mark, month, gap, time = date.groups()
    orders = (
        ["%d %b %Y"] if month.isalpha() else ["%d %m %Y", "%m %d %Y"][: 1 if mark == "." else 2]
    )
    clock = ""
    if time and (found := _TIME_OF_DAY.match(time)):
        seconds, fraction, half = found.groups()
        clock = (
            gap + ("%I:%M" if half else "%H:%M") + ":%S" * bool(seconds) + ".%f" * bool(fraction)
        )
        clock += f"{half[:-2]}%p" if half else ""
        clock += re.sub(r"\S+", "%z", time[found.end() :], count=1)
    return [order.replace(" ", mark) + clock for order in orders]


def _blocks(table: Table, column: Column) -> Iterator[list[str]]:
    cells: Iterator[str] = map(str.strip, table.cells(column))
    # Many loggers give the date a column of its own.
    if _TIME_OF_DAY.fullmatch(table.first_text(column)) and table.has("date"):
        days = table.cells("date")
        cells = (time and f"{day.strip()} {time}" for day, time in zip(days, cells, strict=True))
    while block := list(itertools.islice(cells, _ROWS_AT_ONCE)):
        text = SEPARATOR.join(block).replace(" UTC", "Z")
        yield (re.sub(r"(?<=:\d\d),(?=\d)", ".", text) if "," in text else text).split(SEPARATOR)


def _microseconds(table: Table, column: Column, form: str) -> Floats:
    """NaN for an empty cell, and infinity for one that does not fit."""
    found, zoned = [np.empty(0)], None
    for block in _blocks(table, column):
        numbers = _parsed(block, form)
        filled = [cell for cell in block if cell]
        if zoned is None and filled:
            zoned = bool(_ZONE.search(filled[0]))
        if len(_ZONE.findall(SEPARATOR.join(filled))) != len(filled) * bool(zoned):
            numbers[[bool(cell) and bool(_ZONE.search(cell)) != zoned for cell in block]] = np.inf
        found.append(numbers)
    return np.concatenate(found)


def _parsed(cells: Sequence[str], form: str) -> Floats:
    import pandas as pd

    try:
        if form == _ELAPSED:
            # pandas would take a bare number for nanoseconds.
            times = pd.to_timedelta([c if ":" in c else "" for c in cells], errors="coerce")
        else:
            times = pd.to_datetime(
                cells, format=form.replace("%S,", "%S."), utc=True, errors="coerce"
            )
    except (ValueError, re.error) as error:
        raise InputError(f"is not a format: {error}", _GIVE_FORMAT, key="time_format") from None
    numbers: Floats = times.as_unit("us").asi8.astype(float)
    unread = np.flatnonzero(times.isna()).tolist()
    numbers[unread] = [np.inf if cells[row] else np.nan for row in unread]
    return numbers


def _origin(origin: str | float | None, form: str, times: Floats, first: str) -> float:
    if origin is None:
        return float(np.fmin.reduce(times, initial=np.inf))
    if isinstance(origin, str) and bool(_ZONE.search(origin)) == bool(_ZONE.search(first)):
        for each in (form, _ISO) if _has_date(form) else (form,):
            if np.isfinite(found := _parsed([origin], each)[0]):
                return float(found)
    raise InputError(
        f"{origin!r} does not fit the table's times",
        f'Write it as they are written, with a time zone only if they have one: "{first}".',
        key="origin",
    )
