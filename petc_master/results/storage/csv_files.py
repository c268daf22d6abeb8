"""A result's tables as CSV files."""

import codecs
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from petc_master.errors import suggest
from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest, damaged
from petc_master.results.storage.store import (
    Columns,
    Stamp,
    Summary,
    Tables,
    chunk_rows,
    column_type,
    in_chunks,
    row_count,
    rows_of,
)
from petc_master.scenario.tables import MAX_BYTES, as_cell, read_csv_exactly, read_table

_ROWS_AT_ONCE = 8192
_BYTES_PER_CELL = 14
_NEVER_EMPTY = {
    "samples": ("time", "sent"),
    "packets": ("sent",),
    "grid": ("time",),
    "frames": ("queued", "ended", "wait"),
}


class CsvWriter:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._names = {
            (table, column): list(map(as_cell, manifest.labels(table, column)))
            for table in manifest.units
            for column in NAME_COLUMNS[table]
        }
        self._paths = {table: folder / f"{table}.csv" for table in manifest.units}
        self._sizes: dict[Path, int] = {}
        # samples.csv comes last, because a reader that finds it expects the others.
        for table, columns in reversed(manifest.units.items()):
            self._paths[table].write_bytes(_encode([map(as_cell, columns)]))

    def append(self, tables: Tables) -> None:
        self._sizes = {path: path.stat().st_size for path in self._paths.values()}
        for table, columns in tables.items():
            with self._paths[table].open("ab") as file:
                for start in range(0, row_count(columns), _ROWS_AT_ONCE):
                    file.write(self._lines(table, columns, slice(start, start + _ROWS_AT_ONCE)))

    def take_back(self) -> None:
        """Undo the last `append`: no half row is left, and the tables end at the same instant."""
        for path, size in self._sizes.items():
            os.truncate(path, size)

    def _lines(self, table: str, columns: Columns, rows: slice) -> bytes:
        cells: list[Iterable[str]] = []
        for column, values in columns.items():
            numbers = values[rows].tolist()
            if column in NAME_COLUMNS[table]:
                cells.append(map(self._names[table, column].__getitem__, numbers))
            elif np.isnan(values[rows]).any():
                cells.append(repr(number) if number == number else "" for number in numbers)
            else:
                # The shortest digits that read back as the same number.
                cells.append(map(repr, numbers))
        return _encode(zip(*cells, strict=True))


def _encode(rows: Iterable[Iterable[str]]) -> bytes:
    return ("\n".join(map(",".join, rows)) + "\n").encode()


class CsvTables:
    """A file as we write it is streamed, at any size. One that was saved anew is read whole."""

    def __init__(self, folder: Path, manifest: Manifest, summary: Summary, stamp: Stamp) -> None:
        self._folder, self._manifest, self._stamp = folder, manifest, stamp
        self._is_complete = summary["status"] == "complete"
        # A run may still be adding rows. It writes the samples first, so they are measured last.
        self._sizes = {table: _size(folder / f"{table}.csv") for table in reversed(manifest.units)}
        self._numbers_by_cell = {
            (table, column): {
                _unquoted(as_cell(label)): number
                for number, label in enumerate(manifest.labels(table, column))
            }
            for table in manifest.units
            for column in NAME_COLUMNS[table]
        }
        self._resaved: dict[str, Columns] = {}

    def chunks(self, table: str, needed: Collection[str] = ()) -> Iterator[Columns]:
        try:
            for columns in self._all_chunks(table):
                self._stamp.check()
                yield columns
        finally:
            self._stamp.check()

    def _all_chunks(self, table: str) -> Iterator[Columns]:
        path, done = self._folder / f"{table}.csv", 0
        if table not in self._resaved:
            try:
                for block in self._blocks(path, table):
                    columns = self._parse(block, table)
                    done += row_count(columns)
                    yield columns
            except (ValueError, KeyError) as error:
                if self._sizes[table] > MAX_BYTES:
                    cause = f"from line {done + 2:,} on, it is not as cosim wrote it ({error})"
                    raise damaged(path, cause) from None
            except OSError as error:
                raise damaged(path, error.strerror) from None
            else:
                return
            self._resaved[table] = self._read_resaved(path, table)
        yield from in_chunks(rows_of(self._resaved[table], slice(done, None)))

    def _blocks(self, path: Path, table: str) -> Iterator[bytes]:
        names = self._manifest.units[table]
        header = _encode([map(as_cell, names)])
        with path.open("rb") as file:
            first = file.readline(len(header) + 4).removeprefix(codecs.BOM_UTF8)
            if first.replace(b"\r\n", b"\n") != header:
                raise ValueError("its header differs")
            size, end = chunk_rows(len(names)) * len(names) * _BYTES_PER_CELL, self._sizes[table]
            while block := file.read(min(size, max(end - file.tell(), 0))):
                block += file.readline(end - file.tell())
                # A row counts once its line end is written.
                if not self._is_complete:
                    block = block[: block.rfind(b"\n") + 1]
                if b"\0" in block:
                    raise ValueError("it holds a zero byte")
                if block and not block.isspace():
                    yield block

    def _parse(self, block: bytes, table: str) -> Columns:
        names = list(self._manifest.units[table])
        is_name = [name in NAME_COLUMNS[table] for name in names]
        frame = read_csv_exactly(
            block,
            header=None,
            dtype={place: "category" if each else float for place, each in enumerate(is_name)},
            keep_default_na=False,
            na_values={place: [""] for place, each in enumerate(is_name) if not each},
            low_memory=False,
        )
        columns: Columns = {}
        for name, (_, cells) in zip(names, frame.items(), strict=True):
            kind = column_type(table, name)
            if name in NAME_COLUMNS[table]:
                known = [self._numbers_by_cell[table, name][cell] for cell in cells.cat.categories]
                values = np.array([*known, np.nan])[cells.cat.codes]
            else:
                values = cells.to_numpy()
            if (
                name in (*_NEVER_EMPTY[table], *NAME_COLUMNS[table])
                and not np.isfinite(values).all()
            ):
                raise ValueError(f"a cell of {name} is empty")
            if kind is np.int8 and ((values != 0) & (values != 1)).any():
                raise ValueError(f"{name} is neither 0 nor 1")
            columns[name] = values.astype(kind, copy=False)
        return columns

    def _read_resaved(self, path: Path, name: str) -> Columns:
        wanted = list(self._manifest.units[name])
        table = read_table(path, wanted, cut_short=not self._is_complete)
        columns: Columns = {}
        for column in wanted:
            kind = column_type(name, column)
            if column in NAME_COLUMNS[name]:
                index = {label: k for k, label in enumerate(self._manifest.labels(name, column))}
                labels, what = table.texts(column), column if name == "frames" else "agent"
                for row, label in enumerate(labels):
                    if label not in index:
                        raise table.error(row, f"unknown {what} '{label}'", suggest(label, index))
                columns[column] = np.array([index[label] for label in labels], dtype=kind)
                continue
            numbers = table.numbers(column, blanks=column not in _NEVER_EMPTY[name])
            if kind is np.int8 and (odd := np.flatnonzero((numbers != 0) & (numbers != 1))).size:
                raise table.error(odd[0], f"{column} is {numbers[odd[0]]:g}", "It is 0 or 1.")
            columns[column] = numbers.astype(kind)
        return columns


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell.startswith('"') else cell
