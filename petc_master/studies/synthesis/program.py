"""Find the best multipliers under some matrix inequalities, with cvxpy."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.errors import RunError, import_extra
from petc_master.studies.synthesis.inequality import Inequality

# The mean of γ²/μ counts this much beside the largest, which settles the agents that have room.
_WEIGHT_OF_MEAN = 0.02
# No agent's γ²/μ goes below this share of the largest, so that every τ_max stays finite.
_LEAST_SHARE = 0.01
# Only against a hang: the solver's own count of iterations bounds its work.
_MOST_SECONDS = 1800.0


@dataclass(frozen=True)
class Goal:
    """The least of the largest weight·γ²/μ for this θ²; or the least θ² that keeps it so low."""

    weights: Floats
    theta_squared: float = 0.0
    most_ratio: float | None = None


@dataclass(frozen=True)
class Block:
    """constant + Σ unknown·slope + extra ≤ 0."""

    constant: Floats
    slopes: Floats  # the last axis is the unknowns'
    extra: Any = 0


def cvxpy() -> Any:
    return import_extra("cvxpy", "design", "--synthesize")


def block_of(inequality: Inequality, labels: Integers, basis: Any, margin: float) -> Block:
    """`Inequality.form` on the real multiples of these columns. Each label is one unknown."""
    terms = inequality.terms
    left, right, costs = (each @ basis for each in (terms.left, terms.right, inequality.costs))
    slopes = np.zeros((basis.shape[1], basis.shape[1], labels.max() + 1))
    for label in np.unique(labels[terms.owners]):
        rows, grip = labels[terms.owners] == label, terms.grip @ (labels == label)
        half = (left[rows].conj().T @ right[rows]).real / 2
        room = ((basis[grip > 0].conj().T * grip[grip > 0]) @ basis[grip > 0]).real
        slopes[..., label] = half + half.T + margin * room
    return Block((1 + margin) * (costs.conj().T @ costs).real, slopes)


def best_multipliers(
    inequality: Inequality, goal: Goal, labels: Integers, blocks: Sequence[Block], floor: float = 0
) -> Floats | None:
    """Multipliers of one label are equal. `floor` is the least share for a g or o that is used."""
    cp, theta, count = cvxpy(), inequality.theta, len(inequality.receivers)
    effects = np.max([np.abs(block.slopes).max(axis=(0, 1)) for block in blocks], axis=0)
    of_errors = np.unique(labels[:theta])
    used = of_errors[effects[of_errors] > 0]
    effects[of_errors] = effects[of_errors].max()
    sizes = 1 / np.where(effects, effects, 1)
    if goal.most_ratio is not None:  # these then weigh the two against each other
        sizes[of_errors], sizes[labels[theta]] = inequality.sizes

    unknowns, largest = cp.Variable(len(sizes)), cp.Variable()
    agents = np.column_stack([labels[:count], labels[count:theta], goal.weights])
    agents, shares = np.unique(agents, axis=0, return_counts=True)
    ratios = unknowns[agents[:, 0].astype(int)] + unknowns[agents[:, 1].astype(int)]
    ratios = cp.multiply(agents[:, 2], ratios)
    sectors, integrals = inequality.sectors, labels[inequality.first_integral :]
    # An integral must be bounded on the side that V needs it to be.
    upward = [
        *labels[: inequality.first_integral],
        *integrals[np.isinf(sectors.high[sectors.integrals])],
    ]
    downward = integrals[np.isinf(sectors.low[sectors.integrals])]
    constraints = [
        unknowns[np.unique(upward)] >= 0,
        *(unknowns[label] <= 0 for label in np.unique(downward)),
        unknowns[used] >= floor * largest,
        ratios <= largest,
        ratios >= _LEAST_SHARE * largest,
    ]
    for block in blocks:
        side = len(block.constant)
        varying = (block.slopes * sizes).reshape(side * side, -1) @ unknowns
        matrix = block.constant + cp.reshape(varying, (side, side), order="C") + block.extra
        constraints.append(matrix << 0)
    objective = _WEIGHT_OF_MEAN * (shares @ ratios) / count
    if goal.most_ratio is None:
        constraints.append(unknowns[labels[theta]] == goal.theta_squared / sizes[labels[theta]])
        objective += largest
    else:
        constraints.append(largest <= goal.most_ratio / sizes[labels[0]])
        objective += unknowns[labels[theta]]
    try:
        with warnings.catch_warnings(action="ignore"):  # the check decides, not its doubts
            problem = cp.Problem(cp.Minimize(objective), constraints)
            problem.solve(cp.CLARABEL, time_limit=_MOST_SECONDS, max_threads=1)
    except cp.SolverError:
        return None
    if problem.solver_stats.solve_time >= _MOST_SECONDS:
        raise RunError(
            f"the design's solver did not end within {_MOST_SECONDS:g} s\n"
            "Design for fewer agents or states, or on a faster computer."
        )
    if unknowns.value is None or not (ratios.value > 0).all():
        return None
    found: Floats = unknowns.value * sizes
    found[upward] = np.maximum(found[upward], 0)
    found[downward] = np.minimum(found[downward], 0)
    return found[labels]
