"""What can be said of a matrix whatever the units of its states."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from petc_master.arrays import Floats, Integers
from petc_master.closed_loop.matrices import Matrix

Poles = NDArray[np.complex128]
# The share of a matrix's size by which errors in its entries can move a repeated pole.
SCATTER = 2e-5
_ROUNDING, _TOWARDS_THE_AXIS = 1e-12, (0.87, 0.61, 0.33)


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


def poles_of(a: Floats) -> Poles:
    return np.concatenate([np.linalg.eigvals(a[group]).astype(complex) for group in _groups(a)])


def growing_pole(a: Floats, errors: Floats) -> complex | None:
    """One that lies further right than these errors of the entries can have put it.

    Each entry has its own error, so neither a unit nor a fast pole elsewhere has a say.
    """
    a, found = np.where(np.abs(a) > errors, a, 0.0), []
    for group in _groups(a):
        poles = np.linalg.eigvals(a[group]).astype(complex).tolist()
        for pole in sorted(poles, key=lambda each: -each.real):
            way = (pole - share * pole.real for share in _TOWARDS_THE_AXIS)
            if pole.real > _ROUNDING * abs(pole) and not all(
                _may_be_pole(point, a[group], errors[group]) for point in way
            ):
                found.append(pole)
                break
    return max(found, key=lambda each: each.real, default=None)


def _may_be_pole(point: complex, a: Floats, errors: Floats) -> bool:
    """Only if |(point − a)⁻¹|·errors has an eigenvalue of 1 or more can the errors make it one."""
    try:
        gains = np.abs(np.linalg.inv(point * np.eye(len(a)) - a)) @ errors
        return bool(np.abs(np.linalg.eigvals(gains)).max() >= 1)
    except np.linalg.LinAlgError:
        return True


def _groups(a: Floats) -> Iterator[tuple[Integers, ...]]:
    """Of states that act on one another. Taken alone, no other's unit or like pole disturbs one."""
    count, groups = connected_components(a != 0, connection="strong")
    for group in range(count):
        members = np.flatnonzero(groups == group)
        yield np.ix_(members, members)
