"""Leave out the modes that the proof need not see, and check that the rest are stable."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, schur

from petc_master.arrays import Floats, Integers
from petc_master.closed_loop.loop import CANCELLED, Loop, product
from petc_master.closed_loop.scaling import SCATTER, growing_poles, in_units, natural_scales
from petc_master.closed_loop.wording import rounded
from petc_master.errors import InputError


@dataclass(frozen=True)
class Modes:
    """The coordinates ξ = projection·x: each a kept state, less its share of the unseen modes."""

    kept: Integers
    projection: Floats
    unseen: Floats  # a basis of what the projection removes

    def sees_all_of(self, matrix: Floats) -> bool:
        """Whether a matrix that acts on w follows from (ξ, e, v)."""
        on_states = matrix[:, : len(self.unseen)]
        terms = np.abs(on_states) @ np.abs(self.unseen)
        return bool((np.abs(on_states @ self.unseen) <= CANCELLED * terms).all())

    def reduced(self, matrix: Floats) -> Floats:
        """From acting on w to acting on (ξ, e, v)."""
        return np.hstack([matrix[:, self.kept], matrix[:, len(self.unseen) :]])


def stable_modes(loop: Loop) -> Modes:
    n = len(loop.states)
    seen = np.vstack([loop.z, *(agent.output_rates for agent in loop.agents.values())])[:, :n]
    if not seen.any():
        raise InputError(
            "neither z nor the outputs' rates depend on a state, so there is no loop to design for",
            "Give the agents 'control' laws, and check [performance].",
        )
    a = loop.rates[:, :n]
    if growing := growing_poles(a):
        raise InputError(
            f"the loop is unstable even with no network: it has a pole at {_worst(growing)}",
            "Change the control laws; no trigger can mend this.",
        )
    scales = natural_scales(a, seen)
    balanced = in_units(a, scales)
    unseen = _unseen(balanced, seen * scales)
    modes = _without(unseen, scales)
    # A weak coupling beside a fast pole can pass for rounding, so look at each term on its own.
    if not modes.sees_all_of(np.vstack([seen, product(modes.projection, a)])):
        modes = _without(unseen[:, :0], scales)

    speed = np.linalg.norm(balanced, 2)
    poles = np.linalg.eigvals(modes.projection @ a[:, modes.kept])
    if poles.real.max() >= -CANCELLED * speed:
        raise InputError(
            f"the loop does not settle even with no network: it has a pole at {_worst(list(poles))}"
            " that z or an output's rate sees",
            "Add damping or a missing link, or give a [performance] z that leaves that mode out.",
        )
    return modes


def _without(unseen: Floats, scales: Floats) -> Modes:
    """`unseen` is in the coordinates x / scales."""
    dropped = np.sort(qr(unseen.T, pivoting=True)[2][: unseen.shape[1]])
    kept = np.delete(np.arange(len(scales)), dropped)
    shares = unseen @ np.linalg.inv(unseen[dropped])
    shares[np.abs(shares) < CANCELLED] = 0
    # Shorn of rounding, so that a common mode comes out as exactly 1, 1, 1, ...
    shares = np.vectorize(rounded, otypes=[float])(shares * scales[:, None] / scales[dropped], 13)
    projection = np.eye(len(scales))[kept]
    projection[:, dropped] = -shares[kept]
    return Modes(kept, projection, shares)


def _unseen(a: Floats, c: Floats) -> Floats:
    """Of the modes that hardly decay, those that c never sees, as orthonormal columns."""
    slow = -SCATTER * np.abs(a).max()
    _, vectors, count = schur(a, sort=lambda real, _: real >= slow)
    basis: Floats = vectors[:, :count]
    c = c[c.any(axis=1)]
    basis = basis @ _kernel(c / np.linalg.norm(c, axis=1, keepdims=True) @ basis, CANCELLED)
    while basis.size:
        moved = a @ basis
        staying = _kernel(moved - basis @ (basis.T @ moved), CANCELLED * np.abs(a).max())
        if staying.shape[1] == basis.shape[1]:
            break
        basis = basis @ staying
    return basis


def _kernel(matrix: Floats, tolerance: float) -> Floats:
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[np.count_nonzero(sizes > tolerance) :].T


def _worst(poles: list[complex]) -> str:
    pole = max(poles, key=lambda each: each.real)
    real, imaginary = round(pole.real, 12) + 0.0, abs(round(pole.imag, 12))
    return f"{real:.4g} ± {imaginary:.4g}i" if imaginary else f"{real:.4g}"
