"""Search for a box in which the nonlinear terms allow a proof, and which holds the run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from petc_master.arrays import Floats
from petc_master.closed_loop.curves import A, integral, times, total, value_at, written_out
from petc_master.closed_loop.forms import Key, form_of
from petc_master.closed_loop.premises import Premise
from petc_master.closed_loop.wording import rounded
from petc_master.scenario.expressions import Node
from petc_master.studies.synthesis.problem import WIDEST_DENSE, Effort, Integral, Problem, Solved

# The run's own sum of the supply is a little coarser than ours.
_SAFETY = 1.03
_MOST_TRIES = 14
# A box that holds the start grows while γ²/μ stays within this factor; one that does not may cost
# this much beside the linearised loop.
_PRICE_OF_ROOM, _PRICE_WITHOUT_START = 1.1, 2.0


@dataclass(frozen=True)
class Outset:
    """What a scenario's run will bring."""

    states: Floats  # their distance from rest at the start
    signal_peaks: Floats
    signal_energy: float
    slack: float  # in all, by the end
    held_errors: float  # the sum of their squares at the start


@dataclass(frozen=True)
class Region:
    solved: Solved
    radii: dict[Key, float]
    level: float  # the least V on the box's boundary
    needed: float  # U at the start, and the most that can be supplied

    @property
    def holds_the_run(self) -> bool:
        return self.needed * _SAFETY <= self.level


def integral_function(each: Integral) -> Node:
    """Its part of V, as a function of its argument."""
    found = integral(each.sector.mixture or {})
    assert found
    terms, polynomial = found
    polynomial -= np.polynomial.Polynomial([0, 0, (each.edge + each.sector.slope) / 2])
    return times(2 * each.weight, total([*written_out(polynomial, A), *terms]))


class RegionSearch:
    def __init__(self, problem: Problem, effort: Effort, outset: Outset) -> None:
        self._problem, self._effort, self._outset = problem, effort, outset
        loop, modes = problem.loop, problem.modes
        n, faces = len(loop.states), list(loop.faces)
        rows = loop.matrix(map(form_of, faces))
        first_signal = n + len(loop.errors)
        peaks = abs(rows[:, first_signal : first_signal + len(loop.signals)]) @ outset.signal_peaks
        self._of_signals = {
            face: min(rounded(1.1 * peak or 1e-9, 2, math.ceil), loop.faces[face])
            for face, peak in zip(faces, peaks.tolist(), strict=True)
            if face[0][0] >= n
        }
        # V does not bound a sum of states that has a share in the modes left out.
        is_bounded = modes.sees(rows) & [face not in self._of_signals for face in faces]
        self._faces = [face for face, kept in zip(faces, is_bounded, strict=True) if kept]
        self._rows = rows[is_bounded][:, modes.kept].toarray()
        self._caps = np.array([loop.faces[face] for face in self._faces])
        self._start = modes.projection @ outset.states
        self.broken: Premise | None = None  # by the last box that broke one
        self.is_possible = all(
            limit == math.inf or face in self._faces or face in self._of_signals
            for face, limit in loop.faces.items()
        )

    def best(self) -> Region | None:
        """One that holds the run, with some room if that is cheap; or else a wide one."""
        linear = self._problem.solve(self._effort)
        if not (linear and self.is_possible and (self._faces or self._of_signals)):
            return None
        shape = self._widths(linear)
        # A run that stays at rest gives no size, so try 1 in the model's units.
        scale = 1.15 * math.sqrt(self._needed(linear)) or 1 / shape.max(initial=1e-9)
        scale = math.inf if np.isfinite(self._caps).all() else scale
        tried: list[Region] = []
        too_wide, fitted = math.inf, 0.0
        for _ in range(_MOST_TRIES):
            found = self._attempt(scale * shape)
            if found and found.holds_the_run:
                return self._widened(found, scale * shape)
            if found:
                tried, fitted = [*tried, found], scale
                wanted = scale * min(max(1.15, 1.05 * math.sqrt(found.needed / found.level)), 3)
                scale = min(wanted, math.sqrt(scale * too_wide))
            else:
                too_wide = scale
                scale = math.sqrt(scale * fitted) or scale / (1.5 if _ < 3 else 8)
            if math.isinf(scale) or too_wide < 1.06 * fitted:
                break
        # Too wide a box for its price may still leave a narrower one that is cheap.
        for _ in range(_MOST_TRIES if tried else 0):
            cheap = [
                each for each in tried if each.solved.ratio <= _PRICE_WITHOUT_START * linear.ratio
            ]
            if cheap:
                return max(cheap, key=lambda each: each.level / each.needed)
            narrowest = min(tried, key=lambda each: sum(each.radii.values()))
            radii = np.array([narrowest.radii[face] for face in self._faces])
            if not (self._faces and (found := self._attempt(radii / 1.4))):
                break
            tried.append(found)
        return min(tried, key=lambda each: each.solved.ratio, default=None)

    def _widened(self, region: Region, radii: Floats) -> Region:
        dearest = _PRICE_OF_ROOM * region.solved.ratio
        for step in range(1, 5 if region.solved.inequality.width <= WIDEST_DENSE else 1):
            wider = self._attempt(radii * 1.4**step) if (radii < self._caps).any() else None
            if not (wider and wider.holds_the_run and wider.solved.ratio <= dearest):
                break
            region = wider
        return region

    def _attempt(self, wanted: Floats) -> Region | None:
        sizes = np.minimum([rounded(each, 2, math.ceil) for each in wanted.tolist()], self._caps)
        radii = dict(zip(self._faces, sizes.tolist(), strict=True))
        box = radii | self._of_signals

        def radius(face: Key) -> float:
            return float(box.get(face, math.inf))

        if broken := next((p for p in self._problem.loop.premises if not p.holds(radius)), None):
            self.broken = broken
            return None
        if not (solved := self._problem.solve(self._effort, radius)):
            return None
        levels = dict(zip(self._faces, ((sizes / self._widths(solved)) ** 2).tolist(), strict=True))
        starts = dict(zip(self._faces, (self._rows @ self._start).tolist(), strict=True))
        needed = self._needed(solved) + self._with_integrals(solved, radii, starts, levels)
        level = rounded(min(levels.values(), default=1e300), 3, math.floor)
        if any(abs(starts[face]) > radii[face] for face in radii):
            needed = max(needed, 2 * level)
        return Region(solved, box, level, needed)

    @staticmethod
    def _with_integrals(
        solved: Solved,
        radii: Mapping[Key, float],
        starts: Mapping[Key, float],
        levels: dict[Key, float],
    ) -> float:
        """Raise each face's level by its own integrals, and give the sum of all at the start."""
        at_start = 0.0
        for each in solved.integrals:
            function, face = integral_function(each), each.sector.argument.normalised()[1]
            levels[face] += min(value_at(function, side * radii[face]) for side in (-1, 1))
            at_start += max(value_at(function, starts[face]), 0.0)
        return at_start

    def _widths(self, solved: Solved) -> Floats:
        """How far each face's sum reaches where |root·ξ|² = 1."""
        reaches = solve_triangular(solved.root, self._rows.T, trans="T")
        return np.asarray(np.linalg.norm(reaches, axis=0))

    def _needed(self, solved: Solved) -> float:
        outset = self._outset
        # λ·γ·φ₁(0) at the default tuning is 0.49·√(γ²/μ)·μ, and μ is at most 1.
        estimates = 0.5 * math.sqrt(solved.ratio) * outset.held_errors
        supplied = solved.theta_squared * outset.signal_energy + outset.slack
        return float(np.sum((solved.root @ self._start) ** 2)) + estimates + supplied
