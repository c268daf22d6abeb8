"""Cut a realisation down to the states that its inputs move and its outputs show.

Which those are is a matter of rounding, so these are only proposals, to be checked.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from petc_master.arrays import Floats
from petc_master.scenario.transfer.entries import Matrices

Part = tuple[Floats, Floats, Floats]
# How uncertain the coefficients are taken to be, as a share of each.
_NOISES = 1e-9, 1e-12, 1e-14, 1e-15
_COPIES = 4


def reductions(whole: Matrices) -> Iterator[Matrices]:
    yield Matrices(*_both_ways(_by_staircase, whole.a, whole.b, whole.c), whole.d)
    for noise in _NOISES:
        copies = list(map(partial(_with_copies, np.random.default_rng(0), noise), whole[:3]))
        a, b, c = (each[0] for each in _both_ways(_by_elimination, *copies))
        if len(a) == len(whole.a):  # less noise would only tell more states apart
            return
        yield Matrices(a, b, c, whole.d)
        # Taking the outputs first is the better way where they are fewer.
        a, c, b = map(_turned, copies)
        a, c, b = (each[0].T for each in _both_ways(_by_elimination, a, b, c))
        yield Matrices(a, b, c, whole.d)


def _both_ways(moved: Callable[[Floats, Floats, Floats], Part], *matrices: Floats) -> Part:
    a, b, c = map(_turned, moved(*matrices))
    a, c, b = map(_turned, moved(a, c, b))
    return a, b, c


def _turned(matrix: Floats) -> Floats:
    return matrix.swapaxes(-1, -2)


def _by_staircase(a: Floats, b: Floats, c: Floats) -> Part:
    """The part that the inputs move; as it is, if that is all of it.

    It judges each direction against the whole matrix. That passes over coefficients that are
    only rounding, but also over states that are small for their scale alone.
    """
    from scipy.linalg import matrix_balance

    if not len(a):
        return a, b, c
    balanced, (scales, _) = matrix_balance(a, permute=False, separate=True)
    moved = b / scales[:, None]
    basis = np.zeros((len(a), 0))
    waiting = [(column, np.linalg.norm(column)) for column in moved.T]
    while waiting and basis.shape[1] < len(a):
        column, size = waiting.pop(0)
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (rest := np.linalg.norm(column)) > 1e-12 * size:
            basis = np.column_stack([basis, column / rest])
            waiting.append((balanced @ basis[:, -1], np.linalg.norm(balanced)))
    if basis.shape[1] == len(a):
        return a, b, c
    return basis.T @ balanced @ basis, basis.T @ moved, (c * scales) @ basis


def _with_copies(random: np.random.Generator, noise: float, matrix: Floats) -> Floats:
    copies = matrix * (1 + noise * random.standard_normal((_COPIES, *matrix.shape)))
    return np.concatenate([matrix[None], copies])


def _significant(copies: Floats) -> Floats:
    """With 0 for each number on which the copies do not agree."""
    spread = np.abs(copies - copies[0]).max(axis=0)
    return np.where(np.abs(copies[0]) > 3 * spread, copies, 0)


def _by_elimination(a: Floats, b: Floats, c: Floats) -> Part:
    """The same part, whatever the scales, of matrices that come with slightly disturbed copies.

    It keeps some of the states as they are, and the basis gives the others from those.
    """
    basis, kept = np.zeros((*a.shape[:2], 0)), list[int]()
    waiting = [b[:, :, [k]] for k in range(b.shape[2])]
    while waiting and len(kept) < a.shape[1]:
        column = waiting.pop(0)
        column = _significant(column - basis @ column[:, kept])
        if column.any():
            spread = np.abs(column - column[0]).max(axis=0)
            pivot = int(np.argmax(np.abs(column[0]) / (spread + 1e-300)))
            column = column / column[:, [pivot]]
            basis = np.concatenate([_significant(basis - column @ basis[:, [pivot]]), column], 2)
            kept.append(pivot)
            waiting.append(a @ column)
    basis, kept = basis[:, :, np.argsort(kept)], sorted(kept)
    return _significant(a[:, kept] @ basis), b[:, kept], _significant(c @ basis)
