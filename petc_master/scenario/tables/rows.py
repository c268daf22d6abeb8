"""Gather the rows under a header into columns, without the empty ones and the comments."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from petc_master.errors import InputError
from petc_master.scenario.tables.cells import SEPARATOR, Cells

Row = list[str]

_EMPTY_OR_COMMENT = re.compile(rf"{SEPARATOR}\s*[#{SEPARATOR}]")
_CLOSING_WORDS = re.compile(r"\W*end of \D*", re.IGNORECASE)
_REMEDIES = {
    ",": "Name each column. With decimal commas, separate the columns by semicolons.",
    " ": "With empty cells, or spaces in a cell, separate the columns by commas.",
    "\t": "Name each column, and put one tab between two cells.",
}


@dataclass(frozen=True)
class Block:
    """Some rows and the line of each. Rows of one length may be given as columns."""

    lines: Sequence[int]
    rows: Sequence[Row] = ()
    columns: Sequence[Sequence[str]] = ()

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        return zip(self.lines, self.rows or map(list, zip(*self.columns, strict=True)), strict=True)

    def as_columns(self) -> Sequence[Sequence[str]]:
        """None at all if its rows differ in length."""
        is_even = len(set(map(len, self.rows))) == 1
        return list(zip(*self.rows, strict=True)) if is_even else self.columns


@dataclass(frozen=True)
class Body:
    path: Path
    delimiter: str
    width: int
    # The rows up to this line are not data.
    last_line: int
    # Whether a short row means that its cells have slipped into other columns.
    aligned: bool
    # Whether this is a log, in which no name starts like a remark.
    has_remarks: bool

    def gather(self, blocks: Iterable[Block]) -> tuple[list[Cells], NDArray[np.int32]]:
        columns = [Cells() for _ in range(self.width)]
        numbers = [np.empty(0, np.int32)]
        for block in blocks:
            if block.lines[0] <= self.last_line or not self._is_tidy(found := block.as_columns()):
                block = self._tidied(block)
                found = block.as_columns()
            for column, cells in zip(columns, found, strict=False):
                column.extend(cells)
            lines = block.lines
            is_range = isinstance(lines, range)
            numbers.append(
                np.arange(lines[0], lines[-1] + 1, dtype=np.int32)
                if is_range
                else np.array(lines, np.int32)
            )
        return columns, np.concatenate(numbers)

    def _is_tidy(self, columns: Sequence[Sequence[str]]) -> bool:
        if len(columns) < self.width or any(map(any, columns[self.width :])):
            return False
        if self.delimiter == " " and not all(columns[self.width - 1]):
            return False
        first = f"{SEPARATOR}{SEPARATOR.join(columns[0])}{SEPARATOR}"
        return not (_EMPTY_OR_COMMENT.search(first) or _CLOSING_WORDS.match(columns[0][-1]))

    def _tidied(self, block: Block) -> Block:
        lines, rows, width = [], [], self.width
        for line, row in block:
            if line <= self.last_line or not "".join(row).strip() or self._is_remark(row):
                continue
            if "".join(row[width:]).strip():
                raise self._misfit(line, "more")
            if (
                width_of(row) < width
                if self.delimiter == " "
                else self.aligned and len(row) < width
            ):
                raise self._misfit(line, "fewer")
            lines.append(line)
            rows.append(row[:width] + [""] * (width - len(row)))
        return Block(lines, rows)

    def _is_remark(self, row: Row) -> bool:
        first = row[0].lstrip()
        if not any(row[1:]):
            return first.startswith("#") or (
                self.has_remarks and bool(_CLOSING_WORDS.fullmatch(first))
            )
        # An agent's name may start with a #.
        return self.has_remarks and first[:2].strip() == "#"

    def _misfit(self, line: int, count: str) -> InputError:
        return InputError(
            f"the row has {count} cells than the header's {self.width}",
            _REMEDIES.get(self.delimiter, "Name each column."),
            file=self.path,
            line=line,
        )


def width_of(row: Sequence[str]) -> int:
    """Without the empty cells at its end."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index].strip()), 0)
