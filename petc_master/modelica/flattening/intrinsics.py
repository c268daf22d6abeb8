"""Modelica's built-in functions of values."""

import inspect
import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import cycle
from typing import TypeAlias

import casadi

from petc_master.modelica.flat.model import Scalar
from petc_master.modelica.flattening.values import (
    Mismatch,
    Value,
    arithmetic,
    each,
    filled,
    joined,
    objects,
    scalar,
    select,
    size_text,
    stacked,
    total,
)
from petc_master.modelica.units import base_unit

# Turns a scalar into an integer that is fixed when the FMU is built.
Whole: TypeAlias = Callable[[Value], int]

DISCRETE = (
    *("pre", "edge", "change", "reinit", "sample", "initial", "terminal", "terminate", "delay"),
    *("previous", "hold", "Clock", "cardinality", "inStream", "actualStream"),
)
REDUCTIONS = ("sum", "product", "min", "max")


def _quotient(a: Scalar, b: Scalar) -> Scalar:
    return casadi.sign(a / b) * casadi.floor(casadi.fabs(a / b))


def _log10(a: Scalar) -> Scalar:
    exact = a.is_constant() and float(a) > 0
    return casadi.SX(math.log10(float(a))) if exact else casadi.log10(a)


_OF_ONE = {
    **{
        name: getattr(casadi, name)
        for name in (
            *("sqrt", "exp", "log", "sign", "floor", "ceil", "sin", "cos", "tan"),
            *("asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
    "abs": casadi.fabs,
    "integer": casadi.floor,
    "log10": _log10,
}
_OF_TWO: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "atan2": casadi.atan2,
    "div": _quotient,
    "mod": lambda a, b: a - casadi.floor(a / b) * b,
    "rem": lambda a, b: a - _quotient(a, b) * b,
}


def _ranked(value: Value, rank: int) -> Value:
    if len(value.shape) != rank:
        wanted = "a vector" if rank == 1 else "a matrix"
        raise Mismatch(f"expected {wanted}, not {size_text(value.shape)}")
    return value


def _size(whole: Whole, array: Value, dimension: Value | None = None) -> Value:
    if dimension is None:
        return stacked([scalar(size) for size in array.shape])
    if not 1 <= (number := whole(dimension)) <= len(array.shape):
        raise Mismatch(f"{size_text(array.shape)} has no dimension {number}")
    return scalar(array.shape[number - 1])


def _fill(whole: Whole, item: Value, first: Value, *more: Value) -> Value:
    sizes = tuple(map(whole, (first, *more)))
    if min(sizes) < 0:
        raise Mismatch("a size cannot be negative")
    return Value(objects(cycle(item.flat), sizes + item.shape), item.is_boolean)


def _diagonal(whole: Whole, vector: Value) -> Value:
    matrix = filled(0, _ranked(vector, 1).shape * 2)
    for i, item in enumerate(vector.flat):
        matrix.items[i, i] = item
    return matrix


def _linspace(whole: Whole, first: Value, last: Value, count: Value) -> Value:
    a, b, n = first.number(), last.number(), whole(count)
    if n < 2:
        raise Mismatch("linspace needs at least 2 points")
    return Value(objects((a + (b - a) * i / (n - 1) for i in range(n)), (n,)))


def _cross(whole: Whole, left: Value, right: Value) -> Value:
    a, b = left.fitted((3,)).flat, right.fitted((3,)).flat
    return Value(objects((a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)), (3,)))


def _skew(whole: Whole, vector: Value) -> Value:
    (x, y, z), zero = vector.fitted((3,)).flat, casadi.SX(0)
    return Value(objects((zero, -z, y, z, zero, -x, -y, x, zero), (3, 3)))


def _scalar(whole: Whole, array: Value) -> Value:
    return scalar(array.fitted((1,) * len(array.shape), array.is_boolean).flat[0], array.is_boolean)


def _length(whole: Whole, vector: Value) -> Value:
    items = _ranked(vector.fitted(vector.shape), 1).flat
    return scalar(casadi.sqrt(total(item**2 for item in items)))


def _conversions(name: str, symbol: str) -> dict[str, Callable[[Scalar], Scalar]]:
    unit = base_unit(symbol)
    assert unit is not None
    return {
        f"from_{name}": lambda value: value * unit.factor + unit.offset,
        f"to_{name}": lambda value: (value - unit.offset) / unit.factor,
    }


def _outer_product(whole: Whole, a: Value, b: Value) -> Value:
    shape = _ranked(a, 1).shape + _ranked(b, 1).shape
    return Value(objects((x * y for x in a.flat for y in b.flat), shape))


def _cat(whole: Whole, dimension: Value, first: Value, *more: Value) -> Value:
    _size(whole, first, dimension)
    return joined(whole(dimension) - 1, (first, *more))


def _vector(whole: Whole, array: Value) -> Value:
    if sum(size > 1 for size in array.shape) > 1:
        raise Mismatch(f"{size_text(array.shape)} is not a vector")
    return Value(array.items.reshape(-1), array.is_boolean)


def _extreme(pick: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Value]:
    def extreme(whole: Whole, a: Value, b: Value | None = None) -> Value:
        if b is not None:
            return each(pick, a, b.fitted(b.shape, a.is_boolean), is_boolean=a.is_boolean)
        if not a.items.size:
            raise Mismatch("an empty array has no smallest or largest element")
        return scalar(reduce(pick, a.flat), a.is_boolean)

    return extreme


_OF_ARRAYS: dict[str, Callable[..., Value]] = {
    "size": _size,
    "ndims": lambda whole, a: scalar(len(a.shape)),
    "fill": _fill,
    "zeros": lambda whole, n, *more: _fill(whole, scalar(0), n, *more),
    "ones": lambda whole, n, *more: _fill(whole, scalar(1), n, *more),
    "identity": lambda whole, n: _diagonal(whole, _fill(whole, scalar(1), n)),
    "diagonal": _diagonal,
    "linspace": _linspace,
    "transpose": lambda whole, a: Value(_ranked(a, 2).items.T, a.is_boolean),
    "cross": _cross,
    "outerProduct": _outer_product,
    "cat": _cat,
    "vector": _vector,
    "scalar": _scalar,
    "skew": _skew,
    "sum": lambda whole, a: scalar(total(a.fitted(a.shape).flat)),
    "product": lambda whole, a: scalar(reduce(operator.mul, a.fitted(a.shape).flat, 1)),
    "min": _extreme(casadi.fmin),
    "max": _extreme(casadi.fmax),
    "semiLinear": lambda whole, x, above, below: arithmetic(
        lambda x, a, b: select(x >= 0, a * x, b * x), x, above, below
    ),
    # Hints to a solver. Ours finds every switch by itself.
    "noEvent": lambda whole, value: value,
    "smooth": lambda whole, order, value: value,
    "homotopy": lambda whole, actual, simplified: actual,
}
NAMES = frozenset([*_OF_ONE, *_OF_TWO, *_OF_ARRAYS, *DISCRETE, "der", "assert"])

# These have a name only within the standard library.
_UNITS = {name: name for name in ("deg", "rpm", "degC", "degF", "bar")}
_UNITS |= {"kmh": "km/h", "Hz": "rev/s", "minute": "min", "hour": "h", "day": "d", "litre": "l"}
CONVERSIONS = {key: f for unit in _UNITS.items() for key, f in _conversions(*unit).items()}
_OF_ONE |= CONVERSIONS
_OF_ARRAYS |= {"norm": _length, "length": _length}


def call_builtin(
    name: str, arguments: Sequence[Value], named: dict[str, Value], whole: Whole
) -> Value:
    if name in _OF_ARRAYS and (not named or name == "homotopy"):
        try:
            inspect.signature(_OF_ARRAYS[name]).bind(whole, *arguments, **named)
        except TypeError:
            pass
        else:
            return _OF_ARRAYS[name](whole, *arguments, **named)
    function = {1: _OF_ONE, 2: _OF_TWO}.get(len(arguments), {}).get(name)
    if not function or named:
        raise Mismatch(f"{name}() does not take these arguments")
    return arithmetic(function, *arguments)
