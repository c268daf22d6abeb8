"""Modelica's built-in functions of values: mathematics, arrays and conversions."""

import inspect
import math
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Protocol

import casadi

from petc_master.modelica.flat.graph import Scalar, operation, select
from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.operators import diagonal
from petc_master.modelica.flattening.values import (
    BOOLEAN,
    INTEGER,
    REAL,
    STRING,
    Enumeration,
    Value,
    arithmetic,
    objects,
    scalar,
    size_text,
)
from petc_master.modelica.refusal import Mismatch
from petc_master.modelica.units import CONVERTED, base_unit

REDUCTIONS = ("sum", "product", "min", "max")


class Caller(Protocol):
    def fixed_integer(self, value: Value) -> int:
        """A scalar as an integer that is fixed when the FMU is built."""

    def floor(self, item: Scalar) -> Scalar:
        """Rounded down, with an event at each step where the caller has events."""


def _log10(a: Scalar) -> Scalar:
    exact = a.is_constant() and float(a) > 0
    return casadi.SX(math.log10(float(a))) if exact else casadi.log10(a)


def _conversions(name: str, symbol: str) -> dict[str, Callable[[Scalar], Scalar]]:
    unit = base_unit(symbol)
    assert unit is not None
    return {
        f"from_{name}": lambda value: value * unit.factor + unit.offset,
        f"to_{name}": lambda value: (value - unit.offset) / unit.factor,
    }


def _elementary(name: str) -> Callable[[Scalar], Scalar]:
    return partial(casadi.SX.unary, getattr(casadi, f"OP_{name.upper()}"))


def _real(function: Callable[[Scalar], Scalar]) -> Callable[..., Value]:
    return lambda caller, a, /: arithmetic(function, a, kind=REAL)


def _quotient(caller: Caller, a: Scalar, b: Scalar) -> Scalar:
    return casadi.sign(a / b) * caller.floor(casadi.fabs(a / b))


def _ranked(value: Value, rank: int) -> Value:
    if len(value.shape) != rank:
        wanted = "a vector" if rank == 1 else "a matrix"
        raise Mismatch(f"expected {wanted}, not {size_text(value.shape)}")
    return value


def _size(caller: Caller, array: Value, dimension: Value | None = None) -> Value:
    if dimension is None:
        return values.vector(array.shape, INTEGER)
    if not 1 <= (number := caller.fixed_integer(dimension)) <= len(array.shape):
        raise Mismatch(f"{size_text(array.shape)} has no dimension {number}")
    return scalar(array.shape[number - 1], INTEGER)


def _fill(caller: Caller, item: Value, first: Value, *more: Value) -> Value:
    return values.filled(item, tuple(map(caller.fixed_integer, (first, *more))))


def _linspace(caller: Caller, first: Value, last: Value, count: Value) -> Value:
    a, b, n = first.only(), last.only(), caller.fixed_integer(count)
    if n < 2:
        raise Mismatch("linspace needs at least 2 points")
    return Value(objects((a + (b - a) * i / (n - 1) for i in range(n)), (n,)))


def _cross(caller: Caller, left: Value, right: Value) -> Value:
    a, b = left.fitted((3,)).flat, right.fitted((3,)).flat
    items = (a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3))
    return values.vector(items, values.common_kind([left, right]))


def _skew(caller: Caller, vector: Value) -> Value:
    (x, y, z), zero = vector.fitted((3,)).flat, casadi.SX(0)
    return Value(objects((zero, -z, y, z, zero, -x, -y, x, zero), (3, 3)), vector.kind)


def _symmetric(caller: Caller, matrix: Value) -> Value:
    n = _ranked(matrix, 2).shape[0]
    items = matrix.fitted((n, n)).items
    upper = (items[min(i, j), max(i, j)] for i in range(n) for j in range(n))
    return Value(objects(upper, (n, n)), matrix.kind)


def _scalar(caller: Caller, array: Value) -> Value:
    return values.single(array.fitted((1,) * len(array.shape), array.kind).flat[0], array.kind)


def _length(caller: Caller, vector: Value) -> Value:
    items = _ranked(vector.fitted(vector.shape), 1).flat
    return scalar(casadi.sqrt(values.total(item**2 for item in items)))


def _outer_product(caller: Caller, a: Value, b: Value) -> Value:
    shape = _ranked(a, 1).shape + _ranked(b, 1).shape
    items = objects((x * y for x in a.flat for y in b.flat), shape)
    return Value(items, values.common_kind([a, b]))


def _cat(caller: Caller, dimension: Value, first: Value, *more: Value) -> Value:
    _size(caller, first, dimension)
    return values.joined(caller.fixed_integer(dimension) - 1, (first, *more))


def _vector(caller: Caller, array: Value) -> Value:
    if sum(size > 1 for size in array.shape) > 1:
        raise Mismatch(f"{size_text(array.shape)} is not a vector")
    return Value(array.items.reshape(-1), array.kind)


def _matrix(caller: Caller, array: Value) -> Value:
    array = values.promoted(array, 2)
    if math.prod(array.shape[2:]) != 1:
        raise Mismatch(f"{size_text(array.shape)} is not a matrix")
    return Value(array.items.reshape(array.shape[:2]), array.kind)


def _transpose(caller: Caller, array: Value) -> Value:
    return Value(_ranked(array, max(2, len(array.shape))).items.swapaxes(0, 1), array.kind)


def _extreme(pick: Callable[[Scalar, Scalar], Scalar], sign: int) -> Callable[..., Value]:
    def extreme(caller: Caller, a: Value, b: Value | None = None) -> Value:
        kind = values.common_kind([a, b or a])
        if not values.is_symbolic(kind):
            raise Mismatch(f"a {kind} has no order")
        if b is not None:
            return values.each(pick, a, b, kind=kind)
        if a.items.size:
            return scalar(reduce(pick, a.flat), kind)
        if isinstance(kind, Enumeration):
            return scalar(len(kind.literals) if sign > 0 else 1, kind)
        return scalar({REAL: sign * 1e60, INTEGER: sign * (2**31 - 1)}.get(kind, sign > 0), kind)

    return extreme


def _folded(function: Callable[[Scalar, Scalar], Scalar], first: int) -> Callable[..., Value]:
    return lambda caller, a: scalar(reduce(function, a.fitted(a.shape).flat, first), a.kind)


def _ordinal(caller: Caller, value: Value) -> Value:
    return Value(value.fitted(value.shape, Enumeration("enumeration", ())).items, INTEGER)


def _string(caller: Caller, value: Value, *more: Value, **named: Value) -> Value:
    order = ("minimumLength", "leftJustified", "significantDigits")
    options = dict(zip(order, more, strict=False)) | named
    if not options.keys() <= {*order, "format"} or not values.is_symbolic(value.kind):
        raise Mismatch("String() does not take these arguments")
    numbers = {name: given.only(given.kind) for name, given in options.items() if name in order}
    if not all(item.is_constant() for item in (value.only(value.kind), *numbers.values())):
        return values.single(values.Vague("..."), STRING)
    number, given = float(value.only(value.kind)), {k: int(float(v)) for k, v in numbers.items()}
    if "format" in options:
        form = values.known_text(options["format"].only(STRING))
        if not re.fullmatch(r"[-+ #0]*\d{0,3}(\.\d{0,3})?[eEfgGdi]", form):
            raise Mismatch(f"String() does not take the format {form}")
        text = f"%{form}" % number
    elif isinstance(value.kind, Enumeration):
        text = value.kind.literals[int(number) - 1]
    elif value.kind == REAL:
        text = f"{number:.{min(given.get('significantDigits', 6), 1000)}g}"
    else:
        text = str(bool(number)).lower() if value.kind == BOOLEAN else str(int(number))
    pad = text.ljust if given.get("leftJustified", 1) else text.rjust
    return values.single(pad(min(given.get("minimumLength", 0), 1000)), STRING)


_ELEMENTARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
MATHEMATICS: dict[str, Callable[..., Value]] = {
    **{name: _real(_elementary(name)) for name in _ELEMENTARY.split()},
    "log10": _real(_log10),
    "atan2": lambda caller, y, x: arithmetic(casadi.atan2, y, x, kind=REAL),
}
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **MATHEMATICS,
    "abs": lambda c, v: arithmetic(casadi.fabs, v),
    "sign": lambda c, v: arithmetic(casadi.sign, v, kind=INTEGER),
    # The language calls floor() and ceil() Reals. They are whole, so an Integer may take them.
    "integer": lambda c, x: arithmetic(c.floor, x, kind=INTEGER),
    "floor": lambda c, x: arithmetic(c.floor, x, kind=INTEGER),
    "ceil": lambda c, x: arithmetic(lambda a: -c.floor(-a), x, kind=INTEGER),
    "div": lambda c, x, y: arithmetic(lambda a, b: _quotient(c, a, b), x, y, kind=INTEGER),
    "mod": lambda c, x, y: arithmetic(lambda a, b: a - c.floor(a / b) * b, x, y),
    "rem": lambda c, x, y: arithmetic(lambda a, b: a - _quotient(c, a, b) * b, x, y),
    "size": _size,
    "ndims": lambda c, a: scalar(len(a.shape), INTEGER),
    "fill": _fill,
    "zeros": lambda c, n, *more: _fill(c, scalar(0, INTEGER), n, *more),
    "ones": lambda c, n, *more: _fill(c, scalar(1, INTEGER), n, *more),
    "identity": lambda c, n: diagonal(_fill(c, scalar(1, INTEGER), n)),
    "diagonal": lambda c, v: diagonal(_ranked(v, 1)),
    "array": lambda c, *items: values.stacked(items),
    "linspace": _linspace,
    "transpose": _transpose,
    "symmetric": _symmetric,
    "cross": _cross,
    "outerProduct": _outer_product,
    "cat": _cat,
    "vector": _vector,
    "matrix": _matrix,
    "scalar": _scalar,
    "skew": _skew,
    "sum": _folded(operation(casadi.OP_ADD), 0),
    "product": _folded(operation(casadi.OP_MUL), 1),
    "min": _extreme(casadi.fmin, 1),
    "max": _extreme(casadi.fmax, -1),
    "semiLinear": lambda c, x, above, below: arithmetic(
        lambda x, a, b: select(x >= 0, a * x, b * x), x, above, below, kind=REAL
    ),
    "smooth": lambda c, order, value: value,
    "pure": lambda c, value: value,
    "Integer": _ordinal,
    "String": _string,
}
NAMES = frozenset(_FUNCTIONS)

# These have a name only within the built-in part of the standard library.
_FUNCTIONS |= {
    key: _real(function)
    for unit in CONVERTED.items()
    for key, function in _conversions(*unit).items()
}
_FUNCTIONS |= {"norm": _length, "length": _length}
KNOWN = frozenset(_FUNCTIONS)
_SIGNATURES = {name: inspect.signature(function) for name, function in _FUNCTIONS.items()}


def call_intrinsic(
    caller: Caller, name: str, arguments: Sequence[Value], named: dict[str, Value]
) -> Value:
    try:
        _SIGNATURES[name].bind(caller, *arguments, **named)
    except TypeError:
        raise Mismatch(f"{name}() does not take these arguments") from None
    return _FUNCTIONS[name](caller, *arguments, **named)
