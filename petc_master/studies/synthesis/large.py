"""A large loop: the multipliers from its frequency response, and P from one Riccati equation.

By the Kalman–Yakubovich–Popov lemma a P exists exactly if, at every frequency, the inequality holds
for the waves that the loop can carry. Each wave that breaks it becomes a small inequality for the
multipliers, until none is left. Like agents share their multipliers, so those are few.
"""

from collections.abc import Hashable

import numpy as np
from scipy import sparse
from scipy.linalg import schur

from petc_master.arrays import Floats, Integers
from petc_master.studies.synthesis.inequality import Inequality, Solution, whitening
from petc_master.studies.synthesis.program import Block, Goal, best_multipliers, block_of
from petc_master.studies.synthesis.response import Waves

MARGINS = (1e-2, 1e-1)
_MOST_ROUNDS, _WAVES_PER_ROUND = 80, 4
# The solver's work grows with the sixth power of the number of kinds.
_MOST_KINDS = 8
_FLOOR = 1e-3


def solve(inequality: Inequality, goal: Goal, margin: float, *, needs_p: bool) -> Solution | None:
    response, labels = inequality.response, _labels(inequality)
    groups = _groups(inequality, labels)
    random = np.random.default_rng(0)
    weights = np.zeros(len(groups))
    blocks = [
        _cut(inequality, labels, groups, each, random.normal(size=len(groups)), weights, margin)
        for each in (*response.frequencies[:30:6], np.inf)
    ]
    active: list[float] = []
    for _ in range(_MOST_ROUNDS):
        if (multipliers := best_multipliers(inequality, goal, labels, blocks, _FLOOR)) is None:
            return None
        form, weights = inequality.form(multipliers, margin / 2), _weights(inequality, multipliers)

        def breaking(frequencies: list[float]) -> list[tuple[float, float, Waves]]:
            found = ((each, *response.worst(each, form, weights)) for each in frequencies)  # noqa: B023
            return sorted((each for each in found if each[1] > 0), key=lambda each: -each[1])

        others = [each for each in response.frequencies if each not in active]
        if not (waves := breaking(active) or breaking(others)):
            if not needs_p:
                return Solution(np.zeros(0), multipliers)
            p, missed = _riccati(inequality, multipliers, weights, margin / 4)
            if p is not None:
                return Solution(p, multipliers)
            if not (waves := breaking(missed)):
                return None
        # The worst, and others spread over the rest.
        for frequency, _, wave in waves[:: -(-len(waves) // _WAVES_PER_ROUND)]:
            blocks.append(_cut(inequality, labels, groups, frequency, wave, weights, margin))
            active += [frequency] * (frequency not in active)
    return None


def _labels(inequality: Inequality) -> Integers:
    """A number for each multiplier, the same for those that are to be equal."""

    def few(*choices: list[Hashable]) -> list[Hashable]:
        return next((each for each in choices if len(set(each)) <= _MOST_KINDS), choices[-1])

    sectors = inequality.sectors
    agents = few(list(inequality.receivers), *map(list, zip(*inequality.kinds, strict=True)))
    roles = [kind[0] if isinstance(kind, tuple) else kind for kind in sectors.kinds]
    of_sectors = few(list(range(len(roles))), list(sectors.kinds), roles)
    # An open side changes what a multiplier means.
    of_sectors = list(zip(of_sectors, np.isinf(sectors.low), np.isinf(sectors.high), strict=True))
    keys: list[Hashable] = [(part, kind) for part in ("g", "o") for kind in agents]
    keys += ["θ", *(("s", kind) for kind in of_sectors)]
    keys += [("λ", of_sectors[row]) for row in sectors.integrals]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys])


def _groups(inequality: Inequality, labels: Integers) -> Integers:
    """For each input, the label of a multiplier that holds it."""
    owners, groups = inequality.terms.owners, np.zeros(inequality.width, dtype=np.int64)
    columns = np.arange(inequality.order, inequality.signal_columns.stop)
    columns = np.append(columns, inequality.sectors.columns)
    groups[columns] = labels[owners[: len(columns)]]
    return groups[inequality.order :]


def _weights(inequality: Inequality, multipliers: Floats) -> Floats:
    """For each input, the size of the terms that it is in."""
    terms, costs = inequality.terms, inequality.costs
    sizes = abs(terms.left * terms.right).T @ np.abs(multipliers[terms.owners])
    sizes = np.maximum(sizes, (costs * costs).sum(axis=0))[inequality.order :]
    return np.asarray(np.maximum(sizes, 1e-12 * sizes.max()))


def _cut(
    inequality: Inequality,
    labels: Integers,
    groups: Integers,
    frequency: float,
    wave: Waves | Floats,
    weights: Floats,
    margin: float,
) -> Block:
    """For every mix of the wave's parts, which says far more than the wave alone."""
    parts = wave[:, None] * (groups[:, None] == np.unique(groups))
    basis = inequality.response.whole(frequency, parts)
    sizes = (np.abs(inequality.costs @ basis) ** 2).sum(axis=0) + weights @ np.abs(parts) ** 2
    kept = sizes >= 1e-12 * sizes.max()
    return block_of(inequality, labels, (basis / np.sqrt(sizes + 1e-300))[:, kept], margin)


def _riccati(
    inequality: Inequality, multipliers: Floats, weights: Floats, margin: float
) -> tuple[Floats | None, list[float]]:
    """P, or else frequencies at which the inequality may fail."""
    n, rates, form = inequality.order, inequality.rates, inequality.form(multipliers, margin)
    if (inputs := whitening(-form[n:, n:])) is None:
        return None, [np.inf]
    b, across, eye = rates[:, n:] @ inputs, form[:n, n:] @ inputs, sparse.eye_array(n)
    # A little of every state, and a little decay, leave room where the costs see nothing.
    states = sparse.eye_array(n, inequality.width, format="csr")
    little = margin / 4 / (inequality.response.peak(states, weights) or 1.0)
    a = (rates[:, :n] + b @ across.T + 1e-5 * inequality.decay * eye).toarray()
    g, q = (b @ b.T).toarray(), (form[:n, :n] + across @ across.T + little * eye).toarray()
    balance = np.sqrt(np.abs(q).max() / (np.abs(g).max() or 1.0))
    try:
        t, vectors, count = schur(np.block([[a, balance * g], [-q / balance, -a.T]]), sort="lhp")
    except np.linalg.LinAlgError:
        return None, []
    swings = np.sqrt(np.abs(np.diag(t, 1) * np.diag(t, -1)))
    crossings = np.sort(swings[np.abs(np.diag(t)[1:]) < 1e-7 * swings])
    if count != n or crossings.size:
        return None, ((crossings[1:] + crossings[:-1]) / 2)[:40].tolist()
    p: Floats = balance * np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T)
    return (p + p.T) / 2, []
