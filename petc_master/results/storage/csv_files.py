"""A result's tables as CSV files."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from petc_master.errors import suggest
from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest
from petc_master.results.storage.store import Columns, Store, Tables, column_type, row_count
from petc_master.scenario.tables import as_cell, read_table

_ROWS_AT_ONCE = 8192


class CsvStore(Store):
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._names = [as_cell(name) for name in manifest.agents]
        self._paths = {table: folder / f"{table}.csv" for table in manifest.units}
        for table, columns in manifest.units.items():
            self._paths[table].write_bytes(_encode([map(as_cell, columns)]))

    def append(self, tables: Tables) -> None:
        sizes = {path: path.stat().st_size for path in self._paths.values()}
        try:
            for table, columns in tables.items():
                with self._paths[table].open("ab") as file:
                    for start in range(0, row_count(columns), _ROWS_AT_ONCE):
                        file.write(self._lines(table, columns, slice(start, start + _ROWS_AT_ONCE)))
        except OSError:
            # No half row is left, and the tables end at the same instant.
            for path, size in sizes.items():
                with path.open("r+b") as file:
                    file.truncate(size)
            raise

    def _lines(self, table: str, columns: Columns, rows: slice) -> bytes:
        cells: list[Iterable[str]] = []
        for column, values in columns.items():
            numbers = values[rows].tolist()
            if column in NAME_COLUMNS[table]:
                cells.append(map(self._names.__getitem__, numbers))
            elif np.isnan(values[rows]).any():
                cells.append(repr(number) if number == number else "" for number in numbers)
            else:
                # The shortest digits that read back as the same number.
                cells.append(map(repr, numbers))
        return _encode(zip(*cells, strict=True))


def _encode(rows: Iterable[Iterable[str]]) -> bytes:
    return ("\n".join(map(",".join, rows)) + "\n").encode()


def read_csv(folder: Path, manifest: Manifest, name: str, *, complete: bool) -> Columns:
    wanted = list(manifest.units[name])
    table = read_table(folder / f"{name}.csv", wanted, cut_short=not complete)
    index = {agent: number for number, agent in enumerate(manifest.agents)}
    columns: Columns = {}
    for column in wanted:
        kind = column_type(name, column)
        if column in NAME_COLUMNS[name]:
            agents = table.texts(column)
            for row, agent in enumerate(agents):
                if agent not in index:
                    raise table.error(row, f"unknown agent '{agent}'", suggest(agent, index))
            columns[column] = np.array([index[agent] for agent in agents], dtype=kind)
            continue
        numbers = table.numbers(column, blanks=column not in ("time", "sent", "eta"))
        if kind is np.int8 and (odd := np.flatnonzero((numbers != 0) & (numbers != 1))).size:
            raise table.error(odd[0], f"{column} is {numbers[odd[0]]:g}", "It is 0 or 1.")
        columns[column] = numbers.astype(kind)
    return columns
