"""Loops that are linear but for comparisons which make no event, such as a limited amplifier's.

Newton's method stalls on their flat parts, and cannot follow a jump. With a relation for each
comparison they are solved exactly.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import casadi

from petc_master.modelica.flat.graph import (
    TRUE,
    Scalar,
    column,
    is_linear,
    negated,
    nodes,
    substituted,
)
from petc_master.modelica.flat.model import Equation, FlatModel, Relation, Variable


def hold_comparisons(
    model: FlatModel, numbers: Sequence[int], unknowns: Collection[Variable]
) -> bool:
    """Rewrite the model's equations of these numbers, if that makes their loop linear."""
    symbols = column(unknown.symbol for unknown in unknowns)
    found: list[tuple[Scalar, Scalar, Equation]] = []
    rewritten = []
    for equation in (model.equations[number] for number in numbers):
        left, right = (
            _held(side, symbols, equation, found) for side in (equation.left, equation.right)
        )
        rewritten.append(replace(equation, left=left, right=right))
    (residuals,) = substituted(
        [column(e.residual for e in rewritten)], [model.homotopy.symbol], [TRUE]
    )
    if not found or not is_linear(residuals, symbols):
        return False
    stand_ins, relations = [stand_in for stand_in, _, _ in found], list[Scalar]()
    for _, argument, equation in found:
        (argument,) = substituted([argument], stand_ins[: len(relations)], relations)
        relations.append(
            model.define("a relation", argument, equation.place, "Integer", Relation()).symbol
        )
    for number, equation in zip(numbers, rewritten, strict=True):
        left, right = substituted([equation.left, equation.right], stand_ins, relations)
        model.equations[number] = replace(equation, left=left, right=right)
    return True


def _held(
    expression: Scalar,
    symbols: Scalar,
    equation: Equation,
    found: list[tuple[Scalar, Scalar, Equation]],
) -> Scalar:
    """With a stand-in for each comparison that depends on the symbols."""
    new: dict[int, Scalar] = {}
    for node, below in nodes([expression]):
        op, operands = node.op(), [new[operand.element_hash()] for operand in below]
        if op in (casadi.OP_LT, casadi.OP_LE) and casadi.depends_on(node, symbols):
            a, b = operands if op == casadi.OP_LT else operands[::-1]
            found.append((stand_in := casadi.SX.sym("r"), a - b, equation))
            node_now = negated(stand_in) if op == casadi.OP_LT else stand_in
        elif below:
            node_now = (casadi.SX.unary if len(below) == 1 else casadi.SX.binary)(op, *operands)
        else:
            node_now = node
        new[node.element_hash()] = node_now
    return new[expression.element_hash()]
