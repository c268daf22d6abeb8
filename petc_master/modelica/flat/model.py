"""A model as scalar variables and equations: what the front end gives the back end."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import casadi

from petc_master.modelica.refusal import Place

Scalar: TypeAlias = Any  # a 1-by-1 casadi.SX; casadi has no type information
Role = Literal["constant", "parameter", "input", "output", "local", "time"]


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
    start_level: float = math.inf  # how deep in the model the user wrote the start value, if at all
    fixed: bool = False
    nominal: float = 1.0
    derivative: "Variable | None" = None

    def __post_init__(self) -> None:
        self.symbol: Scalar = casadi.SX.sym(self.name)

    @property
    def has_start(self) -> bool:
        return self.start_level < math.inf

    @property
    def varies(self) -> bool:
        return self.role not in ("constant", "parameter")

    @property
    def is_differentiable(self) -> bool:
        return self.role != "input" and self.type == "Real" and not self.name.startswith("der(")


@dataclass(frozen=True, eq=False)
class Equation:
    left: Scalar
    right: Scalar
    place: Place


@dataclass(frozen=True, eq=False)
class Assertion:
    condition: Scalar
    message: str
    place: Place
    fatal: bool = True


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
        self._by_symbol: dict[int, Variable] = {}
        self.time = self.add(Variable("time", place, "time", unit="s"))

    def add(self, variable: Variable) -> Variable:
        self.variables.append(variable)
        self._by_symbol[variable.symbol.element_hash()] = variable
        return variable

    def variable_of(self, symbol: Scalar) -> Variable:
        return self._by_symbol[symbol.element_hash()]

    def variables_in(self, expressions: Iterable[Scalar]) -> list[Variable]:
        found = (self.variable_of(s) for e in expressions for s in casadi.symvar(e))
        return list(dict.fromkeys(found))

    @property
    def unknowns(self) -> list[Variable]:
        """What the equations must determine, given time, states and inputs."""
        return [v for v in self.variables if v.role in ("local", "output") and not v.derivative]

    def rate_of(self, expression: Scalar) -> Scalar:
        """The derivative with respect to time. Each variable in it becomes a state."""
        rate = casadi.SX(0)
        for variable in self.variables_in([expression]):
            if variable.varies:
                slope = casadi.densify(casadi.jacobian(expression, variable.symbol))
                rate += slope if variable is self.time else slope * self._der(variable).symbol
        return rate

    def _der(self, state: Variable) -> Variable:
        if state.derivative is None:
            state.derivative = self.add(Variable(f"der({state.name})", state.place))
        return state.derivative
