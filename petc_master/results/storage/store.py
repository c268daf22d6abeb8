"""Where a run's rows go, and the form in which they travel."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest

# A table by column. Times are seconds, an empty cell is NaN, and an agent is its index.
Columns = dict[str, NDArray[Any]]
Tables = dict[str, Columns]
Summary = dict[str, Any]


class Store(Protocol):
    def append(self, tables: Tables) -> None:
        """Keep these rows. After an OSError, what was kept before is still whole."""
        ...

    def close(self, summary: Summary) -> None:
        """Mark how the run ended."""
        return


def column_type(table: str, column: str) -> type[np.number[Any]]:
    if column in NAME_COLUMNS[table]:
        return np.int32
    return np.int8 if (table, column) == ("samples", "sent") else np.float64


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


class MemoryStore(Store):
    def __init__(self, manifest: Manifest) -> None:
        self._parts = {
            table: {column: [np.zeros(0, column_type(table, column))] for column in columns}
            for table, columns in manifest.units.items()
        }

    def append(self, tables: Tables) -> None:
        for table, columns in tables.items():
            for column, values in columns.items():
                self._parts[table][column].append(values.copy())

    def table(self, table: str) -> Columns:
        for parts in self._parts[table].values():
            if len(parts) > 1:
                parts[:] = [np.concatenate(parts)]
        return {column: parts[0] for column, parts in self._parts[table].items()}
