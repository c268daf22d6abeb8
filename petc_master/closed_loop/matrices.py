"""Sparse matrices, in which a network's size costs no more than its links."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

Matrix: TypeAlias = Any  # a scipy.sparse.csr_array; scipy has no type information


def from_rows(rows: Sequence[Mapping[int, float]], width: int) -> Matrix:
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))


def stacked(matrices: Iterable[Matrix]) -> Matrix:
    return sparse.vstack(list(matrices), format="csr")


def diagonal(entries: Any) -> Matrix:
    return sparse.diags_array(np.asarray(entries, dtype=float), format="csr")


def product(left: Matrix, right: Matrix) -> Matrix:
    """With an exact 0 wherever the terms cancel but for rounding."""
    result = left @ right
    return sparse.csr_array(result * (abs(result) > 1e-13 * (abs(left) @ abs(right))))
