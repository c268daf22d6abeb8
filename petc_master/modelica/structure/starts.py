"""A start value that was written on another variable than the state that it is meant for."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import casadi

from petc_master.modelica.flat.graph import nodes
from petc_master.modelica.flat.model import FlatModel, Scalar, Variable

_Neighbours = Mapping[Variable, list[tuple[Variable, int]]]


def share_start_values(model: FlatModel) -> None:
    """Variables joined by a = b or a = -b are one, and the outermost start value is theirs."""
    neighbours = _neighbours(model)
    for state in model.variables:
        if state.derivative and not state.fixed:
            giver, sign = min(_aliases(state, neighbours), key=lambda pair: pair[0].start_level)
            state.start, state.start_level = sign * giver.start, giver.start_level


def refuse_unused_starts(
    explicit: Collection[Variable],
    depends_on: Mapping[Variable, frozenset[Variable]],
    at_zero: Collection[Variable],
) -> None:
    """Tools differ on T(start = 300) with der(U) and U = c * T, so the user must say."""
    for variable in explicit:
        if variable.fixed or not variable.has_start or variable.start.is_zero():
            continue
        roots = depends_on[variable]
        states = sorted(root.name for root in roots if root in at_zero)
        if states and not any(root.role == "input" for root in roots):
            raise variable.place.error(
                f"the start value of {variable.name} would have no effect: it follows from the "
                f"state {states[0]}, which has none and would begin at 0",
                f"Add fixed = true to {variable.name}, or give {states[0]} a start value.",
            )


def _neighbours(model: FlatModel) -> _Neighbours:
    found: dict[Variable, list[tuple[Variable, int]]] = defaultdict(list)
    for equation in model.equations:
        residual = equation.left - equation.right
        pair = model.variables_in([residual])
        if len(pair) != 2 or not all(v.varies for v in pair) or not _is_sum(residual):
            continue
        a, b = pair
        slopes = casadi.jacobian(residual, casadi.vertcat(a.symbol, b.symbol))
        first, second = casadi.evalf(slopes).full().flat
        if abs(first) == abs(second) != 0:
            sign = -1 if first == second else 1
            found[a].append((b, sign))
            found[b].append((a, sign))
    return found


def _is_sum(expression: Scalar) -> bool:
    """Whether it only adds and subtracts variables."""
    allowed = (casadi.OP_PARAMETER, casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG)
    return all(node.op() in allowed for node, _ in nodes([expression]))


def _aliases(first: Variable, neighbours: _Neighbours) -> Iterator[tuple[Variable, int]]:
    """Itself first, then all that equal it but for their sign."""
    found, seen = [(first, 1)], {first}
    for variable, sign in found:
        yield variable, sign
        for other, step in neighbours.get(variable, ()):
            if other not in seen:
                seen.add(other)
                found.append((other, sign * step))
