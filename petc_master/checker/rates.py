"""An expression's value and its rate by the chain rule, as a difference would drown in rounding."""

from collections.abc import Callable
from typing import Any

import numpy as np

from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Apply, Constant, Name, Node, names

Moving = tuple[Any, Any]  # a value and its rate, as numbers or arrays
_SLOPES: dict[str, Callable[[Any], Any]] = {
    "negative": lambda _: -1,
    "abs": np.sign,
    "sqrt": lambda a: 0.5 / np.sqrt(a),
    "exp": np.exp,
    "log": lambda a: 1 / a,
    "sin": np.cos,
    "cos": lambda a: -np.sin(a),
    "tan": lambda a: np.cos(a) ** -2,
    "asin": lambda a: (1 - a * a) ** -0.5,
    "acos": lambda a: -((1 - a * a) ** -0.5),
    "atan": lambda a: 1 / (1 + a * a),
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda a: np.cosh(a) ** -2,
}


def moving(node: Node, read: Callable[[Name], Moving]) -> Moving:
    """The rate is NaN for an operation that V has no use for, such as one that jumps."""
    if isinstance(node, Constant):
        return np.float64(node.value), 0.0
    if isinstance(node, Name):
        return read(node)
    assert isinstance(node, Apply)
    values, rates = zip(*(moving(each, read) for each in node.arguments), strict=True)
    a, b, da, db = values[0], values[-1], rates[0], rates[-1]
    match node.operation:
        case "add":
            return sum(values), sum(rates)
        case "multiply":
            return a * b, da * b + a * db
        case "divide":
            return a / b, (da - a / b * db) / b
        case "power" if not np.any(db):
            return a**b, b * a ** (b - 1) * da
        case "min":
            return np.minimum(a, b), np.where(a < b, da, db)
        case "max":
            return np.maximum(a, b), np.where(a > b, da, db)
        case operation if operation in _SLOPES:
            return getattr(np, operation)(a), _SLOPES[operation](a) * da
    return value_of(node, lambda name: read(name)[0]), np.nan


def value_of(node: Node, read: Callable[[Name], Any]) -> Any:
    scopes: dict[str, dict[str, Any]] = {}
    for name in names_of(node):
        scopes.setdefault(name.scope, {})[name.name] = read(name)
    return formula(node, arrays=True)(scopes, ())


def names_of(node: Node) -> list[Name]:
    return list(dict.fromkeys(name for name, _ in names(node)))
