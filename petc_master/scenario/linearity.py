"""Recognise a linear control law, however it is spelt."""

from functools import lru_cache

from petc_master.scenario.expressions import WEIGHT, Apply, Constant, Name, Node, Sum

Terms = dict[Name, float]
_ONE = Name("", "1")


@lru_cache(maxsize=4096)
def linear_terms(node: Node, neighbours: int) -> Terms | None:
    """Each name's coefficient with unit weights, or None if the law is not plainly linear.

    The coefficient of `other.y` is that of each single neighbour.
    """
    match node:
        case Constant(value):
            return _scaled({_ONE: 1.0}, value)
        case Name():
            return {_ONE if node == WEIGHT else node: 1.0}
        case Sum(body) if (terms := linear_terms(body, neighbours)) is not None:
            counted = {n: c * (1 if n.scope == "other" else neighbours) for n, c in terms.items()}
            return counted if neighbours else {}
        case Apply(operation, arguments):
            parts = [linear_terms(argument, neighbours) for argument in arguments]
            linear = [part for part in parts if part is not None]
            return _combine(operation, linear) if len(linear) == len(parts) else None
    return None


def _combine(operation: str, parts: list[Terms]) -> Terms | None:
    numbers = [part.get(_ONE, 0.0) if part.keys() <= {_ONE} else None for part in parts]
    match operation, numbers:
        case "add", _:
            names = {name for part in parts for name in part}
            return _scaled({name: sum(part.get(name, 0) for part in parts) for name in names}, 1)
        case "negative", _:
            return _scaled(parts[0], -1)
        case "multiply", [float() as factor, _]:
            return _scaled(parts[1], factor)
        case "multiply", [_, float() as factor]:
            return _scaled(parts[0], factor)
        case "divide", [_, float() as divisor] if divisor:
            return _scaled(parts[0], 1 / divisor)
    return None


def _scaled(terms: Terms, factor: float) -> Terms:
    return {name: value * factor for name, value in terms.items() if value * factor}
