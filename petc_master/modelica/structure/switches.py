"""Where a solver must stop although the model asks for no event."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import casadi

from petc_master.modelica.flat.graph import COMPARISONS, Scalar, both, nodes
from petc_master.modelica.flat.model import FlatModel, Relation, Variable
from petc_master.modelica.structure.motion import Motion
from petc_master.modelica.structure.sorting import Block

_AT_ZERO, _AT_INTEGERS = Relation(), Relation("integers")
_STEPS = (*COMPARISONS, casadi.OP_SIGN, casadi.OP_FLOOR, casadi.OP_CEIL)
_WAVES = (casadi.OP_SIN, casadi.OP_COS)
_WIDEST_EXPONENT = 50
_TURNING = (casadi.OP_SQ, casadi.OP_POW, casadi.OP_CONSTPOW, casadi.OP_COSH, casadi.OP_TANH)
# How a node moves between its operands' switches. That of an operation is the highest of those.
_STILL, _WITH_INPUTS, _WITH_TIME, _WITH_STATES = range(4)
_MOTIONS = {"input": _WITH_INPUTS, "time": _WITH_TIME}
Found: TypeAlias = Iterator[tuple[Scalar, Relation]]


def find_switches(model: FlatModel, motion: Motion, blocks: Iterable[Block]) -> list[list[Block]]:
    """The kinks, the turning points and the phases, each as a relation that nothing reads."""
    graphs = [
        _Graph(model, motion, b)
        for b in blocks
        if b not in motion.resting and motion.moves(b.reads)
    ]
    return [_distinct(graphs, kind) for kind in (_Graph.kinks, _Graph.turns, _Graph.phases)]


def find_input_jumps(model: FlatModel, motion: Motion, blocks: Iterable[Block]) -> list[Block]:
    """Steps such as sign(u). Held inputs never cross them, but an importer's may."""
    fed = (b for b in blocks if any(root.role == "input" for root in motion.follows(b.reads)))
    graphs = [_Graph(model, motion, block) for block in fed if block not in motion.resting]
    return _distinct(graphs, _Graph.input_jumps)


def _distinct(graphs: list["_Graph"], candidates: Callable[["_Graph"], Found]) -> list[Block]:
    found: dict[object, Block] = {}
    for graph in graphs:
        for value, relation in candidates(graph):
            switch = Block(
                [Variable("switch", graph.place)], [value], [], graph.place, operator=relation
            )
            found.setdefault((relation, _form(value)), switch)
    return list(found.values())


def _form(node: Scalar, depth: int = 2) -> object:
    """Equal for expressions that are written alike."""
    if node.is_constant():
        return float(node)
    if not depth or node.is_symbolic():
        return (node.element_hash(),)
    return node.op(), *(_form(node.dep(i), depth - 1) for i in range(node.n_dep()))


class _Graph:
    def __init__(self, model: FlatModel, motion: Motion, block: Block) -> None:
        self.place = block.place
        self._shaping = list(block.expressions) if block.is_relation else []
        self._moving: list[tuple[Scalar, int, list[Scalar], list[int]]] = []
        self._users: dict[int, list[tuple[int, list[Scalar]]]] = defaultdict(list)
        moves: dict[int, int] = {}
        for node, below in nodes(block.expressions):
            op, how = node.op(), [moves[operand.element_hash()] for operand in below]
            if op == casadi.OP_PARAMETER:
                roots = motion.follows([model.variable_of(node)])
                how = [_MOTIONS.get(root.role, _WITH_STATES) for root in roots]
            elif any(how):
                for operand in below:
                    self._users[operand.element_hash()].append((op, below))
                self._moving.append((node, op, below, how))
                self._shaping += [node] if op in (casadi.OP_EXP, *COMPARISONS) else []
            moves[node.element_hash()] = _STILL if op in _STEPS else max(how, default=_STILL)

    def kinks(self) -> Found:
        """Jumps and kinks within noEvent(), functions, abs() and their kin."""
        return self._branches(lambda op, how: how > _WITH_INPUTS)

    def input_jumps(self) -> Found:
        return self._branches(lambda op, how: how == _WITH_INPUTS and op in _STEPS)

    def _branches(self, is_wanted: Callable[[int, int], bool]) -> Found:
        for _, op, below, how in self._moving:
            if not is_wanted(op, max(how)):
                continue
            if op == casadi.OP_LT:
                yield below[0] - below[1], _AT_ZERO
            elif op in (*COMPARISONS, casadi.OP_FMIN, casadi.OP_FMAX):
                yield below[1] - below[0], _AT_ZERO
            elif op in (casadi.OP_FABS, casadi.OP_SIGN, casadi.OP_ATAN2):
                yield -below[0], _AT_ZERO
            elif op in (casadi.OP_FLOOR, casadi.OP_CEIL):
                yield (below[0] if op == casadi.OP_FLOOR else -below[0]), _AT_INTEGERS

    def turns(self) -> Found:
        """A long step could pass over a narrow pulse without ever seeing it. So stop at the turning
        points of functions of time alone, and at those of a square or a wave within exp() or a
        comparison."""
        shaping = {node.element_hash() for node, _ in nodes(self._shaping)}
        for node, op, below, how in self._moving:
            if max(how) == _WITH_INPUTS:
                continue
            is_in_pulse = node.element_hash() in shaping
            if (op == casadi.OP_SQ and is_in_pulse) or (op in _TURNING and how[0] == _WITH_TIME):
                yield below[0], _AT_ZERO
            elif op in _WAVES and (is_in_pulse or how[0] == _WITH_TIME):
                phase = below[0] / math.pi + (0.5 if op == casadi.OP_SIN else 0)
                yield self._while_felt(node, phase), _AT_INTEGERS
            elif op == casadi.OP_MUL and how == [_WITH_TIME, _WITH_TIME]:
                yield from ((self._while_felt(factor, factor), _AT_ZERO) for factor in below)

    def phases(self) -> Found:
        """What no step may move far: the angle of a wave that follows a state, and an exponent
        while it matters."""
        for _, op, below, how in self._moving:
            if op in _WAVES and how[0] == _WITH_STATES:
                yield below[0], _AT_ZERO
            elif op == casadi.OP_EXP and how[0] > _WITH_INPUTS:
                yield (
                    casadi.fmax(-_WIDEST_EXPONENT, casadi.fmin(below[0], _WIDEST_EXPONENT)),
                    _AT_ZERO,
                )

    def _while_felt(self, node: Scalar, value: Scalar) -> Scalar:
        """A wave whose amplitude has died away to zero needs no more stops."""
        match self._users[node.element_hash()]:
            case [(casadi.OP_MUL, [a, b])] if node.op() in _WAVES:
                return both(casadi.ne(b if casadi.is_equal(a, node) else a, 0), value)
        return value
