"""A table, whichever kind of file it came from."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Floats, Integers
from petc_master.errors import InputError, suggest
from petc_master.scenario.tables.cells import NUMBER, Cells, from_cell
from petc_master.scenario.tables.headings import TIME, Column, Heading, matches

_PLAIN_NUMBER = "Write a plain number such as 0.25, with no unit or thousands separator."


@dataclass(frozen=True)
class Request:
    """What a reader looks for in a file."""

    # The header must name these. With a number among them, or with none, there need be no header.
    columns: Sequence[Column] = ()
    # Those that hold numbers, the time first. Text in them, under the header, is a row of units.
    numeric: Sequence[Column] = ()
    # The sheet or the matrix.
    part: str | None = None
    # Whether a matrix has its times in a "column" or in a "row", if the scenario says.
    time_in: str | None = None


class MissingColumnError(InputError):
    """No header names all that was asked for."""


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: list[Heading]
    columns: Sequence[Cells | NDArray[Any]]
    # Each row's line in the file. A matrix has rows, but no lines.
    lines: NDArray[np.int32] | range
    decimal: str = "."
    # The sheet or the matrix, where a file can hold several.
    part: str = ""
    _numbers: dict[object, Floats] = field(default_factory=dict)
    _labels: dict[int, tuple[list[str], Integers]] = field(default_factory=dict)

    @property
    def header(self) -> list[str]:
        return [each.text for each in self.headings]

    @property
    def rows(self) -> range:
        return range(len(self.lines))

    def has(self, column: Column) -> bool:
        return bool(matches(self.headings, column))

    def index(self, column: Column) -> int:
        found = matches(self.headings, column)
        if len(found) == 1:
            return found[0]
        if found:
            names = dict.fromkeys(f"'{self.header[index]}'" for index in found)
            remedy = f"Choose from {', '.join(names)}." if len(names) > 1 else "Rename one of them."
            raise InputError(f"has more than one column named '{column}'", remedy, file=self.path)
        if isinstance(column, int):
            remedy = f"It has {len(self.headings)}, counted from 1."
            raise InputError(f"has no column {column}", remedy, file=self.path)
        remedy = suggest(column, filter(None, self.header))
        raise MissingColumnError(f"has no column named '{column}'", remedy, file=self.path)

    def time_column(self, column: Column) -> Column:
        """Where nothing names the time, it comes first."""
        return 1 if column == TIME and not self.has(column) else column

    def heading(self, column: Column) -> Heading:
        return self.headings[self.index(column)]

    def title(self, column: Column) -> str:
        return self.heading(column).text or f"column {column}"

    def cells(self, column: Column) -> Iterable[str]:
        found = self.columns[self.index(column)]
        return found if isinstance(found, Cells) else map(_as_text, found)

    def cell(self, column: Column, row: int) -> str:
        return from_cell(next(itertools.islice(self.cells(column), row, None)))

    def first_text(self, column: Column) -> str:
        return next(filter(None, map(from_cell, self.cells(column))), "")

    def labels(self, column: Column) -> tuple[list[str], Integers]:
        """The distinct texts in the order in which they appear, and each row's index into them."""
        if (index := self.index(column)) not in self._labels:
            names: dict[str, int] = {}
            codes = {
                cell: names.setdefault(from_cell(cell), len(names))
                for cell in dict.fromkeys(self.cells(column))
            }
            rows = np.fromiter(map(codes.__getitem__, self.cells(column)), np.int64)
            self._labels[index] = list(names), rows
        return self._labels[index]

    def texts(self, column: Column) -> list[str]:
        names, rows = self.labels(column)
        return [names[code] for code in rows.tolist()]

    def numbers(
        self,
        column: Column,
        *,
        blanks: bool = False,
        rows: Integers | slice = slice(None),
        missing: tuple[str | float, ...] = (),
        remedy: str = _PLAIN_NUMBER,
    ) -> Floats:
        """With `blanks`, a cell that is empty or among `missing` is NaN and not an error."""
        if (key := (self.index(column), missing)) not in self._numbers:
            self._numbers[key] = self._parsed(column, missing)
        numbers = self._numbers[key][rows]
        if (wrong := np.isinf(numbers) if blanks else ~np.isfinite(numbers)).any():
            row = np.arange(len(self.rows))[rows][wrong.argmax()]
            cell, title = self.cell(column, row), self.title(column)
            if NUMBER.fullmatch(cell):
                raise self.error(row, f"{title} is too large", "Keep it below 1e308.")
            if cell.startswith("="):
                remedy = "Save the file from a spreadsheet program, so that formulas have values."
            raise self.error(row, f"{title} is '{cell[:40]}', not a number", remedy)
        return numbers

    def error(self, row: int | np.integer[Any], problem: str, remedy: str) -> InputError:
        line = int(self.lines[row])
        if isinstance(self.lines, range):
            place = f"row {line}" + (f" of '{self.part}'" if self.part else "")
            return InputError(problem, remedy, file=self.path, key=place)
        place = f"sheet '{self.part}'" if self.part else ""
        return InputError(problem, remedy, file=self.path, key=place, line=line)

    def _parsed(self, column: Column, missing: tuple[str | float, ...]) -> Floats:
        found = self.columns[self.index(column)]
        if isinstance(found, Cells):
            if marks := {mark for mark in missing if isinstance(mark, str)}:
                found = found.without(marks)
            if (row := found.doubtful_mark(self.decimal)) is not None:
                unusual = "," if self.decimal == "." else "."
                raise self.error(
                    row,
                    f"in {self.title(column)} '{self.cell(column, row)}', "
                    f"the '{unusual}' may mark decimals or thousands",
                    f"Write decimals with '{self.decimal}' throughout, and no thousands separator.",
                )
            numbers = found.numbers()
        else:
            # In single precision 0.1 is 0.100000001, and a jump there would come a step late.
            numbers = (found.astype(bytes) if found.dtype == np.float32 else found).astype(float)
        for mark in missing:
            if not isinstance(mark, str):
                numbers[numbers == mark] = np.nan
        return numbers


def _as_text(number: float) -> str:
    return "" if math.isnan(number) else f"{float(number):.15g}"
