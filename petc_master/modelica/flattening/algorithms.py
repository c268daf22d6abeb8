"""Running statements on symbolic values. A branch is run under a guard, so that the result is
one expression for each variable."""

from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import replace

import casadi
import numpy as np

from petc_master.modelica.flat.model import Scalar
from petc_master.modelica.flattening.evaluation import Evaluator, at
from petc_master.modelica.flattening.values import (
    FALSE,
    TRUE,
    Mismatch,
    Value,
    both,
    either,
    select,
)
from petc_master.modelica.reading import syntax

LONGEST_WHILE = 10_000


def paired(evaluator: Evaluator, node: syntax.Equality) -> list[tuple[syntax.Node, Value]]:
    """Each target on the left with its value: several for (a, b) = f(x)."""
    if not isinstance(node.left, syntax.Outputs):
        return [(node.left, evaluator.value(node.right))]
    is_call = isinstance(node.right, syntax.Call)
    results = evaluator.expansion.call(evaluator, node.right) if is_call else []  # type: ignore[arg-type]
    if len(results) < len(node.left.targets):
        raise Mismatch("the right side must be a call with a result for each name on the left")
    return [(t, result) for t, result in zip(node.left.targets, results, strict=False) if t]


def assigned(body: Sequence[syntax.Node]) -> Iterator[syntax.Reference]:
    for node in body:
        match node:
            case syntax.Equality():
                targets = (
                    node.left.targets if isinstance(node.left, syntax.Outputs) else [node.left]
                )
                yield from (target for target in targets if isinstance(target, syntax.Reference))
            case syntax.If():
                yield from assigned(node.then + node.otherwise)
            case syntax.For() | syntax.While():
                yield from assigned(node.body)


class Algorithm:
    def __init__(self, variables: MutableMapping[str, Value], writable: set[str]) -> None:
        self._variables = variables
        self._writable = writable
        self._left = {"return": FALSE, "break": FALSE}  # when each has been reached

    def run(self, body: Sequence[syntax.Node], evaluator: Evaluator, branch: Scalar = TRUE) -> None:
        """`evaluator` must see the variables. `branch` says when this body is entered."""
        for node in body:
            if (reached := self._reached(branch)).is_zero():
                return
            with at(node.place):
                self._step(node, evaluator, reached)

    def _reached(self, branch: Scalar) -> Scalar:
        return both(branch, casadi.logic_not(either(*self._left.values())))

    def _step(self, node: syntax.Node, evaluator: Evaluator, reached: Scalar) -> None:
        guarded, expansion = evaluator.under(reached), evaluator.expansion
        match node:
            case syntax.Equality():
                for target, value in paired(guarded, node):
                    self._assign(target, value, guarded, reached)
            case syntax.Call():
                expansion.call(guarded, node)
            case syntax.Leave():
                self._left[node.keyword] = either(self._left[node.keyword], reached)
            case syntax.If():
                condition = guarded.truth(node.condition)
                deciding = expansion.model.variables_in([condition])
                # An Integer parameter may end a recursion, or keep a subscript in range.
                if all(v.type == "Integer" and not v.varies for v in deciding):
                    condition = casadi.SX(expansion.fix(condition))
                self.run(node.then, evaluator, both(reached, condition))
                self.run(node.otherwise, evaluator, both(reached, casadi.logic_not(condition)))
            case syntax.For() | syntax.While():
                outer_break, self._left["break"] = self._left["break"], FALSE
                for names in self._rounds(node, guarded, reached):
                    if self._writable & names.keys():
                        raise node.place.unsupported("an iterator with the name of a variable")
                    self.run(node.body, evaluator.knowing(names), reached)
                self._left["break"] = outer_break

    def _rounds(
        self, loop: syntax.For | syntax.While, evaluator: Evaluator, reached: Scalar
    ) -> Iterator[dict[str, Value]]:
        if isinstance(loop, syntax.For):
            if len(loop.iterators) > 1:  # nested loops: a break leaves the inner one only
                raise loop.place.unsupported(
                    "a statement with several iterators", "Nest the loops."
                )
            yield from evaluator.iterations(loop.iterators)
            return
        for _ in range(LONGEST_WHILE):
            if self._reached(reached).is_zero():
                return
            condition = evaluator.truth(loop.condition)
            if evaluator.expansion.varies(condition):
                raise loop.place.unsupported(
                    "a while loop whose length depends on a variable",
                    "Use a for loop with a largest count, and break out of it.",
                )
            if not evaluator.expansion.fix(condition):
                return
            yield {}
        raise Mismatch(f"the loop runs beyond the limit of {LONGEST_WHILE} rounds")

    def _assign(self, target: syntax.Node, new: Value, evaluator: Evaluator, when: Scalar) -> None:
        if not isinstance(target, syntax.Reference) or str(target) not in self._writable:
            raise Mismatch("only an output or a protected variable can be assigned here")
        name, subscripts = target.parts[0]
        old = self._variables[name]
        numbers = np.arange(old.items.size).reshape(old.shape)
        chosen = evaluator.subscripted(numbers, subscripts)
        items = old.items.flatten()
        for i, item in zip(chosen.flat, new.fitted(chosen.shape, old.is_boolean).flat, strict=True):
            items[i] = select(when, item, items[i])
        self._variables[name] = replace(old, items=items.reshape(old.shape))
