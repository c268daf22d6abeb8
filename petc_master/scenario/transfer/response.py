"""How far a realisation's frequency response is from that of its source."""

import math

import numpy as np

from petc_master.arrays import Floats
from petc_master.scenario.transfer.entries import Complexes, Entry, Matrices, Quotient

# The points lie just off the axis, where no undamped pole is.
_DIRECTION = 1j + 0.1 / math.pi
_PER_DECADE = 3
_MOST_POLES = 30
# In rad/s. No run is long enough to show anything slower.
_SLOWEST = 1e-10
# In radians for each step.
_SLOW_STEPS, _LIKE_AN_INTEGRATOR = 1e-5, 3e-4


class Response:
    """Of the source, evaluated in its own form."""

    def __init__(self, entries: list[list[Entry]], is_discrete: bool) -> None:
        flat = [entry for row in entries for entry in row]
        poles = np.concatenate([entry.poles for entry in flat])
        if is_discrete:
            speeds = np.abs(np.log(poles[poles != 0]))
            slowest = max(speeds[speeds > 1e-9].min(initial=1) / 10, 1e-9)
            span = min(slowest, _SLOW_STEPS), math.pi
        else:
            speeds = np.abs(poles[poles != 0])
            corners = np.abs(np.concatenate([poles, *(entry.zeros for entry in flat)]))
            slowest = corners[corners > 0].min() if corners.any() else 1.0
            span = max(slowest / 100, _SLOWEST), 10 * speeds.max(initial=max(slowest, _SLOWEST))
        inner = np.unique(speeds[(span[0] < speeds) & (speeds < span[1])])
        spaced = np.geomspace(*span, math.ceil(_PER_DECADE * math.log10(span[1] / span[0])) + 1)
        self.frequencies = np.union1d(spaced, inner[:: len(inner) // _MOST_POLES + 1])
        # Rounding scatters a polynomial's poles at 1, in the source as in any realisation. That
        # shows only in long runs without feedback, so it is no reason to refuse.
        self.is_firm = np.ones(len(self.frequencies), bool)
        if is_discrete and isinstance(flat[0], Quotient):
            self.is_firm = self.frequencies >= speeds[speeds > _LIKE_AN_INTEGRATOR].min(
                initial=0.01
            )
        points = self.frequencies * _DIRECTION
        self._points = np.exp(points) if is_discrete else points
        values = np.array([[entry.at(self._points) for entry in row] for row in entries])
        self._values = np.moveaxis(values, 2, 0)
        self._sizes = self._sizes_of(np.abs(self._values))

    def errors(self, matrices: Matrices) -> Floats:
        """At each frequency, of the worst entry."""
        if not all(np.isfinite(each).all() for each in matrices):
            return np.full(len(self._points), np.inf)
        found = np.array([_response(matrices, point) for point in self._points])
        errors = np.nan_to_num(np.abs(found - self._values) / self._sizes, nan=np.inf)
        is_in_range = (self._sizes > 1e-280) & (self._sizes < 1e280)
        worst: Floats = np.where(is_in_range, errors, 0).max(axis=(1, 2))
        return worst

    def _sizes_of(self, gains: Floats) -> Floats:
        """The largest gain from half the frequency up, as a step response has reached it by then.

        So a notch asks for no endless accuracy, and an integrator's gain hides no fault above it.
        """
        peaks = np.maximum.accumulate(gains[::-1])[::-1]
        sizes = peaks[np.maximum(self.frequencies.searchsorted(self.frequencies / 2) - 1, 0)]
        # An entry that is 0 is compared with those beside it.
        beside = np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=2, keepdims=True))
        return np.where(sizes > 0, sizes, np.maximum(beside, 1e-270))


def _response(matrices: Matrices, point: complex) -> Complexes:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    a, b, c, d = matrices
    if not len(a):
        return d.astype(complex)
    shifted = point * np.eye(len(a)) - a
    try:
        solve = splu(csc_array(shifted)).solve
    except RuntimeError:  # it has a pole there
        return np.full(d.shape, complex(np.inf))
    states = solve(b.astype(complex))
    # Refinement makes each state right to its own size, however small it is beside the others.
    for _ in range(2):
        states += solve(b - shifted @ states)
    response: Complexes = c @ states + d
    return response
