"""What moves between events, and what changes at events only."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import casadi

from petc_master.modelica.flat.graph import FALSE, Scalar, is_linear, jacobian, substituted
from petc_master.modelica.flat.model import Delay, FlatModel, Variable
from petc_master.modelica.structure.sorting import Block


class Motion:
    def __init__(self, model: FlatModel, blocks: Sequence[Block]) -> None:
        self._model = model
        roots = [v for v in model.variables if v.derivative or v.role in ("time", "input")]
        self._follows = {root: frozenset([root]) for root in roots}
        self._eventful = {v for v in model.variables if v.is_held}
        self._in_time = {model.time: model.time.symbol}  # what is linear in time between events
        self.resting: set[Block] = set()  # need be computed at events only
        self.timed: set[Block] = set()  # relations with a slope and an offset in time
        self.blocks = [self._classified(block) for block in blocks]

    def follows(self, variables: Iterable[Variable]) -> frozenset[Variable]:
        """The states, inputs, delays and time that these variables follow between events."""
        return frozenset[Variable]().union(*(self._follows.get(v, ()) for v in variables))

    def moves(self, variables: Iterable[Variable]) -> bool:
        """Whether they can change while the inputs are held."""
        return any(root.role != "input" for root in self.follows(variables))

    def _classified(self, block: Block, *, alone: bool = True) -> Block:
        if block.parts:
            return replace(
                block, parts=tuple(self._classified(p, alone=False) for p in block.parts)
            )
        roots, first = self.follows(block.reads), block.unknowns[0]
        if alone and roots == {self._model.time} and not block.is_loop:
            line = (
                self._line(block.expressions[0])
                if block.is_relation or not block.operator
                else None
            )
            if line is not None and block.is_relation:
                block = self._timed(block, line)
            elif line is not None and first.is_continuous:
                self._in_time[first] = line
        is_held = all(v.is_held for v in block.unknowns)
        if self._eventful.intersection(block.reads):
            self._eventful.update(block.unknowns)
        if block.is_relation:
            is_resting = alone and (not roots or block in self.timed)
        else:
            is_resting = is_held or (not roots and first in self._eventful)
        if is_resting:
            self.resting.add(block)
        if isinstance(block.operator, Delay):
            roots |= {first}
        if not is_held:
            self._follows.update(dict.fromkeys(block.unknowns, roots))
        return block

    def _line(self, expression: Scalar) -> Scalar | None:
        moving = [v for v in self._model.variables_in([expression]) if self._follows.get(v)]
        if not all(variable in self._in_time for variable in moving):
            return None
        (line,) = substituted(
            [expression], [v.symbol for v in moving], [self._in_time[v] for v in moving]
        )
        return line if is_linear(line, self._model.time.symbol) else None

    def _timed(self, block: Block, line: Scalar) -> Block:
        time = self._model.time.symbol
        terms = [casadi.densify(jacobian(line, time)), casadi.substitute(line, time, FALSE)]
        reads = [self._model.time, *self._model.variables_in(terms)]
        self.timed.add(timed := replace(block, expressions=terms, reads=reads))
        return timed
