"""Arrays of symbolic scalars, and Modelica's operators on them."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import repeat
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import NDArray

from petc_master.modelica.flat.model import Scalar

Objects: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
LARGEST_ARRAY = 100_000
TRUE, FALSE = casadi.SX(1), casadi.SX(0)


class Mismatch(Exception):
    """An operand of the wrong size or type. Whoever knows the line reports it."""


def objects(items: Iterable[object], shape: Shape) -> Objects:
    """Built so that numpy never tries to look inside an item."""
    if math.prod(max(size, 1) for size in shape) > LARGEST_ARRAY:
        raise Mismatch(f"the array has more than the limit of {LARGEST_ARRAY} elements")
    return np.fromiter(items, object, math.prod(shape)).reshape(shape)


def size_text(shape: Shape) -> str:
    return f"an array of size {list(shape)}" if shape else "a scalar"


@dataclass(frozen=True, eq=False)
class Value:
    items: Objects
    is_boolean: bool = False

    @property
    def shape(self) -> Shape:
        return self.items.shape

    @property
    def flat(self) -> list[Scalar]:
        return list(self.items.flat)

    def fitted(self, shape: Shape, is_boolean: bool = False) -> "Value":
        """Itself, if it has this size and type."""
        if self.shape != shape:
            raise Mismatch(f"expected {size_text(shape)}, not {size_text(self.shape)}")
        if self.is_boolean != is_boolean and self.items.size:
            found, wanted = ("a number", "a Boolean") if is_boolean else ("a Boolean", "a number")
            raise Mismatch(f"expected {wanted}, not {found}")
        return self

    def number(self) -> Scalar:
        return self.fitted(()).flat[0]

    def truth(self) -> Scalar:
        return self.fitted((), is_boolean=True).flat[0]


def scalar(item: Scalar | float, is_boolean: bool = False) -> Value:
    return Value(objects([casadi.SX(item)], ()), is_boolean)


def filled(item: Scalar | float, shape: Shape, is_boolean: bool = False) -> Value:
    return Value(objects(repeat(casadi.SX(item)), shape), is_boolean)


def each(function: Callable[..., Scalar], *operands: Value, is_boolean: bool = False) -> Value:
    """Apply a function element by element. A scalar goes with every element."""
    shapes = {operand.shape for operand in operands if operand.shape}
    if len(shapes) > 1:
        raise Mismatch(f"the sizes differ: {' and '.join(map(size_text, sorted(shapes)))}")
    shape = shapes.pop() if shapes else ()
    columns = (o.flat if o.shape else o.flat * math.prod(shape) for o in operands)
    return Value(objects(map(function, *columns), shape), is_boolean)


def arithmetic(function: Callable[..., Scalar], *operands: Value) -> Value:
    return each(function, *(operand.fitted(operand.shape) for operand in operands))


def stacked(values: Sequence[Value]) -> Value:
    if not values:
        return filled(0, (0,))
    first = values[0]
    items = (item for value in values for item in value.fitted(first.shape, first.is_boolean).flat)
    return Value(objects(items, (len(values), *first.shape)), first.is_boolean)


def joined(axis: int, values: Sequence[Value]) -> Value:
    kinds = {value.is_boolean for value in values if value.items.size}
    try:
        items = np.concatenate([value.items for value in values], axis)
    except ValueError:
        raise Mismatch("these arrays' sizes do not let them be joined") from None
    if len(kinds) > 1:
        raise Mismatch("an array cannot hold both numbers and Booleans")
    return Value(objects(items.flat, items.shape), True in kinds)


def as_matrix(value: Value) -> Value:
    """With at least two dimensions: a vector is a column."""
    shape = value.shape + (1,) * (2 - len(value.shape))
    return Value(value.items.reshape(shape), value.is_boolean)


def both(a: Scalar, b: Scalar) -> Scalar:
    if a.is_zero() or b.is_one():
        return a
    return b if a.is_one() or b.is_zero() else casadi.logic_and(a, b)


def either(a: Scalar, b: Scalar) -> Scalar:
    if a.is_one() or b.is_zero():
        return a
    return b if a.is_zero() or b.is_one() else casadi.logic_or(a, b)


def select(condition: Scalar, a: Scalar, b: Scalar) -> Scalar:
    if condition.is_one() or casadi.is_equal(a, b):
        return a
    return b if condition.is_zero() else casadi.if_else(condition, a, b)


def choose(condition: Scalar, a: Value, b: Value) -> Value:
    b = b.fitted(a.shape, a.is_boolean)
    return each(lambda x, y: select(condition, x, y), a, b, is_boolean=a.is_boolean)


def total(items: Iterable[Scalar]) -> Scalar:
    return reduce(operator.add, items, casadi.SX(0))


_ELEMENTWISE = {
    ".+": operator.add,
    ".-": operator.sub,
    ".*": operator.mul,
    "./": operator.truediv,
    ".^": operator.pow,
}
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}


def unary(symbol: str, a: Value) -> Value:
    if symbol == "not":
        return each(casadi.logic_not, a.fitted(a.shape, True), is_boolean=True)
    return arithmetic(operator.neg if symbol == "-" else lambda item: item, a)


def binary(symbol: str, a: Value, b: Value) -> Value:
    if symbol in ("and", "or"):
        operands = a.fitted(a.shape, True), b.fitted(a.shape, True)
        return each(both if symbol == "and" else either, *operands, is_boolean=True)
    if symbol in _RELATIONS:
        operands = a.fitted((), a.is_boolean), b.fitted((), a.is_boolean)
        return each(_RELATIONS[symbol], *operands, is_boolean=True)
    if symbol == "*" and a.shape and b.shape:
        return _matrix_product(a.fitted(a.shape), b.fitted(b.shape))
    if (
        (symbol in ("+", "-") and a.shape != b.shape)
        or (symbol in ("/", "^") and b.shape)
        or (symbol == "^" and a.shape)
    ):
        raise Mismatch(
            f"'{symbol}' does not take {size_text(a.shape)} and {size_text(b.shape)}; "
            f"'.{symbol}' works element by element"
        )
    return arithmetic(_ELEMENTWISE["." + symbol.lstrip(".")], a, b)


def _matrix_product(a: Value, b: Value) -> Value:
    if max(len(a.shape), len(b.shape)) > 2 or a.shape[-1] != b.shape[0]:
        raise Mismatch(f"{size_text(a.shape)} cannot be multiplied by {size_text(b.shape)}")
    if a.items.size * math.prod(b.shape[1:]) > 10 * LARGEST_ARRAY:
        raise Mismatch(f"the product needs more than the limit of {10 * LARGEST_ARRAY} operations")
    rows, columns = np.atleast_2d(a.items), as_matrix(b).items.T
    sums = (total(map(operator.mul, row, column)) for row in rows for column in columns)
    return Value(objects(sums, a.shape[:-1] + b.shape[1:]))
