"""Where plants and laws have no value, as expressions that are 0 inside and else at least 1."""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi

from petc_master.closed_loop.curves import A, value_at
from petc_master.closed_loop.equations import Inlined
from petc_master.closed_loop.forms import NotBounded
from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, both, negated, nodes, substituted
from petc_master.modelica.flat.model import Assertion, Delay, FlatModel, Variable
from petc_master.modelica.structure.sorting import leaves, needed
from petc_master.modelica.structure.system import System
from petc_master.plants.linearise import Dynamics
from petc_master.scenario.expressions import Apply, Constant, Node, Sum, parse, substitute

# By what can happen there, in words.
Edges = dict[str, Node]
_ZERO = Constant(0.0)
_NEGATIVE, _NOT_POSITIVE, _IS_ZERO = "a < 0", "a <= 0", "a == 0"
_OUTSIDE = {
    "sqrt": _NEGATIVE,
    "log": _NOT_POSITIVE,
    "asin": "abs(a) > 1",
    "acos": "abs(a) > 1",
    "tan": "cos(a) == 0",
}
_PARTIAL = {
    getattr(casadi, f"OP_{name.upper()}")
    for name in (*_OUTSIDE, "acosh", "atanh", "inv", "pow", "constpow")
}
_MOST_MEMORIES = 4


@dataclass(frozen=True)
class Domain:
    edges: Edges
    unknown: NotBounded | None = None  # what keeps them from being found

    @property
    def is_all(self) -> bool:
        return not (self.edges or self.unknown)


def edges_of(expression: Node) -> Edges:
    """An `if` shields the branch that it does not take."""
    known: dict[int, Edges] = {}

    def visit(node: Node) -> Edges:
        if id(node) not in known:
            known[id(node)] = found = Edges()
            for what, edge in parts(node):
                found[what] = Apply("add", (found[what], edge)) if what in found else edge
        return known[id(node)]

    def parts(node: Node) -> Iterator[tuple[str, Node]]:
        match node:
            case Sum(body):
                yield from ((what, Sum(edge)) for what, edge in visit(body).items())
            case Apply("choose", (condition, chosen, other)):
                yield from visit(condition).items()
                for what, edge in visit(chosen).items():
                    yield what, Apply("choose", (condition, edge, _ZERO))
                for what, edge in visit(other).items():
                    yield what, Apply("choose", (condition, _ZERO, edge))
            case Apply("atan", (Apply("tan", (angle,)),)):  # a wrapped angle only jumps
                yield from visit(angle).items()
            case Apply(operation, arguments):
                yield from (each for argument in arguments for each in visit(argument).items())
                argument, outside = _outside(node)
                if outside and not _is_inside(argument, outside):
                    what = {"divide": "a quotient", "power": "a power"}.get(operation, operation)
                    yield f"{what} can lose its value", substitute(parse(outside), {A: argument})

    return visit(expression)


def _outside(node: Apply) -> tuple[Node, str]:
    """The argument that it depends on whether the operation has a value, and where it has none."""
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation, last:
        case "divide" | "modulo", _:
            return last, _IS_ZERO
        case "power", Constant(exponent) if not exponent % 1:
            return first, _IS_ZERO * (exponent < 0)
        case "power", Constant(exponent) if exponent > 0:
            return first, _NEGATIVE
        case "power", _:
            return first, _NOT_POSITIVE
    return first, _OUTSIDE.get(node.operation, "")


def _is_inside(argument: Node, outside: str) -> bool:
    """By its form alone. Intervals can miss that a square is never negative."""
    if isinstance(argument, Constant):
        return not value_at(parse(outside), argument.value)
    is_zero_inside = outside == _NEGATIVE
    return outside in (_NEGATIVE, _NOT_POSITIVE, _IS_ZERO) and _is_positive(
        argument, is_zero_inside
    )


def _is_positive(node: Node, or_zero: bool) -> bool:
    match node:
        case Constant(value):
            return value > 0 or (or_zero and value == 0)
        case Apply("exp" | "cosh"):
            return True
        case Apply("power", (base, Constant(exponent))):
            return (or_zero and not exponent % 2) or _is_positive(base, or_zero)
        case Apply("abs" | "sqrt", (argument,)):
            return or_zero or _is_positive(argument, or_zero)
        case Apply("multiply" | "divide" | "min", factors):
            return all(_is_positive(each, or_zero) for each in factors)
        case Apply("max", choices):
            return any(_is_positive(each, or_zero) for each in choices)
        case Apply("add", terms) if all(_is_positive(each, or_zero=True) for each in terms):
            return or_zero or any(_is_positive(each, or_zero) for each in terms)
    return False


def domain_of(system: System, dynamics: Dynamics) -> Domain:
    assertions = assertions_on_the_loop(system, dynamics)
    goals = [*system.rates, *(v for v in system.model.variables if v.name in dynamics.reads)]
    goals += system.model.variables_in(each.condition for each in assertions)
    wanted = needed(system.blocks, goals)
    sources = [e for b in leaves(b for b in system.blocks if b in wanted) for e in b.expressions]
    terms = map(_partial_terms, [*sources, *(each.condition for each in assertions)])
    moving = _moving(system, dynamics)
    expressions = [each for each in terms if moving.intersection(system.model.variables_in([each]))]
    if not (expressions or assertions):
        return Domain({})
    inlined = Inlined(system, dynamics, [*expressions, *(each.condition for each in assertions)])
    try:
        partial_terms = inlined.as_nodes(inlined.values[: len(expressions)])
        edges = edges_of(Apply("add", (_ZERO, *partial_terms)))
        for assertion, holds in zip(assertions, inlined.values[len(expressions) :], strict=True):
            if not (holds := _at_any_event(system.model, holds)).is_one():
                what = "terminate()" if assertion.level == "terminate" else "the assertion"
                key = f"{what} at {assertion.place} can end the run"
                (edge,) = inlined.as_nodes([negated(holds)])
                edges[key] = Apply("add", (edges[key], edge)) if key in edges else edge
    except NotBounded as obstacle:
        return Domain({}, NotBounded(f"the domain of {dynamics.name}, which rests on {obstacle}"))
    except RecursionError:
        return Domain({}, NotBounded(f"the domain of {dynamics.name}, which is nested too deeply"))
    return Domain(edges)


def assertions_on_the_loop(system: System, dynamics: Dynamics) -> list[Assertion]:
    """Those that can end a run after its start, for where its states or driven inputs go."""
    found, moving = [], _moving(system, dynamics)
    for each in system.assertions:
        reads = system.model.variables_in([each.condition])
        is_initial = each.at_events and all(variable.role != "given" for variable in reads)
        if each.level in ("error", "terminate") and not is_initial and moving.intersection(reads):
            found.append(each)
    return found


def _moving(system: System, dynamics: Dynamics) -> set[Variable]:
    """What follows the states and driven inputs, also by way of pre() and delay()."""
    found, count = {*system.states, *(v for v in system.inputs if v.name in dynamics.inputs)}, 0
    while count < len(found):
        count = len(found)
        found |= {variable.previous for variable in found if variable.previous}
        for block in leaves(system.blocks):
            delayed = [block.operator.signal] if isinstance(block.operator, Delay) else []
            if found.intersection(block.reads + delayed):
                found.update(block.unknowns)
    return found


def _partial_terms(expression: Scalar) -> Scalar:
    """The sum of its terms that can lose their value. A factor of 0 does not switch those off."""
    sums: dict[int, Scalar] = {}
    for node, below in nodes([expression]):
        inner = [sums[each.element_hash()] for each in below]
        if not below:
            found = FALSE
        elif node.op() == casadi.OP_IF_ELSE_ZERO:
            found = inner[0] + casadi.if_else(below[0], inner[1], 0)
        elif node.op() == casadi.OP_ATAN and below[0].op() == casadi.OP_TAN:
            found = sums[below[0].dep(0).element_hash()]
        elif node.op() == casadi.OP_DIV:
            found = sum(inner, 1 / below[1])
        else:
            found = sum(inner, node if node.op() in _PARTIAL else FALSE)
        sums[node.element_hash()] = found
    return sums[expression.element_hash()]


def _at_any_event(model: FlatModel, holds: Scalar) -> Scalar:
    """After the start, and whatever the conditions of its `when` clauses were before."""
    phases = [v.symbol for v in (model.initial, model.terminal, model.homotopy)]
    (holds,) = substituted([holds], phases, [FALSE, FALSE, TRUE])
    memories = [v for v in model.variables_in([holds]) if v.role == "given" and v.type == "Boolean"]
    for memory in memories[:_MOST_MEMORIES]:
        holds = both(*(casadi.substitute(holds, memory.symbol, value) for value in (FALSE, TRUE)))
    return holds
