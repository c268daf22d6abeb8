"""A table's column as a polynomial for each cell of its abscissa, the two outer cells included."""

import numpy as np

from petc_master.arrays import Floats


def polynomials(x: Floats, y: Floats, smoothness: str, *, holds: bool) -> Floats:
    """For each of the len(x) + 1 cells, four coefficients in the distance from its origin, from
    the constant one up. The origin is the cell's left edge, or for the first its right one."""
    cells = np.zeros((len(x) + 1, 4))
    cells[:, 0] = np.r_[y[0], y]
    if len(x) == 1:
        return cells
    width = np.diff(x)
    secants = np.divide(np.diff(y), width, out=np.zeros(len(width)), where=width > 0)
    ends = secants[[0, -1]]
    if smoothness in _SLOPES and len(x) > 2:
        slopes = _SLOPES[smoothness](width, secants)
        left, right, ends = slopes[:-1], slopes[1:], slopes[[0, -1]]
        cells[1:-1, 1] = left
        cells[1:-1, 2] = (3 * secants - 2 * left - right) / width
        cells[1:-1, 3] = (left + right - 2 * secants) / width**2
    elif smoothness != "ConstantSegments":
        cells[1:-1, 1] = secants
    if not holds:
        cells[[0, -1], 1] = ends
    return cells


def _akima(secants: Floats, modified: bool) -> Floats:
    """Akima's weighted means of the secants. The modified weights avoid overshoot on a plateau."""
    padded = np.pad(secants, 1, mode="reflect", reflect_type="odd")
    padded = np.pad(padded, 1, mode="reflect", reflect_type="odd")
    weights = np.abs(np.diff(padded)) + modified * np.abs(padded[1:] + padded[:-1]) / 2
    before, after = padded[1:-2], padded[2:-1]
    total = weights[2:] + weights[:-2]
    weighted = weights[2:] * before + weights[:-2] * after
    return np.divide(weighted, total, out=(before + after) / 2, where=total > 0)


def _fritsch_butland(width: Floats, secants: Floats) -> Floats:
    (h, k), (a, b) = (width[:-1], width[1:]), (secants[:-1], secants[1:])
    below = (h + 2 * k) * b + (k + 2 * h) * a
    inner = np.divide(3 * (h + k) * a * b, below, out=np.zeros(len(a)), where=a * b > 0)
    return np.concatenate([secants[:1], inner, secants[-1:]])


def _steffen(width: Floats, secants: Floats) -> Floats:
    (h, k), (a, b) = (width[:-1], width[1:]), (secants[:-1], secants[1:])
    size = np.minimum(np.minimum(abs(a), abs(b)), abs(a * k + b * h) / (h + k) / 2)
    return np.concatenate([secants[:1], (np.sign(a) + np.sign(b)) * size, secants[-1:]])


_SLOPES = {
    "ContinuousDerivative": lambda width, secants: _akima(secants, False),
    "ModifiedContinuousDerivative": lambda width, secants: _akima(secants, True),
    "MonotoneContinuousDerivative1": _fritsch_butland,
    "MonotoneContinuousDerivative2": _steffen,
}
SPLINES = frozenset(_SLOPES)
