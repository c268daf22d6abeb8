"""The one reader of CSV tables, as people and spreadsheets save them."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, suggest
from petc_master.text import MEBIBYTE, read_text

MAX_BYTES = 512 * MEBIBYTE
_TITLE_LINES = 50
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A spreadsheet runs a cell that starts with one of these as a formula; the apostrophe stops that.
_FORMULA_START = ("=", "+", "-", "@", "'")


def as_cell(text: str) -> str:
    """The text as it stands in a CSV file. Semicolons count, as a spreadsheet may split there."""
    cell = f"'{text}" if text.startswith(_FORMULA_START) else text
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"') else cell


def _from_cell(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_START) else cell


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def has(self, column: str) -> bool:
        return bool(_matches(self.header, column))

    def texts(self, column: str) -> list[str]:
        found = _matches(self.header, column)
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            remedy = "Rename one of them." if found else suggest(column, self.header)
            raise InputError(f"has {problem} named '{column}'", remedy, file=self.path)
        return [_from_cell(row[found[0]]) for row in self.rows]

    def numbers(self, column: str, *, blanks: bool = False) -> Floats:
        """With `blanks`, an empty cell is NaN and not an error."""
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in self.texts(column)]
        for row, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell) and (cell or not blanks):
                raise self.error(
                    row,
                    f"{column} is '{cell[:40]}', not a number",
                    "Write a plain number such as 0.25, with no unit or thousands separator.",
                )
        self._check_decimal_mark(column, cells)
        numbers = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
        if (too_large := np.flatnonzero(np.isinf(numbers))).size:
            raise self.error(too_large[0], f"{column} is too large", "Keep it below 1e308.")
        return numbers

    def error(self, row: int, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=self.path, line=self.lines[row])

    def _check_decimal_mark(self, column: str, cells: list[str]) -> None:
        usual, unusual = ",." if self.delimiter == ";" else ".,"
        odd = [row for row, cell in enumerate(cells) if unusual in cell]
        if odd and (
            any(usual in cell for cell in cells)
            or all(_LIKE_THOUSANDS.fullmatch(cells[row]) for row in odd)
        ):
            raise self.error(
                odd[0],
                f"in {column} '{cells[odd[0]]}', the '{unusual}' may mark decimals or thousands",
                f"Write decimals with '{usual}' throughout, and no thousands separator.",
            )


def read_table(path: Path, columns: Sequence[str], *, cut_short: bool = False) -> Table:
    """The table under the first row that names all the columns.

    With `cut_short`, a last line that has no line end is taken as half written, and left out.
    """
    # Some programs save é as e and an accent; names in a scenario never have that form.
    text = unicodedata.normalize("NFC", read_text(path, MAX_BYTES))
    if cut_short:
        text = text[: text.rfind("\n") + 1]
    delimiter, header_line, header = _find_header(path, text, columns)
    table = Table(path, delimiter, header, [], [])
    width = max(index for index, name in enumerate(header) if name) + 1
    try:
        for line, row in _rows(text, delimiter):
            if line <= header_line:
                continue
            table.rows.append(row + [""] * (len(header) - len(row)))
            table.lines.append(line)
            if "".join(row[width:]).strip():
                raise table.error(
                    -1,
                    f"the row has more cells than the header's {width}",
                    "With decimal commas, separate the columns by semicolons.",
                )
    except csv.Error as error:
        raise InputError(f"is not valid CSV: {error}", "Check its quotes.", file=path) from None
    return table


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        is_comment = bool(row) and row[0].startswith("#") and not any(row[1:])
        if "".join(row).strip() and not is_comment:
            yield reader.line_num, row


def _find_header(path: Path, text: str, columns: Sequence[str]) -> tuple[str, int, list[str]]:
    closest: list[str] = []
    most_found = -1
    for delimiter in _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text[: 4 * MEBIBYTE], delimiter), _TITLE_LINES):
                header = [_from_cell(cell) for cell in row]
                found = sum(bool(_matches(header, column)) for column in columns)
                if found == len(columns):
                    return delimiter, line, header
                if found > most_found:
                    closest, most_found = header, found
        except csv.Error:
            continue
    missing = next(column for column in columns if not _matches(closest, column))
    raise InputError(
        f"has no column named '{missing}'",
        f"Its header must name {', '.join(columns)}; it has: {', '.join(closest)[:200] or 'none'}",
        file=path,
    )


def _matches(header: Sequence[str], column: str) -> list[int]:
    def plain(name: str) -> str:
        return "".join(name.split()).casefold()

    exact = [index for index, name in enumerate(header) if name == column]
    return exact or [index for index, name in enumerate(header) if plain(name) == plain(column)]
