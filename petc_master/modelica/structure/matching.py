"""Giving each equation an unknown of its own."""

from collections import deque
from collections.abc import Callable, Iterable

from petc_master.modelica.flat.model import Equation, FlatModel, Variable


def solvable(model: FlatModel, equation: Equation) -> list[Variable]:
    """The variables that an equation could determine."""
    if equation.defines:
        return [equation.defines]
    if equation.is_real:
        return [variable for variable in model.reads(equation) if variable.type == "Real"]
    sides = (equation.left, equation.right)
    lone = (model.variable_of(side) for side in sides if side.is_symbolic())
    return [variable for variable in lone if variable in model.reads(equation)]


class Matching:
    def __init__(self, options: Callable[[Equation], Iterable[Variable]]) -> None:
        self._options = options
        self.unknown_of: dict[Equation, Variable] = {}
        self.equation_of: dict[Variable, Equation] = {}
        # After an equation was left over: the unknowns that it and its rivals compete for.
        self.contested: dict[Variable, Equation] = {}

    def add(self, equation: Equation) -> bool:
        """Whether it finds an unknown. Earlier equations may change theirs, but keep one."""
        reached_from = self.contested = {}
        queue = deque([equation])
        while queue:
            current = queue.popleft()
            for variable in self._options(current):
                if variable not in reached_from:
                    reached_from[variable] = current
                    if variable not in self.equation_of:
                        self._reassign(variable)
                        return True
                    queue.append(self.equation_of[variable])
        return False

    def _reassign(self, free: Variable | None) -> None:
        while free is not None:
            equation = self.contested[free]
            earlier = self.unknown_of.get(equation)
            self.pair(equation, free)
            free = earlier

    def pair(self, equation: Equation, unknown: Variable) -> None:
        self.unknown_of[equation], self.equation_of[unknown] = unknown, equation


def matching_for(model: FlatModel, unknowns: Iterable[Variable]) -> Matching:
    wanted, known = set(unknowns), dict[Equation, list[Variable]]()

    def options(equation: Equation) -> list[Variable]:
        if equation not in known:
            known[equation] = [v for v in solvable(model, equation) if v in wanted]
        return known[equation]

    return Matching(options)
