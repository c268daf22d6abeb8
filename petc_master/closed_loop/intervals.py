"""Interval arithmetic: what a function of `a` can be while `a` is in each of many cells.

NaN stands for a bound that is not known.
"""

import math
from functools import lru_cache, reduce

import numpy as np

from petc_master.arrays import Flags, Floats
from petc_master.closed_loop.curves import COMPARISONS, A
from petc_master.scenario.expressions import Apply, Constant, Node, parse, substitute

Interval = tuple[Floats, Floats]
_RISING = ("exp", "log", "sqrt", "atan", "asin", "tanh", "sinh", "sign", "floor", "ceil")
_DERIVATIVES = {
    "abs": "sign(a)",
    "sqrt": "0.5 / sqrt(a)",
    "exp": "exp(a)",
    "log": "1 / a",
    "sin": "cos(a)",
    "cos": "-sin(a)",
    "tan": "1 / cos(a)**2",  # unlike 1 + tan², this has no bound below at a pole, where tan falls
    "asin": "1 / sqrt(1 - a**2)",
    "acos": "-1 / sqrt(1 - a**2)",
    "atan": "1 / (1 + a**2)",
    "sinh": "cosh(a)",
    "cosh": "sinh(a)",
    "tanh": "1 - tanh(a)**2",
}
_ZERO, _ONE = Constant(0.0), Constant(1.0)


@lru_cache(maxsize=1024)
def derivative(node: Node) -> Node:
    """`jump(f)` in it is 0 on a cell where f keeps its value, and else unbounded."""
    if not isinstance(node, Apply):
        return _ONE if node == A else _ZERO
    operation, arguments = node.operation, node.arguments
    slopes = tuple(map(derivative, arguments))
    u, v, du, dv = arguments[0], arguments[-1], slopes[0], slopes[-1]

    def apply(operation: str, *arguments: Node) -> Node:
        return Apply(operation, arguments)

    match operation:
        case "add" | "negative":
            return apply(operation, *slopes)
        case "multiply":
            return apply("add", apply("multiply", du, v), apply("multiply", u, dv))
        case "divide":
            return derivative(apply("multiply", u, apply("power", v, Constant(-1))))
        case "power" if isinstance(v, Constant):
            lower = apply("power", u, Constant(v.value - 1))
            return apply("multiply", apply("multiply", v, lower), du)
        case "power":
            return derivative(apply("exp", apply("multiply", v, apply("log", u))))
        case "min" | "max":
            return apply("choose", apply("less" if operation == "min" else "greater", u, v), du, dv)
        case "clip":
            return derivative(apply("min", apply("max", u, arguments[1]), v))
        case "choose":
            return apply("add", apply("choose", u, *slopes[1:]), apply("jump", u))
        case _ if operation in _DERIVATIVES:
            return apply("multiply", substitute(parse(_DERIVATIVES[operation]), {A: u}), du)
    return apply("jump", node)


def enclose(node: Node, cells: Interval) -> Interval:
    if not isinstance(node, Apply):
        return (np.full_like(cells[0], node.value),) * 2 if isinstance(node, Constant) else cells
    parts = [enclose(each, cells) for each in node.arguments]
    u, v = parts[0], parts[-1]
    u = (np.maximum(u[0], 0), u[1]) if _needs_positive(node) else u
    low, high = u
    match node.operation:
        case "add":
            return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)
        case "negative":
            return -high, -low
        case "multiply":
            return product(u, v)
        case "divide":
            return product(u, _reciprocal(v))
        case "power" if isinstance(exponent := node.arguments[1], Constant):
            return _power(u, exponent.value)
        case "power":
            low, high = product(v, (np.log(low), np.log(high)))
            return np.exp(low), np.exp(high)
        case "abs":
            return _size(u)
        case "cosh":
            return np.cosh(_size(u)[0]), np.cosh(_size(u)[1])
        case "acos":
            return np.acos(high), np.acos(low)
        case "sin" | "cos":
            return _wave(u, node.operation)
        case "tan":
            return product(_wave(u, "sin"), _reciprocal(_wave(u, "cos")))
        case "min":
            return np.minimum(low, v[0]), np.minimum(high, v[1])
        case "max":
            return np.maximum(low, v[0]), np.maximum(high, v[1])
        case "clip":
            return np.clip(low, parts[1][0], v[0]), np.clip(high, parts[1][1], v[1])
        case "choose":
            holds, fails = (low > 0) | (high < 0), (low == 0) & (high == 0)
            either = np.minimum(parts[1][0], v[0]), np.maximum(parts[1][1], v[1])
            low, high = np.where(holds, parts[1], np.where(fails, v, either))
            return low, high
        case "jump":
            size = np.where((low == high), 0, np.inf)
            return -size, size
        case operation if operation in COMPARISONS:
            return _compared(operation, (low - v[1], high - v[0]))
        case operation if operation in _RISING:
            return getattr(np, operation)(low), getattr(np, operation)(high)
    return low * np.nan, high * np.nan


def _needs_positive(node: Apply) -> bool:
    exponent = node.arguments[-1]
    is_root = node.operation == "power" and isinstance(exponent, Constant) and exponent.value % 1
    return bool(is_root) or node.operation in ("sqrt", "log")


def product(u: Interval, v: Interval) -> Interval:
    corners = [np.where((a == 0) | (b == 0), 0, a * b) for a in u for b in v]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _reciprocal(u: Interval) -> Interval:
    has_sign = (u[0] > 0) | (u[1] < 0)
    return np.where(has_sign, 1 / u[1], -np.inf), np.where(has_sign, 1 / u[0], np.inf)


def _size(u: Interval) -> Interval:
    return np.maximum(np.maximum(u[0], -u[1]), 0), np.maximum(-u[0], u[1])


def _power(u: Interval, exponent: float) -> Interval:
    if exponent < 0:
        low, high = _power(u, -exponent)
        # A power of a tiny number can round to 0.
        return _reciprocal((np.where(u[0] > 0, np.maximum(low, math.ulp(0)), low), high))
    low, high = u if exponent % 2 else _size(u)
    return low**exponent, high**exponent


def _wave(u: Interval, name: str) -> Interval:
    crest = math.pi / 2 if name == "sin" else 0.0

    def passes(phase: float) -> Flags:
        first, last = ((end - phase) / math.tau for end in u)
        # Far out, rounding hides where the phase is.
        found: Flags = (np.floor(last) >= np.ceil(first)) | (_size(u)[1] > 1e9)
        return found

    ends = getattr(np, name)(u)
    return (
        np.where(passes(crest + math.pi), -1, ends.min(axis=0)),
        np.where(passes(crest), 1, ends.max(axis=0)),
    )


def _compared(operation: str, gap: Interval) -> Interval:
    """Whether it must hold, and whether it may."""
    low, high = (-gap[1], -gap[0]) if operation.startswith("greater") else gap
    is_zero, is_not_zero = (low == 0) & (high == 0), (low > 0) | (high < 0)
    holds, fails = {
        "less": (high < 0, low >= 0),
        "less_equal": (high <= 0, low > 0),
        "equal": (is_zero, is_not_zero),
        "not_equal": (is_not_zero, is_zero),
    }[operation.replace("greater", "less")]
    return 1.0 * holds, 1.0 * ~fails
