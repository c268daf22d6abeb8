"""The directions in which the linearised loop comes nearest to breaking the inequality.

Random points would not find them among the thousands of coordinates of a large network.
"""

from functools import partial

import numpy as np
from scipy import sparse

from petc_master.arrays import Floats
from petc_master.checker.inequality import Inequality, Prices
from petc_master.checker.loop import Agent
from petc_master.checker.rates import names_of, value_of
from petc_master.checker.slopes import curvature, quick
from petc_master.scenario.expressions import Name, Node

_STARTS, _ROUNDS = 3, 30


class Directions:
    def __init__(self, inequality: Inequality, random: np.random.Generator) -> None:
        """`units` has a fair size for each coordinate of a point, and `worst` the directions."""
        storage, slopes, prices = inequality.storage, inequality.slopes, inequality.prices
        errors, signals = inequality.errors, inequality.signals
        costs, curved = _costs(inequality)
        hessian = storage.root.T @ storage.root + curved.toarray()
        costs, rates, back = quick(costs), quick(slopes.rates), quick(slopes.rates.T)

        def pull(points: Floats) -> Floats:
            """Half the gradient of all but the errors' price."""
            found = costs @ points + back @ (hessian @ points[inequality.states])
            found[inequality.states] += hessian @ (rates @ points)
            return np.asarray(found)

        # The states and signals that are worst for given errors follow from one linear system.
        n, rank = storage.axes.shape
        supplied = np.abs(costs.diagonal()[signals])
        basis = np.zeros((errors.start, rank + len(supplied)))
        basis[:n, :rank] = storage.axes
        basis[n:, rank:] = np.diag(np.where(supplied, supplied, 1) ** -0.5)
        flow = basis[:n].T @ hessian @ (rates[:, : errors.start] @ basis)
        form = flow + flow.T + basis.T @ (costs[: errors.start, : errors.start] @ basis)
        power = float(np.median(np.abs(form.diagonal()[:rank]))) or storage.usual
        scales = np.append(np.ones(rank), np.full(len(supplied), np.sqrt(power)))
        values, vectors = np.linalg.eigh(form * np.outer(scales, scales))
        vectors = basis * scales @ vectors
        weights = 1 / np.maximum(np.abs(values), 1e-14 * np.abs(values).max() or 1)[:, None]
        error_units = np.sqrt(power / prices.factors[prices.copy_of])
        self.units = np.concatenate([storage.units, (basis * scales)[n:].sum(axis=1), error_units])

        points = np.zeros((inequality.width, _STARTS))
        points[errors] = error_units[:, None] * random.normal(size=points[errors].shape)
        for _ in range(_ROUNDS):
            points[: errors.start] = 0
            points[: errors.start] = vectors @ (
                weights * (vectors.T @ pull(points)[: errors.start])
            )
            before = points / (np.abs(points / self.units[:, None]).max(axis=0) + 1e-300)
            points[errors] = _best_errors(prices, pull(before)[errors])
        unforced = np.zeros((inequality.width, 1))
        unforced[: errors.start, 0] = vectors[:, -1]
        self.worst = np.nan_to_num(np.hstack([before, unforced]))


def _best_errors(prices: Prices, pulls: Floats) -> Floats:
    """Those that gain most less their price. Up to the own error's size, a link's are free."""
    sizes = np.sqrt(prices.by_copy @ pulls**2)
    alone, is_own = sizes / prices.factors[:, None], prices.is_own[:, None]
    own = np.full_like(alone, np.inf)
    for _ in range(3):
        is_free = is_own | (alone <= own)
        count = prices.by_sender @ (1.0 * is_free * prices.counts[:, None])
        own = (prices.by_sender @ (alone * is_free) / np.maximum(count, 1))[prices.senders]
    lengths = np.where(is_own, own, np.maximum(alone, own))
    return np.asarray(pulls * (lengths / np.where(sizes, sizes, np.inf))[prices.copy_of])


def _costs(inequality: Inequality) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The quadratic forms of the costs less the supply, and of V's integrals."""
    loop, slopes, storage = inequality.loop, inequality.slopes, inequality.storage
    weights, blocks = np.zeros(len(loop.reads)), []
    units = slopes.read_units[loop.originals]

    def varsigma(agent: Agent, node: Node, held: Floats) -> Floats:
        return loop.held_formulas(agent, [node], held)

    for agent, feeds, weight in zip(
        loop.agents, inequality.feeds, inequality.rate_weights, strict=True
    ):
        np.add.at(weights, loop.outputs[agent.name], weight)
        at_rest = slopes.held_at_rest[agent.rows]
        blocks.append(curvature(partial(varsigma, agent, feeds[0]), at_rest, units[agent.rows]))
    errors = sparse.eye_array(len(units), inequality.width, k=inequality.errors.start)
    held = slopes.reads[loop.originals] + errors
    costs = slopes.read_rates.T @ sparse.diags_array(weights) @ slopes.read_rates
    costs += held.T @ sparse.block_diag(blocks) @ held

    def of_reads(nodes: list[Node]) -> sparse.csr_array:
        if not nodes:
            return sparse.csr_array((inequality.width,) * 2)
        form = sparse.lil_array((len(loop.reads),) * 2)
        for node in nodes:
            names = names_of(node)
            rows = [loop.read_row[loop.port(name)] for name in names]
            function = partial(_with_names, node, names)
            if rows:
                found = curvature(function, inequality.reads_at_rest[rows], slopes.read_units[rows])
                for (i, j), entry in np.ndenumerate(found):
                    form[rows[i], rows[j]] += entry
        return sparse.csr_array(slopes.reads.T @ form.tocsr() @ slopes.reads)

    costs += of_reads(inequality.z_costs) - of_reads(inequality.supply)
    return sparse.csr_array(costs), of_reads(storage.others)[inequality.states, inequality.states]


def _with_names(node: Node, names: list[Name], values: Floats) -> Floats:
    return np.asarray(value_of(node, dict(zip(names, values, strict=True)).__getitem__))
