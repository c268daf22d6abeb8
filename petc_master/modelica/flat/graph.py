"""Walking casadi's expression graphs, and finding where an expression is not smooth."""

import math
from collections.abc import Callable, Iterable, Iterator

import casadi

from petc_master.modelica.flat.model import Scalar

_COMPARISONS = (casadi.OP_LT, casadi.OP_LE, casadi.OP_EQ, casadi.OP_NE)
_NOT_SMOOTH = {
    *_COMPARISONS,
    *(casadi.OP_FABS, casadi.OP_SIGN, casadi.OP_FMIN, casadi.OP_FMAX),
    *(casadi.OP_FLOOR, casadi.OP_CEIL, casadi.OP_NOT, casadi.OP_AND, casadi.OP_OR),
}


def operands(node: Scalar) -> list[Scalar]:
    return [node.dep(i) for i in range(node.n_dep())]


def nodes(expressions: Iterable[Scalar]) -> Iterator[tuple[Scalar, list[Scalar]]]:
    """Every node once, with its operands and after them. Not recursive: a sum can be deep."""
    seen: set[int] = set()
    stack: list[tuple[Scalar, list[Scalar] | None]] = [(e, None) for e in expressions]
    while stack:
        node, below = stack.pop()
        if below is not None:
            yield node, below
        elif (key := node.element_hash()) not in seen:
            seen.add(key)
            below = operands(node)
            stack.append((node, below))
            stack.extend((operand, None) for operand in below)


def is_linear(expressions: Scalar, symbols: Scalar) -> bool:
    """Derivatives alone would call a step function linear, so look for those too."""
    if casadi.depends_on(casadi.jacobian(expressions, symbols), symbols):
        return False
    return not any(
        casadi.depends_on(below[0] if node.op() == casadi.OP_IF_ELSE_ZERO else node, symbols)
        for node, below in nodes(casadi.vertsplit(expressions))
        if node.op() in _NOT_SMOOTH or node.op() == casadi.OP_IF_ELSE_ZERO
    )


def switches(
    expressions: Iterable[Scalar], follows_time: Callable[[Scalar], bool]
) -> Iterator[tuple[Scalar, bool]]:
    """Quantities at which a solver must stop: at zero (False) or at every integer (True).

    Besides jumps and kinks these are turning points, since a long step could otherwise pass over
    a narrow pulse without ever seeing it: those of functions of time alone, and those of a square
    within exp() or a comparison.
    """
    everything = list(nodes(expressions))
    shaping = (node for node, _ in everything if node.op() in (casadi.OP_EXP, *_COMPARISONS))
    in_pulse = {node.element_hash() for node, _ in nodes(shaping) if node.op() == casadi.OP_SQ}
    for node, below in everything:
        op = node.op()
        if node.element_hash() in in_pulse:
            yield below[0], False
        elif op == casadi.OP_LT:
            yield below[1] - below[0], False
        elif op in (*_COMPARISONS, casadi.OP_FMIN, casadi.OP_FMAX):
            yield below[0] - below[1], False
        elif op in (casadi.OP_FABS, casadi.OP_SIGN, casadi.OP_ATAN2):
            yield below[0], False
        elif op in (casadi.OP_FLOOR, casadi.OP_CEIL):
            yield (below[0] if op == casadi.OP_FLOOR else -below[0]), True
        elif op in (casadi.OP_SIN, casadi.OP_COS) and follows_time(below[0]):
            yield below[0] / math.pi + (0.5 if op == casadi.OP_SIN else 0), True
        elif op in (
            casadi.OP_SQ,
            casadi.OP_POW,
            casadi.OP_CONSTPOW,
            casadi.OP_COSH,
            casadi.OP_TANH,
        ):
            if follows_time(below[0]):
                yield below[0], False
        elif op == casadi.OP_MUL and all(map(follows_time, below)):
            yield from ((factor, False) for factor in below)
