"""Leave out the modes that the proof need not see, and check that the rest are stable."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr, schur

from petc_master.arrays import Flags, Floats, Integers
from petc_master.closed_loop.loop import CANCELLED, Loop
from petc_master.closed_loop.matrices import Matrix, diagonal, product, stacked
from petc_master.closed_loop.scaling import (
    SCATTER,
    Poles,
    growing_pole,
    in_units,
    natural_scales,
    poles_of,
)
from petc_master.closed_loop.wording import rounded
from petc_master.errors import InputError


@dataclass(frozen=True)
class Modes:
    """The coordinates ξ = projection·x: each a kept state, less its share of the unseen modes."""

    kept: Integers
    projection: Matrix
    unseen: Floats  # a basis of what the projection removes
    scales: Floats  # for each coordinate, a unit in which it is like the others
    poles: Poles  # of the modes that are kept

    def sees(self, matrix: Matrix) -> Flags:
        """For each row of a matrix that acts on w, whether it follows from ξ and not all of x."""
        on_states = matrix[:, : len(self.unseen)]
        terms = abs(on_states) @ np.abs(self.unseen)
        return np.asarray((np.abs(on_states @ self.unseen) <= CANCELLED * terms).all(axis=1))

    def reduced(self, matrix: Matrix) -> Matrix:
        """From acting on x and the rest of w, to acting on ξ / scales and that rest."""
        on_states = matrix[:, self.kept] @ diagonal(self.scales)
        return sparse.hstack([on_states, matrix[:, len(self.unseen) :]], format="csr")

    def rates(self, loop: Loop) -> Matrix:
        return diagonal(1 / self.scales) @ self.reduced(product(self.projection, loop.rates))

    @property
    def settle(self) -> bool:
        poles = self.poles
        return not poles.size or poles.real.max() < -CANCELLED * np.abs(poles).max()


def stable_modes(loop: Loop) -> Modes:
    n = len(loop.states)
    arguments = loop.matrix(sector.argument for sector in loop.sectors)
    seen = stacked([loop.z, loop.output_rates, arguments])[:, :n]
    if not seen.count_nonzero():
        raise InputError(
            "neither z nor the outputs' rates depend on a state, so there is no loop to design for",
            "Give the agents 'control' laws, and check [performance].",
        )
    a = loop.rates[:, :n].toarray()
    poles = poles_of(a)
    modes = _seen_modes(a, seen, poles)
    # V will show that the modes that are kept decay. Nothing else looks at those left out.
    suspects = _left_out(a, modes, loop.precision) if modes.settle else (a, CANCELLED * np.abs(a))
    if growing := growing_pole(*suspects):
        raise InputError(
            f"the loop is unstable even with no network: it has a pole at {_worst([growing])}",
            "Change the control laws; no trigger can mend this.",
        )
    if modes.settle:
        return modes
    # Rounding splits a repeated pole at 0 by this much.
    is_zero = np.abs(modes.poles) < SCATTER * np.abs(poles).max()
    pole = _worst(np.where(is_zero, 0, modes.poles).tolist())
    if loop.z.count_nonzero() and _seen_modes(a, stacked([loop.z, arguments])[:, :n], poles).settle:
        raise InputError(
            f"the loop does not settle even with no network: z does, but the outputs keep moving "
            f"(a pole at {pole}), and a zero-order hold cannot follow a formation that keeps "
            "moving",
            "Damp the common motion, for example with a term in the agent's own speed, or transmit "
            "outputs that come to rest, such as distances from a moving reference.",
        )
    raise InputError(
        f"the loop does not settle even with no network: it has a pole at {pole} that z or an "
        "output's rate sees",
        "Add damping or a missing link, or give a [performance] z that leaves that mode out.",
    )


def _left_out(a: Floats, modes: Modes, precision: float) -> tuple[Floats, Floats]:
    """The matrix of the modes left out, read from the slowest rows, and each entry's error."""
    if not (count := modes.unseen.shape[1]):
        return np.zeros((0, 0)), np.zeros((0, 0))
    basis = modes.unseen / np.abs(modes.unseen).max(axis=0)
    terms = (np.abs(a) @ np.abs(basis)).max(axis=1)
    terms = np.maximum(terms, CANCELLED * terms[terms > 0].min(initial=1.0))
    rows = qr(basis.T / terms, pivoting=True)[2][:count]
    inverse = np.linalg.inv(basis[rows])
    rates, terms = a @ basis, np.abs(a) @ np.abs(basis)
    matrix = inverse @ rates[rows]
    errors = np.abs(inverse) @ terms[rows]
    # The other rows show how well the modes themselves are known.
    misfit = np.abs(rates - basis @ matrix) / (terms + np.abs(basis) @ errors + 1e-300)
    return matrix, min(max(precision, 10 * misfit.max()), CANCELLED) * errors


def _seen_modes(a: Floats, seen: Matrix, poles: Poles) -> Modes:
    for outputs_alike in (True, False):
        scales = natural_scales(a, seen, np.abs(poles).max() or 1.0, outputs_alike=outputs_alike)
        balanced = in_units(a, scales)
        modes = whole = _without(np.zeros((len(a), 0)), scales, poles)
        if not whole.settle:
            unseen = _unseen(balanced, seen @ diagonal(scales))
            left = poles
            for pole in np.linalg.eigvals(unseen.T @ balanced @ unseen):
                left = np.delete(left, np.abs(left - pole).argmin())
            modes = _without(unseen, scales, left)
        # A weak coupling beside a fast pole can pass for rounding, so look at each term on its own.
        if not modes.sees(stacked([seen, product(modes.projection, sparse.csr_array(a))])).all():
            modes = whole
        if modes.settle:
            break
    return modes


def _without(unseen: Floats, scales: Floats, poles: Poles) -> Modes:
    """`unseen` is in the coordinates x / scales."""
    dropped = np.sort(qr(unseen.T, pivoting=True)[2][: unseen.shape[1]])
    kept = np.delete(np.arange(len(scales)), dropped)
    shares = unseen @ np.linalg.inv(unseen[dropped])
    shares[np.abs(shares) < CANCELLED] = 0
    # Shorn of rounding, so that a common mode comes out as exactly 1, 1, 1, ...
    shares = np.vectorize(rounded, otypes=[float])(shares * scales[:, None] / scales[dropped], 13)
    projection = np.eye(len(scales))[kept]
    projection[:, dropped] = -shares[kept]
    return Modes(kept, sparse.csr_array(projection), shares, scales[kept], poles)


def _unseen(a: Floats, c: Matrix) -> Floats:
    """Of the modes that hardly decay, those that c never sees, as orthonormal columns."""
    slow = -SCATTER * np.abs(a).max()
    _, vectors, count = schur(a, sort=lambda real, _: real >= slow)
    basis: Floats = vectors[:, :count]
    sizes = np.sqrt((c * c).sum(axis=1))
    basis = basis @ _kernel(c @ basis / np.where(sizes, sizes, 1)[:, None], CANCELLED)
    while basis.size:
        moved = a @ basis
        staying = _kernel(moved - basis @ (basis.T @ moved), CANCELLED * np.abs(a).max())
        if staying.shape[1] == basis.shape[1]:
            break
        basis = basis @ staying
    return basis


def _kernel(matrix: Floats, tolerance: float) -> Floats:
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return directions[np.count_nonzero(sizes > tolerance) :].T


def _worst(poles: list[complex]) -> str:
    pole = max(poles, key=lambda each: each.real)
    real, imaginary = round(pole.real, 12) + 0.0, abs(round(pole.imag, 12))
    return f"{real:.4g} ± {imaginary:.4g}i" if imaginary else f"{real:.4g}"
