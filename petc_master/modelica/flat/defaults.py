"""What is known when the FMU is built: the parameters' values as the source gives them."""

import math
from collections.abc import Callable

import casadi

from petc_master.modelica.flat.graph import Scalar, substituted
from petc_master.modelica.flat.model import FlatModel, Variable
from petc_master.modelica.refusal import Mismatch

_STRUCTURAL = "(structural: change it in the Modelica source)"


class Defaults:
    def __init__(self, model: FlatModel, bind: Callable[[Variable], None] | None = None) -> None:
        """`bind` gives a parameter its binding, if that has not been evaluated yet."""
        self._model = model
        self._bind = bind
        self._values: dict[Variable, float | None] = {}
        self._under_way: set[Variable] = set()

    def of(self, variable: Variable) -> float | None:
        """None for a variable, and for a parameter that the initial equations determine."""
        if variable.varies:
            return None
        if variable not in self._values:
            if variable in self._under_way:
                raise variable.place.error(f"{variable.name} depends on itself")
            self._under_way.add(variable)
            try:
                if self._bind:
                    self._bind(variable)
                binding = variable.binding
                is_known = binding is not None and self.knows(binding)
                self._values[variable] = self.value(binding) if is_known else None
            finally:
                self._under_way.remove(variable)
        return self._values[variable]

    def knows(self, expression: Scalar) -> bool:
        variables = self._model.variables_in([expression])
        return not any(v.varies for v in variables) and None not in map(self.of, variables)

    def value(self, expression: Scalar) -> float:
        if expression.is_constant():
            return float(expression)
        variables = self._model.variables_in([expression])
        for variable in variables:
            if self.of(variable) is None:
                raise Mismatch(
                    f"this must be known when the FMU is built, but depends on {variable.name}"
                )
        numbers = [casadi.SX(self._values[variable]) for variable in variables]
        return float(substituted([expression], [v.symbol for v in variables], numbers)[0])

    def fix(self, expression: Scalar) -> float:
        """The value of something structural. Its parameters become constants of the FMU."""
        if not math.isfinite(number := self.value(expression)):
            raise Mismatch(f"expected a finite number, not {number}")
        pending = self._model.variables_in([expression])
        for variable in pending:
            if variable.role == "parameter":
                pending += self._model.variables_in([variable.binding])
                variable.description = f"{variable.description} {_STRUCTURAL}".lstrip()
                variable.role, variable.binding = "constant", casadi.SX(self._values[variable])
        return number

    def simplified(self, expression: Scalar) -> Scalar:
        """With numbers for the parameters that have become constants."""
        constants = [v for v in self._model.variables_in([expression]) if v.role == "constant"]
        symbols, numbers = [v.symbol for v in constants], [v.binding for v in constants]
        return substituted([expression], symbols, numbers)[0]
