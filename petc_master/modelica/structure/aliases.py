"""Variables joined by a = b, a = -b or a = 0, as most connections make them. One of each group
stays in the equations, and the others are computed from it afterwards."""

from collections import Counter

import casadi

from petc_master.modelica.flat.graph import Scalar, operands
from petc_master.modelica.flat.model import ALWAYS, DEFAULT, Equation, FlatModel, Variable
from petc_master.modelica.refusal import Place

_SIGNS = {casadi.OP_ADD: (1, 1), casadi.OP_SUB: (1, -1), casadi.OP_NEG: (-1,)}
_LARGEST_SUM = 12


class Aliases:
    def __init__(self, model: FlatModel) -> None:
        self._model = model
        self._parents: dict[Variable, tuple[Variable | None, int]] = {}  # None stands for zero
        self._places: dict[Variable, Place] = {}
        self.anchored = {v for v in model.variables if v.fixed}  # with an alias that is fixed
        for reinit in model.reinits:
            reinit.state.state_select = ALWAYS
        while self._eliminate():
            pass
        model.initial_equations = model.rewritten(model.initial_equations, self._values())
        self._drop_unused_rates()
        self.values = self._values()
        model.equations += (
            Equation(alias.symbol, value, self._places[alias], defines=alias)
            for alias, value in self.values.items()
        )

    def root(self, variable: Variable | None) -> tuple[Variable | None, int]:
        sign = 1
        while variable in self._parents:
            variable, step = self._parents[variable]
            sign *= step
        return variable, sign

    def _values(self) -> dict[Variable, Scalar]:
        roots = {alias: self.root(alias) for alias in self._parents}
        return {
            a: sign * root.symbol if root else casadi.SX(0) for a, (root, sign) in roots.items()
        }

    def _drop_unused_rates(self) -> None:
        """A factor of zero may have removed der(x) from every equation. Then x is no state."""
        model = self._model
        equations = (*model.equations, *model.initial_equations)
        used: set[Variable | None] = {v for equation in equations for v in model.reads(equation)}
        used.update(
            self.root(v)[0] for v in model.variables_in(a.condition for a in model.assertions)
        )
        unused = set()
        for variable in reversed(model.variables):
            if (rate := variable.derivative) and rate not in used and not rate.derivative:
                variable.derivative = None
                unused.add(rate)
        unused.update([alias for alias in self._parents if self.root(alias)[0] in unused])
        model.variables = [variable for variable in model.variables if variable not in unused]
        self._parents = {v: parent for v, parent in self._parents.items() if v not in unused}

    def _eliminate(self) -> bool:
        model = self._model
        kept = [equation for equation in model.equations if not self._absorb(equation)]
        if len(kept) == len(model.equations):
            return False
        model.equations = model.rewritten(kept, self._values())
        return True

    def _absorb(self, equation: Equation) -> bool:
        reads = self._model.reads(equation)
        if equation.defines or not 0 < len(reads) <= 2 or not all(map(_may_be_alias, reads)):
            return False
        terms = self._terms(equation.residual)
        if not terms or {abs(factor) for factor in terms.values()} != {1}:
            return False
        (a, p), (b, q) = [*terms.items(), (None, 1)][:2]
        (first, s), (second, t) = self.root(a), self.root(b)
        if first is second:
            return False
        if second and (not first or _rank(first) >= _rank(second)):
            first, second = second, first
        assert first is not None
        self._join(first, second, -p * q * s * t, equation.place)
        return True

    def _terms(self, expression: Scalar) -> dict[Variable, int]:
        """The factor of each variable, if it only adds and subtracts variables."""
        terms, pending = Counter[Variable](), [(expression, 1)]
        for node, sign in pending:
            if node.is_symbolic():
                terms[self._model.variable_of(node)] += sign
            elif node.op() in _SIGNS and len(pending) < _LARGEST_SUM:
                signs = _SIGNS[node.op()]
                pending += ((o, sign * s) for o, s in zip(operands(node), signs, strict=True))
            else:
                return {}
        return terms

    def _join(self, alias: Variable, kept: Variable | None, sign: int, place: Place) -> None:
        self._parents[alias], self._places[alias] = (kept, sign), place
        if alias.derivative:
            self._join(alias.derivative, kept and self._model.der(kept), sign, place)
            alias.derivative = None
        if not kept:
            return
        if alias.start_level < kept.start_level and not kept.fixed:  # the outermost one counts
            kept.start, kept.start_level = sign * alias.start, alias.start_level
            kept.start_is_users = alias.start_is_users
        if kept.nominal == 1:
            kept.nominal = alias.nominal
        if kept.state_select == DEFAULT or alias.state_select > max(kept.state_select, DEFAULT):
            kept.state_select = alias.state_select
        if alias in self.anchored:
            self.anchored.add(kept)


def _may_be_alias(variable: Variable) -> bool:
    return variable.is_continuous and not variable.integral and not variable.is_hidden


def _rank(variable: Variable) -> tuple[bool, bool, int, float]:
    """The highest of a group stays: that is the name which a state has."""
    return bool(variable.derivative), variable.fixed, variable.state_select, -variable.start_level
