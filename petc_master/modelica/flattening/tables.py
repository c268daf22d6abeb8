"""The standard library's tables. The cell that the abscissa is in changes at events; within it,
the value is a polynomial whose coefficients are looked up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi
import numpy as np

from petc_master.arrays import Floats
from petc_master.modelica.flat.graph import Scalar, both, select
from petc_master.modelica.flat.model import Lookup, Relation
from petc_master.modelica.flattening import events, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.interpolation import AKIMA, SPLINES, patches, polynomials
from petc_master.modelica.flattening.values import OBJECT, REAL, STRING, Value, scalar
from petc_master.modelica.reading.table_files import read_table
from petc_master.modelica.refusal import Mismatch

Inputs: TypeAlias = dict[str, Value]
_NEVER = 1e60


@dataclass(eq=False)
class _Table:
    matrix: Floats
    inputs: Inputs
    smoothness: str
    extrapolation: str
    # Where each abscissa was found to lie, so that all columns share its events.
    found: dict[tuple[int, int], tuple[Scalar, Scalar, Scalar]] = field(default_factory=dict)


def _made(evaluator: Evaluator, inputs: Inputs) -> _Table:
    name = values.known_text(inputs["tableName"].only(STRING))
    if name == "NoName":
        numbers = list(map(evaluator.world.defaults.fix, inputs["table"].flat))
        matrix = np.array(numbers, float).reshape(inputs["table"].shape)
    else:
        matrix = _from_file(evaluator, values.known_text(inputs["fileName"].only(STRING)), name)
    if not matrix.size:
        raise Mismatch("the table is empty")
    choices: list[Any] = [inputs[key] for key in ("smoothness", "extrapolation")]
    chosen = (
        c.kind.literals[int(evaluator.world.defaults.fix(c.only(c.kind))) - 1] for c in choices
    )
    return _Table(matrix, inputs, *chosen)


def _from_file(evaluator: Evaluator, written: str, name: str) -> Floats:
    sources = evaluator.world.sources
    files = sources.tables.get(written, [])
    if not files and (file := sources.resource(written, sources.main.parent)):
        if not sources.is_standard(file):  # a change to it would go unnoticed
            raise Mismatch(f"write the name {written} as one string that ends in .txt or .mat")
        files = [file]
    if len(files) != 1:
        raise Mismatch(
            f"there is {'more than one' if files else 'no'} file {written}. A path starts at the "
            "folder of the Modelica file that names it"
        )
    return read_table(files[0], name)


def _check_abscissa(x: Floats, *, may_repeat: bool) -> None:
    if (np.diff(x) < 0).any() or (not may_repeat and (np.diff(x) == 0).any()):
        raise Mismatch("the table's abscissa must increase")


def _make_1d(evaluator: Evaluator, inputs: Inputs) -> Value:
    table = _made(evaluator, inputs)
    may_jump = "startTime" in inputs and table.smoothness not in SPLINES
    _check_abscissa(table.matrix[:, 0], may_repeat=may_jump)
    return values.single(table, OBJECT)


def _make_2d(evaluator: Evaluator, inputs: Inputs) -> Value:
    table = _made(evaluator, inputs)
    if min(table.matrix.shape) < 2:
        raise Mismatch("a table of two inputs needs two rows and two columns")
    if table.smoothness in SPLINES - {AKIMA}:
        raise Mismatch(f"a table of two inputs has no {table.smoothness}. Use {AKIMA}")
    for abscissa in _axes(table):
        _check_abscissa(abscissa, may_repeat=False)
    return values.single(table, OBJECT)


def _axes(table: _Table) -> tuple[Floats, Floats]:
    return table.matrix[1:, 0], table.matrix[0, 1:]


def _cell(evaluator: Evaluator, argument: Scalar, edges: Floats | None) -> Scalar:
    if evaluator.varies(argument):
        return evaluator.relation(
            argument, Relation("integers" if edges is None else tuple(edges.tolist()))
        )
    number = evaluator.world.defaults.fix(argument)
    return casadi.SX(float(np.floor(number) if edges is None else (edges <= number).sum()))


def _entry(evaluator: Evaluator, cell: Scalar, entries: Floats) -> Scalar:
    if cell.is_constant() or (entries == entries[0]).all():
        return casadi.SX(float(entries[int(float(cell)) if cell.is_constant() else 0]))
    lookup = Lookup(tuple(entries.tolist()))
    return evaluator.world.model.define("a table", cell, evaluator.place, REAL, lookup).symbol


def _position(
    evaluator: Evaluator, table: _Table, axis: int, x: Floats, u: Scalar, shift: Scalar
) -> tuple[Scalar, Scalar]:
    """The cell in which u - shift lies, and its distance from that cell's origin."""
    if table.extrapolation == "NoExtrapolation" and len(x) > 1:
        inside = both(u - shift >= x[0], u - shift <= x[-1])
        events.require(evaluator, inside, f"the table is read outside {x[0]:g} to {x[-1]:g}")
    if (key := (axis, u.element_hash())) not in table.found:
        argument, edges = u - shift, x
        if table.extrapolation == "Periodic" and (period := x[-1] - x[0]) > 0:
            argument -= period * _cell(evaluator, (argument - x[0]) / period, None)
            edges = np.concatenate([[-_NEVER], x[1:-1], [_NEVER]])
        cell = _cell(evaluator, argument, edges)
        origin = _entry(evaluator, cell, np.concatenate([x[:1], x]))
        table.found[key] = u, cell, argument - origin
    return table.found[key][1:]


def _column(evaluator: Evaluator, inputs: Inputs, u: Scalar, shift: Scalar) -> Scalar:
    table: _Table = inputs["tableID"].only(OBJECT)
    columns, x = table.inputs["columns"].rows, table.matrix[:, 0]
    column = evaluator.fixed_integer(columns[evaluator.fixed_integer(inputs["icol"]) - 1])
    if not 1 <= column <= table.matrix.shape[1]:
        raise Mismatch(f"the table has no column {column}")
    cell, distance = _position(evaluator, table, 0, x, u, shift)
    holds = table.extrapolation == "HoldLastPoint"
    result = casadi.SX(0)
    for entries in polynomials(x, table.matrix[:, column - 1], table.smoothness, holds=holds).T[
        ::-1
    ]:
        result = result * distance + _entry(evaluator, cell, entries)
    return result


def _value_1d(evaluator: Evaluator, inputs: Inputs) -> Value:
    return scalar(_column(evaluator, inputs, inputs["u"].only(), casadi.SX(0)))


def _value_in_time(evaluator: Evaluator, inputs: Inputs) -> Value:
    given, time = inputs["tableID"].only(OBJECT).inputs, inputs["timeIn"].only()
    has_begun = _cell(evaluator, time - given["startTime"].only(), np.zeros(1))
    value = _column(evaluator.under(has_begun), inputs, time, given["shiftTime"].only())
    return scalar(select(has_begun, value, casadi.SX(0)))


def _value_2d(evaluator: Evaluator, inputs: Inputs) -> Value:
    table: _Table = inputs["tableID"].only(OBJECT)
    (x, y), holds = _axes(table), table.extrapolation == "HoldLastPoint"
    (i, a), (j, b) = (
        _position(evaluator, table, axis, abscissa, inputs[f"u{axis + 1}"].only(), casadi.SX(0))
        for axis, abscissa in enumerate((x, y))
    )

    def surface(smoothness: str) -> Scalar:
        terms = patches(x, y, table.matrix[1:, 1:], smoothness, holds=holds)
        return values.total(
            _entry(evaluator, j * (len(x) + 1) + i, terms[:, q, :, p].ravel()) * a**p * b**q
            for p, q in np.ndindex(4, 4)
            if not p + q or terms[:, q, :, p].any()
        )

    result = surface(table.smoothness)
    if (table.smoothness, table.extrapolation) == ("ConstantSegments", "LastTwoPoints"):
        # Beyond either axis, the library is linear along both.
        linear = surface("LinearSegments")
        for name, axis in (("u1", x), ("u2", y)):
            inside = both(inputs[name].only() >= axis[0], inputs[name].only() <= axis[-1])
            result = select(inside, result, linear) if len(axis) > 1 else result
    return scalar(result)


def _end(index: int) -> Callable[[Evaluator, Inputs], Value]:
    return lambda _, inputs: scalar(float(inputs["tableID"].only(OBJECT).matrix[index, 0]))


def _ends(index: int) -> Callable[[Evaluator, Inputs], Value]:
    return lambda _, inputs: values.vector(
        float(axis[index]) for axis in _axes(inputs["tableID"].only(OBJECT))
    )


_OWN: dict[str, Callable[[Evaluator, Inputs], Value]] = {
    "TimeTable_init2": _make_1d,
    "TimeTable_getValue": _value_in_time,
    "TimeTable_minimumTime": _end(0),
    "TimeTable_maximumTime": _end(-1),
    "TimeTable_nextTimeEvent": lambda *_: scalar(_NEVER),  # the cells make the events
    "Table1D_init2": _make_1d,
    "Table1D_getValue": _value_1d,
    "Table1D_minimumAbscissa": _end(0),
    "Table1D_maximumAbscissa": _end(-1),
    "Table2D_init2": _make_2d,
    "Table2D_getValue": _value_2d,
    "Table2D_minimumAbscissa": _ends(0),
    "Table2D_maximumAbscissa": _ends(-1),
}
FUNCTIONS = {f"ModelicaStandardTables_Combi{name}": function for name, function in _OWN.items()}
