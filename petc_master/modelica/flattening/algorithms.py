"""Running statements on symbolic values. Both branches of a condition that is not known yet are
run and then merged, so that the result is one expression for each variable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from petc_master.errors import InputError
from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, both, either, negated
from petc_master.modelica.flat.model import Variable
from petc_master.modelica.flattening import events, references, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.values import BOOLEAN, Objects, Record, Value
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch, at

LONGEST_WHILE = 10_000
LONGEST_OPEN_WHILE = 100  # one whose length depends on a variable
# The values of a function's components or the model's variables, and of "break" and "return".
Store: TypeAlias = dict[Any, Value]
_LEAVES = ("break", "return")
_NO, _YES = values.scalar(FALSE, BOOLEAN), values.scalar(TRUE, BOOLEAN)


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


class Algorithm:
    def __init__(self, store: Store) -> None:
        """The evaluators that it is run with must see the store."""
        self._store = store
        store.update(dict.fromkeys(_LEAVES, _NO))

    def run(self, body: Sequence[syntax.Node], evaluator: Evaluator) -> None:
        for node in body:
            with at(node.place):
                self._unless_left(evaluator, lambda inner, node=node: self._step(node, inner))  # type: ignore[misc]

    def _left(self) -> Scalar:
        return either(*(self._store[keyword].items.item() for keyword in _LEAVES))

    def _unless_left(self, evaluator: Evaluator, action: Callable[[Evaluator], None]) -> None:
        def still_here(inner: Evaluator) -> None:
            self._store.update(dict.fromkeys(_LEAVES, _NO))
            action(inner)

        self._branch(negated(self._left()), evaluator, still_here, lambda _: None)

    def _branch(
        self,
        condition: Scalar,
        evaluator: Evaluator,
        then: Callable[[Evaluator], None],
        otherwise: Callable[[Evaluator], None],
    ) -> None:
        if condition.is_constant():
            (otherwise if condition.is_zero() else then)(evaluator)
            return
        before = dict(self._store)
        try:
            then(evaluator.under(condition))
            taken = dict(self._store)
            self._store.update(before)
            otherwise(evaluator.under(negated(condition)))
            self._merge(condition, taken)
        except (InputError, Mismatch):
            # A parameter may shield a branch that makes no sense.
            if not evaluator.world.defaults.knows(condition):
                raise
            self._store.update(before)
            (then if evaluator.world.defaults.fix(condition) else otherwise)(evaluator)

    def _merge(self, condition: Scalar, taken: Store) -> None:
        for key, value in taken.items():
            self._store[key] = values.choose(condition, value, self._store[key])

    def _step(self, node: syntax.Node, evaluator: Evaluator) -> None:
        match node:
            case syntax.Equality():
                for target, value in paired(evaluator, node):
                    self._assign(target, value, evaluator)
            case syntax.Call():
                evaluator.world.call(replace(evaluator, place=node.place), node)
            case syntax.Leave():
                if node.keyword == "return" and not evaluator.depth:
                    raise Mismatch("'return' is not in a function")
                self._store[node.keyword] = _YES
            case syntax.If():
                condition = evaluator.truth(node.condition)
                if evaluator.is_structural(condition):
                    condition = TRUE if evaluator.world.defaults.fix(condition) else FALSE
                self._branch(
                    condition,
                    evaluator,
                    lambda inner: self.run(node.then, inner),
                    lambda inner: self.run(node.otherwise, inner),
                )
            case syntax.When():
                for fires, body in events.branches(evaluator, node):
                    self._branch(
                        fires,
                        events.within_when(evaluator),
                        lambda inner, body=body: self.run(body, inner),  # type: ignore[misc]
                        lambda _: None,
                    )
            case syntax.For():
                self._for(node, evaluator)
            case syntax.While():
                self._while(node, replace(evaluator, has_events=False))
        if isinstance(node, syntax.For | syntax.While):
            self._store["break"] = _NO

    def _for(self, loop: syntax.For, evaluator: Evaluator) -> None:
        first, *others = loop.iterators
        body = (replace(loop, iterators=tuple(others)),) if others else loop.body
        for inner in evaluator.iterations((first,), loop.body):
            if self._left().is_one():
                return
            self.run(body, inner)

    def _while(self, loop: syntax.While, evaluator: Evaluator) -> None:
        """Each round assumes that the loop has gone on so far, so that a counter stays known."""
        world, most = evaluator.world, LONGEST_OPEN_WHILE
        exits: list[tuple[Scalar, Store]] = []
        for _ in range(LONGEST_WHILE):
            if (left := self._left()).is_one():
                break
            world.widest_choice = 0
            goes_on = both(negated(left), evaluator.under(negated(left)).truth(loop.condition))
            most = world.widest_choice or most  # a search through an array ends with the array
            if not goes_on.is_constant() and world.defaults.knows(goes_on):
                goes_on = TRUE if world.defaults.fix(goes_on) else FALSE
                for key, value in self._store.items():
                    self._store[key] = values.mapped(world.defaults.simplified, value)
            if goes_on.is_zero():
                break
            if not goes_on.is_constant():
                evaluator = evaluator.under(goes_on)
                if len(exits) >= most:
                    message = f"the while loop runs beyond the limit of {most} rounds"
                    events.require(replace(evaluator, place=loop.place), FALSE, message)
                    break
                exits.append((negated(goes_on), dict(self._store)))
            self._store.update(dict.fromkeys(_LEAVES, _NO))
            self.run(loop.body, evaluator)
        else:
            raise Mismatch(f"the loop runs beyond the limit of {LONGEST_WHILE} rounds")
        for condition, store in reversed(exits):
            self._merge(condition, store)

    def _assign(self, target: syntax.Node, new: Value, evaluator: Evaluator) -> None:
        if not isinstance(target, syntax.Reference) or references.is_iterator(evaluator, target):
            raise Mismatch("only a variable can be assigned")
        if not evaluator.depth:
            for condition, elements in references.located(evaluator, target):
                for variable, value in leaves(evaluator, elements, new):
                    if variable not in self._store:
                        raise Mismatch(f"{variable.name} cannot be assigned here")
                    self._store[variable] = values.choose(condition, value, self._store[variable])
            return
        member, parts = references.head(evaluator, target)
        is_own = isinstance(member, Component) and member in self._store
        if not is_own or {"input", "constant", "parameter"} & member.prefixes:  # type: ignore[union-attr]
            raise Mismatch("only an output or a protected variable can be assigned here")
        assert isinstance(member, Component)
        is_flexible = any(size is None for size, _ in evaluator.world.type(member).dimensions)
        if is_flexible and parts == ((member.name, ()),):
            self._store[member] = new.fitted(new.shape, self._store[member].kind)
        else:
            self._store[member] = _updated(evaluator, self._store[member], parts, new)


def _updated(evaluator: Evaluator, old: Value, parts: references.Parts, new: Value) -> Value:
    """A copy with one part replaced."""
    items = old.items.flatten()
    numbers = np.arange(items.size).reshape(old.shape)
    for condition, chosen in references.subscripted(evaluator, numbers, parts[0][1]):
        if len(parts) == 1:
            new = new.fitted(chosen.shape, old.kind)
        for index, position in np.ndenumerate(chosen):
            part, was = Value(new.items[(*index, ...)], new.kind), items[position]
            if len(parts) > 1:
                name, record = parts[1][0], values.single(was, old.kind)
                inner = _updated(evaluator, values.field_of(record, name), parts[1:], part)
                part = values.single(Record(was.of, was.fields | {name: inner}), old.kind)
            if not condition.is_one():
                part = values.choose(condition, part, values.single(was, old.kind))
            items[position] = part.items.item()
    return Value(items.reshape(old.shape), old.kind)
