"""One signal from a table: the rows that belong to it, from the start time to the stop time."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Floats, Integers
from petc_master.errors import InputError, suggest
from petc_master.scenario.mixed_rows import check_unmixed
from petc_master.scenario.table_keys import TableSignal
from petc_master.scenario.tables import Table, TableFile
from petc_master.scenario.tables.cells import to_number
from petc_master.scenario.tables.headings import TIME, Column, Heading
from petc_master.scenario.tables.table import MissingColumnError, Request
from petc_master.scenario.tables.times import Times, read_times
from petc_master.ticks import TICK

# The most by which a number is off that was written with six digits.
_ROUNDING = 5e-6


@dataclass(frozen=True, eq=False)
class Series:
    path: Path
    heading: Heading
    times: Floats
    values: Floats
    zero: str  # as in Times

    def check_covers(self, start: float, stop: float, *, hold: bool) -> None:
        first, last = self.times[0], self.times[-1]
        gap = (last - first) / max(len(self.times) - 1, 1)
        slack = max(min(_ROUNDING * stop, gap / 10), TICK)
        counted = f" Its times count from {self.zero}; 'origin' changes that." if self.zero else ""
        if first > start + slack:
            days = ' For a spreadsheet\'s days, also set time_unit = "d".' * bool(3e4 < first < 6e4)
            raise InputError(
                f"has no row at or before t = {start:.10g}: "
                f"{self.heading.text or 'the column'} begins at {first:.10g} s",
                "Add a row, raise start_time, or set 'origin' to the time in the table that is "
                f"t = 0.{counted or days}",
                file=self.path,
            )
        if last < stop - slack and not hold:
            raise InputError(
                f"ends at {last:.10g} s, before the stop time of {stop:.10g} s",
                'Add a row at the stop time, or use interpolation = "hold" to keep the last value.'
                + counted,
                file=self.path,
            )


class SeriesReader:
    """For the signals of one file."""

    def __init__(
        self, path: Path, signals: Iterable[TableSignal], start: float, stop: float
    ) -> None:
        # Only the tables are kept, so that the file's text is freed before the numbers are made.
        file = TableFile(path)
        self._tables = {signal: _table(file, signal) for signal in signals}
        self._start, self._stop = start, stop
        self._times: dict[object, Times] = {}

    def read(self, signal: TableSignal) -> Series:
        table = self._tables[signal]
        time, column = table.time_column(signal.time), signal.column
        if isinstance(column, int) and table.index(time) == table.index(column):
            raise InputError(
                f"column {column} is the time", "Columns count from 1.", file=table.path
            )
        key = table, time, signal.time_unit, signal.time_format, signal.origin
        if key not in self._times:
            self._times[key] = read_times(table, time, signal)
        rows = _chosen_rows(table, signal)
        values = table.numbers(
            column,
            blanks=True,
            rows=rows,
            missing=signal.missing or (),
            remedy="Write a plain number such as 0.25, with no unit or thousands separator. "
            'To pass over such cells, list them: missing = ["NaN"].',
        )
        if (empty := np.isnan(values)).all():
            raise InputError(f"has no value in {table.title(column)}", "Add some.", file=table.path)
        if empty.any():
            rows, values = np.arange(len(table.rows))[rows][~empty], values[~empty]
        times = self._times[key].seconds[rows]
        _check_rows(table, signal, time, rows, times, values)
        # Two rows more at each end keep any jump there, and the gaps by which rounding is judged.
        first, last = times.searchsorted((self._start, self._stop), side="right")
        used = slice(max(first - 2, 0), last + 2)
        heading, zero = table.heading(column), self._times[key].zero
        return Series(table.path, heading, times[used].copy(), values[used].copy(), zero)


def _table(file: TableFile, signal: TableSignal) -> Table:
    columns = signal.time, signal.column
    try:
        return file.table(Request(columns, columns, signal.table, signal.time_in))
    except MissingColumnError as error:
        if error.remedy.endswith("it has: none"):
            error.remedy += "\nWithout a header, give the column's number: column = 2."
        elif f"'{TIME}'" in error.problem:
            error.remedy += '\nIf the time has another name, give it: time = "NAME".'
        raise


def _chosen_rows(table: Table, signal: TableSignal) -> Integers | slice:
    if not signal.where:
        return slice(None)
    chosen = np.ones(len(table.rows), bool)
    for column, wanted in signal.where.items():
        names, codes = table.labels(column)
        fits = [(name if isinstance(wanted, str) else to_number(name)) == wanted for name in names]
        among = np.array(fits, bool)[codes] & chosen
        if not among.any():
            raise InputError(
                f"has no row where {column} is {wanted!r}",
                suggest(str(wanted), [names[code] for code in np.unique(codes[chosen])]),
                file=table.path,
            )
        _check_is_in_each_row(table, column, among)
        chosen = among
    return np.flatnonzero(chosen)


def _check_is_in_each_row(table: Table, column: str, chosen: NDArray[np.bool_]) -> None:
    """Merged cells that were saved as text leave each label in the first of its rows alone."""
    names, codes = table.labels(column)
    is_blank = np.array([not name for name in names], bool)[codes]
    if (above_blank := chosen[:-1] & is_blank[1:]).any() and chosen.sum() == 1:
        raise table.error(
            int(above_blank.argmax()) + 1,
            f"{column} is empty, and only the row above has the value that 'where' asks for",
            "Repeat the value in each row that it is meant for.",
        )


def _check_rows(
    table: Table,
    signal: TableSignal,
    time: Column,
    rows: Integers | slice,
    times: Floats,
    values: Floats,
) -> None:
    def error(index: np.intp, problem: str, remedy: str) -> InputError:
        return table.error(np.arange(len(table.rows))[rows][index], problem, remedy)

    if (empty := np.isnan(times)).any():
        raise error(empty.argmax(), f"{table.title(time)} is '', not a number", "Give the time.")
    # An empty `where` says that all the rows are meant.
    if signal.where != {}:
        check_unmixed(table, (time, signal.column, *(signal.where or ())), rows, times, values)
    if (backwards := times[1:] < times[:-1]).any():
        raise error(backwards.argmax() + 1, "the time runs backwards", "Sort the rows by time.")
