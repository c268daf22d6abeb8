"""Pantelides' algorithm: which equations must be differentiated for the model to be solvable."""

from petc_master.errors import InputError
from petc_master.modelica.flat.graph import FALSE
from petc_master.modelica.flat.model import PREFER, Equation, FlatModel, Variable, listed
from petc_master.modelica.refusal import at
from petc_master.modelica.structure.matching import Matching, solvable

HIGHEST_INDEX = 10


def check_balance(model: FlatModel) -> None:
    """Each equation needs a variable of its own, of which it may determine any derivative."""
    unknowns = [v for v in model.variables if v.role in ("local", "output") and not v.integral]
    wanted = set(unknowns)
    # An alias of a derivative has an equation, and is a base of its own.
    bases = {e.defines: e.defines for e in model.equations if e.defines}
    unknowns += [v for v in bases if v not in wanted]
    wanted.update(bases)

    def options(equation: Equation) -> list[Variable]:
        found = (bases.get(v) or base_of(v) for v in solvable(model, equation))
        return [variable for variable in found if variable in wanted]

    matching = Matching(options)
    spare = [equation for equation in model.equations if not matching.add(equation)]
    missing = [unknown for unknown in unknowns if unknown not in matching.equation_of]
    hidden = sum(v.is_hidden or bool(v.integral) for v in unknowns)
    counts = (
        f"the model has {len(model.equations) - hidden} equations "
        f"for {len(unknowns) - hidden} unknowns"
    )
    if len(missing) > len(spare):
        raise missing[0].place.error(
            f"{counts}: none is left for {listed(missing)}",
            "Add an equation, or declare a parameter or an input.",
        )
    if len(spare) > len(missing):
        raise spare[-1].place.error(f"{counts}: this one has nothing left to determine")
    if spare:
        raise singular(spare[0], missing)


def singular(equation: Equation, missing: list[Variable]) -> InputError:
    left = f", and none is left for {listed(missing)}" if missing else ""
    is_discrete = any(variable.type != "Real" for variable in missing)
    return equation.place.error(
        f"this equation constrains what is already known{left}: the model is singular",
        "An Integer or Boolean needs an equation of the form name = expression."
        if is_discrete
        else "Look for a missing ground or reference, or for two sources of the same quantity.",
    )


def base_of(variable: Variable) -> Variable:
    while variable.integral:
        variable = variable.integral
    return variable


def differentiate_constraints(model: FlatModel) -> dict[Equation, Equation]:
    """Add the derivatives that are needed. The result gives the equation that each came from."""
    defined = {equation.defines for equation in model.equations}
    origins: dict[Equation, Equation] = {}

    def options(equation: Equation) -> list[Variable]:
        reads = model.reads(equation)
        return [v for v in reads if v.is_continuous and not v.derivative and v not in defined]

    def differentiated(equation: Equation) -> Equation:
        with at(equation.place):
            rate = Equation(model.rate_of(equation.residual), FALSE, equation.place)
        origins[rate] = equation
        model.equations.append(rate)
        return rate

    matching = Matching(options)
    for equation in [e for e in model.equations if e.is_real and not e.defines]:
        for order in range(HIGHEST_INDEX + 1):
            if matching.add(equation):
                break
            if order == HIGHEST_INDEX:
                raise singular(equation, [])
            for variable in matching.contested:
                matching.pair(differentiated(matching.equation_of[variable]), model.der(variable))
            equation = differentiated(equation)
    for wanted in [v for v in matching.equation_of if v.state_select >= PREFER]:
        for variable in () if wanted.derivative else _kinematic_sources(model, matching, wanted):
            matching.pair(differentiated(matching.equation_of[variable]), model.der(variable))
    return origins


def _kinematic_sources(model: FlatModel, matching: Matching, wanted: Variable) -> list[Variable]:
    """What must be differentiated so that a variable can be a state, as its stateSelect asks.
    Nothing, unless it follows from states alone: it could jump otherwise."""
    found = [wanted]
    for variable in found:
        for other in model.reads(matching.equation_of[variable]):
            if other.varies and not other.derivative and other not in found:
                if other not in matching.equation_of:
                    return []
                found.append(other)
    return found
