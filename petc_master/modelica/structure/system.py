"""From a flat model to what an FMU computes: at the start, for the solver, and for the outputs."""

import casadi

from petc_master import text
from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, both, either, negated, select
from petc_master.modelica.flat.model import Assertion, Delay, Equation, FlatModel, Variable
from petc_master.modelica.structure.aliases import Aliases
from petc_master.modelica.structure.dependencies import Dependencies, dependencies, through_events
from petc_master.modelica.structure.discreteness import Discreteness
from petc_master.modelica.structure.index import check_balance, singular
from petc_master.modelica.structure.initial import Start
from petc_master.modelica.structure.matching import matching_for
from petc_master.modelica.structure.motion import Motion
from petc_master.modelica.structure.piecewise import hold_comparisons
from petc_master.modelica.structure.sorting import Block, assignment, leaves, needed, sort
from petc_master.modelica.structure.states import choose_states
from petc_master.modelica.structure.switches import find_input_jumps, find_switches
from petc_master.modelica.structure.vanishing import fix_vanishing_terms
from petc_master.modelica.structure.zero_flow import decide_leaks


class System:
    def __init__(self, model: FlatModel) -> None:
        self.model = model
        discrete = {variable for variable in model.variables if variable.is_discrete}
        _release_undefined(model)
        fix_vanishing_terms(model)
        check_balance(model)
        aliases = Aliases(model)
        differentiated = [variable for variable in model.variables if variable.derivative]
        constraints = choose_states(model, aliases.anchored)
        self.constraints = [model.define("a constraint", e.residual, e.place) for e in constraints]
        self.states = [v for v in model.variables if v.derivative]
        self.rates = [v.derivative for v in self.states if v.derivative]
        self.inputs = [v for v in model.variables if v.role == "input"]

        self.motion = Motion(model, self._sort_equations())
        self.blocks = self.motion.blocks
        self.depends_on = dependencies(self.blocks, [model.time, *self.states, *self.inputs])
        self.reinits = self._find_reinits(aliases)
        self._forbid_rival_reinits()
        Discreteness(model, self.motion, {state for state, *_ in self.reinits}).check(discrete)
        self.delays = [b.operator for b in leaves(self.blocks) if isinstance(b.operator, Delay)]
        # What has a pre(): first those whose changes make the event iteration go on.
        memories = [v for v in model.variables if v.previous]
        self.discrete_memories = [
            v for v in memories if v in discrete or not self.motion.follows([v])
        ]
        self.memories = list(dict.fromkeys([*self.discrete_memories, *memories]))

        start = Start(
            model, [*model.equations, *constraints], aliases.values, discrete, differentiated
        )
        start.check_unused_starts(self.blocks, self.depends_on)
        self.settable = start.settable  # before the start, with the default
        self.parameter_blocks, self.start_blocks = start.parameters, start.blocks
        self.guess_blocks = start.guesses(self.blocks)
        self.start_depends_on = dependencies(
            [*start.parameters, *start.blocks], [model.time, *self.settable]
        )
        self.homotopy_tries = start.homotopy_tries

        self._sort_assertions()
        self._split_blocks()

    def _find_reinits(self, aliases: Aliases) -> list[tuple[Variable, int, Variable, Variable]]:
        """Each state, the sign with which it takes the value, the condition and the value."""
        tied = {v for residual in self.constraints for v in self.depends_on[residual]}
        found = []
        for reinit in self.model.reinits:
            state, sign = aliases.root(reinit.state)
            if not state or not state.derivative or state in tied:
                raise reinit.value.place.error(
                    f"reinit() takes a state that no constraint ties, not {reinit.state.name}"
                )
            found.append((state, sign, reinit.condition, reinit.value))
        return found

    def _forbid_rival_reinits(self) -> None:
        """Several may set one state, as two walls do, but not to two values at one instant."""
        earlier: dict[Variable, tuple[Scalar, Scalar, list[str]]] = {}
        for state, sign, condition, value in self.reinits:
            fires, new, places = condition.symbol, sign * value.symbol, [str(value.place)]
            if state in earlier:
                fired, old, others = earlier[state]
                agree = casadi.fabs(new - old) <= 1e-9 * (casadi.fabs(old) + 1e-4 * state.nominal)
                message = (
                    f"this reinit() and another ({text.listed(others)}) give {state.name} two "
                    "values at once. Join them with 'elsewhen', which says which one counts"
                )
                holds = either(negated(both(fired, fires)), agree)
                self.model.assertions.append(Assertion(holds, message, value.place, at_events=True))
                fires, new, places = either(fired, fires), select(fires, new, old), others + places
            earlier[state] = fires, new, list(dict.fromkeys(places))

    def _sort_equations(self, *, is_final: bool = False) -> list[Block]:
        model = self.model
        matching = matching_for(model, unknowns := model.unknowns)
        equations = model.rewritten(model.equations, {model.homotopy: TRUE})
        if spare := [equation for equation in equations if not matching.add(equation)]:
            raise singular(spare[0], [v for v in unknowns if v not in matching.equation_of])
        blocks = sort(model, matching.unknown_of)
        number = {matching.unknown_of[equation]: i for i, equation in enumerate(equations)}
        if decide_leaks(model, blocks, number):
            return self._sort_equations()
        loops = [] if is_final else [b.unknowns for b in leaves(blocks) if b.is_iterated]
        held = [hold_comparisons(model, [number[v] for v in loop], loop) for loop in loops]
        return self._sort_equations(is_final=True) if any(held) else blocks

    def _sort_assertions(self) -> None:
        """Those that hold at all times, those of events, and those on parameters alone."""
        groups: tuple[list[tuple[Assertion, Block]], ...] = [], [], []
        for a in self.model.assertions:
            check = assignment(self.model, Variable("assertion", a.place), a.condition, a.place)
            groups[a.at_events if any(v.varies for v in check.reads) else 2].append((a, check))
        self.assertions = [assertion for group in groups for assertion, _ in group]
        self.checks = [[check for _, check in group] for group in groups]
        self.motion.resting.update(self.checks[1])

    def _split_blocks(self) -> None:
        running, at_events, _ = self.checks
        goals = [
            *self.rates,
            *self.constraints,
            *self.memories,
            *(v for _, _, *parts in self.reinits for v in parts),
        ]
        goals += (v for delay in self.delays for v in (delay.signal, delay.duration, delay.longest))
        goals += (v for check in (*running, *at_events) for v in check.reads)
        # The solver carries every iteration along, so that it stays on one of several solutions.
        goals += (b.unknowns[0] for b in self.blocks if b.is_iterated or b.parts)
        watched = needed(self.blocks, goals)
        self.output_blocks = [block for block in self.blocks if block not in watched]
        self.rate_blocks = [block for block in self.blocks if block in watched]
        located = [
            c for a, c in zip(self.assertions, running, strict=False) if a.level != "warning"
        ]
        self.kinks, self.turns, self.phases = find_switches(
            self.model, self.motion, [*leaves(self.rate_blocks), *located]
        )
        self.output_blocks += find_input_jumps(self.model, self.motion, leaves(self.blocks))
        self.rate_blocks += [*running, *at_events]

    @property
    def feedthrough(self) -> Dependencies:
        """All that a variable may follow without time passing."""
        copies = {v.previous: [v] for v in self.discrete_memories if v.previous}
        for state, _, condition, value in self.reinits:
            copies.setdefault(state, []).extend([condition, value])
        return through_events(self.blocks, self.depends_on, copies)

    @property
    def sampled_outputs(self) -> set[Variable]:
        """Those that change at events only, because they pass on Reals from when clauses."""
        found = {v for v in self.model.variables if v.is_held and v.previous and v.type == "Real"}
        for block in self.blocks:
            if block in self.motion.resting and found.intersection(block.reads):
                found.update(block.unknowns)
        return {variable for variable in found if variable.role == "output"}

    @property
    def has_events(self) -> bool:
        model, blocks = self.model, list(leaves(self.rate_blocks))
        return bool(
            self.memories
            or self.constraints
            or any(block.operator for block in blocks)
            or any(v in (model.initial, model.terminal) for block in blocks for v in block.reads)
            or any(assertion.level == "terminate" for assertion in self.assertions)
        )

    @property
    def has_constant_rates(self) -> bool:
        """Whether nothing that the solver looks at changes between events."""
        moving = (b for b in leaves(self.rate_blocks) if b not in self.motion.resting)
        return not (
            self.delays or self.constraints or any(self.motion.moves(b.reads) for b in moving)
        )


def _release_undefined(model: FlatModel) -> None:
    """A `discrete Real` that no when clause assigns is solved for like any other variable. One
    that a when clause assigns has no rate."""
    defined = {equation.defines for equation in model.equations}
    for variable in model.variables:
        if variable.role in ("local", "output") and variable not in defined:
            variable.is_held = False
        elif variable.is_held and (rate := variable.derivative):  # taken before its `when` was read
            variable.derivative = rate.integral = None
            model.equations.append(Equation(rate.symbol, FALSE, rate.place))
