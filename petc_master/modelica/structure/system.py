"""From a flat model to what an FMU computes: at the start, for the solver, and for the outputs."""

from collections.abc import Iterable, Sequence

import casadi

from petc_master.modelica.flat import graph
from petc_master.modelica.flat.model import Equation, FlatModel, Scalar, Variable
from petc_master.modelica.structure.constraints import drop_dependent_states
from petc_master.modelica.structure.sorting import Block, Matching, assignment, listed
from petc_master.modelica.structure.starts import refuse_unused_starts, share_start_values

Dependencies = dict[Variable, frozenset[Variable]]


class System:
    def __init__(self, model: FlatModel) -> None:
        share_start_values(model)
        drop_dependent_states(model)
        self.model = model
        self.states = [v for v in model.variables if v.derivative]
        self.rates = [v.derivative for v in model.variables if v.derivative]
        self.inputs = [v for v in model.variables if v.role == "input"]
        self.blocks = self._sort_equations()
        self.depends_on = _dependencies(self.blocks, [model.time, *self.states, *self.inputs])

        # What the user may set before the start, with its default.
        self.settable: dict[Variable, float] = {}
        self.start_blocks = self._sort_initial_equations()
        self.start_depends_on = _dependencies(self.start_blocks, self.settable)

        self.assertions = sorted(model.assertions, key=lambda assertion: not assertion.fatal)
        checks = [
            assignment(model, Variable("assertion", a.place), a.condition, a.place)
            for a in self.assertions
        ]
        # The solver carries every iteration along, so that it stays on one of several solutions.
        iterated = [b.unknowns[0] for b in self.blocks if b.is_loop and not b.is_linear]
        checked = [v for check in checks for v in check.reads]
        needed = _needed(self.blocks, [*self.rates, *iterated, *checked])
        self.output_blocks = [block for block in self.blocks if block not in needed]
        self.rate_blocks = [block for block in self.blocks if block in needed] + checks
        self.signs, self.floors = self._find_switches()
        self.rate_blocks += self.signs + self.floors

        # In the order of the runtime's array: the hot ones first, the hidden ones last.
        hot = [model.time, *self.states, *self.rates, *self.inputs]
        outputs = [v for v in model.variables if v.role == "output"]
        self.public = list(dict.fromkeys([*hot, *outputs, *model.variables]))
        hidden = [block.unknowns[0] for block in (*self.signs, *self.floors, *checks)]
        self.reference = {v: i for i, v in enumerate([*self.public, *hidden])}

    @property
    def has_constant_rates(self) -> bool:
        """Whether nothing that the solver looks at changes during a step."""
        return not any(self._moving(block.reads) for block in self.rate_blocks)

    def _moving(self, variables: Iterable[Variable]) -> set[Variable]:
        """The states, and time, that these variables follow."""
        roots = (root for v in variables for root in self.depends_on.get(v, ()))
        return {root for root in roots if root.role != "input"}

    def _sort_equations(self) -> list[Block]:
        equations, unknowns = self.model.equations, self.model.unknowns
        matching = Matching(self.model, equations, unknowns)
        missing, spare = matching.spare_unknowns, matching.spare_equations
        counts = f"the model has {len(equations)} equations for {len(unknowns)} unknowns"
        if len(equations) < len(unknowns):
            raise missing[0].place.error(
                f"{counts}: none is left for {listed(missing)}",
                "Add an equation, or declare a parameter or an input.",
            )
        if len(equations) > len(unknowns):
            raise spare[0].place.error(f"{counts}: this one has nothing left to determine")
        if spare:
            raise spare[0].place.error(
                f"this equation constrains what is already known, and none is left for "
                f"{listed(missing)}: the model has a high index, or is singular",
                "Use der() only on variables that are independent of one another.",
            )
        return matching.blocks()

    def _sort_initial_equations(self) -> list[Block]:
        model = self.model
        equations = [*model.equations, *model.initial_equations]
        unknowns, free_states = model.unknowns, []
        for v in model.variables:
            if v.role == "input":
                self.settable[v] = float(v.start)
            elif v.role == "parameter":
                if v.binding is not None and v.binding.is_constant() and not v.final:
                    self.settable[v] = float(v.binding)
                    continue
                unknowns.append(v)
                if v.binding is not None:
                    equations.append(Equation(v.symbol, v.binding, v.place))
            elif v.derivative and not v.fixed:
                free_states.append(v)
            elif v.derivative and v.start.is_constant():
                self.settable[v] = float(v.start)
            elif v.fixed and v.varies:
                equations.append(Equation(v.symbol, v.start, v.place))
                if v.derivative:
                    unknowns.append(v)

        # A state that no equation is left for begins at its start value.
        free_states.sort(key=lambda v: v.has_start)
        undetermined = Matching(model, equations, unknowns + free_states).spare_unknowns
        explicit = [v for b in self.blocks if b.is_linear or not b.is_loop for v in b.unknowns]
        at_zero = {v for v in undetermined if not v.has_start and v.start.is_zero()}
        refuse_unused_starts(explicit, self.depends_on, at_zero)
        for v in undetermined:
            if not v.derivative:
                raise v.place.error(f"no initial equation determines {v.name}")
            free_states.remove(v)
            if v.start.is_constant():
                self.settable[v] = float(v.start)
            else:
                equations.append(Equation(v.symbol, v.start, v.place))
                unknowns.append(v)
        matching = Matching(model, equations, unknowns + free_states)
        if matching.spare_equations:
            raise matching.spare_equations[0].place.error(
                "there are too many initial conditions: this one has nothing left to determine",
                "Remove an initial equation or a fixed = true.",
            )
        return self._with_guesses(matching.blocks())

    def _with_guesses(self, blocks: Sequence[Block]) -> list[Block]:
        """Parameters first, then the start values that loops iterate from, then the rest."""
        early, late = [], []
        computed_late: set[Variable] = set()
        for block in blocks:
            if block.is_loop and all(v.binding is not None for v in block.unknowns):
                raise block.place.error(f"{listed(block.unknowns)}: the value depends on itself")
            if block.is_loop or block.unknowns[0].varies or computed_late & set(block.reads):
                computed_late.update(block.unknowns)
                late.append(block)
            else:
                early.append(block)
        loops = [b for b in (*late, *self.blocks) if b.is_loop and not b.is_linear]
        iterated = dict.fromkeys(v for b in loops for v in b.unknowns if v in computed_late)
        guesses = [assignment(self.model, v, v.start, v.place) for v in iterated]
        for guess in guesses:
            if computed_late & set(guess.reads):
                raise guess.place.unsupported("a guess that depends on the initial equations")
        return early + guesses + late

    def _find_switches(self) -> tuple[list[Block], list[Block]]:
        model = self.model

        def follows_time(expression: Scalar) -> bool:
            return self._moving(model.variables_in([expression])) == {model.time}

        signs: list[Block] = []
        floors: list[Block] = []
        for block in self.rate_blocks:
            seen: list[tuple[Scalar, bool]] = []
            for value, is_floor in graph.switches(block.expressions, follows_time):
                switch = assignment(model, Variable("switch", block.place), value, block.place)
                repeated = any(is_floor == f and casadi.is_equal(value, v, 2) for v, f in seen[-8:])
                if self._moving(switch.reads) and not repeated:
                    seen.append((value, is_floor))
                    (floors if is_floor else signs).append(switch)
        return signs, floors


def _dependencies(blocks: Sequence[Block], roots: Iterable[Variable]) -> Dependencies:
    found: Dependencies = {root: frozenset([root]) for root in roots}
    for block in blocks:
        together = frozenset[Variable]().union(*(found.get(v, ()) for v in block.reads))
        found.update(dict.fromkeys(block.unknowns, together))
    return found


def _needed(blocks: Sequence[Block], goals: Iterable[Variable]) -> set[Block]:
    wanted, needed = set(goals), set()
    for block in reversed(blocks):
        if wanted.intersection(block.unknowns):
            wanted.update(block.reads)
            needed.add(block)
    return needed
