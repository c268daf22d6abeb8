"""The value of an expression, as symbolic scalars."""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import casadi
import numpy as np

from petc_master.errors import InputError
from petc_master.modelica.flat.model import Scalar
from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.scopes import (
    Class,
    Component,
    Instance,
    Member,
    Scope,
    member_of,
    require_constant,
)
from petc_master.modelica.flattening.values import TRUE, Mismatch, Objects, Value, objects, scalar
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import EXPORT_ADVICE, Place

if TYPE_CHECKING:
    from petc_master.modelica.flattening.expansion import Expansion


@contextmanager
def at(place: Place) -> Iterator[None]:
    try:
        yield
    except Mismatch as mismatch:
        raise place.error(str(mismatch)) from None


class Absent(InputError):
    """A conditional component that is switched off was named."""


@dataclass(frozen=True)
class Evaluator:
    expansion: "Expansion"
    scope: Scope
    local: Mapping[str, Value] = field(default_factory=dict)  # iterators, a function's variables
    guard: Scalar = field(default_factory=lambda: TRUE)  # when this code is reached
    end: int | None = None
    depth: int = 0  # of function calls

    def value(self, node: syntax.Node) -> Value:
        with at(node.place):
            result = self._value(node)
            self.expansion.spend(1 + result.items.size)
            return result

    def truth(self, node: syntax.Node) -> Scalar:
        with at(node.place):
            return self.value(node).truth()

    def whole(self, node: syntax.Node) -> int:
        with at(node.place):
            return self.expansion.whole(self.value(node))

    def under(self, condition: Scalar) -> "Evaluator":
        return replace(self, guard=values.both(self.guard, condition))

    def iterations(self, iterators: syntax.Iterators) -> Iterator[dict[str, Value]]:
        """The iterators' values in each round of a loop; the last one runs fastest."""
        if not iterators:
            yield {}
            return
        (name, over), rest = iterators[0], iterators[1:]
        vector = self.value(over)
        if len(vector.shape) != 1:
            raise over.place.error("'for' must run over a vector, such as 1:n")
        for item in vector.flat:
            outer = {name: scalar(item, vector.is_boolean)}
            yield from (outer | inner for inner in self.knowing(outer).iterations(rest))

    def knowing(self, names: Mapping[str, Value]) -> "Evaluator":
        return replace(self, local=ChainMap(names, self.local))  # type: ignore[arg-type]

    def is_local(self, node: syntax.Reference) -> bool:
        return node.parts[0][0] in self.local and not node.is_global

    def _value(self, node: syntax.Node) -> Value:
        match node:
            case syntax.Literal(value=float() | bool() as given):
                return scalar(float(given), isinstance(given, bool))
            case syntax.End() if self.end is not None:
                return scalar(self.end)
            case syntax.Reference():
                return self._variable(node)
            case syntax.Unary():
                return values.unary(node.operator, self.value(node.operand))
            case syntax.Chain():
                return self._chain(node)
            case syntax.Choice():
                return self._choice(node)
            case syntax.Range():
                return self._range(node)
            case syntax.Array():
                return values.stacked([self.value(item) for item in node.items])
            case syntax.Comprehension(iterators=[_]):
                rounds = self.iterations(node.iterators)
                return values.stacked([self.knowing(names).value(node.item) for names in rounds])
            case syntax.Comprehension():
                raise node.place.unsupported("an array with several iterators", "Nest the braces.")
            case syntax.Matrix():
                rows = ([values.as_matrix(self.value(item)) for item in row] for row in node.rows)
                return values.joined(0, [values.joined(1, row) for row in rows])
            case syntax.Call():
                results = self.expansion.call(self, node)
                if not results:
                    raise Mismatch(f"{node.function} gives no value")
                return results[0]
        raise Mismatch("expected a number, a Boolean or an array here")

    def _chain(self, node: syntax.Chain) -> Value:
        result = self.value(node.first)
        for symbol, operand in node.rest:
            evaluator = self
            if symbol in ("and", "or") and not result.shape:
                undecided = result.truth() if symbol == "and" else casadi.logic_not(result.truth())
                if undecided.is_zero():  # i > 1 and x[i - 1] > 0
                    continue
                evaluator = self.under(undecided) if self.expansion.varies(undecided) else self
            result = values.binary(symbol, result, evaluator.value(operand))
        return result

    def _choice(self, node: syntax.Choice) -> Value:
        condition = self.truth(node.condition)
        if not condition.is_constant():
            try:
                then = self.under(condition).value(node.then)
                otherwise = self.under(casadi.logic_not(condition)).value(node.otherwise)
                return values.choose(condition, then, otherwise)
            except (InputError, Mismatch):
                # A parameter may shield a branch that makes no sense, such as x[i + 1] at the end.
                if self.expansion.varies(condition):
                    raise
        return self.value(node.then if self.expansion.fix(condition) else node.otherwise)

    def _range(self, node: syntax.Range) -> Value:
        start, step, stop = (
            self.expansion.fix(self.value(part).number())
            for part in (node.start, node.step, node.stop)
        )
        if step == 0 or not math.isfinite(steps := (stop - start) / step):
            raise Mismatch("a range needs a step that is not zero")
        count = max(0, math.floor(steps + 1e-10) + 1)  # 0:0.1:0.3 has four elements
        return Value(objects((casadi.SX(start + i * step) for i in range(count)), (count,)))

    def _variable(self, node: syntax.Reference) -> Value:
        name, subscripts = node.parts[0]
        if self.is_local(node):
            if len(node.parts) > 1:
                raise Mismatch(f"{name} has no '{node.parts[1][0]}'")
            whole = self.local[name]
            return Value(self.subscripted(whole.items, subscripts), whole.is_boolean)
        if node.parts == (("time", ()),) and not self.depth:
            return scalar(self.expansion.model.time.symbol)
        return self.expansion.read(self.elements(node), node)

    def elements(self, node: syntax.Reference) -> Objects:
        """The variables or the instances that a reference names."""
        member: Member = self.scope.first(node)
        parts = list(node.parts)
        while isinstance(member, Class):
            if parts.pop(0)[1] or not parts:
                raise Mismatch(f"{node} is a class or function, not a variable")
            member = member_of(member.contents, parts[0][0], node.place)
        if member.path is None:
            require_constant(member, node.place)
        return self._descend(member, parts, node)

    def _descend(
        self, member: Member, parts: list[tuple[str, syntax.Subscripts]], node: syntax.Reference
    ) -> Objects:
        if not isinstance(member, Component):
            raise node.place.unsupported(f"finding {node} through a component")
        if (everything := self.expansion.elements(member)) is None:
            file, line = node.place.file, node.place.line
            raise Absent(f"{node} is switched off", EXPORT_ADVICE, file=file, line=line)
        chosen = self.subscripted(everything, parts[0][1])
        if len(parts) == 1:
            return chosen
        inner = []
        for element in chosen.flat:
            if not isinstance(element, Instance):
                raise Mismatch(f"{parts[0][0]} has no '{parts[1][0]}'")
            inner.append(
                self._descend(member_of(element, parts[1][0], node.place), parts[1:], node)
            )
        if len({found.shape for found in inner}) > 1:
            raise Mismatch(f"the elements of {node} differ in size")
        items = (item for found in inner for item in found.flat)
        return objects(items, chosen.shape + (inner[0].shape if inner else ()))

    def subscripted(self, array: Objects, subscripts: syntax.Subscripts) -> Objects:
        if len(subscripts) > array.ndim:
            raise Mismatch(f"too many subscripts for {values.size_text(array.shape)}")
        axis = 0
        for subscript in subscripts:
            if subscript is None:
                axis += 1
                continue
            size = array.shape[axis]
            given = replace(self, end=size).value(subscript)
            if len(given.shape) > 1:
                raise Mismatch("a subscript must be a scalar or a vector")
            indices = [self.expansion.whole(scalar(i, given.is_boolean)) - 1 for i in given.flat]
            if outside := [index + 1 for index in indices if not 0 <= index < size]:
                raise Mismatch(f"the subscript {outside[0]} is outside 1:{size}")
            array = array.take(np.array(indices, int), axis)
            if given.shape:
                axis += 1
            else:
                array = array.squeeze(axis)
        return array
