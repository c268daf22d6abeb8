"""The sheets of an Excel workbook."""

import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.scenario.tables.merged_cells import Merge
from petc_master.scenario.tables.rows import Block
from petc_master.scenario.tables.sheets import Sheet
from petc_master.text import MEBIBYTE

_ROWS_AT_ONCE = 200
_LAST_ROW = 1_048_576
# They stand after the rows, so the parser would give them too late.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([^"']+)""")


def worksheets(path: Path, limit: int) -> list[Sheet]:
    import openpyxl

    @cache
    def book(*, values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)

    def blocks(name: str, fractions: set[int]) -> Iterator[Block]:
        # The formulas are needed too: one that was never computed looks like an empty cell.
        formulas, values = _rows(book(values=False)[name]), _rows(book(values=True)[name])
        filled = ((line, row) for line, row in formulas if row)
        while True:
            with _reading(path):
                numbers, texts = [], []
                for line, row in itertools.islice(filled, _ROWS_AT_ONCE):
                    if any(cell.data_type == "f" for cell in row.values()):
                        computed = next(cells for number, cells in values if number == line)
                        row = {index: computed.get(index, cell) for index, cell in row.items()}
                    fractions.update(index for index, cell in row.items() if _is_percent(cell))
                    numbers.append(line)
                    texts.append([""] * (max(row) + 1))
                    for index, cell in row.items():
                        texts[-1][index] = _text(cell.value)
            if not texts:
                return
            yield Block(numbers, texts)

    def merges(name: str) -> list[Merge]:
        with _reading(path), book(values=True)[name]._get_source() as source:
            ranges = (match[1].decode() for match in _MERGED.finditer(source.read()))
            return [Merge.of(*openpyxl.utils.range_boundaries(each)) for each in ranges]

    with _reading(path):
        content = path.read_bytes()
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise ValueError(f"unpacked, it exceeds the limit of {limit // MEBIBYTE} MiB")
        names = [sheet.title for sheet in book(values=False).worksheets]
        book(values=True)
        if not names:
            raise ValueError("it has no sheet")
    marked: dict[str, set[int]] = {name: set() for name in names}
    return [
        Sheet(path, partial(blocks, name, found), name, "", found, partial(merges, name))
        for name, found in marked.items()
    ]


def _rows(sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    """The cells that hold something, by line and by column from 0.

    openpyxl's public `rows` makes up each absent row and cell, of which there may be billions.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    book, last = sheet.parent, 0
    formats = book.epoch, book._date_formats, book._timedelta_formats
    with sheet._get_source() as source:
        parser = WorkSheetParser(source, sheet._shared_strings, book.data_only, *formats)
        for line, cells in parser.parse():
            if line > _LAST_ROW:
                raise ValueError(f"row {line} is beyond a sheet's limit of {_LAST_ROW} rows")
            # A formula that gives an empty text has no value either, but it has that type.
            held = (each for each in cells if each["value"] is not None or each["data_type"] != "n")
            row = {each["column"] - 1: ReadOnlyCell(sheet, **each) for each in held}
            if row and line <= last:
                raise ValueError(f"row {line} stands after row {last}")
            last = line if row else last
            yield line, row


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions, which do not bear on the values.
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # a damaged file lets out errors of many unrelated types
        raise InputError(
            f"cannot be read as an Excel workbook: {error}",
            "Save it again as .xlsx, or as CSV.",
            file=path,
        ) from None


def _is_percent(cell: Any) -> bool:
    is_number = isinstance(cell.value, int | float)
    return is_number and cell.has_style and cell.number_format.endswith(("0%", "0 %", "0\\ %"))


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case str():
            return unicodedata.normalize("NFC", value)
        case datetime.datetime() if value.time() == datetime.time():
            return value.date().isoformat()
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
