"""Parameters whose values change the structure of the standard library's equations.

The library allows L * der(i) = v with L = 0, or a loss that is switched off. Equations that were
sorted for any value of such a parameter would be singular for the one that it has.
"""

import casadi

from petc_master.modelica.flat.defaults import Defaults
from petc_master.modelica.flat.model import Equation, FlatModel
from petc_master.modelica.structure.matching import matching_for


def fix_vanishing_terms(model: FlatModel) -> None:
    defaults = Defaults(model)
    while degenerate := _degenerate(model, defaults):
        for equation in degenerate:
            known = [v for v in model.reads(equation) if defaults.of(v) is not None]
            for parameter in known:
                defaults.fix(parameter.symbol)
        model.insert_constants()


def _degenerate(model: FlatModel, defaults: Defaults) -> list[Equation]:
    """Those that lose an unknown to the parameters' values, and then have none to spare."""
    own = [e for e in model.equations if e.place.is_standard and not e.defines]
    known = {v: defaults.of(v) for equation in own for v in model.reads(equation)}
    numbers = {v: casadi.SX(number) for v, number in known.items() if number is not None}
    unknowns = set(model.unknowns)
    lesser = {
        equation: now
        for equation, now in zip(own, model.rewritten(own, numbers), strict=True)
        if not unknowns.isdisjoint(set(model.reads(equation)) - set(model.reads(now)))
    }
    if not lesser:
        return []
    matching, crowded = matching_for(model, unknowns), set[Equation]()
    for equation in (lesser.get(e, e) for e in model.equations):
        if not matching.add(equation):
            crowded.update([equation], (matching.equation_of[v] for v in matching.contested))
    return [equation for equation, now in lesser.items() if now in crowded]
