"""Putting equations in an order in which each block can be solved after those before it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import casadi

from petc_master.modelica.flat.graph import Scalar, column, is_linear, jacobian
from petc_master.modelica.flat.model import (
    Equation,
    FlatModel,
    Operator,
    Relation,
    Variable,
    listed,
)
from petc_master.modelica.refusal import Place

LARGEST_LOOP = 300


@dataclass(frozen=True, eq=False)
class Block:
    """An assignment of one expression to one unknown, an operator with its arguments, a loop of
    residuals, or a loop through relations."""

    unknowns: list[Variable]
    expressions: list[Scalar]
    reads: list[Variable]
    place: Place
    is_loop: bool = False
    is_linear: bool = False
    operator: Operator | None = None
    # Of a loop through relations: what is solved with them held, and then the relations.
    parts: tuple["Block", ...] = ()

    @property
    def is_relation(self) -> bool:
        return isinstance(self.operator, Relation)

    @property
    def is_iterated(self) -> bool:
        return self.is_loop and not self.is_linear


def assignment(model: FlatModel, unknown: Variable, value: Scalar, place: Place) -> Block:
    return Block([unknown], [value], model.variables_in([value]), place)


def solved(model: FlatModel, residual: Scalar, unknown: Variable, place: Place) -> Block:
    rest = casadi.substitute(residual, unknown.symbol, casadi.SX(0))
    return assignment(
        model, unknown, -rest / casadi.densify(jacobian(residual, unknown.symbol)), place
    )


def leaves(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield from block.parts or (block,)


def needed(
    blocks: Sequence[Block],
    goals: Iterable[Variable],
    more: Mapping[Block, Iterable[Variable]] | None = None,
) -> set[Block]:
    """`more` has what some blocks need besides what they read."""
    wanted, found = set(goals), set()
    for block in reversed(blocks):
        if wanted.intersection(block.unknowns):
            wanted.update(block.reads, more.get(block, ()) if more else ())
            found.add(block)
    return found


def sort(model: FlatModel, unknown_of: Mapping[Equation, Variable]) -> list[Block]:
    if not (equations := list(unknown_of)):
        return []
    number = {unknown: i for i, unknown in enumerate(unknown_of.values())}
    entries = {(i, i) for i in range(len(equations))}
    for row, equation in enumerate(equations):
        entries.update((row, number[v]) for v in model.reads(equation) if v in number)
    rows, columns = map(list, zip(*sorted(entries), strict=True))
    count, order, _, starts, *_ = casadi.Sparsity.triplet(
        len(number), len(number), rows, columns
    ).btf()
    groups = (sorted(order[starts[i] : starts[i + 1]]) for i in range(count))
    return [_block(model, {equations[i]: unknown_of[equations[i]] for i in g}) for g in groups]


def _block(model: FlatModel, group: dict[Equation, Variable]) -> Block:
    (first, unknown), unknowns = next(iter(group.items())), list(group.values())
    own = set(unknowns)
    reads = list(dict.fromkeys(v for e in group for v in model.reads(e) if v not in own))
    if len(group) == 1:
        if first.operator:
            arguments = casadi.vertsplit(casadi.densify(first.right))
            return Block(unknowns, arguments, reads, first.place, operator=first.operator)
        for side, other in ((first.left, first.right), (first.right, first.left)):
            if casadi.is_equal(side, unknown.symbol) and unknown not in model.variables_in([other]):
                return assignment(model, unknown, other, first.place)
    if relations := {e: v for e, v in group.items() if isinstance(e.operator, Relation)}:
        inner = sort(model, {e: v for e, v in group.items() if e not in relations})
        parts = (*inner, *(_block(model, {e: v}) for e, v in relations.items()))
        return Block(unknowns, [], reads, next(iter(relations)).place, parts=parts)
    return _loop(model, group, reads)


def _loop(model: FlatModel, group: dict[Equation, Variable], reads: list[Variable]) -> Block:
    unknowns, place = list(group.values()), next(iter(group)).place
    if discrete := [v for e, v in group.items() if v.type != "Real" or e.operator]:
        raise place.unsupported(
            f"an implicit equation or loop for the Integer or Boolean {listed(discrete)}",
            "Give it an equation of the form name = expression, with pre(name) for its last value.",
        )
    if len(unknowns) > LARGEST_LOOP:
        raise place.error(
            f"{listed(unknowns)} form an algebraic loop above the limit of {LARGEST_LOOP}"
        )
    residuals, symbols = [e.residual for e in group], column(v.symbol for v in unknowns)
    linear = is_linear(column(residuals), symbols)
    if linear and len(group) == 1:
        return solved(model, residuals[0], unknowns[0], place)
    return Block(unknowns, residuals, reads, place, is_loop=True, is_linear=linear)
