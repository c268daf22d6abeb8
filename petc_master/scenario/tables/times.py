"""A column of times, in seconds on the scenario's clock."""

import logging
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.scenario.table_keys import TimedTable
from petc_master.scenario.tables.cells import STAMP
from petc_master.scenario.tables.headings import Column
from petc_master.scenario.tables.stamps import as_stamp, seconds_of_stamps
from petc_master.scenario.tables.table import Table
from petc_master.scenario.tables.time_units import SECONDS

_log = logging.getLogger(__name__)
# As seconds since 1970, the years 1979 to 5138. No scenario's clock gets near them.
_EPOCH_SECONDS = 3e8, 1e11


@dataclass(frozen=True)
class Times:
    seconds: Floats  # NaN for an empty cell
    # The date or time of day that was taken as t = 0, if the scenario did not choose it.
    zero: str = ""


def read_times(table: Table, column: Column, keys: TimedTable) -> Times:
    first = table.first_text(column)
    if keys.time_format or STAMP.search(first):
        return Times(*seconds_of_stamps(table, column, keys.time_format, keys.origin))
    numbers = table.numbers(column, blanks=True)
    unit = time_unit(table, column, keys.time_unit)
    earliest = np.nanmin(numbers) if first else 0.0
    since_1970 = earliest * float(unit or 1) >= _EPOCH_SECONDS[0]
    if since_1970 and earliest * float(unit or 1) >= _EPOCH_SECONDS[1]:
        raise table.error(
            int(np.nanargmin(numbers)),
            f"{table.title(column)} is {earliest:.15g}, which is too large for seconds since 1970",
            'Give its unit, as time_unit = "ms", "us" or "ns", or a time_format.',
        )
    origin, zero = keys.origin, ""
    if isinstance(origin, str):
        origin = _epoch_seconds(origin, since_1970) / float(unit or 1)
    elif origin is None and since_1970:
        origin = earliest
        zero = as_stamp(earliest * float(unit or 1))
    if origin is None and unit in (None, 1):
        return Times(numbers)
    # A double holds seconds since 1970 to the microsecond, and any time of a run to the tick.
    return Times(in_seconds(numbers - (origin or 0), unit).round(6 if since_1970 else 9), zero)


def time_unit(table: Table, column: Column, given: str | None) -> Fraction | None:
    """In seconds; None if nothing states it."""
    heading = table.heading(column).of_time()
    unit = heading.unit if given is None else given
    if not unit or unit.casefold() in SECONDS:
        return SECONDS.get(unit.casefold())
    if given is None and heading.loose and column == heading.text:
        _log.warning(
            "%s: '%s' is read as seconds. If it is not, set time_unit.", table.path, column
        )
        return None
    raise InputError(
        f"'{unit}', given for {table.title(column)}, is not a unit of time",
        'Set time_unit to "ns", "us", "ms", "s", "min", "h" or "d".',
        file=table.path,
    )


def in_seconds(numbers: Floats, unit: Fraction | None) -> Floats:
    return numbers if unit is None or unit == 1 else numbers * unit.numerator / unit.denominator


def _epoch_seconds(origin: str, since_1970: bool) -> float:
    try:
        moment = datetime.fromisoformat(origin)
    except ValueError:
        moment = None
    if not (since_1970 and moment and moment.tzinfo):
        raise InputError(
            f"'{origin}' does not fit a column of numbers",
            "Give the number that is t = 0. For times since 1970, a date with its zone will do: "
            '"2024-05-01T12:00:00Z".',
            key="origin",
        )
    return moment.timestamp()
