"""The matrix inequality of the paper's Condition 2.

With V = ξᵀPξ + Σ 2λ·∫p, L = 0 and H = |y'| it is

    V' + |costs|² + Σ s·(p − low·a)(high·a − p) ≤ θ²|v|² + Σ gᵢ|e_out,i|² + Σ oᵢ|e_own,i|²

and γᵢ²/μᵢ = Nᵢ·gᵢ + oᵢ. The costs are √ρ·z, every y', and the root of every ς. Beside P, the
unknowns are the *multipliers*: each Nᵢ·gᵢ, each oᵢ, θ², each s and each λ, in that order.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from petc_master.arrays import Flags, Floats, Integers
from petc_master.closed_loop.loop import Error
from petc_master.closed_loop.matrices import Matrix, diagonal, stacked
from petc_master.closed_loop.scaling import Poles
from petc_master.studies.synthesis.response import Response

# What the check demands: far above rounding and the error of a difference quotient.
_REQUIRED_MARGIN = 1e-6


@dataclass(frozen=True)
class Sectors:
    """A row each: output = gain·argument, for a gain from low to high. One may be infinite."""

    outputs: Matrix
    arguments: Matrix
    low: Floats
    high: Floats
    columns: Integers  # of the channel that each one holds
    kinds: Sequence[Hashable]
    integrals: Integers  # the rows that have one in V


@dataclass(frozen=True)
class Terms:
    """The multipliers' part of the left side: Σ multiplier[owner]·(left·w)·(right·w)."""

    left: Matrix
    right: Matrix
    owners: Integers
    grip: Matrix  # from the multipliers to the weight with which they hold each entry of w


@dataclass(frozen=True)
class Solution:
    p: Floats
    multipliers: Floats


@dataclass(frozen=True)
class Inequality:
    """The matrices act on w = (ξ, e, v, p)."""

    rates: Matrix
    costs: Matrix
    poles: Poles
    errors: list[Error]
    signal_count: int
    sectors: Sectors
    receivers: dict[str, int]
    # For each agent, ever coarser kinds. In a large network, like agents share their multipliers.
    kinds: Sequence[Sequence[Hashable]]

    @property
    def order(self) -> int:
        return int(self.rates.shape[0])

    @property
    def width(self) -> int:
        return int(self.rates.shape[1])

    @property
    def error_columns(self) -> slice:
        return slice(self.order, self.order + len(self.errors))

    @property
    def signal_columns(self) -> slice:
        return slice(self.error_columns.stop, self.error_columns.stop + self.signal_count)

    @property
    def theta(self) -> int:
        """The place of θ² among the multipliers."""
        return 2 * len(self.receivers)

    @property
    def first_integral(self) -> int:
        return self.theta + 1 + len(self.sectors.low)

    @property
    def multiplier_count(self) -> int:
        return self.first_integral + len(self.sectors.integrals)

    @cached_property
    def response(self) -> Response:
        return Response(self.rates, self.poles)

    @property
    def decay(self) -> float:
        return float(-self.poles.real.max())

    def ratios(self, multipliers: Floats) -> Floats:
        """Each agent's γ²/μ."""
        return np.asarray(multipliers[: self.theta].reshape(2, -1).sum(axis=0))

    def peak(self, outputs: Matrix, columns: slice, *, is_rough: bool = False) -> float:
        weights = np.full(self.width, np.inf)
        weights[columns] = 1
        peak = self.response.typical_peak if is_rough else self.response.peak
        return peak(outputs, weights[self.order :])

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """Roughly what γ²/μ and θ² will come to."""
        errors, signals = (
            self.peak(self.costs, c) for c in (self.error_columns, self.signal_columns)
        )
        return errors or 1.0, signals or 1.0

    def only(self, kept: Flags) -> "Inequality":
        """With the other signals and channels at 0."""
        sectors, kept = self.sectors, kept | (np.arange(self.width) < self.error_columns.stop)
        return replace(
            self,
            rates=self.rates[:, kept],
            costs=self.costs[:, kept],
            signal_count=int(kept[self.signal_columns].sum()),
            sectors=replace(
                sectors,
                outputs=sectors.outputs[:, kept],
                arguments=sectors.arguments[:, kept],
                columns=np.cumsum(kept)[sectors.columns] - 1,
            ),
        )

    @cached_property
    def terms(self) -> Terms:
        sectors, numbers = self.sectors, {name: k for k, name in enumerate(self.receivers)}
        held = [numbers[each.sender] + each.is_own * len(numbers) for each in self.errors]
        held += [self.theta] * self.signal_count
        shares = [1 if each.is_own else 1 / self.receivers[each.sender] for each in self.errors]
        shares += [1] * self.signal_count
        columns = np.arange(self.order, self.signal_columns.stop)
        alone = sparse.eye_array(self.width, format="csr")[columns]

        p, a = sectors.outputs, sectors.arguments
        has_low, has_high = np.isfinite(sectors.low), np.isfinite(sectors.high)
        above = diagonal(has_low) @ p - diagonal(np.where(has_low, sectors.low, -1)) @ a
        below = diagonal(np.where(has_high, sectors.high, 1)) @ a - diagonal(has_high) @ p
        rates = a[sectors.integrals][:, : self.order] @ self.rates
        owners = np.array([*held, *range(self.theta + 1, self.multiplier_count)], dtype=np.int64)
        places = np.append(columns, sectors.columns), owners[: len(held) + len(has_low)]
        shape = self.width, self.multiplier_count
        return Terms(
            stacked([-diagonal(shares) @ alone, above, 2 * p[sectors.integrals]]),
            stacked([alone, below, rates]),
            owners,
            sparse.csr_array((np.append(shares, has_low & has_high), places), shape),
        )

    def form(self, multipliers: Floats, margin: float) -> Matrix:
        """The left side less the right, but for ξᵀPξ's rate. The margin is a share of its terms."""
        terms = self.terms
        half = terms.left.T @ diagonal(multipliers[terms.owners] / 2) @ terms.right
        room = diagonal(margin * (terms.grip @ multipliers))
        return sparse.csr_array(half + half.T + (1 + margin) * (self.costs.T @ self.costs) + room)

    def holds(self, solution: Solution) -> bool:
        """With room to spare, as a share of each term, so that no unit counts."""
        n, p = self.order, solution.p
        form, flow = self.form(solution.multipliers, _REQUIRED_MARGIN), p @ self.rates
        if (inputs := whitening(-form[n:, n:])) is None:
            return False
        across = (flow[:, n:] + form[:n, n:]) @ inputs
        rest = flow[:, :n] + flow[:, :n].T + form[:n, :n] + across @ across.T
        return cholesky(-rest - _REQUIRED_MARGIN * self.decay * p) is not None


def cholesky(matrix: Floats) -> Floats | None:
    """R with RᵀR = matrix, which exists only if every eigenvalue is positive."""
    try:
        root = np.linalg.cholesky((matrix + matrix.T) / 2).T.astype(float)
    except np.linalg.LinAlgError:
        return None
    return root if np.isfinite(root).all() else None


def whitening(matrix: Matrix) -> Matrix | None:
    """W with Wᵀ·matrix·W = 1. Only the inputs of one agent meet, so it falls into small blocks."""
    _, groups = connected_components(matrix != 0, directed=False)
    order = np.argsort(groups, kind="stable")
    ends, matrix, blocks = np.cumsum(np.bincount(groups)).tolist(), matrix[order][:, order], []
    for first, last in zip([0, *ends], ends, strict=False):
        if (root := cholesky(matrix[first:last, first:last].toarray())) is None:
            return None
        blocks.append(sparse.coo_array(solve_triangular(root, np.eye(last - first))))
    return sparse.block_diag(blocks, format="csr")[np.argsort(order)]
