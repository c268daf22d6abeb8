"""A model as scalar variables and equations: what the front end gives the back end."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import casadi

from petc_master import text
from petc_master.modelica.cautions import Caution
from petc_master.modelica.flat.graph import Scalar, substituted, symbol_keys
from petc_master.modelica.refusal import Mismatch, Place

# "given" is what the runtime supplies: pre() of a variable, initial() and their kin.
Role = Literal["constant", "parameter", "input", "output", "local", "time", "given"]
NEVER, AVOID, DEFAULT, PREFER, ALWAYS = range(1, 6)  # of stateSelect


@dataclass(eq=False)
class Variable:
    name: str
    place: Place
    role: Role = "local"
    type: str = "Real"
    description: str = ""
    unit: str = ""
    is_difference: bool = False  # a unit's offset does not apply
    binding: Scalar | None = None  # of a parameter or constant
    final: bool = False
    start: Scalar = field(default_factory=lambda: casadi.SX(0))
    start_level: float = math.inf  # how deep in the model the start value was written, if at all
    start_is_users: bool = False
    fixed: bool = False
    nominal: float = 1.0
    state_select: int = DEFAULT
    is_held: bool = False  # it gets its value at events only
    is_hidden: bool = False  # the FMU does not show it
    derivative: "Variable | None" = None
    integral: "Variable | None" = None  # what it is the derivative of
    previous: "Variable | None" = None  # its pre()

    def __post_init__(self) -> None:
        self.symbol: Scalar = casadi.SX.sym("v")

    @property
    def has_start(self) -> bool:
        return self.start_level < math.inf

    @property
    def varies(self) -> bool:
        return self.role not in ("constant", "parameter")

    @property
    def is_discrete(self) -> bool:
        return self.is_held or self.type != "Real"

    @property
    def is_continuous(self) -> bool:
        """Whether it is an unknown that can move between events."""
        return self.role in ("local", "output") and not self.is_discrete


@dataclass(frozen=True, eq=False)
class Relation:
    """How many edges lie at or below its argument. It changes at events only."""

    edges: tuple[float, ...] | Literal["integers", "jumps"] = (0.0,)  # jumps: of delayed signals


@dataclass(frozen=True, eq=False)
class Sample:
    """sample(start, interval)."""


@dataclass(frozen=True, eq=False)
class Lookup:
    """The entry that its argument numbers, from 0."""

    entries: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Delay:
    """An earlier value of `signal`. Its arguments are that time, and the jumps before it."""

    signal: Variable
    duration: Variable
    longest: Variable


Operator: TypeAlias = Relation | Sample | Lookup | Delay


@dataclass(frozen=True, eq=False)
class Equation:
    left: Scalar
    right: Scalar  # or a column of the operator's arguments
    place: Place
    is_real: bool = True  # otherwise it can only give a side that is a lone variable its value
    defines: Variable | None = None  # the one variable that it may be solved for
    operator: Operator | None = None

    @cached_property
    def residual(self) -> Scalar:
        return casadi.vertcat(self.left, self.right) if self.operator else self.left - self.right

    @cached_property
    def keys(self) -> list[int]:
        return symbol_keys(self.residual)


@dataclass(frozen=True, eq=False)
class Assertion:
    condition: Scalar
    message: str
    place: Place
    level: Literal["error", "warning", "terminate", "print"] = "error"
    at_events: bool = False  # it is in a when clause, or is initial


@dataclass(frozen=True, eq=False)
class Reinit:
    state: Variable
    condition: Variable
    value: Variable


@dataclass(frozen=True, eq=False)
class Use:
    """Something that the user wrote, and that is sound only if `operand` is of a certain kind.
    That is known once the equations are sorted."""

    construct: Literal["==", "pre", "der", "when"]
    operand: Scalar
    place: Place
    result: Scalar | None = None


def listed(variables: Sequence[Variable]) -> str:
    shown = [variable for variable in variables if not variable.is_hidden] or variables
    return text.listed(variable.name for variable in shown)


class FlatModel:
    def __init__(self, name: str, description: str, place: Place) -> None:
        self.name = name
        self.description = description
        self.place = place
        self.experiment: dict[str, float] = {}
        self.variables: list[Variable] = []
        self.equations: list[Equation] = []
        self.initial_equations: list[Equation] = []
        self.assertions: list[Assertion] = []
        self.reinits: list[Reinit] = []
        self.uses: list[Use] = []
        self.cautions: dict[Caution, None] = {}
        self._by_key: dict[int, Variable] = {}
        self.time = self.add(Variable("time", place, "time", unit="s"))
        self.initial, self.terminal, self.homotopy, self.leak = (
            self.add(Variable(f"{name}()", place, "given", is_held=True, is_hidden=True))
            for name in ("initial", "terminal", "homotopy", "semiLinear")
        )

    def warn(self, place: Place, problem: str, parameter: str = "") -> None:
        """The standard library is not the user's to mend."""
        if place.line and not place.is_standard:
            self.cautions[Caution(f"{place}: {problem}", parameter)] = None

    def note(self, use: Use) -> None:
        """The library's when clauses count, as the user may give them their conditions."""
        if use.construct == "when" or not use.place.is_standard:
            self.uses.append(use)

    def add(self, variable: Variable) -> Variable:
        self.variables.append(variable)
        self._by_key[variable.symbol.element_hash()] = variable
        return variable

    def define(
        self,
        name: str,
        value: Scalar,
        place: Place,
        type_name: str = "Real",
        operator: Operator | None = None,
    ) -> Variable:
        """A hidden variable, with its equation."""
        variable = self.add(Variable(name, place, type=type_name, is_hidden=True))
        variable.is_held = isinstance(operator, Relation | Sample | Lookup)
        is_real = type_name == "Real"
        self.equations.append(Equation(variable.symbol, value, place, is_real, variable, operator))
        return variable

    def variable_of(self, symbol: Scalar) -> Variable:
        return self._by_key[symbol.element_hash()]

    def variables_in(self, expressions: Iterable[Scalar]) -> list[Variable]:
        return list(dict.fromkeys(self._by_key[key] for e in expressions for key in symbol_keys(e)))

    def reads(self, equation: Equation) -> list[Variable]:
        return [self._by_key[key] for key in equation.keys]

    @property
    def unknowns(self) -> list[Variable]:
        """What the equations must determine, given time, states and inputs."""
        return [v for v in self.variables if v.role in ("local", "output") and not v.derivative]

    def rate_of(self, expression: Scalar) -> Scalar:
        """The derivative with respect to time, between events."""
        moving = [v for v in self.variables_in([expression]) if v.varies and not v.is_discrete]
        if not moving:
            return casadi.SX(0)
        rates = (casadi.SX(1) if v is self.time else self.der(v).symbol for v in moving)
        symbols = casadi.vertcat(*(v.symbol for v in moving))
        return casadi.densify(casadi.jtimes(expression, symbols, casadi.vertcat(*rates)))

    def der(self, variable: Variable) -> Variable:
        if variable.role == "input":
            raise Mismatch(
                f"der({variable.name}) is not supported, and this needs it: an input jumps. "
                "Filter it, or make its rate the input"
            )
        if variable.is_hidden:
            raise Mismatch(f"the derivative of {variable.name} is not supported, and this needs it")
        if variable.derivative is None:
            base, order = variable, 1
            while base.integral:
                base, order = base.integral, order + 1
            name = f"der({base.name})" if order == 1 else f"der({base.name},{order})"
            variable.derivative = self.add(Variable(name, variable.place, integral=variable))
        return variable.derivative

    def pre(self, variable: Variable) -> Variable:
        if variable.previous is None:
            name, place = f"pre({variable.name})", variable.place
            variable.previous = self.add(
                Variable(name, place, "given", variable.type, is_held=True, is_hidden=True)
            )
        return variable.previous

    def rewritten(
        self, equations: Sequence[Equation], values: Mapping[Variable, Scalar]
    ) -> list[Equation]:
        """The equations with these values in place of these variables."""
        changed = [e for e in equations if any(v in values for v in self.reads(e))]
        sides = substituted(
            [side for e in changed for side in (e.left, e.right)],
            [variable.symbol for variable in values],
            list(values.values()),
        )
        new = {
            e: replace(e, left=left, right=right)
            for e, left, right in zip(changed, sides[::2], sides[1::2], strict=True)
        }
        return [new.get(equation, equation) for equation in equations]

    def insert_constants(self) -> None:
        """Numbers for the parameters that have become constants since they were read."""
        constants = {v: v.binding for v in self.variables if v.role == "constant"}
        self.equations = self.rewritten(self.equations, constants)
        self.initial_equations = self.rewritten(self.initial_equations, constants)
        symbols, numbers = [v.symbol for v in constants], list(constants.values())
        conditions = substituted([a.condition for a in self.assertions], symbols, numbers)
        self.assertions = [
            replace(assertion, condition=condition)
            for assertion, condition in zip(self.assertions, conditions, strict=True)
            if not condition.is_one()
        ]
