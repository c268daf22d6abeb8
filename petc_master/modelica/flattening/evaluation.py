"""The value of an expression, as symbolic scalars."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import casadi

from petc_master.errors import InputError
from petc_master.modelica.flat.graph import TRUE, Scalar, both, negated
from petc_master.modelica.flat.model import Relation, Use, Variable
from petc_master.modelica.flattening import operators, references, values
from petc_master.modelica.flattening.scopes import Component, Instance, Scope
from petc_master.modelica.flattening.values import BOOLEAN, INTEGER, REAL, RECORD, Value, scalar
from petc_master.modelica.flattening.work import Work
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.refusal import Mismatch, Place

_LITERALS = {bool: BOOLEAN, int: INTEGER, float: REAL}


class World(references.Components, Protocol):
    """The model that is being flattened, as an expression sees it."""

    sources: Sources
    work: Work
    connected: dict[Variable | Instance, int] | None  # in how many connect() each connector is

    def remembered(self, evaluator: "Evaluator", node: syntax.Node) -> Value:
        """The value of a binding, which is evaluated only once."""

    def call(self, evaluator: "Evaluator", node: syntax.Call | syntax.Closure) -> list[Value]: ...

    def overloaded(self, evaluator: "Evaluator", symbol: str, *operands: Value) -> Value: ...


@dataclass(frozen=True)
class Evaluator:
    world: World
    scope: Scope
    place: Place
    local: Mapping[str, Value] = field(default_factory=dict)  # iterators
    frames: Mapping[Instance, references.Frame] = field(default_factory=dict)  # calls under way
    assigned: Mapping[Variable | Component, Value] = field(default_factory=dict)  # by an algorithm
    guard: Scalar = field(default_factory=lambda: TRUE)  # when this code is reached
    has_events: bool = True  # whether a relation makes an event
    at_events: bool = False  # in a when clause or an initial section
    in_when: bool = False
    end: int | None = None
    depth: int = 0  # of function calls

    def value(self, node: syntax.Node) -> Value:
        try:
            result = self._value(node)
            self.world.work.spend(1 + result.items.size)
        except Mismatch as mismatch:
            raise (node.place if node.place.line else self.place).error(str(mismatch)) from None
        return result

    def truth(self, node: syntax.Node) -> Scalar:
        return self.world.defaults.simplified(self.value(node).only(BOOLEAN))

    def index(self, node: syntax.Node, size: int) -> Value:
        return replace(self, end=size).value(node)

    def varies(self, expression: Scalar) -> bool:
        return any(variable.varies for variable in self.world.model.variables_in([expression]))

    def fixed_integer(self, value: Value) -> int:
        if not (number := self.world.defaults.fix(value.only())).is_integer():
            raise Mismatch(f"expected an integer, not {number:g}")
        return int(number)

    def is_structural(self, condition: Scalar) -> bool:
        """In a function, an Integer parameter may end a recursion or keep a subscript in range."""
        deciding = self.world.model.variables_in([condition])
        return all(v.type == INTEGER for v in deciding) and self.world.defaults.knows(condition)

    def under(self, condition: Scalar) -> "Evaluator":
        return replace(self, guard=both(self.guard, condition))

    def knowing(self, names: Mapping[str, Value]) -> "Evaluator":
        return replace(self, local={**self.local, **names})

    def iterations(self, iterators: syntax.Iterators, body: object) -> Iterator["Evaluator"]:
        """An evaluator for each round of a loop. The last iterator runs fastest."""
        if not iterators:
            yield self
            return
        name, over = iterators[0]
        vector = self.span(over) if over else references.implicit_range(self, name, body)
        if len(vector.shape) != 1:
            raise Mismatch("'for' must run over a vector, such as 1:n")
        with self.world.work.task(vector.shape[0]) as task:
            for task.done in range(vector.shape[0]):
                self.world.work.spend(1)
                item = Value(vector.items[task.done, ...], vector.kind)
                yield from self.knowing({name: item}).iterations(iterators[1:], body)

    def span(self, node: syntax.Node) -> Value:
        """A value, or all the values of Boolean or of an enumeration if that is what is named."""
        return references.values_of_type(self, node) or self.value(node)

    def size(self, node: syntax.Node) -> int:
        every = references.values_of_type(self, node)
        if (size := every.shape[0] if every else self.fixed_integer(self.value(node))) < 0:
            raise Mismatch("a size cannot be negative")
        return size

    def floor(self, item: Scalar) -> Scalar:
        if self._makes_events(item):
            return self.relation(item, Relation("integers"))
        return casadi.floor(item)

    def relation(self, argument: Scalar, relation: Relation) -> Scalar:
        model = self.world.model
        return model.define("a relation", argument, self.place, INTEGER, relation).symbol

    def _makes_events(self, argument: Scalar) -> bool:
        variables = self.world.model.variables_in([argument]) if self.has_events else ()
        return any(variable.varies and variable.type == REAL for variable in variables)

    def _value(self, node: syntax.Node) -> Value:
        match node:
            case syntax.Reference():
                return references.value_of(self, node)
            case syntax.Literal(value=str(text)):
                return values.single(text, values.STRING)
            case syntax.Literal():
                return scalar(float(node.value), _LITERALS[type(node.value)])
            case syntax.Chain():
                return self._chain(node)
            case syntax.Call() | syntax.Closure():
                if not (results := self.world.call(replace(self, place=node.place), node)):
                    raise Mismatch("this call gives no value")
                return results[0]
            case syntax.Unary():
                if (operand := self.value(node.operand)).kind == RECORD:
                    return self.world.overloaded(self, node.operator, operand)
                return operators.unary(node.operator, operand)
            case syntax.Choice():
                return self._choice(node)
            case syntax.End() if self.end is not None:
                return scalar(self.end, INTEGER)
            case syntax.Field():
                return values.field_of(self.world.remembered(self, node.record), node.name)
        return self._array(node)

    def _array(self, node: syntax.Node) -> Value:
        match node:
            case syntax.Range():
                return self._range(node)
            case syntax.Array():
                return values.stacked([self.value(item) for item in node.items])
            case syntax.Comprehension():  # the last iterator gives the first dimension
                *inner, last = node.iterators
                item = replace(node, iterators=tuple(inner)) if inner else node.item
                return values.stacked([e.value(item) for e in self.iterations((last,), node.item)])
            case syntax.Matrix():
                rows = [[self.value(item) for item in row] for row in node.rows]
                rank = max(2, *(len(item.shape) for row in rows for item in row))
                rows = [[values.promoted(item, rank) for item in row] for row in rows]
                return values.joined(0, [values.joined(1, row) for row in rows])
        raise Mismatch("expected a number, a Boolean or an array here")

    def _chain(self, node: syntax.Chain) -> Value:
        result = self.value(node.first)
        for symbol, operand in node.rest:
            evaluator = self
            if symbol in ("and", "or") and not result.shape and result.kind == BOOLEAN:
                undecided = result.only(BOOLEAN)
                undecided = undecided if symbol == "and" else negated(undecided)
                if undecided.is_zero():  # i > 1 and x[i - 1] > 0
                    continue
                evaluator = self.under(undecided) if self.varies(undecided) else self
            result = self.binary(symbol, result, evaluator.value(operand), node.place)
        return result

    def binary(self, symbol: str, a: Value, b: Value, place: Place) -> Value:
        if RECORD in (a.kind, b.kind):
            return self.world.overloaded(self, symbol, a, b)
        self.world.work.spend(operators.cost(symbol, a, b))
        result = operators.binary(symbol, a, b)
        if symbol in ("<", "<=", ">", ">=") and REAL in (a.kind, b.kind) and self.has_events:
            x, y = a.only(), b.only()
            if self._makes_events(excess := x - y if symbol in ("<", ">=") else y - x):
                holds = replace(self, place=place).relation(excess, Relation())
                return scalar(holds if "=" in symbol else negated(holds), BOOLEAN)
        elif symbol in ("==", "<>") and REAL in (a.kind, b.kind) and self.has_events:
            self.world.model.note(Use("==", a.only() - b.only(), place, result.only(BOOLEAN)))
        return result

    def _choice(self, node: syntax.Choice) -> Value:
        condition, defaults = self.truth(node.condition), self.world.defaults
        if not condition.is_constant() and not (self.depth and self.is_structural(condition)):
            try:
                then = self.under(condition).value(node.then)
                otherwise = self.under(negated(condition)).value(node.otherwise)
                if values.is_symbolic(then.kind) or then.kind == RECORD or self.varies(condition):
                    return values.choose(condition, then, otherwise)
            except (InputError, Mismatch):
                # A parameter may shield a branch that makes no sense, such as x[i + 1] at the end.
                if not defaults.knows(condition):
                    raise
        return self.value(node.then if defaults.fix(condition) else node.otherwise)

    def _range(self, node: syntax.Range) -> Value:
        parts = [self.value(part) for part in (node.start, node.step, node.stop)]
        kind = values.common_kind(parts if parts[0].kind in values.NUMBERS else parts[::2])
        start, step, stop = (self.world.defaults.fix(part.only(part.kind)) for part in parts)
        if step == 0 or not math.isfinite(steps := (stop - start) / step):
            raise Mismatch("a range needs a step that is not zero")
        count = max(0, math.floor(steps + 1e-10) + 1)  # 0:0.1:0.3 has four elements
        values.check_size((count,))
        numbers = casadi.SX(casadi.DM([start + i * step for i in range(count)]))
        return Value(values.objects(numbers.elements(), (count,)), kind)
