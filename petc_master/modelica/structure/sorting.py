"""Putting equations in an order in which each block can be solved after those before it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import casadi

from petc_master.modelica.flat.graph import is_linear
from petc_master.modelica.flat.model import Equation, FlatModel, Scalar, Variable
from petc_master.modelica.refusal import Place

LARGEST_LOOP = 300


@dataclass(frozen=True, eq=False)
class Block:
    """An assignment of one expression to one unknown, or a loop of residuals."""

    unknowns: list[Variable]
    expressions: list[Scalar]
    reads: list[Variable]
    place: Place
    is_loop: bool = False
    is_linear: bool = False


def assignment(model: FlatModel, unknown: Variable, value: Scalar, place: Place) -> Block:
    return Block([unknown], [value], model.variables_in([value]), place)


def listed(variables: Sequence[Variable]) -> str:
    names = ", ".join(variable.name for variable in variables[:6])
    return f"{names} and {len(variables) - 6} more" if len(variables) > 6 else names


class Matching:
    """As many unknowns as possible, each with an equation of its own. Earlier ones go first."""

    def __init__(
        self, model: FlatModel, equations: Sequence[Equation], unknowns: Sequence[Variable]
    ) -> None:
        self._model = model
        self._occurrences: dict[Variable, list[Equation]] = {unknown: [] for unknown in unknowns}
        for equation in equations:
            for variable in model.variables_in([equation.left - equation.right]):
                if variable in self._occurrences:
                    self._occurrences[variable].append(equation)
        self._unknown_of: dict[Equation, Variable] = {}
        self._equation_of: dict[Variable, Equation] = {}
        self.spare_unknowns = [unknown for unknown in unknowns if not self._match(unknown)]
        self.spare_equations = [e for e in equations if e not in self._unknown_of]

    def _match(self, unknown: Variable) -> bool:
        reached_from: dict[Equation, Variable] = {}
        queue = deque([unknown])
        while queue:
            variable = queue.popleft()
            for equation in self._occurrences[variable]:
                if equation in reached_from:
                    continue
                reached_from[equation] = variable
                if equation not in self._unknown_of:
                    self._reassign(equation, reached_from)
                    return True
                queue.append(self._unknown_of[equation])
        return False

    def _reassign(self, free: Equation | None, reached_from: dict[Equation, Variable]) -> None:
        while free is not None:
            variable = self._unknown_of[free] = reached_from[free]
            self._equation_of[variable], free = free, self._equation_of.get(variable)

    def overdetermined(self) -> list[Equation]:
        """The spare equations, and all that compete with them for an unknown."""
        found, queue = dict.fromkeys(self.spare_equations), deque(self.spare_equations)
        while queue:
            equation = queue.popleft()
            for variable in self._model.variables_in([equation.left - equation.right]):
                if (rival := self._equation_of.get(variable)) and rival not in found:
                    found[rival] = None
                    queue.append(rival)
        return list(found)

    def blocks(self) -> list[Block]:
        """The matched equations in the order of evaluation."""
        equations, unknowns = list(self._unknown_of), list(self._unknown_of.values())
        if not equations:
            return []
        row_of = {equation: row for row, equation in enumerate(equations)}
        entries = [
            (row_of[equation], column)
            for column, unknown in enumerate(unknowns)
            for equation in self._occurrences[unknown]
        ]
        rows, columns = map(list, zip(*entries, strict=True))
        pattern = casadi.Sparsity.triplet(len(equations), len(equations), rows, columns)
        count, order, _, starts, *_ = pattern.btf()
        groups = (sorted(order[starts[i] : starts[i + 1]]) for i in range(count))
        return [self._solve([equations[row] for row in group]) for group in groups]

    def _solve(self, equations: list[Equation]) -> Block:
        model, first = self._model, equations[0]
        unknowns = [self._unknown_of[equation] for equation in equations]
        if len(equations) == 1:
            for side, other in ((first.left, first.right), (first.right, first.left)):
                if casadi.is_equal(side, unknowns[0].symbol):
                    block = assignment(model, unknowns[0], other, first.place)
                    if unknowns[0] not in block.reads:
                        return block
        if discrete := [unknown for unknown in unknowns if unknown.type != "Real"]:
            raise first.place.unsupported(
                f"an implicit equation or loop for the Integer or Boolean {listed(discrete)}",
                "Give it an equation of the form name = expression.",
            )
        if len(unknowns) > LARGEST_LOOP:
            raise first.place.error(
                f"{listed(unknowns)} form an algebraic loop above the limit of {LARGEST_LOOP}"
            )
        residuals = [equation.left - equation.right for equation in equations]
        symbols = casadi.vertcat(*(unknown.symbol for unknown in unknowns))
        linear = is_linear(casadi.vertcat(*residuals), symbols)
        if linear and len(equations) == 1:
            rest = casadi.substitute(residuals[0], symbols, casadi.SX(0))
            slope = casadi.densify(casadi.jacobian(residuals[0], symbols))
            return assignment(model, unknowns[0], -rest / slope, first.place)
        reads = [v for v in model.variables_in(residuals) if v not in unknowns]
        return Block(unknowns, residuals, reads, first.place, is_loop=True, is_linear=linear)
