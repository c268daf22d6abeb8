"""The targets of equations and assignments, and the parts of a value that go to each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from petc_master.modelica.flat.model import Variable
from petc_master.modelica.flattening import references, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.scopes import Instance
from petc_master.modelica.flattening.values import Objects, Record, Value
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch


def paired(evaluator: Evaluator, node: syntax.Equality) -> list[tuple[syntax.Node, Value]]:
    """Each target on the left with its value: several for (a, b) = f(x)."""
    if not isinstance(node.left, syntax.Outputs):
        return [(node.left, evaluator.value(node.right))]
    results = []
    if isinstance(node.right, syntax.Call):
        results = evaluator.world.call(replace(evaluator, place=node.place), node.right)
    if len(results) < len(node.left.targets):
        raise Mismatch("the right side must be a call with a result for each name on the left")
    return [(t, result) for t, result in zip(node.left.targets, results, strict=False) if t]


def targets(body: Sequence[syntax.Node]) -> Iterator[syntax.Reference]:
    for node in syntax.walk(tuple(body)):
        if isinstance(node, syntax.Equality):
            left = node.left.targets if isinstance(node.left, syntax.Outputs) else [node.left]
            yield from (target for target in left if isinstance(target, syntax.Reference))


def leaves(
    evaluator: Evaluator, elements: Objects, value: Value
) -> Iterator[tuple[Variable, Value]]:
    """Each variable among the elements, or within them if they are records, with its part."""
    kind = evaluator.world.read(elements, {}).kind if elements.size else value.kind
    for element, item in zip(elements.flat, value.fitted(elements.shape, kind).flat, strict=True):
        if not isinstance(element, Instance):
            yield element, values.single(item, kind)
            continue
        for component in element.components:
            if (inner := evaluator.world.referred(component)) is not None:
                part = values.field_of(values.single(item, kind), component.name)
                yield from leaves(evaluator, inner, part)


def updated(evaluator: Evaluator, old: Value, parts: references.Parts, new: Value) -> Value:
    """A copy with one part replaced."""
    if len(parts) == 1 and not parts[0][1]:
        return Value(new.fitted(old.shape, old.kind).items, old.kind)
    items = old.items.flatten()
    numbers = np.arange(items.size).reshape(old.shape)
    for condition, chosen in references.subscripted(evaluator, numbers, parts[0][1]):
        if len(parts) == 1:
            new = new.fitted(chosen.shape, old.kind)
        for index, position in np.ndenumerate(chosen):
            part, was = Value(new.items[(*index, ...)], new.kind), items[position]
            if len(parts) > 1:
                name, record = parts[1][0], values.single(was, old.kind)
                inner = updated(evaluator, values.field_of(record, name), parts[1:], part)
                part = values.single(Record(was.of, was.fields | {name: inner}), old.kind)
            if not condition.is_one():
                part = values.choose(condition, part, values.single(was, old.kind))
            items[position] = part.items.item()
    return Value(items.reshape(old.shape), old.kind)
