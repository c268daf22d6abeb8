"""Where a run's rows go, and the form in which they travel."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from petc_master.errors import InputError
from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest, damaged

# A table by column. Times are seconds, an empty cell is NaN, and an agent is its index.
Columns = dict[str, NDArray[Any]]
Tables = dict[str, Columns]
Summary = dict[str, Any]

# They bound the memory of all that reads a result, and have no effect on what it finds.
CHUNK_VALUES, FEWEST_CHUNK_ROWS = 2**18, 512


class ReadChunks(Protocol):
    def __call__(self, table: str, needed: Collection[str] = (), /) -> Iterator[Columns]:
        """A table's rows in their order, a bounded number at a time.

        If some columns are `needed`, the others may be left out.
        """
        ...


class Store(Protocol):
    def append(self, tables: Tables) -> None:
        """Keep these rows. After an OSError, what was kept before is still whole."""
        ...


def column_type(table: str, column: str) -> type[np.number[Any]]:
    if column in NAME_COLUMNS[table]:
        return np.int32
    return np.int8 if (table, column) == ("samples", "sent") else np.float64


def no_rows(manifest: Manifest, table: str) -> Columns:
    return {column: np.zeros(0, column_type(table, column)) for column in manifest.units[table]}


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def rows_of(columns: Columns, rows: slice | NDArray[Any]) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def joined(parts: Iterable[Columns]) -> Columns:
    first, *rest = parts
    if not rest:
        return dict(first)
    return {name: np.concatenate([first[name], *(part[name] for part in rest)]) for name in first}


def chunk_rows(width: int, fewest: int = 0) -> int:
    return max(CHUNK_VALUES // max(width, 1), fewest or FEWEST_CHUNK_ROWS)


def in_chunks(columns: Columns) -> Iterator[Columns]:
    step = chunk_rows(len(columns))
    for start in range(0, row_count(columns), step):
        yield rows_of(columns, slice(start, start + step))


def checked_summary(summary: Any, source: Path) -> Summary:
    if not (isinstance(summary, dict) and "status" in summary):
        raise damaged(source, "its summary has no status")
    return summary


class Stamp:
    """Tables are read long after a result is opened. They must not be another run's by then."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._first = self._now()

    def check(self) -> None:
        if self._now() != self._first:
            raise InputError(
                "has been changed or removed since the result was opened",
                "Open it again. If a run is writing it, wait for its end.",
                file=self._path,
            )

    def _now(self) -> tuple[int, int] | None:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_size, found.st_mtime_ns


class MemoryStore(Store):
    def __init__(self, tables: Tables) -> None:
        self._parts = {table: [columns] for table, columns in tables.items()}

    def append(self, tables: Tables) -> None:
        for table, columns in tables.items():
            self._parts[table].append({name: values.copy() for name, values in columns.items()})

    def chunks(self, table: str, needed: Collection[str] = ()) -> Iterator[Columns]:
        return (chunk for part in self._parts[table] for chunk in in_chunks(part))
