"""What the start values say about where the search for a loop's solution should begin."""

from collections.abc import Iterator
from dataclasses import replace

import casadi

from petc_master.modelica.flat.graph import Scalar, is_linear, negated
from petc_master.modelica.flat.model import FlatModel, Variable
from petc_master.modelica.structure.sorting import Block, assignment, solved


def _primers(model: FlatModel, loop: Block) -> Iterator[Block]:
    """First guesses for a loop's unknowns that have no start value, from those that have."""
    pending = {variable for variable in loop.unknowns if not variable.has_start}
    reads = [model.variables_in([residual]) for residual in loop.expressions]
    while len(pending) != len(loop.unknowns) and (before := len(pending)):
        for residual, variables in zip(loop.expressions, reads, strict=True):
            left = pending.intersection(variables)
            if len(left) == 1 and is_linear(residual, (unknown := left.pop()).symbol):
                pending.remove(unknown)
                yield solved(model, residual, unknown, loop.place)
        if len(pending) == before:
            return


def first_guesses(model: FlatModel, block: Block) -> Iterator[Block]:
    """What to assign before the first attempt at a block, once all before it is known."""
    for v in block.unknowns if block.is_iterated or block.parts else ():
        if not v.start.is_constant():  # the initial equations may have computed it meanwhile
            yield assignment(model, v, v.start, v.place)
    if block.is_iterated:
        yield from _primers(model, block)
    relations = {part.unknowns[0] for part in block.parts if part.is_relation}
    for part in block.parts:
        sure = [e for e in part.expressions if relations.isdisjoint(model.variables_in([e]))]
        if part.is_loop:
            yield from _primers(model, replace(part, expressions=sure))
        elif part.is_relation:
            side = _stated(part.unknowns[0], block)
            yield part if side is None else assignment(model, part.unknowns[0], side, part.place)
        elif sure and not part.operator and not part.unknowns[0].has_start:
            yield part


def _stated(relation: Variable, mixed: Block) -> Scalar | None:
    """From the start value of a Boolean that is this relation, or its negation."""
    for part in mixed.parts:
        if (v := part.unknowns[0]).type == "Boolean" and v.has_start:
            if casadi.is_equal(part.expressions[0], relation.symbol):
                return v.start
            if casadi.is_equal(part.expressions[0], negated(relation.symbol), 1):
                return negated(v.start)
    return None
