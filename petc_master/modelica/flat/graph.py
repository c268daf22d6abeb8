"""Building and walking casadi's expression graphs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import casadi

Scalar: TypeAlias = Any  # a 1-by-1 casadi.SX; casadi has no type information
TRUE, FALSE = casadi.SX(1), casadi.SX(0)
COMPARISONS = (casadi.OP_LT, casadi.OP_LE, casadi.OP_EQ, casadi.OP_NE)
_NOT_SMOOTH = {
    *COMPARISONS,
    *(casadi.OP_FABS, casadi.OP_SIGN, casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_ATAN2),
    *(casadi.OP_FLOOR, casadi.OP_CEIL, casadi.OP_NOT),
}


def operation(code: int) -> Callable[[Scalar, Scalar], Scalar]:
    """As casadi's operator, which spends ten times as long on finding out its operands' types."""
    return partial(casadi.SX.binary, code)


def negated(a: Scalar) -> Scalar:
    return casadi.SX.unary(casadi.OP_NOT, a)


def both(a: Scalar, b: Scalar) -> Scalar:
    """Not casadi's own "and", which does not simplify when one operand becomes known."""
    if a.is_zero() or b.is_one():
        return a
    return b if a.is_one() or b.is_zero() else casadi.SX.binary(casadi.OP_IF_ELSE_ZERO, a, b)


def either(a: Scalar, b: Scalar) -> Scalar:
    if a.is_one() or b.is_zero():
        return a
    return b if a.is_zero() or b.is_one() else negated(both(negated(a), negated(b)))


def select(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    if a is b or condition.is_one() or casadi.is_equal(a, b):
        return a
    if condition.is_zero():
        return b
    where = operation(casadi.OP_IF_ELSE_ZERO)
    return operation(casadi.OP_ADD)(where(condition, a), where(negated(condition), b))


def column(items: Iterable[Scalar]) -> Scalar:
    parts = list(items) or [casadi.SX(0, 1)]
    return parts[0] if len(parts) == 1 else casadi.vcat(parts)


def symbol_keys(expression: Scalar) -> list[int]:
    """The element_hash() of each symbol in it. Most expressions need no search."""
    if expression.is_constant():
        return []
    if expression.is_scalar(True) and expression.is_symbolic():
        return [expression.element_hash()]
    return [symbol.element_hash() for symbol in casadi.symvar(expression)]


def substituted(
    expressions: Sequence[Scalar], symbols: Sequence[Scalar], values: Sequence[Scalar]
) -> list[Scalar]:
    if not symbols or not expressions:
        return list(expressions)
    return list(casadi.substitute(list(expressions), [column(symbols)], [column(values)]))


def jacobian(expressions: Scalar, symbols: Scalar) -> Scalar:
    """Forwards only: backwards, the NaN of a branch that is not taken would get through."""
    return casadi.jacobian(expressions, symbols, {"allow_reverse": False})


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


def is_smooth(expressions: Iterable[Scalar]) -> bool:
    return not any(below and node.op() in _NOT_SMOOTH for node, below in nodes(expressions))


def is_linear(expressions: Scalar, symbols: Scalar) -> bool:
    """Derivatives alone would call a step function linear, so look for those too."""
    if casadi.depends_on(jacobian(expressions, symbols), symbols):
        return False
    steps = [
        below[0] if op == casadi.OP_IF_ELSE_ZERO else node
        for node, below in nodes(casadi.vertsplit(expressions))
        if below and ((op := node.op()) in _NOT_SMOOTH or op == casadi.OP_IF_ELSE_ZERO)
    ]
    return not steps or not casadi.depends_on(column(steps), symbols)
