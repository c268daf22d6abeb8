"""The loop's slopes at rest. They guide the search and solve the wiring."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from petc_master.arrays import Floats
from petc_master.checker.loop import Loop
from petc_master.checker.storage import Storage

Function = Callable[[Floats], Floats]
_STEP = 1e-5
_MOST_CURVED = 40


class Slopes:
    """`rates` and `reads` act on the states' distances from rest, the signals and the errors."""

    def __init__(self, loop: Loop, storage: Storage) -> None:
        rest, inputs = storage.rest, loop.first_inputs.copy()
        reads = loop.all_of_states(rest[:, None], inputs[:, None])
        self.held_at_rest = held = reads[loop.originals, 0]
        inputs[loop.signal_rows] = 0
        inputs[loop.wired] = ((loop.wires @ reads)[loop.wired] + loop.offsets)[:, 0]
        for agent in loop.agents:
            inputs[agent.inputs] = loop.held_formulas(agent, agent.laws, held[agent.rows, None])[
                :, 0
            ]
        self.inputs_at_rest = inputs = np.where(np.isfinite(inputs), inputs, loop.first_inputs)

        blocks = []
        for part in loop.parts.values():
            point = np.append(rest[part.states], inputs[part.inputs])
            units = np.append(
                storage.units[part.states], np.maximum(np.abs(inputs[part.inputs]), 1)
            )
            found = _jacobian(partial(part.plant, reads=part.names, rates=True), point, units)
            n = len(part.plant.states)
            blocks.append((found[:n, :n], found[:n, n:], found[n:, :n], found[n:, n:]))
        loop.failure()
        a, b, c, d = (_diagonal(each) for each in zip(*blocks, strict=True))
        self.read_units = abs(c) @ storage.units
        self.read_units[self.read_units == 0] = 1
        self.read_terms = abs(c)
        units = self.read_units[loop.originals]
        gains = _diagonal(
            _jacobian(
                partial(loop.held_formulas, each, each.laws), held[each.rows], units[each.rows]
            )
            for each in loop.agents
        )
        eye = sparse.eye_array(len(inputs), format="csc")
        laws = eye[:, [row for each in loop.agents for row in each.inputs]] @ gains
        feedback = (
            loop.wires + laws @ sparse.eye_array(len(loop.reads), format="csr")[loop.originals]
        )
        driven = sparse.hstack([feedback @ c, eye[:, loop.signal_rows], laws], format="csc")
        # Where a connection's source follows an input directly, the wiring is an equation.
        self.solve_wiring: Function = lambda gaps: gaps
        if (through := loop.wires @ d).count_nonzero():
            driven = sparse.csc_array(spsolve(sparse.csc_array(eye - through), driven))
            self.solve_wiring = splu(sparse.csc_array(eye - through)).solve
        states = sparse.eye_array(len(rest), driven.shape[1], format="csr")
        self.rates, self.reads = (
            (a @ states + b @ driven).tocsr(),
            (c @ states + d @ driven).tocsr(),
        )
        self._wired, self._wiring = loop.wired, quick(driven.tocsr()[loop.wired][:, : len(rest)])
        self.read_rates = (c @ self.rates).tocsr()
        # The size of each rate's terms before they cancel.
        self.rate_terms = (abs(a) @ states + abs(b) @ abs(driven)).tocsr()[:, : len(rest)]

    def likely_inputs(self, moves: Floats) -> Floats:
        """Those at rest, but that the connections follow the states to first order."""
        inputs = np.repeat(self.inputs_at_rest[:, None], moves.shape[1], axis=1)
        inputs[self._wired] += self._wiring @ moves
        return inputs


def curvature(function: Function, point: Floats, units: Floats) -> Floats:
    """Half the Hessian. That of very many variables costs too much, and is left at 0."""
    count, steps = len(point), np.diag(100 * _STEP * units)
    if count > _MOST_CURVED:
        return np.zeros((count, count))
    pairs = [(steps[:, :, None] + side * steps[:, None]).reshape(count, -1) for side in (1, -1)]
    values = function(point[:, None] + np.hstack([*pairs, *(-each for each in pairs)]))
    found = (np.array([1, -1, 1, -1]) @ values.reshape(4, -1)).reshape(count, count)
    return _finite(found / (8 * np.outer(steps.diagonal(), steps.diagonal())))


def quick(matrix: sparse.sparray) -> Any:
    """For many products. With a small matrix, a sparse one is all overhead."""
    return matrix.toarray() if np.prod(matrix.shape) < 10_000 else matrix.tocsr()


def _jacobian(function: Function, point: Floats, units: Floats) -> Floats:
    steps = np.diag(_STEP * units + 1e-9 * np.abs(point))
    ahead, behind = np.hsplit(function(point[:, None] + np.hstack([steps, -steps])), 2)
    return _finite((ahead - behind) / (2 * steps.diagonal()))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _diagonal(blocks: Iterable[Floats]) -> sparse.csr_array:
    matrix = sparse.csr_array(sparse.block_diag(list(blocks)))
    matrix.eliminate_zeros()
    return matrix
