"""semiLinear(x, a, b) where a slope is solved for, as the enthalpy at a junction of pipes is.

At x = 0 its equation says nothing of the slopes. A term in a - b, far below rounding at any other
flow, then gives the junction the mean of its neighbours.
"""

from collections.abc import Mapping, Sequence

import casadi

from petc_master.modelica.flat.graph import jacobian
from petc_master.modelica.flat.model import FlatModel, Variable
from petc_master.modelica.structure.sorting import Block, leaves

_LEAK = 2.0**-100


def decide_leaks(model: FlatModel, blocks: Sequence[Block], number: Mapping[Variable, int]) -> bool:
    """Keep the term where it is needed. `number` is that of each unknown's equation.
    Whether any equation has changed."""
    leaking = [block for block in leaves(blocks) if model.leak in block.reads]
    for block in leaking:
        for i in (number[unknown] for unknown in block.unknowns):
            equation = model.equations[i]
            slopes = model.variables_in([jacobian(equation.residual, model.leak.symbol)])
            leak = 0 if set(slopes).isdisjoint(block.unknowns) else _LEAK
            (model.equations[i],) = model.rewritten([equation], {model.leak: casadi.SX(leak)})
    return bool(leaking)
