"""The matrix inequality of the paper's Condition 2.

With V = ξᵀPξ, L = 0 and H = |y'| it is

    V' + |costs|² ≤ θ²|v|² + Σ gᵢ|e_out,i|² + Σ oᵢ|e_own,i|²,   γᵢ²/μᵢ = Nᵢ·gᵢ + oᵢ

The costs are √ρ·z, every y', and the root of every ς.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from petc_master.arrays import Floats
from petc_master.closed_loop.loop import Error
from petc_master.closed_loop.scaling import in_units, natural_scales
from petc_master.errors import import_extra

# The mean of γ²/μ counts this much beside the largest, which settles the agents that have room.
_WEIGHT_OF_MEAN = 0.02
# No agent's γ²/μ goes below this share of the largest, so that every τ_max stays finite.
_LEAST_SHARE = 0.01
# With no gain asked for, γ²/μ may grow by this factor for the sake of a small one.
_ROOM_FOR_GAIN = 1.2
_MOST_SECONDS = 120.0


@dataclass(frozen=True)
class Solution:
    p: Floats
    ratios: dict[str, float]  # γ²/μ
    own_shares: dict[str, float]  # the part of that which is o
    theta_squared: float


@dataclass(frozen=True)
class Inequality:
    """Both matrices act on (ξ, e, v)."""

    rates: Floats
    costs: Floats
    errors: list[Error]
    receivers: dict[str, int]

    @property
    def order(self) -> int:
        return len(self.rates)

    @property
    def error_columns(self) -> slice:
        return slice(self.order, self.order + len(self.errors))

    @property
    def signal_columns(self) -> slice:
        return slice(self.order + len(self.errors), self.rates.shape[1])

    def peak(self, outputs: Floats, columns: slice) -> float:
        """About the largest squared gain from those columns, over frequency."""
        n = self.order
        a, b, c, d = self.rates[:, :n], self.rates[:, columns], outputs[:, :n], outputs[:, columns]
        if not d.size:
            return 0.0
        poles = np.linalg.eigvals(a)
        sweep = np.geomspace(np.abs(poles).min() / 10, np.abs(poles).max() * 100, 40)
        responses = (
            c @ np.linalg.solve(1j * frequency * np.eye(n) - a, b) + d
            for frequency in (0, *sweep, *np.abs(poles.imag))
        )
        return max(float(np.linalg.norm(response, 2)) for response in responses) ** 2

    def worst_eigenvalue(self, solution: Solution) -> float:
        """Of the left side less the right, in units that make 1 a large value. It must be < 0."""
        weights = []
        for error in self.errors:
            own, receivers = solution.own_shares[error.sender], self.receivers[error.sender]
            share = own if error.is_own else (1 - own) / receivers
            weights.append(share * solution.ratios[error.sender])
        weights += [solution.theta_squared] * (self.rates.shape[1] - self.signal_columns.start)
        flow = np.eye(self.rates.shape[1], self.order) @ solution.p @ self.rates
        matrix = flow + flow.T + self.costs.T @ self.costs - np.diag([0] * self.order + weights)
        return float(np.linalg.eigvalsh(self._units.T @ matrix @ self._units).max())

    def solve(self, theta_squared: float | None, margin: float) -> Solution | None:
        """With the least γ²/μ. None if the solver finds nothing."""
        if not self.rates[:, self.signal_columns].size:
            return self._minimise(margin, 0.0)
        if theta_squared is not None:
            return self._minimise(margin, theta_squared)
        columns = self.signal_columns.start
        undisturbed = Inequality(
            self.rates[:, :columns], self.costs[:, :columns], self.errors, self.receivers
        )
        best = undisturbed.solve(None, margin)
        return best and self._minimise(margin, None, max(best.ratios.values()) * _ROOM_FOR_GAIN)

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        """Roughly what γ²/μ and θ² will come to."""
        errors, signals = (
            self.peak(self.costs, c) for c in (self.error_columns, self.signal_columns)
        )
        return errors or 1.0, signals or 1.0

    @cached_property
    def _units(self) -> Floats:
        """Coordinates in which every term is near 1, whatever the plant's units and speed."""
        n = self.order
        scales = natural_scales(self.rates[:, :n], self.costs[:, :n])
        a = in_units(self.rates[:, :n], scales)
        c = self.costs[:, :n] * scales
        decay = -np.linalg.eigvals(a).real.max()
        cost = c.T @ c + 1e-6 * np.linalg.norm(c, 2) ** 2 * np.eye(n)
        gramian = solve_continuous_lyapunov(a.T + decay / 2 * np.eye(n), -cost)
        sizes, axes = np.linalg.eigh(cost + decay * (gramian + gramian.T) / 2)
        sizes = np.maximum(sizes, 1e-14 * sizes.max())
        counts = len(self.errors), self.rates.shape[1] - self.signal_columns.start
        others = np.diag(np.repeat(self._sizes, counts) ** -0.5)
        units: Floats = block_diag(scales[:, None] * axes / np.sqrt(sizes), others)
        return units

    def _minimise(
        self, margin: float, theta_squared: float | None, most_ratio: float | None = None
    ) -> Solution | None:
        """γ²/μ for a given θ², or else θ² within `most_ratio`."""
        cp: Any = import_extra("cvxpy", "design", "--synthesize")
        n, units, (error_size, signal_size) = self.order, self._units, self._sizes
        to_units = np.linalg.inv(units[:n, :n])
        rates, costs = to_units @ self.rates @ units, self.costs @ units
        poles = np.abs(np.linalg.eigvals(rates[:, :n]))
        speed = np.sqrt(poles.min() * poles.max())
        width, names = rates.shape[1], list(self.receivers)

        # The first half of `parts` is N·g for each agent, the second o.
        p, parts = cp.Variable((n, n), symmetric=True), cp.Variable(2 * len(names), nonneg=True)
        largest, theta = cp.Variable(), cp.Variable(nonneg=True)
        ratios = parts[: len(names)] + parts[len(names) :]
        spread = np.zeros((width, 2 * len(names)))
        for row, error in enumerate(self.errors, start=n):
            column = names.index(error.sender) + error.is_own * len(names)
            spread[row, column] = 1 if error.is_own else 1 / self.receivers[error.sender]
        on_signals = 1.0 * (np.arange(width) >= self.signal_columns.start)
        flow = np.eye(width, n) @ p @ (rates / speed)
        matrix = flow + flow.T + costs.T @ costs - cp.diag(spread @ parts + on_signals * theta)
        constraints = [
            matrix << -margin * np.eye(width),
            ratios <= largest,
            ratios >= _LEAST_SHARE * largest,
        ]
        objective = _WEIGHT_OF_MEAN * cp.sum(ratios) / len(names)
        if most_ratio is None:
            constraints.append(theta == (theta_squared or 0.0) / signal_size)
            objective += largest
        else:
            constraints.append(largest <= most_ratio / error_size)
            objective += theta
        try:
            with warnings.catch_warnings(action="ignore"):  # the eigenvalues decide, not its doubts
                problem = cp.Problem(cp.Minimize(objective), constraints)
                problem.solve(cp.CLARABEL, time_limit=_MOST_SECONDS, max_threads=1)
        except cp.SolverError:
            return None
        if p.value is None or not (ratios.value > 0).all():
            return None
        own_shares = np.clip(parts.value[len(names) :] / ratios.value, 0, 1)
        return Solution(
            p=to_units.T @ p.value @ to_units / speed,
            ratios=dict(zip(names, (ratios.value * error_size).tolist(), strict=True)),
            own_shares=dict(zip(names, own_shares.tolist(), strict=True)),
            theta_squared=float(theta.value) * signal_size,
        )
