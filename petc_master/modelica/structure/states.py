"""Choosing the states among the variables that index reduction has tied together.

Where a choice holds for all time, the other derivatives become dummy derivatives: ordinary
unknowns. Where none does, as for a pendulum in x and y, those concerned stay states, and the solver
keeps them on their constraints. No choice can then become singular on the way.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import casadi
import numpy as np

from petc_master.arrays import Floats
from petc_master.modelica.flat.defaults import Defaults
from petc_master.modelica.flat.graph import column, jacobian
from petc_master.modelica.flat.model import ALWAYS, Equation, FlatModel, Variable
from petc_master.modelica.structure.index import base_of, differentiate_constraints, singular

_SAMPLES = 4


def choose_states(model: FlatModel, anchored: Collection[Variable]) -> list[Equation]:
    """Reduce the index. The result is the constraints that the states must be kept on."""
    written = {variable for variable in model.variables if variable.derivative}
    relative = _relative(model)

    def merit(rate: Variable) -> tuple[object, ...]:
        v = rate.integral
        assert v is not None
        return (
            not v.integral,
            v.state_select,
            v in written,
            v in anchored,
            v.has_start,
            v not in relative,
        )

    origins, defaults = differentiate_constraints(model), Defaults(model)
    constraints: list[Equation] = []
    dummies: list[Variable] = []
    for group in _groups(model, origins):
        lower = {origins[equation] for equation in group}
        equations = [equation for equation in group if equation not in lower]
        reads = dict.fromkeys(v for equation in equations for v in model.reads(equation))
        candidates = [v for v in reads if v.integral and not v.derivative]
        while equations:
            level, undecided = _Elimination(
                model, defaults, equations, sorted(candidates, key=merit)
            ).run()
            dummies += level
            for equation in undecided:
                while equation in origins:
                    constraints.append(equation := origins[equation])
            equations = [
                origins[e] for e in equations if origins[e] in origins and e not in undecided
            ]
            candidates = [v.integral for v in level if v.integral and v.integral.integral]
    for dummy in dummies:
        assert dummy.integral is not None
        dummy.integral.derivative = None
    removed = set(constraints)
    model.equations = [equation for equation in model.equations if equation not in removed]
    _separate_rates(model)
    return constraints


def _relative(model: FlatModel) -> set[Variable]:
    """Those such as s_rel = b.s - a.s. Absolute ones are the states that a user expects."""
    return {
        model.variable_of(equation.left)
        for equation in model.equations
        if equation.left.is_symbolic()
        and sum(bool(v.derivative) for v in model.reads(equation)) > 2
    }


def _groups(model: FlatModel, equations: Mapping[Equation, Equation]) -> Iterator[list[Equation]]:
    """The differentiated equations, split into groups that share no variable."""
    bases = {
        e: {base_of(v) for v in model.reads(origin) if v.is_continuous}
        for e, origin in equations.items()
    }
    users: dict[Variable, list[Equation]] = {}
    for equation, variables in bases.items():
        for variable in variables:
            users.setdefault(variable, []).append(equation)
    number = {equation: i for i, equation in enumerate(equations)}
    seen: set[Equation] = set()
    for first in equations:
        if first not in seen:
            group = [first]
            seen.add(first)
            for equation in group:
                new = {other for v in bases[equation] for other in users.pop(v, ())} - seen
                seen |= new
                group += new
            yield sorted(group, key=number.__getitem__)


class _Elimination:
    """Gauss' elimination on the equations' Jacobian, at several points at once. A pivot that is
    the same at all of them is a constant, and so never vanishes."""

    def __init__(
        self, model: FlatModel, defaults: Defaults, equations: list[Equation], rates: list[Variable]
    ) -> None:
        self._equations, self._rates = equations, rates
        matrix = jacobian(column(e.residual for e in equations), column(v.symbol for v in rates))
        variables = model.variables_in([matrix])
        function = casadi.Function("f", [column(v.symbol for v in variables)], [matrix])
        random = np.random.default_rng(0)
        points = np.array([_values(v, defaults, random) for v in variables]).reshape(-1, _SAMPLES)
        self._matrix = np.array([function(point).full() for point in points.T])
        self._free = np.ones(len(equations), bool)
        self._chosen: list[int] = []

    def run(self) -> tuple[list[Variable], list[Equation]]:
        """The dummy derivatives, and the equations for which no choice is sure to hold."""
        willing = [
            j for j, v in enumerate(self._rates) if v.integral and v.integral.state_select < ALWAYS
        ]
        for columns in (willing, list(range(len(self._rates)))):
            while [j for j in columns if self._eliminate(j)]:
                pass
            left = [j for j in columns if self._matrix[:, self._free, j].any()]
            if len(left) > self._free.sum():
                undecided = [self._equations[i] for i in np.flatnonzero(self._free)]
                return [self._rates[j] for j in self._chosen], undecided
            if len(left) == self._free.sum():
                return [self._rates[j] for j in self._chosen + left], []
        raise singular(self._equations[int(self._free.argmax())], [])

    def _eliminate(self, j: int) -> bool:
        matrix, entries = self._matrix, self._matrix[:, :, j]
        with np.errstate(all="ignore"):
            size = np.abs(entries[0])
            steady = self._free & (size > 0) & (np.ptp(entries, axis=0) <= 1e-12 * size)
            if not steady.any():
                return False
            row = int(np.where(steady, size, 0).argmax())
            self._free[row] = False
            for other in np.flatnonzero(self._free & entries.any(axis=0)):
                factor = (entries[:, other] / entries[:, row])[:, None]
                change = np.where(matrix[:, row] == 0, 0, factor * matrix[:, row])
                rest = matrix[:, other] - change
                matrix[:, other] = np.where(abs(rest) < 1e-12 * abs(change), 0, rest)
                matrix[:, other, j] = 0
        self._chosen.append(j)
        return True


def _values(variable: Variable, defaults: Defaults, random: np.random.Generator) -> Floats:
    if not variable.varies:
        default = defaults.of(variable)
        return np.full(_SAMPLES, random.uniform(0.5, 1) if default is None else default)
    if variable.type != "Real":
        return np.array([0, 1, *random.integers(0, 2, _SAMPLES - 2)], float)
    start = defaults.value(variable.start) if defaults.knows(variable.start) else 0
    return start + random.uniform(0.1, 0.9, _SAMPLES) * (-1) ** np.arange(_SAMPLES)


def _separate_rates(model: FlatModel) -> None:
    """FMI has no variable that is both a state and the rate of another."""
    for state in list(model.variables):
        if (rate := state.derivative) and rate.derivative:
            state.derivative = model.add(replace(rate, derivative=None, previous=None))
            rate.name = "'" + rate.name.replace("'", "\\'") + "'"
            model.equations.append(Equation(state.derivative.symbol, rate.symbol, rate.place))
