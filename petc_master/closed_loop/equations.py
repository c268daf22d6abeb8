"""A Modelica model's rates and outputs as expressions of its states and inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi

from petc_master.closed_loop.forms import NotBounded
from petc_master.modelica.flat.graph import Scalar, column, jacobian, nodes, substituted
from petc_master.modelica.flat.model import Lookup, Relation, Variable
from petc_master.modelica.structure.sorting import Block, needed
from petc_master.modelica.structure.system import System
from petc_master.plants.linearise import Dynamics
from petc_master.scenario.expressions import Apply, Constant, Name, Node

_SAME_NAME = "sqrt exp log sin cos tan asin acos atan atan2 sinh cosh tanh sign floor ceil add"
_OPERATIONS = {getattr(casadi, f"OP_{name.upper()}"): name for name in _SAME_NAME.split()} | {
    casadi.OP_NEG: "negative",
    casadi.OP_MUL: "multiply",
    casadi.OP_DIV: "divide",
    casadi.OP_POW: "power",
    casadi.OP_CONSTPOW: "power",
    casadi.OP_FABS: "abs",
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
    casadi.OP_LT: "less",
    casadi.OP_LE: "less_equal",
    casadi.OP_EQ: "equal",
    casadi.OP_NE: "not_equal",
}
_ZERO, _ONE, _TWO = Constant(0.0), Constant(1.0), Constant(2.0)
_LONGEST_TABLE = 32


@dataclass(frozen=True)
class Equations:
    """Each name is the number of a coordinate of the plant's `Dynamics`."""

    values: list[Node]  # the states' rates, and then the reads
    read_rates: list[Node]  # of the reads that depend on the state alone


class Inlined:
    """Some of a model's expressions, with its other variables and its parameters put in."""

    def __init__(self, system: System, dynamics: Dynamics, expressions: list[Scalar]) -> None:
        self._model = model = system.model
        by_name = {variable.name: variable for variable in model.variables}
        self.coordinates = [by_name[name] for name in (*dynamics.states, *dynamics.inputs)]
        wanted = needed(system.blocks, goals := model.variables_in(expressions))
        blocks = [block for block in system.blocks if block in wanted]
        used = dict.fromkeys([*goals, *(v for block in blocks for v in block.reads)])
        fixed = [
            v for v in used if not v.varies or (v.role == "input" and v not in self.coordinates)
        ]
        numbers = dynamics.values([variable.name for variable in fixed])
        known = {v: casadi.SX(number) for v, number in zip(fixed, numbers, strict=True)}
        self._obstacles = {model.time: NotBounded("the time")}
        for block in blocks:
            try:
                if block in system.motion.timed:
                    raise self._obstacles[model.time]
                known |= zip(block.unknowns, _solved(block, known), strict=True)
            except NotBounded as obstacle:
                self._obstacles |= dict.fromkeys(block.unknowns, obstacle)
        goals = [variable for variable in goals if variable in known]
        self.values = substituted(expressions, [v.symbol for v in goals], [known[v] for v in goals])

    def as_nodes(self, values: list[Scalar]) -> list[Node]:
        # Only now, since a parameter can switch such a term off.
        for variable in self._model.variables_in(values):
            if variable not in self.coordinates:
                raise self._obstacles.get(variable, NotBounded("a 'when' or pre()"))
        return _as_nodes(values, self.coordinates)


def equations(system: System, dynamics: Dynamics) -> Equations:
    if system.reinits or system.constraints:
        raise NotBounded("reinit() or a constraint between states")
    by_name = {variable.name: variable for variable in system.model.variables}
    states = [by_name[name] for name in dynamics.states]
    goals = [v.derivative for v in states if v.derivative] + [by_name[n] for n in dynamics.reads]
    inlined = Inlined(system, dynamics, [goal.symbol for goal in goals])
    values = inlined.values
    rates, reads = column(values[: len(states)]), column(values[len(states) :])
    read_rates = casadi.densify(jacobian(reads, column(v.symbol for v in states)) @ rates)
    found = inlined.as_nodes([*values, *casadi.vertsplit(read_rates)])
    return Equations(found[: len(values)], found[len(values) :])


def _solved(block: Block, known: dict[Variable, Scalar]) -> list[Scalar]:
    if block.parts or block.is_iterated:
        raise NotBounded("a nonlinear algebraic loop")
    reads = [variable for variable in block.reads if variable in known]
    terms = substituted(block.expressions, [v.symbol for v in reads], [known[v] for v in reads])
    match block.operator:
        case None if block.is_loop:
            residuals, unknowns = column(terms), column(v.symbol for v in block.unknowns)
            at_zero = casadi.substitute(residuals, unknowns, 0 * unknowns)
            solution = casadi.solve(jacobian(residuals, unknowns), -at_zero)
            return list(casadi.vertsplit(casadi.densify(solution)))
        case None:
            return terms
        case Relation("integers"):
            return [casadi.floor(terms[0])]
        case Relation(tuple(edges)) if len(edges) <= _LONGEST_TABLE:
            return [sum((casadi.le(edge, terms[0]) for edge in edges), casadi.SX(0))]
        case Lookup(entries) if len(entries) <= _LONGEST_TABLE:
            value = casadi.SX(entries[0])
            for index, entry in enumerate(entries[1:], start=1):
                value = casadi.if_else(casadi.le(index, terms[0]), entry, value)
            return [value]
    raise NotBounded("a delay, a sampler or a long table")


def _as_nodes(expressions: list[Scalar], coordinates: Sequence[Variable]) -> list[Node]:
    made: dict[int, Node] = {
        variable.symbol.element_hash(): Name("", str(k)) for k, variable in enumerate(coordinates)
    }
    for node, below in nodes(expressions):
        if node.is_constant():
            made[node.element_hash()] = Constant(float(node))
        elif below:
            operands = tuple(made[each.element_hash()] for each in below)
            made[node.element_hash()] = _operation(node.op(), operands)
    return [made[each.element_hash()] for each in expressions]


def _operation(op: int, operands: tuple[Node, ...]) -> Node:
    first, last = operands[0], operands[-1]
    match op, first, last:
        # casadi writes `if` as the sum of its two branches, each 0 where it is not taken.
        case casadi.OP_ADD, Apply("choose", (c, a, Constant(0))), Apply(
            "choose", (d, b, Constant(0))
        ) if _is_negation(c, d) or _is_negation(d, c):
            return Apply("choose", (c, a, b))
        case casadi.OP_IF_ELSE_ZERO, _, _:
            return Apply("choose", (first, last, _ZERO))
        case casadi.OP_NOT, _, _:
            return Apply("equal", (first, _ZERO))
        case casadi.OP_SUB, _, _:
            return Apply("add", (first, Apply("negative", (last,))))
        case casadi.OP_SQ, _, _:
            return Apply("power", (first, _TWO))
        case casadi.OP_TWICE, _, _:
            return Apply("multiply", (_TWO, first))
        case casadi.OP_INV, _, _:
            return Apply("divide", (_ONE, first))
    if op not in _OPERATIONS:
        raise NotBounded("a function that has no known bounds")
    return Apply(_OPERATIONS[op], operands)


def _is_negation(node: Node, of: Node) -> bool:
    is_test = isinstance(node, Apply) and node.operation == "equal"
    return is_test and node.arguments[0] is of and node.arguments[1] is _ZERO  # type: ignore[union-attr]
