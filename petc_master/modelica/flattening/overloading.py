"""The operators that an `operator record` defines for itself."""

from collections.abc import Iterator, Sequence
from functools import reduce

from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.functions import Function, kind_in_function
from petc_master.modelica.flattening.scopes import Class
from petc_master.modelica.flattening.values import INTEGER, REAL, RECORD, Value
from petc_master.modelica.refusal import Mismatch
from petc_master.text import listed


def operate(evaluator: Evaluator, symbol: str, operands: Sequence[Value]) -> Value:
    classes = [o.items.flat[0].of for o in operands if o.kind == RECORD and o.items.size]
    for of in classes:
        if result := overload(evaluator, of, symbol, operands):
            return result
    if any(operand.shape for operand in operands):
        return _of_arrays(evaluator, symbol, operands)
    for of in classes:  # a number may stand for the record that can be constructed from it
        records = [
            o if o.kind == RECORD else overload(evaluator, of, "constructor", [o]) for o in operands
        ]
        if None not in records and (result := overload(evaluator, of, symbol, records)):  # type: ignore[arg-type]
            return result
    raise Mismatch(f"'{symbol}' is not defined for this record and these operands")


def overload(
    evaluator: Evaluator,
    of: Class,
    symbol: str,
    arguments: Sequence[Value],
    named: Sequence[tuple[str, Value]] = (),
) -> Value | None:
    """The result of the record's own function for this operator that takes these arguments."""
    fitting = []
    for candidate in _candidates(of, symbol):
        try:
            function = Function(candidate, {}).applied(arguments, named)
        except Mismatch:
            continue
        if _matches(evaluator, function):
            fitting.append(function)
            if candidate.definition.place.is_standard:
                break
    if len(names := [function.of.definition.name for function in fitting]) > 1:
        problem = f"'{symbol}' could mean any of {listed(names)} here, and {names[0]} is taken"
        evaluator.world.model.warn(evaluator.place, problem)
    return fitting[0].results(evaluator)[0] if fitting else None


def _candidates(of: Class, symbol: str) -> Iterator[Class]:
    if isinstance(found := of.contents.members.get(f"'{symbol}'"), Class):
        members = (
            [found] if found.definition.kind == "function" else found.contents.members.values()
        )
        yield from (m for m in members if isinstance(m, Class) and m.definition.kind == "function")


def _matches(evaluator: Evaluator, function: Function) -> bool:
    for name, component in function.inputs.items():
        declared = evaluator.world.type(component)
        if not (value := function.given.get(name)):
            if not declared.modifier.binding:
                return False
            continue
        kind = kind_in_function(declared)
        if len(value.shape) != len(declared.dimensions):
            return False
        if value.kind != kind and (value.kind, kind) != (INTEGER, REAL):
            return False
        fields = [c.name for c in declared.of.contents.components] if kind == RECORD else None
        if fields and any(list(record.fields) != fields for record in value.flat):
            return False
    return True


def _of_arrays(evaluator: Evaluator, symbol: str, operands: Sequence[Value]) -> Value:
    def apply(symbol: str, *parts: Value) -> Value:
        if len(parts) == 2:
            return evaluator.binary(symbol, *parts, evaluator.place)
        return operate(evaluator, symbol, parts)

    a, b = operands[0], operands[-1]
    if symbol == "*" and len(operands) == 2 and a.shape and b.shape:
        if len(a.shape) > 1:
            return values.stacked([apply("*", row, b) for row in a.rows])
        if a.shape[0] != b.shape[0] or not a.shape[0]:
            raise Mismatch("these arrays cannot be multiplied")
        terms = (apply("*", x, y) for x, y in zip(a.rows, b.rows, strict=True))
        return reduce(lambda x, y: apply("+", x, y), terms)
    if len(shapes := {operand.shape for operand in operands if operand.shape}) > 1:
        raise Mismatch("the arrays' sizes differ")
    columns = (o.rows if o.shape else [o] * next(iter(shapes))[0] for o in operands)
    return values.stacked([apply(symbol.lstrip("."), *row) for row in zip(*columns, strict=True)])
