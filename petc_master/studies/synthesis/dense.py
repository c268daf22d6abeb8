"""A small loop: one matrix inequality, with P and every multiplier among its unknowns."""

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from petc_master.arrays import Floats
from petc_master.studies.synthesis.inequality import Inequality, Solution
from petc_master.studies.synthesis.program import Block, Goal, best_multipliers, block_of, cvxpy

# The solver is asked for this much room, and for more if its answer fails the check.
MARGINS = (1e-3, 3e-2)


def solve(inequality: Inequality, goal: Goal, margin: float, *, needs_p: bool) -> Solution | None:
    n, width, units = inequality.order, inequality.width, _units(inequality)
    to_units = np.linalg.inv(units[:n, :n])
    poles = np.abs(inequality.poles)
    speed = np.sqrt(poles.min() * poles.max())
    p = cvxpy().Variable((n, n), symmetric=True)
    flow = np.eye(width, n) @ p @ (to_units @ (inequality.rates @ units) / speed)
    labels = np.arange(inequality.multiplier_count)
    block = block_of(inequality, labels, units, 0)
    block = Block(block.constant + margin * np.eye(width), block.slopes, flow + flow.T)
    if (multipliers := best_multipliers(inequality, goal, labels, [block])) is None:
        return None
    return Solution(to_units.T @ p.value @ to_units / speed, multipliers)


def _units(inequality: Inequality) -> Floats:
    """Coordinates in which every term is near 1, whatever the plant's units and speed."""
    n, decay, sectors = inequality.order, inequality.decay, inequality.sectors
    a, c = inequality.rates[:, :n].toarray(), inequality.costs[:, :n].toarray()
    cost = c.T @ c + 1e-6 * np.linalg.norm(c, 2) ** 2 * np.eye(n)
    gramian = solve_continuous_lyapunov(a.T + decay / 2 * np.eye(n), -cost)
    sizes, axes = np.linalg.eigh(cost + decay * (gramian + gramian.T) / 2)
    sizes = np.maximum(sizes, 1e-14 * sizes.max())
    units: Floats = block_diag(axes / np.sqrt(sizes), np.eye(inequality.width - n))
    units[:, inequality.error_columns] *= inequality.sizes[0] ** -0.5
    units[:, inequality.signal_columns] *= inequality.sizes[1] ** -0.5
    for k in range(inequality.signal_columns.stop, inequality.width):
        units[k, k] = (inequality.peak(inequality.costs, slice(k, k + 1)) or 1.0) ** -0.5
    # A channel in a narrow sector is no larger than that makes it.
    for row, column in enumerate(sectors.columns):
        gain = max(-sectors.low[row], sectors.high[row])
        if size := gain * np.linalg.norm(sectors.arguments[[row]] @ units):
            units[column, column] = min(units[column, column], size)
    return units
