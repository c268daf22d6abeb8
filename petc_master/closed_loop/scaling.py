"""What can be said of a matrix whatever the units of its states."""

import numpy as np
from scipy.linalg import eig, matrix_balance
from scipy.sparse.csgraph import connected_components

from petc_master.arrays import Floats

# The share of a matrix's size that its entries can be off by, and that can move a repeated pole.
_ENTRY_ERROR, SCATTER = 1e-9, 2e-5


def natural_scales(a: Floats, c: Floats) -> Floats:
    """Units for the states of x' = a·x, y = c·x that come out the same from any others.

    Balancing alone does not do that: it leaves a state that acts on no other in its own unit.
    """
    n = len(a)
    speed = np.abs(np.linalg.eigvals(a)).max() or 1.0
    links = np.abs(np.vstack([(a - np.diag(np.diag(a))) / speed, c]))
    rows, columns = np.nonzero(links)
    # Least squares on the logarithms, so that every link is as near 1 as the others allow.
    incidence = np.zeros((len(rows), len(links)))
    incidence[np.arange(len(rows)), rows], incidence[np.arange(len(rows)), columns] = 1, -1
    logarithms = np.linalg.lstsq(incidence, np.log2(links[rows, columns]))[0]
    scales: Floats = 2.0 ** np.round(logarithms[:n])
    _, (more, _) = matrix_balance(in_units(a, scales), permute=False, separate=True)
    return np.asarray(scales * more)


def in_units(a: Floats, scales: Floats) -> Floats:
    return a * scales / scales[:, None]


def growing_poles(a: Floats) -> list[complex]:
    """Those further right than rounding can have put them.

    Each group of states that act on one another is judged alone, so no other's unit counts.
    """
    count, groups = connected_components(a != 0, connection="strong")
    growing = []
    for group in range(count):
        block = a[np.ix_(groups == group, groups == group)]
        block = in_units(block, natural_scales(block, block[:0]))
        poles, left, right = eig(block, left=True)
        # Near 0 for a pole that rounding has split off a repeated one.
        steadiness = np.abs((left.conj() * right).sum(axis=0))
        doubt = _ENTRY_ERROR / np.maximum(steadiness, _ENTRY_ERROR / SCATTER)
        growing += poles[poles.real > doubt * np.linalg.norm(block, 2)].tolist()
    return growing
