"""A table's column as a polynomial for each cell of its abscissa, the two outer cells included."""

import numpy as np

from petc_master.arrays import Floats

AKIMA = "ContinuousDerivative"


def polynomials(x: Floats, y: Floats, smoothness: str, *, holds: bool) -> Floats:
    """For each of the len(x) + 1 cells, four coefficients in the distance from its origin, from
    the constant one up. The origin is the cell's left edge, or for the first its right one."""
    cells = np.zeros((len(x) + 1, 4))
    cells[:, 0] = np.r_[y[0], y]
    if len(x) == 1:
        return cells
    width = np.diff(x)
    secants = np.divide(np.diff(y), width, out=np.zeros(len(width)), where=width > 0)
    if smoothness in _SLOPES and len(x) > 2:
        return _cubics(x, y, _SLOPES[smoothness](width, secants), holds)
    if smoothness != "ConstantSegments":
        cells[1:-1, 1] = secants
    if not holds:
        cells[[0, -1], 1] = secants[[0, -1]]
    return cells


def patches(x: Floats, y: Floats, z: Floats, smoothness: str, *, holds: bool) -> Floats:
    """The same for two abscissae, by the cell and the power of y, and then by those of x."""
    if smoothness == AKIMA and min(z.shape) > 1:
        by_x, by_y, by_both = _akima_surface(x, y, z)
        values, slopes = _cubics(y, z, by_y, holds), _cubics(y, by_x, by_both, holds)
        return _cubics(x, np.moveaxis(values, 0, -1), np.moveaxis(slopes, 0, -1), holds)
    rows = np.array([polynomials(y, row, smoothness, holds=holds) for row in z])
    return np.apply_along_axis(
        lambda line: polynomials(x, line, smoothness, holds=holds), -1, np.moveaxis(rows, 0, -1)
    )


def _cubics(x: Floats, y: Floats, slopes: Floats, holds: bool) -> Floats:
    """Those with the given values and slopes, along the last axis."""
    width, left, right = np.diff(x), slopes[..., :-1], slopes[..., 1:]
    secants = np.diff(y) / width
    cells = np.zeros((*y.shape[:-1], len(x) + 1, 4))
    cells[..., 0] = np.concatenate([y[..., :1], y], axis=-1)
    cells[..., 1:-1, 1] = left
    cells[..., 1:-1, 2] = (3 * secants - 2 * left - right) / width
    cells[..., 1:-1, 3] = (left + right - 2 * secants) / width**2
    if not holds:
        cells[..., [0, -1], 1] = slopes[..., [0, -1]]
    return cells


def _extended(secants: Floats) -> Floats:
    """With one more at each end of the last axis, as if a parabola went on there."""
    ends = [(0, 0)] * (secants.ndim - 1) + [(1, 1)]
    return np.pad(secants, ends, mode="reflect", reflect_type="odd")


def _akima_shares(secants: Floats, modified: bool = False) -> Floats:
    """That of the secant before each knot. The modified ones avoid overshoot on a plateau."""
    padded = _extended(_extended(secants))
    weights = np.abs(np.diff(padded)) + modified * np.abs(padded[..., 1:] + padded[..., :-1]) / 2
    total = weights[..., 2:] + weights[..., :-2]
    shares = np.full(total.shape, 0.5)
    np.divide(weights[..., 2:], total, out=shares, where=total > 0)
    return shares


def _blended(secants: Floats, shares: Floats) -> Floats:
    padded = _extended(secants)
    return shares * padded[..., :-1] + (1 - shares) * padded[..., 1:]


def _akima(secants: Floats, modified: bool) -> Floats:
    return _blended(secants, _akima_shares(secants, modified))


def _akima_surface(x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    """The derivatives at the knots by x, by y and by both, after Akima (1974)."""
    along_x, along_y = np.diff(z.T) / np.diff(x), np.diff(z) / np.diff(y)
    shares_x, shares_y = _akima_shares(along_x), _akima_shares(along_y)
    twists = _extended(np.diff(along_y.T) / np.diff(x)).T
    before, after = _blended(twists[:-1], shares_y), _blended(twists[1:], shares_y)
    by_both = shares_x.T * before + (1 - shares_x.T) * after
    return _blended(along_x, shares_x).T, _blended(along_y, shares_y), by_both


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
    AKIMA: lambda width, secants: _akima(secants, False),
    "ModifiedContinuousDerivative": lambda width, secants: _akima(secants, True),
    "MonotoneContinuousDerivative1": _fritsch_butland,
    "MonotoneContinuousDerivative2": _steffen,
}
SPLINES = frozenset(_SLOPES)
