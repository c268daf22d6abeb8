"""Modelica's operators on values."""

import math
import operator
from functools import reduce

import casadi
import numpy as np

from petc_master.modelica.flat.graph import Scalar, both, either, negated, operation
from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.values import (
    BOOLEAN,
    INTEGER,
    LARGEST_ARRAY,
    REAL,
    STRING,
    Value,
    arithmetic,
    each,
    size_text,
)
from petc_master.modelica.refusal import Mismatch

LONGEST_TEXT = 1_000_000
_ELEMENTWISE = {
    "+": operation(casadi.OP_ADD),
    "-": operation(casadi.OP_SUB),
    "*": operation(casadi.OP_MUL),
    "/": operation(casadi.OP_DIV),
    "^": operation(casadi.OP_POW),
}
_COMPARISONS = {
    "<": operation(casadi.OP_LT),
    "<=": operation(casadi.OP_LE),
    "==": operation(casadi.OP_EQ),
    "<>": operation(casadi.OP_NE),
}
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}


def unary(symbol: str, a: Value) -> Value:
    if symbol == "not":
        return each(negated, a.fitted(a.shape, BOOLEAN), kind=BOOLEAN)
    return arithmetic(operator.neg if symbol == "-" else lambda item: item, a)


def binary(symbol: str, a: Value, b: Value) -> Value:
    if symbol in ("and", "or"):
        operands = a.fitted(a.shape, BOOLEAN), b.fitted(a.shape, BOOLEAN)
        return each(both if symbol == "and" else either, *operands, kind=BOOLEAN)
    if symbol in RELATIONS:
        return values.scalar(_compared(symbol, a, b), BOOLEAN)
    if symbol == "*" and a.shape and b.shape:
        return _matrix_product(a, b)
    if symbol == "^" and len(a.shape) == 2 and not b.shape:
        return _matrix_power(a, b.only())
    if (
        (symbol in ("+", "-") and a.shape != b.shape)
        or (symbol in ("/", "^") and b.shape)
        or (symbol == "^" and a.shape)
    ):
        raise Mismatch(
            f"'{symbol}' does not take {size_text(a.shape)} and {size_text(b.shape)}; "
            f"'.{symbol}' works element by element"
        )
    symbol = symbol.lstrip(".")
    if symbol == "+" and a.kind == STRING:
        return each(_concatenated, a, b.fitted(b.shape, STRING), kind=STRING)
    # The language calls n^2 a Real. It is whole, so an Integer may as well take it.
    is_real = symbol == "/" or (symbol == "^" and not all(map(_is_natural, b.flat)))
    return arithmetic(_ELEMENTWISE[symbol], a, b, kind=REAL if is_real else None)


def cost(symbol: str, a: Value, b: Value) -> int:
    """In terms, of the operations whose result is small for the work that it takes."""
    if symbol == "*" and a.shape and b.shape:
        return a.items.size * math.prod(b.shape[1:]) if len(a.shape) > 1 < len(b.shape) else 0
    if symbol == "^" and len(a.shape) == 2 and not b.shape and _is_natural(b.items.item()):
        return int(a.items.size * a.shape[0] * min(float(b.items.item()), 100))
    if symbol in ("+", ".+") and a.kind == b.kind == STRING:
        longest = sum(max(map(len, side.flat), default=0) for side in (a, b))
        if (letters := longest * max(a.items.size, b.items.size)) > LONGEST_TEXT:
            raise Mismatch(f"the String has more than the limit of {LONGEST_TEXT} characters")
        return letters // 100
    return 0


def _is_natural(item: Scalar) -> bool:
    return isinstance(item, casadi.SX) and item.is_constant() and float(item) >= 0


def _concatenated(a: str, b: str) -> str:
    is_vague = isinstance(a, values.Vague) or isinstance(b, values.Vague)
    return values.Vague(a + b) if is_vague else a + b


def _compared(symbol: str, a: Value, b: Value) -> Scalar:
    kind = a.kind if a.kind != INTEGER else REAL
    x, y = a.only(kind), b.only(kind)
    if kind == STRING:
        return float(RELATIONS[symbol](values.known_text(x), values.known_text(y)))
    if not values.is_symbolic(kind):
        raise Mismatch(f"'{symbol}' does not take a {kind}")
    if any(item.is_constant() and math.isnan(float(item)) for item in (x, y)):
        raise Mismatch("this compares something that has no value, or is not a number")
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](x, y)
    return _COMPARISONS[symbol.replace(">", "<")](y, x)


def _matrix_product(a: Value, b: Value) -> Value:
    kind = values.common_kind([a, b])
    a, b = a.fitted(a.shape), b.fitted(b.shape)
    if max(len(a.shape), len(b.shape)) > 2 or a.shape[-1] != b.shape[0]:
        raise Mismatch(f"{size_text(a.shape)} cannot be multiplied by {size_text(b.shape)}")
    if a.items.size * math.prod(b.shape[1:]) > 10 * LARGEST_ARRAY:
        raise Mismatch(f"the product needs more than the limit of {10 * LARGEST_ARRAY} operations")
    rows, columns = np.atleast_2d(a.items), values.promoted(b, 2).items.T
    sums = (values.total(map(_ELEMENTWISE["*"], row, column)) for row in rows for column in columns)
    return Value(values.objects(sums, a.shape[:-1] + b.shape[1:]), kind)


def diagonal(entries: Value) -> Value:
    matrix = values.filled(values.scalar(0, entries.kind), entries.shape * 2)
    for i, item in enumerate(entries.flat):
        matrix.items[i, i] = item
    return matrix


def _matrix_power(a: Value, exponent: Scalar) -> Value:
    if not (_is_natural(exponent) and float(exponent) in range(101) and a.shape[0] == a.shape[1]):
        raise Mismatch("a matrix power needs a square matrix and a constant from 0 to 100")
    identity = diagonal(values.vector([1] * a.shape[0], INTEGER))
    return reduce(_matrix_product, [a] * int(float(exponent)), identity)
