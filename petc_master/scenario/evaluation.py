"""Turn a parsed expression into a function of numbers, or of arrays."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from petc_master.scenario.expressions import WEIGHT, Apply, Constant, Lookup, Name, Node, Sum

Values = Mapping[str, Any]
# Called with the values by scope, and with the weight and held outputs of each agent heard.
Formula = Callable[[Mapping[str, Values], Iterable[tuple[float, Values]]], Any]
# What a formula of numbers raises where one of arrays gives NaN or infinity.
UNDEFINED = (ArithmeticError, ValueError)

_TEMPLATES = {
    "negative": "(-{})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "modulo": "({} % {})",
    "less": "(1.0 * ({} < {}))",
    "less_equal": "(1.0 * ({} <= {}))",
    "greater": "(1.0 * ({} > {}))",
    "greater_equal": "(1.0 * ({} >= {}))",
    "equal": "(1.0 * ({} == {}))",
    "not_equal": "(1.0 * ({} != {}))",
}
_SHARED = "sqrt exp log sin cos tan asin acos atan atan2 sinh cosh tanh"


def look_up(times: Any, values: Any, hold: bool, time: Any) -> Any:
    """The value at a time, or at an array of times. Of two rows at one time the later counts."""
    row = np.maximum(np.searchsorted(times, time, side="right") - 1, 0)
    if hold:
        return values[row]
    following = np.minimum(row + 1, len(times) - 1)
    span = np.maximum(times[following] - times[row], 1e-300)
    return values[row] + (values[following] - values[row]) / span * np.maximum(time - times[row], 0)


def _sum_in_order(terms: list[Any]) -> Any:
    """Python's own `sum` rounds otherwise from 3.12 on, which would change a seed's run."""
    return reduce(operator.add, terms, 0.0)


_OF_NUMBERS: dict[str, Any] = {name: getattr(math, name) for name in _SHARED.split()} | {
    "abs": abs,
    "min": min,
    "max": max,
    "power": math.pow,
    # Python's own would give integers, which grow without bound.
    "floor": lambda x: float(math.floor(x)),
    "ceil": lambda x: float(math.ceil(x)),
    "sign": lambda x: float((x > 0) - (x < 0)),
    "clip": lambda x, low, high: min(max(x, low), high),
    "look_up": lambda *arguments: float(look_up(*arguments)),
}
_OF_ARRAYS: dict[str, Any] = {
    name: getattr(np, name) for name in f"{_SHARED} abs power sign clip floor ceil".split()
} | {"min": np.minimum, "max": np.maximum, "choose": np.where, "look_up": look_up}


@lru_cache(maxsize=4096)
def formula(node: Node, *, arrays: bool = False) -> Formula:
    """The source that is compiled is written here from the tree; the user's text is never run."""
    namespace = {
        "__builtins__": {},
        "sum": _sum_in_order,
        **(_OF_ARRAYS if arrays else _OF_NUMBERS),
    }

    def bind(value: object) -> str:
        name = f"bound{len(namespace)}"
        namespace[name] = value
        return name

    def source(node: Node) -> str:
        match node:
            case Constant(value):
                return bind(np.float64(value)) if arrays else repr(value)
            case Name("other", name):
                return f"other[{name!r}]"
            case Name(scope, name):
                return "weight" if node == WEIGHT else f"scopes[{scope!r}][{name!r}]"
            case Sum(body):
                return f"sum([{source(body)} for weight, other in others])"
            case Lookup(times, values, hold):
                return f"look_up({bind(times)}, {bind(values)}, {hold}, scopes['']['t'])"
            case Apply("add", terms):
                return f"({' + '.join(map(source, terms))})"
            case Apply("choose", (condition, chosen, otherwise)) if not arrays:
                return f"({source(chosen)} if {source(condition)} else {source(otherwise)})"
            case Apply(operation, arguments) if operation in _TEMPLATES:
                return _TEMPLATES[operation].format(*map(source, arguments))
        return f"{node.operation}({', '.join(map(source, node.arguments))})"

    function: Formula = eval(f"lambda scopes, others: {source(node)}", namespace)
    return function


def evaluate(node: Node, scopes: Mapping[str, Values]) -> float:
    """The value of an expression with no sum; NaN where it has none."""
    try:
        return float(formula(node)(scopes, ()))
    except UNDEFINED:
        return math.nan
