"""Constructs that are meant for what changes at events, applied to what moves, or the reverse.

One that cannot give the number that was meant is refused. One that may is left, with a warning.
"""

from collections.abc import Collection, Iterator, Sequence

import casadi

from petc_master.modelica.flat.graph import Scalar, is_smooth
from petc_master.modelica.flat.model import FlatModel, Sample, Use, Variable, listed
from petc_master.modelica.structure.motion import Motion
from petc_master.modelica.structure.sorting import Block, leaves, needed


class Discreteness:
    def __init__(self, model: FlatModel, motion: Motion, reset: Collection[Variable]) -> None:
        """`reset` are the states that reinit() sets."""
        self._model, self._motion, self._reset = model, motion, reset
        self._blocks = list(leaves(motion.blocks))
        self._block_of = {v: block for block in self._blocks for v in block.unknowns}

    def check(self, declared: Collection[Variable]) -> None:
        """`declared` are the variables that were discrete before the equations were sorted."""
        model, moves = self._model, self._motion.moves
        uses = [(use, model.variables_in([use.operand])) for use in model.uses]
        moving = [(use, reads) for use, reads in uses if moves(reads)]
        conditions = [use for use, _ in moving if use.construct == "when"]
        tested = {self._definition(use.operand).element_hash() for use in conditions}
        for use, reads in moving:
            if use.construct == "==":
                self._check_equality(use, reads, use.result.element_hash() in tested)  # type: ignore[union-attr]
            elif use.construct == "pre":
                self._check_pre(use, reads[0])
        for use in conditions:
            which = f"the condition at {use.place}" if use.place.is_standard else "this condition"
            model.warn(
                model.place if use.place.is_standard else use.place,
                f"{which} can change between events, where 'when' does not look at it. "
                "Write it with <, <=, > or >=, outside noEvent() and functions",
            )
        for use, reads in uses:
            varying = [v for v in reads if v.varies and not v.is_hidden]
            if use.construct == "der" and varying and all(v in declared for v in varying):
                problem = f"{listed(varying)} changes at events only, so this der() is always 0"
                if not moves(varying):
                    model.warn(use.place, f"{problem}. Take a difference with pre() in a 'when'")
        for v in model.variables:
            if v in declared and v.type == "Real" and not v.is_hidden and moves([v]):
                problem = f"{v.name} is declared discrete, but is not held between events"
                model.warn(v.place, f"{problem}. Give it its value in a 'when'")

    def _definition(self, condition: Scalar) -> Scalar:
        """Seen through the Booleans that only name it."""
        while condition.is_symbolic():
            block = self._block_of.get(self._model.variable_of(condition))
            if not block or block.is_loop or block.operator:
                break
            condition = block.expressions[0]
        return condition

    def _check_equality(self, use: Use, reads: list[Variable], is_awaited: bool) -> None:
        moving = [v for v in reads if self._motion.moves([v])]
        problem = (
            f"'==' or '<>' compares {listed(moving)}, which moves continuously, and the instant "
            "of equality is passed unseen"
        )
        remedy = "Use <= or >=, which make an event"
        is_equal = use.result is not None and use.result.op() == casadi.OP_EQ
        if is_awaited and is_equal and self._never_rests(use.operand, jumps_count=True):
            # A time event of the model's own may well fall on that instant.
            has_clock = any(isinstance(block.operator, Sample) for block in self._blocks)
            if not (has_clock or self._motion.timed):
                raise use.place.error(f"{problem}, so the 'when' would not fire", f"{remedy}.")
        self._model.warn(use.place, f"{problem}. {remedy}")

    def _check_pre(self, use: Use, variable: Variable) -> None:
        problem = (
            f"{variable.name} moves continuously, so outside a 'when' pre({variable.name}) is "
            "only its value at the last event of any kind"
        )
        remedy = "Sample it in a 'when' clause, or use delay()"
        assert variable.previous is not None
        is_shown = any(self._shown(variable.previous))
        if is_shown and self._never_rests(variable.symbol, jumps_count=False):
            raise use.place.error(problem, f"{remedy}.")
        self._model.warn(use.place, f"{problem}. {remedy}")

    def _never_rests(self, expression: Scalar, *, jumps_count: bool) -> bool:
        """Whether it is a smooth function of time and of states that move. Anything else may stay
        at one value for a while, or be put on one by an event."""
        reads = self._model.variables_in([expression])
        blocks = needed(self._blocks, reads)
        reads += (v for block in blocks for v in block.reads)
        rates = (self._block_of.get(v.derivative) for v in reads if v.derivative)
        return (
            is_smooth([expression, *(e for block in blocks for e in block.expressions)])
            and not any(block.operator for block in blocks)
            and not any(v.varies and v.is_discrete for v in reads)
            and not any(rate and rate.expressions[0].is_zero() for rate in rates)
            and not (jumps_count and any(v in self._reset or v.role == "input" for v in reads))
        )

    def _shown(self, earlier: Variable) -> Iterator[Variable]:
        """The results that follow a pre() at all times, with no event or condition between."""
        reached, read = {earlier}, {v for block in self._blocks for v in block.reads}
        for block in self._blocks:
            if reached.intersection(block.reads) and _is_unconditional(block, earlier):
                reached.update(block.unknowns)
                yield from (
                    v for v in block.unknowns if v.role == "output" or v.integral or v not in read
                )


def _is_unconditional(block: Block, earlier: Variable) -> bool:
    involved: Sequence[Variable] = [*block.unknowns, *block.reads]
    return not any(v.varies and v.is_discrete and v is not earlier for v in involved)
