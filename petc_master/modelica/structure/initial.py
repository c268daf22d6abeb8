"""The equations that hold at the start, and what the user may set before it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import casadi

from petc_master.modelica.flat.defaults import Defaults
from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, either, negated
from petc_master.modelica.flat.model import (
    PREFER,
    Assertion,
    Delay,
    Equation,
    FlatModel,
    Sample,
    Variable,
    listed,
)
from petc_master.modelica.structure.matching import Matching, matching_for
from petc_master.modelica.structure.sorting import Block, assignment, leaves, needed, sort


class Start:
    def __init__(
        self,
        model: FlatModel,
        equations: Sequence[Equation],
        aliases: Mapping[Variable, Scalar],
        discrete: Collection[Variable],
        differentiated: Collection[Variable],
    ) -> None:
        """`equations` are those that hold at all times, and so at the start too."""
        self._model, self._aliases, self._discrete = model, aliases, discrete
        self._defaults = Defaults(model)
        self.settable: dict[Variable, float] = {}  # with its default
        self.unasked: list[Variable] = []  # the states that begin at their start value by default
        self._unknowns = [v for v in model.variables if v.role in ("local", "output")]
        given = [*map(_at_start, equations), *model.initial_equations]
        self._equations = model.rewritten(given, {model.initial: TRUE, model.terminal: FALSE})
        self._fixed: dict[Equation, Variable] = {}
        self._add_conditions()
        self._add_defaults(set(differentiated))
        self.parameters, blocks = _split(self._sorted())
        self.blocks = _guesses_first(model, blocks)

    def _starting(self, variable: Variable, start: Scalar, place_of: Variable) -> Equation:
        left = self._aliases.get(variable, variable.symbol)
        return Equation(left, start, place_of.place, is_real=variable.type == "Real")

    def _add_conditions(self) -> None:
        stated: dict[Variable, list[Scalar]] = {}
        for v in self._model.variables:
            if v.role == "input":
                self.settable[v] = float(v.start)
            elif v.role == "parameter":
                self._add_parameter(v)
            if v.previous:
                self._unknowns.append(v.previous)
            if v in self._discrete:
                if v.fixed and v.previous:
                    self._equations.append(self._starting(v.previous, v.start, v))
                continue
            if v.previous:
                self._equations.append(self._starting(v, v.previous.symbol, v))
            if v.fixed and v.is_continuous and not self._is_repeated(v, stated):
                if v.derivative and v.start.is_constant():
                    self.settable[v] = float(v.start)
                else:
                    self._equations.append(self._starting(v, v.start, v))
                    self._fixed[self._equations[-1]] = v

    def _is_repeated(self, variable: Variable, stated: dict[Variable, list[Scalar]]) -> bool:
        """Whether an alias of this variable is fixed at the same value."""
        value = self._aliases.get(variable, variable.symbol)
        if not (roots := self._model.variables_in([value])):
            return bool(variable.start.is_zero())
        root, start = roots[0], variable.start if value.is_symbolic() else -variable.start
        known = stated.setdefault(root, [root.start] if root.fixed else [])
        if root is not variable and any((start - other).is_zero() for other in known):
            return True
        known.append(start)
        return False

    def _add_parameter(self, v: Variable) -> None:
        if v.binding is not None and v.binding.is_constant() and not v.final:
            self.settable[v] = float(v.binding)
            return
        self._unknowns.append(v)
        if v.binding is not None:
            self._equations.append(Equation(v.symbol, v.binding, v.place, v.type == "Real", v))

    def _add_defaults(self, differentiated: set[Variable]) -> None:
        """What no equation is left for begins at its start value."""
        model = self._model
        unknowns = [v for v in self._unknowns if v not in self.settable]
        matching = matching_for(model, unknowns)
        for equation in [e for e in self._equations if not matching.add(e)]:
            self._equations.remove(equation)
            self._check_instead(equation, matching)
        # The user's start value counts even if index reduction made another variable the state.
        asked = {v for v in differentiated if v.start_is_users}
        free = [
            v
            for v in unknowns
            if v.derivative or v in asked or (v.state_select >= PREFER and v.has_start)
        ]
        free.sort(
            key=lambda v: (
                not v.integral,
                -v.start_level if v in asked else -math.inf,
                v.has_start,
                v.state_select,
            )
        )
        optional = [(v, v) for v in reversed(free) if v not in self._aliases]
        optional += [(v.previous, v) for v in model.variables if v.previous and v in self._discrete]
        for variable, owner in optional:
            if matching.add(equation := self._starting(variable, owner.start, owner)):
                self.unasked += [variable] if variable.derivative else []
                if variable.derivative and variable.start.is_constant():
                    self.settable[variable] = float(variable.start)
                else:
                    self._equations.append(equation)
        for variable in unknowns:
            if variable not in matching.equation_of:
                raise variable.place.error(f"no initial equation determines {variable.name}")

    def _check_instead(self, spare: Equation, matching: Matching) -> None:
        """A condition that has nothing left to determine must agree with the others."""
        model, variable = self._model, self._fixed.get(spare)
        if not variable and not spare.is_real and spare.left.is_symbolic():
            variable = model.variable_of(spare.left)  # on = true, where on follows from pre(on)
            earlier = variable.previous and replace(spare, left=variable.previous.symbol)
            if earlier and matching.add(earlier):
                self._equations.append(earlier)
            else:
                variable = None
        problem = "there are too many initial conditions"
        if not variable:
            raise spare.place.error(
                f"{problem}: this one has nothing left to determine",
                "Remove an initial equation or a fixed = true.",
            )
        agrees = casadi.fabs(spare.residual) <= 1e-9 * (casadi.fabs(spare.right) + variable.nominal)
        holds = either(negated(model.initial.symbol), agrees)
        message = f"{problem}, and the others contradict that on {variable.name}"
        model.assertions.append(Assertion(holds, message, spare.place, at_events=True))

    def _sorted(self) -> list[Block]:
        model = self._model
        matching = matching_for(model, (v for v in self._unknowns if v not in self.settable))
        for equation in self._equations:
            matching.add(equation)
        blocks = sort(model, matching.unknown_of)
        if any(model.homotopy in b.reads for b in blocks if b.is_loop or b.parts):
            return blocks
        plain = model.rewritten(self._equations, {model.homotopy: TRUE})
        if plain == self._equations:
            return blocks
        self._equations = plain
        return self._sorted()

    def guesses(self, running: Sequence[Block]) -> list[Block]:
        """The values that loops iterate from."""
        model, late = self._model, {v for block in self.blocks for v in block.unknowns}
        loops = [b for b in leaves([*self.blocks, *running]) if b.is_iterated]
        loops += (block for block in self.blocks if block.parts)
        iterated = dict.fromkeys(v for b in loops for v in b.unknowns if v in late)
        found: dict[Variable, Block] = {}
        seen: set[Variable] = set()

        def add(variable: Variable) -> None:
            """Until the initial equations give a parameter its value, it has a guess too."""
            seen.add(variable)
            is_bound = variable.binding is not None and variable not in iterated
            value = variable.binding if is_bound else variable.start
            guess = assignment(model, variable, value, variable.place)
            for parameter in guess.reads:
                if parameter in late and parameter not in seen:
                    add(parameter)
            found[variable] = guess

        for variable in iterated:
            add(variable)
        return list(found.values())

    @property
    def homotopy_tries(self) -> list[float]:
        """Where each attempt at the initial equations begins, from 0 (simplified) to 1 (actual).
        Start values that were given to the loop get the first say."""
        loops = [block for block in self.blocks if self._model.homotopy in block.reads]
        starts = (v.start for block in loops for v in block.unknowns if v.has_start)
        return [1] if not loops else [0, 1] if all(s.is_zero() for s in starts) else [1, 0]

    def check_unused_starts(
        self, running: Iterable[Block], depends_on: Mapping[Variable, frozenset[Variable]]
    ) -> None:
        """Tools differ on T(start = 300) with der(U) and U = c * T, so the user must say."""
        at_zero = {v for v in self.unasked if not v.has_start and v.start.is_zero()}
        for variable in (
            v for b in running if not b.is_iterated and not b.parts for v in b.unknowns
        ):
            if variable.fixed or not variable.start_is_users or variable in self._discrete:
                continue
            roots = depends_on[variable]
            states = sorted(root.name for root in roots if root in at_zero)
            if not states or variable.start.is_zero() or any(r.role == "input" for r in roots):
                continue
            problem = (
                f"the start value of {variable.name} would have no effect: it follows from the "
                f"state {states[0]}, which has none and would begin at 0"
            )
            remedy = f"Add fixed = true to {variable.name}, or give {states[0]} a start value."
            if not self._defaults.knows(variable.start):  # the initial equations compute it
                self._model.warn(variable.place, f"{problem}. {remedy.rstrip('.')}")
                continue
            if self._defaults.value(variable.start):
                raise variable.place.error(problem, remedy)
            agrees = Assertion(variable.start == 0, f"{problem}. {remedy}", variable.place)
            self._model.assertions.append(agrees)


def _at_start(equation: Equation) -> Equation:
    if isinstance(equation.operator, Delay):
        return replace(equation, right=equation.operator.signal.symbol, operator=None)
    if isinstance(equation.operator, Sample):
        return replace(equation, right=FALSE, operator=None)
    # v = pre(v), which is what a when clause says at the start, may be solved for either.
    variable = equation.defines
    return (
        replace(equation, defines=None)
        if variable and variable.previous and not variable.is_hidden and variable.is_discrete
        else equation
    )


def _guesses_first(model: FlatModel, blocks: list[Block]) -> list[Block]:
    """Compute the parameters in a loop's start values before it, unless they need the loop."""
    late = {v for block in blocks for v in block.unknowns}
    wanted: dict[Block, set[Variable]] = {}
    for loop in [block for block in blocks if block.is_iterated or block.parts]:
        for parameter in model.variables_in(v.start for v in loop.unknowns):
            if parameter in late and loop not in (before := needed(blocks, [parameter], wanted)):
                wanted.setdefault(loop, set()).add(parameter)
                blocks = sorted(blocks, key=lambda block: block not in before)
    return blocks


def _split(blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """The parameters that follow from others alone, and the rest."""
    early, late = [], []
    computed_late: set[Variable] = set()
    for block in blocks:
        if block.is_loop and all(v.binding is not None for v in block.unknowns):
            raise block.place.error(f"{listed(block.unknowns)}: the value depends on itself")
        is_plain = not (block.is_loop or block.parts or block.unknowns[0].varies)
        if is_plain and not computed_late & set(block.reads):
            early.append(block)
        else:
            computed_late.update(block.unknowns)
            late.append(block)
    return early, late
