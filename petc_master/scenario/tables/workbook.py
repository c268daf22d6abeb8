"""The sheets of an Excel workbook."""

import datetime
import io
import itertools
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.scenario.tables.rows import Block
from petc_master.scenario.tables.sheets import Sheet
from petc_master.text import MEBIBYTE

_ROWS_AT_ONCE = 200


def worksheets(path: Path, limit: int) -> list[Sheet]:
    import openpyxl

    @cache
    def book(*, values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)

    def rows(name: str, *, values: bool) -> Iterator[Any]:
        sheet = book(values=values)[name]
        sheet.reset_dimensions()  # Some programs state them wrongly.
        return iter(sheet.rows)

    def blocks(name: str, fractions: set[int]) -> Iterator[Block]:
        # The formulas are needed too: one that was never computed looks like an empty cell.
        formulas, values = rows(name, values=False), enumerate(rows(name, values=True), start=1)
        lines = enumerate(formulas, start=1)
        while True:
            with _reading(path):
                numbers, texts = [], []
                for line, row in itertools.islice(lines, _ROWS_AT_ONCE):
                    if any(cell.data_type == "f" for cell in row):
                        computed = next(cells for number, cells in values if number == line)
                        row = list(map(_computed, row, computed))
                    fractions.update(index for index, cell in enumerate(row) if _is_percent(cell))
                    numbers.append(line)
                    texts.append([_text(cell.value) for cell in row])
            if not texts:
                return
            yield Block(numbers, texts)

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
        Sheet(path, partial(blocks, name, found), name, fractions=found)
        for name, found in marked.items()
    ]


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


def _computed(formula: Any, value: Any) -> Any:
    return formula if value.value is None and value.data_type == "n" else value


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
