"""Differentiated variables that are a linear combination of others, and so are no states.

A damper's der(s_rel) with s_rel = b.s - a.s is the usual case. Every other constraint between
states is left for the sorting to refuse: its states could not be chosen once and for all.
"""

import casadi

from petc_master.modelica.flat.graph import is_linear
from petc_master.modelica.flat.model import Equation, FlatModel
from petc_master.modelica.structure.sorting import Matching


def drop_dependent_states(model: FlatModel) -> None:
    unknowns = model.unknowns
    if len(unknowns) != len(model.equations):
        return
    constraints = Matching(model, model.equations, unknowns).overdetermined()
    residuals = [equation.left - equation.right for equation in constraints]
    varying = [v for v in model.variables_in(residuals) if v.varies]
    if not varying or not all(v.is_differentiable for v in varying):
        return
    if not is_linear(casadi.vertcat(*residuals), casadi.vertcat(*(v.symbol for v in varying))):
        return
    algebraic = [v for v in varying if not v.derivative and v is not model.time]
    # The states that stay give the start: keep those with a start value, and the absolute ones.
    relative = {
        model.variable_of(equation.left)
        for equation in constraints
        if equation.left.is_symbolic()
        and sum(v.varies for v in model.variables_in([equation.right])) > 1
    }
    states = [v for v in varying if v.derivative]
    states.sort(key=lambda v: (v.fixed, v.has_start, v not in relative))
    choice = Matching(model, constraints, algebraic + states)
    if choice.spare_equations:
        return
    for equation, residual in zip(constraints, residuals, strict=True):
        model.equations.append(Equation(model.rate_of(residual), casadi.SX(0), equation.place))
    # Their der() stay, as ordinary unknowns of the differentiated constraints.
    for variable in {*algebraic, *states} - set(choice.spare_unknowns):
        variable.derivative = None
