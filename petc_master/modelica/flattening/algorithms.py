"""Running statements on symbolic values. Both branches of a condition that is not known yet are
run and then merged, so that the result is one expression for each variable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import casadi

from petc_master.errors import InputError
from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, both, either, negated
from petc_master.modelica.flattening import events, references, values
from petc_master.modelica.flattening.assignments import leaves, paired, targets, updated
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.scopes import Component
from petc_master.modelica.flattening.values import BOOLEAN, INTEGER, Value
from petc_master.modelica.flattening.work import Task
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch, at

LONGEST_WHILE = 10_000
LONGEST_OPEN_WHILE = 100  # one whose length depends on a variable
_TERMS_PER_OPEN_ROUND = 30  # its exit is kept, and merged with the others
# The values of a function's components or the model's variables, and of "break" and "return".
Store: TypeAlias = dict[Any, Value]
_LEAVES = ("break", "return")
_NO, _YES = values.scalar(FALSE, BOOLEAN), values.scalar(TRUE, BOOLEAN)


def _nothing(evaluator: Evaluator) -> None:
    """A branch that is empty."""


def _counter(loop: syntax.While) -> tuple[syntax.Reference | None, int]:
    """The variable of a loop that ends in i := i + 1 or i := i - 1, and that step."""
    match loop.body:
        case [*_, syntax.Equality(left=syntax.Reference() as name, right=syntax.Chain() as new)]:
            is_own = new.first == name and list(targets(loop.body)).count(name) == 1
            for symbol, step in (("+", 1), ("-", -1)):
                if is_own and new.rest == ((symbol, syntax.Literal(loop.place, 1)),):
                    return name, step
    return None, 0


def _gap(condition: syntax.Node, evaluator: Evaluator) -> float:
    """How far apart the sides are of a condition such as i <= n, or of the first in an 'and'."""
    match condition:
        case syntax.Chain(first=first, rest=[("and", _), *_]):
            return _gap(first, evaluator)
        case syntax.Chain(first=first, rest=[("<" | "<=" | ">" | ">=" | "<>", second)]):
            a, b = evaluator.value(first), evaluator.value(second)
            if a.kind in values.NUMBERS and evaluator.world.defaults.knows(a.only() - b.only()):
                return abs(evaluator.world.defaults.value(a.only() - b.only()))
    return math.nan


def _rounds_in_all(first_gap: float, second_gap: float = math.nan) -> int | None:
    """Of a loop that counts towards its end, if it gets there within the limit."""
    rounds = 1 + first_gap / (first_gap - second_gap) if second_gap < first_gap else math.inf
    return math.ceil(rounds) if rounds <= LONGEST_WHILE + 1 else None


class Algorithm:
    def __init__(self, store: Store) -> None:
        """The evaluators that it is run with must see the store."""
        self._store = store
        store.update(dict.fromkeys(_LEAVES, _NO))

    def run(self, body: Sequence[syntax.Node], evaluator: Evaluator) -> None:
        for node in body:
            with at(node.place):
                self._unless_left(evaluator, partial(self._step, node))

    def _left(self) -> Scalar:
        return either(*(self._store[keyword].items.item() for keyword in _LEAVES))

    def _unless_left(self, evaluator: Evaluator, action: Callable[[Evaluator], None]) -> None:
        def still_here(inner: Evaluator) -> None:
            self._store.update(dict.fromkeys(_LEAVES, _NO))
            action(inner)

        if (left := self._left()).is_zero():
            action(evaluator)
        else:
            self._branch(negated(left), evaluator, still_here, _nothing)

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
                    partial(self.run, node.then),
                    partial(self.run, node.otherwise),
                )
            case syntax.When():
                for fires, body in events.branches(evaluator, node):
                    self._branch(
                        fires,
                        events.within_when(evaluator),
                        partial(self.run, body),
                        _nothing,
                    )
            case syntax.For():
                self._for(node, evaluator)
            case syntax.While():
                quiet = replace(evaluator, has_events=False)
                if not self._search(node, quiet):
                    with evaluator.world.work.task(None) as task:
                        self._while(node, quiet, task)
        if isinstance(node, syntax.For | syntax.While):
            self._store["break"] = _NO

    def _for(self, loop: syntax.For, evaluator: Evaluator) -> None:
        first, *others = loop.iterators
        body = (replace(loop, iterators=tuple(others)),) if others else loop.body
        for inner in evaluator.iterations((first,), loop.body):
            if self._left().is_one():
                return
            self.run(body, inner)

    def _search(self, loop: syntax.While, evaluator: Evaluator) -> bool:
        """Run a loop that steps through an array from a place that is not known yet, if this is
        one. There is a round for each place, in which the counter is known."""
        name, step = _counter(loop)
        if not name or not evaluator.depth:
            return False
        counter, _ = references.head(evaluator, name)
        first = self._store.get(counter)
        if not first or first.shape or first.kind != INTEGER or not evaluator.varies(first.only()):
            return False
        world, assertions = evaluator.world, len(evaluator.world.model.assertions)
        world.widest_choice = 0
        evaluator.value(loop.condition)
        if not (size := world.widest_choice):
            return False
        del world.model.assertions[assertions:]

        def round_at(place: int, inner: Evaluator) -> None:
            self._store[counter] = values.scalar(place, INTEGER)
            goes_on = inner.truth(loop.condition)
            self._branch(goes_on, inner, partial(self.run, loop.body), _nothing)

        for place in range(size + 2)[::step]:
            is_here = casadi.eq(self._store[counter].only(), place)
            self._branch(is_here, evaluator, partial(round_at, place), _nothing)
        evaluator = replace(evaluator.under(negated(self._left())), place=loop.place)
        events.require(
            evaluator, negated(evaluator.truth(loop.condition)), "the while loop leaves its array"
        )
        return True

    def _while(self, loop: syntax.While, evaluator: Evaluator, task: Task) -> None:
        """Each round assumes that the loop has gone on so far, so that a counter stays known."""
        world, most = evaluator.world, LONGEST_OPEN_WHILE
        exits: list[tuple[Scalar, Store]] = []
        gaps: list[float] = []
        for task.done in range(LONGEST_WHILE):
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
                task.parts = task.done + 1 + most - len(exits)
                world.work.spend(_TERMS_PER_OPEN_ROUND)
            elif len(gaps) < 2:
                gaps.append(_gap(loop.condition, evaluator))
                task.parts = _rounds_in_all(*gaps)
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
            self._store[member] = updated(evaluator, self._store[member], parts, new)
