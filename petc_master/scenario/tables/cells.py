"""A column of text cells, and the numbers that they spell."""

import io
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from petc_master.arrays import Floats

# No text that we read holds this character.
SEPARATOR = "\0"
NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")
FLAGS = {"true": 1.0, "false": 0.0}
STAMP = re.compile(r"\d:\d\d|^\d{1,4}([-/. ])(\d\d?|[A-Za-z]{3,9})\1\d{1,4}\b")
_WITHOUT_NUMERALS = str.maketrans("", "", f"0123456789eE+-.,\t {SEPARATOR}")
# pandas parses four times as fast as Python, but takes as long to load as these cells to parse.
_WORTH_PANDAS = 500_000
_BATCH = 2**19
_LIKE_THOUSANDS = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A spreadsheet runs a cell that starts with one of these as a formula; the apostrophe stops that.
_FORMULA_START = ("=", "+", "-", "@", "'")


def as_cell(text: str) -> str:
    """The text as it stands in a CSV file. Semicolons count, as a spreadsheet may split there."""
    cell = f"'{text}" if text.startswith(_FORMULA_START) else text
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"') else cell


def from_cell(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_START) else cell


def is_value(cell: str) -> bool:
    """Whether this is data, and not a name or a unit."""
    cell = cell.strip()
    is_stamp = cell[:1].isdigit() and STAMP.search(cell)
    return bool(NUMBER.fullmatch(cell) or cell.lower() in FLAGS or is_stamp)


def to_number(cell: str) -> float:
    """NaN for an empty cell, and infinity for one that is no number."""
    cell = from_cell(cell)
    if NUMBER.fullmatch(cell):
        return float(cell.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    return FLAGS.get(cell.lower(), math.inf) if cell else math.nan


@dataclass
class Cells:
    """Runs of cells are joined, since a string for each cell takes ten times the file's size."""

    runs: list[str] = field(default_factory=list)

    def extend(self, cells: Iterable[str]) -> None:
        self.runs.append(SEPARATOR.join(cells))

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(run.split(SEPARATOR) for run in self.runs)

    def without(self, marks: Collection[str]) -> "Cells":
        """With those cells emptied that hold one of the marks."""
        kept = Cells()
        for run in self.runs:
            kept.extend("" if cell.strip() in marks else cell for cell in run.split(SEPARATOR))
        return kept

    def numbers(self) -> Floats:
        """As `to_number` gives them."""
        numbers, done = np.empty(sum(run.count(SEPARATOR) + 1 for run in self.runs)), 0
        parse = _by_pandas if len(numbers) > _WORTH_PANDAS else _by_python
        for batch in _batches(self.runs):
            found = _numbers(batch, parse)
            numbers[done : done + len(found)] = found
            done += len(found)
        return numbers

    def doubtful_mark(self, decimal: str) -> int | None:
        """The first row whose point or comma might separate thousands."""
        unusual = "," if decimal == "." else "."
        if not any(unusual in run for run in self.runs):
            return None

        def marked(mark: str) -> Iterator[tuple[int, str]]:
            if any(mark in run for run in self.runs):
                cells = ((row, cell.strip()) for row, cell in enumerate(self) if mark in cell)
                yield from ((row, cell) for row, cell in cells if NUMBER.fullmatch(cell))

        if any(marked(decimal)) or all(_LIKE_THOUSANDS.fullmatch(c) for _, c in marked(unusual)):
            return next((row for row, _ in marked(unusual)), None)
        return None


def _batches(runs: list[str]) -> Iterator[str]:
    first, size = 0, 0
    for end, run in enumerate(runs, start=1):
        if (size := size + len(run) + 1) > _BATCH or end == len(runs):
            yield SEPARATOR.join(runs[first:end])
            first, size = end, 0


def _numbers(run: str, parse: Callable[[str], Floats]) -> Floats:
    # Those parsers also take "nan" or "1_000", so they are given only numerals.
    if not run.translate(_WITHOUT_NUMERALS):
        with suppress(ValueError):
            return parse(run.replace(",", "."))
    cells = run.split(SEPARATOR)
    known = {cell: to_number(cell) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), float)


def _by_python(run: str) -> Floats:
    return np.array([float(cell or "nan") for cell in run.split(SEPARATOR)])


def read_csv_exactly(content: bytes, **options: Any) -> Any:
    """pandas' read_csv, with every number right to the last bit."""
    import pandas as pd

    # Before 3.1 it may miss the last bit unless told otherwise; since then it warns if told.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    return pd.read_csv(io.BytesIO(content), **options)


def _by_pandas(run: str) -> Floats:
    lines = f"{run}\n".replace(SEPARATOR, "\n").encode()
    table = read_csv_exactly(lines, names=[0], dtype=float, skip_blank_lines=False)
    numbers: Floats = table[0].to_numpy()
    return numbers
