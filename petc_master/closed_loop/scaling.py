"""What can be said of a matrix whatever the units of its states."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eig, matrix_balance
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from petc_master.arrays import Floats
from petc_master.closed_loop.matrices import Matrix

Poles = NDArray[np.complex128]
# The share of a matrix's size that its entries can be off by, and that can move a repeated pole.
_ENTRY_ERROR, SCATTER = 1e-9, 2e-5


def natural_scales(a: Floats, c: Matrix, speed: float, *, outputs_alike: bool) -> Floats:
    """Units for the states of x' = a·x, y = c·x that come out the same from any others.

    Balancing alone does not do that: it leaves a state that acts on no other in its own unit.
    Unless the outputs are taken to share a unit, the scales can drift along a long chain.
    """
    n = len(a)
    links = sparse.vstack([sparse.coo_array((a - np.diag(np.diag(a))) / speed), c], format="coo")
    links.eliminate_zeros()
    ends = np.minimum(links.row, n) if outputs_alike else links.row
    # Least squares on the logarithms, so that every link is as near 1 as the others allow.
    unknowns = sparse.eye_array(n + c.shape[0] + 1, format="csr")
    incidence, sizes = unknowns[ends] - unknowns[links.col], np.log2(np.abs(links.data))
    logarithms = lsqr(incidence, sizes, atol=1e-12, btol=1e-12, iter_lim=10 * n + 100)[0]
    scales: Floats = 2.0 ** np.round(logarithms[:n])
    _, (more, _) = matrix_balance(in_units(a, scales), permute=False, separate=True)
    return np.asarray(scales * more)


def in_units(a: Floats, scales: Floats) -> Floats:
    return a * scales / scales[:, None]


def poles_of(a: Floats) -> tuple[Poles, list[complex]]:
    """All of them, and those further right than rounding can have put them."""
    poles, growing = [], []
    for block in _groups(a):
        poles.append(found := np.linalg.eigvals(block).astype(complex))
        speed = float(np.abs(found).max())
        if found.real.max() > 1e-3 * _ENTRY_ERROR * speed:
            no_outputs = sparse.csr_array((0, len(block)))
            block = in_units(block, natural_scales(block, no_outputs, speed, outputs_alike=False))
            found, left, right = eig(block, left=True)
            # Near 0 for a pole that rounding has split off a repeated one.
            steadiness = np.abs((left.conj() * right).sum(axis=0))
            doubt = _ENTRY_ERROR / np.maximum(steadiness, _ENTRY_ERROR / SCATTER)
            growing += found[found.real > doubt * np.linalg.norm(block, 2)].tolist()
    return np.concatenate(poles), growing


def _groups(a: Floats) -> Iterator[Floats]:
    """Of states that act on one another. Taken alone, no other's unit or like pole disturbs one."""
    count, groups = connected_components(a != 0, connection="strong")
    for group in range(count):
        members = np.flatnonzero(groups == group)
        yield a[np.ix_(members, members)]
