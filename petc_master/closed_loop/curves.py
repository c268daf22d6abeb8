"""Functions of one argument `a`, as expressions: their sums, pieces and integrals."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from petc_master.closed_loop.forms import tidy
from petc_master.scenario.evaluation import evaluate
from petc_master.scenario.expressions import Apply, Constant, Name, Node, parse, substitute

A = Name("", "a")
HIGHEST_DEGREE = 16
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
# Each function's factor in a sum.
Mixture = Mapping[Node, float]
_MOST_PIECES = 40
_INTEGRALS = {
    "sin": "-cos(a)",
    "cos": "sin(a)",
    "exp": "exp(a)",
    "sinh": "cosh(a)",
    "tanh": "abs(a) + log(1 + exp(-2 * abs(a)))",  # log(2·cosh), in a form that cannot overflow
    "atan": "a * atan(a) - log(1 + a**2) / 2",
}


class _NoPolynomial(Exception):
    pass


def value_at(function: Node, argument: float) -> float:
    return evaluate(function, {A.scope: {A.name: float(argument)}})


def monomial(degree: int) -> Node:
    return A if degree == 1 else Apply("power", (A, Constant(degree)))


def degree_of(function: Node) -> int:
    """0 for what is no monomial."""
    match function:
        case Apply("power", (Name(), Constant(degree))) if degree in range(2, HIGHEST_DEGREE + 1):
            return int(degree)
    return int(function == A)


def times(factor: float, node: Node) -> Node:
    return node if factor == 1 else Apply("multiply", (Constant(factor), node))


def total(terms: list[Node], constant: float = 0.0) -> Node:
    terms = [*terms, Constant(constant)] if constant or not terms else terms
    return terms[0] if len(terms) == 1 else Apply("add", tuple(terms))


def polynomial_part(mixture: Mixture) -> Polynomial:
    factors = np.zeros(1 + max(map(degree_of, mixture), default=0))
    for function, factor in mixture.items():
        factors[degree_of(function)] += factor * bool(degree_of(function))
    return Polynomial(factors)


def as_function(mixture: Mixture, rest: float = 0.0) -> Node:
    """rest + Σ factor·(f(a) − f(0)). Horner's form keeps a polynomial's sign known far out."""
    others = {f: factor for f, factor in mixture.items() if not degree_of(f)}
    terms = [times(tidy(factor), function) for function, factor in others.items()]
    if factors := np.trim_zeros(polynomial_part(mixture).coef[1:], "b").tolist():
        inner: Node = times(tidy(factors.pop()), A)
        for factor in reversed(factors):
            inner = Apply("multiply", (A, total([inner], tidy(factor))))
        terms.append(inner)
    offset = sum(factor * value_at(function, 0) for function, factor in others.items())
    return total(terms, 0.0 if math.isclose(rest, offset, rel_tol=1e-13) else tidy(rest - offset))


@lru_cache(maxsize=1024)
def corners(function: Node) -> tuple[float, ...]:
    """Where it changes branch, as far as polynomials decide that."""
    try:
        return tuple(low for low, _, _ in _pieces(function)[1:])
    except _NoPolynomial:
        below = function.arguments if isinstance(function, Apply) else ()
        match function:
            case Apply("equal", (Apply(operation), _)) if operation not in (*COMPARISONS, "choose"):
                below = ()  # no cell may stop short of a point at which this holds
        return tuple(sorted({corner for each in below for corner in corners(each)}))


def integral(mixture: Mixture) -> tuple[list[Node], Polynomial] | None:
    """Terms and a polynomial whose sum is ∫₀ᵃ of the mixture; None where no formula is known."""
    terms, polynomial = [], polynomial_part(mixture).integ()
    for function, factor in mixture.items():
        if not degree_of(function):
            if (found := _antiderivative(function)) is None:
                return None
            terms.append(times(factor, found))
            polynomial -= factor * Polynomial([value_at(found, 0), value_at(function, 0)])
    return terms, polynomial


def written_out(polynomial: Polynomial, argument: Node) -> list[Node]:
    constant, *factors = polynomial.coef.tolist()
    powers = (substitute(monomial(k + 1), {A: argument}) for k in range(len(factors)))
    terms = [times(tidy(f), power) for f, power in zip(factors, powers, strict=True) if f]
    return [Constant(constant), *terms] if constant else terms


def _antiderivative(function: Node) -> Node | None:
    try:
        if isinstance(function, Apply) and function.operation in _INTEGRALS:
            (_, _, inner), *more = _pieces(function.arguments[0])
            if more or inner.trim().degree() != 1:
                return None
            outer = substitute(parse(_INTEGRALS[function.operation]), {A: function.arguments[0]})
            return times(1 / float(inner.coef[1]), outer)
        terms: list[Node] = []
        for low, high, polynomial in _pieces(function):
            within: Node = A if low == -math.inf else Apply("max", (A, Constant(low)))
            within = within if high == math.inf else Apply("min", (within, Constant(high)))
            terms += written_out(polynomial.integ(), within)
        return total(terms)
    except _NoPolynomial:
        return None


def _pieces(function: Node) -> list[tuple[float, float, Polynomial]]:
    """From where to where it is which polynomial."""
    edges = [-math.inf, math.inf]
    while len(edges) <= _MOST_PIECES:
        pieces, found = [], set[float]()
        for low, high in pairwise(edges):
            switches: list[Polynomial] = []
            pieces.append((low, high, _branch(function, _inside(low, high), switches)))
            found.update(root for each in switches for root in _roots(each) if low < root < high)
        if not found:
            return pieces
        edges = sorted({*edges, *found})
    raise _NoPolynomial


def _inside(low: float, high: float) -> float:
    if math.isinf(low):
        return 0.5 if math.isinf(high) else high - 1 - abs(high)
    return low + 1 + abs(low) if math.isinf(high) else (low + high) / 2


def _roots(polynomial: Polynomial) -> Iterator[float]:
    roots = np.asarray(polynomial.trim().roots(), dtype=complex).tolist()
    return (tidy(root.real) for root in roots if not root.imag)


def _branch(node: Node, at: float, switches: list[Polynomial]) -> Polynomial:
    """The polynomial that it is around a point. It notes those whose sign that depends on."""
    if not isinstance(node, Apply):
        return Polynomial([node.value] if isinstance(node, Constant) else [0, 1])
    parts = [_branch(each, at, switches) for each in node.arguments]
    first, last = parts[0], parts[-1]

    def extreme(a: Polynomial, b: Polynomial, is_max: bool) -> Polynomial:
        switches.append(a - b)
        return a if (a(at) > b(at)) == is_max else b

    match node.operation:
        case "add":
            return reduce(Polynomial.__add__, parts)
        case "negative":
            return -first
        case "multiply":
            return first * last
        case "divide" if not last.degree() and last(0):
            return first / float(last(0))
        case "power" if not last.degree() and last(0) in range(HIGHEST_DEGREE + 1):
            return first ** int(last(0))
        case "abs":
            return extreme(first, -first, is_max=True)
        case "min" | "max":
            return extreme(first, last, node.operation == "max")
        case "clip":
            return extreme(extreme(first, parts[1], is_max=True), last, is_max=False)
        case "choose":
            return parts[1] if first(at) else last
        case "equal" | "not_equal" if (first - last).trim().degree():
            pass  # it holds at single points, which a rounded corner would miss
        case operation if operation in ("sign", *COMPARISONS):
            switches.append(first if operation == "sign" else first - last)
            return Polynomial([value_at(node, at)])
    raise _NoPolynomial
