"""Calls of the model's own functions and of record constructors. They are inlined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from petc_master.errors import suggest
from petc_master.modelica.flattening import events, externals, intrinsics, values
from petc_master.modelica.flattening.algorithms import Algorithm, Store
from petc_master.modelica.flattening.attributes import bound_value
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.inheritance import populate
from petc_master.modelica.flattening.records import constructor_inputs
from petc_master.modelica.flattening.scopes import Class, Component, Instance
from petc_master.modelica.flattening.types import Type, type_of
from petc_master.modelica.flattening.values import FUNCTION, RECORD, Record, Shape, Value
from petc_master.modelica.reading import built_in, syntax
from petc_master.modelica.refusal import Mismatch, at

DEEPEST_CALLS = 30
_TERMS_PER_CALL = 5
_BUILT_IN = {*intrinsics.KNOWN, *events.OPERATORS}


@dataclass(frozen=True)
class Function:
    """A function or a record's constructor, with the arguments that it has been given already."""

    of: Class
    given: dict[str, Value]

    @property
    def inputs(self) -> dict[str, Component]:
        contents = self.of.contents
        if contents.definition.kind == "record":
            return {component.name: component for component in constructor_inputs(contents)}
        return {component.name: component for component in _declared(contents, "input")}

    def applied(self, arguments: Sequence[Value], named: Sequence[tuple[str, Value]]) -> "Function":
        own, inputs = self.of.definition.name, self.inputs
        names = [name for name in inputs if name not in self.given]
        if len(arguments) > len(names):
            raise Mismatch(f"{own} takes at most {len(names)} arguments")
        given = self.given | dict(zip(names, arguments, strict=False))
        for name, argument in named:
            if name not in inputs:
                raise Mismatch(f"{own} has no input '{name}'. {suggest(name, names)}")
            if given.setdefault(name, argument) is not argument:
                raise Mismatch(f"the argument {name} is given twice")
        return Function(self.of, given)

    def results(self, caller: Evaluator) -> list[Value]:
        """An argument with more dimensions than declared means one call for each element."""
        if caller.depth >= DEEPEST_CALLS:
            raise Mismatch(f"functions call one another beyond the limit of {DEEPEST_CALLS} levels")
        inputs, world = self.inputs, caller.world
        extra = {
            name: value.rows
            for name, value in self.given.items()
            if len(value.shape) > len(world.type(inputs[name]).dimensions)
        }
        if not extra:
            return _Frame(caller, self.of.contents, self.given).results()
        if len({len(rows) for rows in extra.values()}) > 1:
            raise Mismatch("the arguments' sizes differ")
        rounds = (dict(zip(extra, row, strict=True)) for row in zip(*extra.values(), strict=True))
        results = [Function(self.of, self.given | row).results(caller) for row in rounds]
        if any(len(result) != 1 for result in results):
            raise Mismatch("only a function with one output can be applied to each element")
        return [values.stacked([result[0] for result in results])]


@lru_cache(maxsize=256)
def _declared(function: Instance, prefix: str) -> list[Component]:
    return [c for c in function.components if prefix in type_of(c).prefixes]


@lru_cache(maxsize=256)
def _breadth(definition: syntax.Definition) -> int:
    """How many calls, or records within a record, one call leads to. Loops count their own."""
    if definition.place.is_standard:
        return 0
    if definition.kind == "record":
        return sum(str(d.type) not in built_in.TYPES for d in definition.declarations)
    written = (*definition.sections, *definition.declarations)
    loops = (
        n
        for n in syntax.walk(written)
        if isinstance(n, syntax.For | syntax.While | syntax.Comprehension)
    )
    repeated = {id(node) for loop in loops for node in syntax.walk(loop)}
    calls = (
        n for n in syntax.walk(written) if isinstance(n, syntax.Call) and id(n) not in repeated
    )
    return sum(call.function.parts[-1][0] not in _BUILT_IN for call in calls)


def kind_in_function(kind: Type) -> values.Kind:
    return kind.kind or (FUNCTION if kind.of.definition.kind == "function" else RECORD)


class _Frame:
    """A call's variables. Each gets its value on first use: defaults may come in any order."""

    def __init__(
        self, caller: Evaluator, instance: Instance, given: dict[str, Value], *, blank: bool = False
    ) -> None:
        self._instance, self._given, self._blank = instance, given, blank
        self._store: Store = {}
        self._under_way: set[Component] = set()
        self._evaluator = replace(
            caller,
            local={},
            frames={**caller.frames, instance: self},
            assigned={},
            has_events=False,
            end=None,
            depth=caller.depth + 1,
        )

    def results(self) -> list[Value]:
        work = self._evaluator.world.work
        breadth = sum(_breadth(scope.definition) for scope in self._instance.scopes)
        with work.task(breadth, is_call=True):
            work.spend(_TERMS_PER_CALL)
            return self._results()

    def _results(self) -> list[Value]:
        instance = self._instance
        fields = {component.name: self.value_of(component) for component in instance.components}
        if instance.definition.kind != "function":
            return [values.single(Record(instance.of, fields), RECORD)]
        bodies = [(s, section) for s in instance.scopes for section in s.definition.sections]
        for scope in instance.scopes:
            if external := scope.definition.external:
                evaluator = replace(self._evaluator, scope=scope)
                return externals.call_external(evaluator, external, fields)
        for scope, section in bodies:
            if not section.is_algorithm or section.is_initial or len(bodies) > 1:
                raise section.place.error("a function has one algorithm section and no equations")
            Algorithm(self._store).run(section.body, replace(self._evaluator, scope=scope))
        return [self._store[component] for component in _declared(instance, "output")]

    def value_of(self, component: Component) -> Value:
        if component not in self._store:
            if component in self._under_way:
                if component.name in self._given:  # as in A[:, size(A, 1)]
                    return self._given[component.name]
                raise component.place.error(f"{component.name} depends on itself")
            self._under_way.add(component)
            self._store[component] = self._first_value(component)
        return self._store[component]

    def _first_value(self, component: Component) -> Value:
        kind, name = self._evaluator.world.type(component), component.name
        if component.condition:
            raise component.place.unsupported("a conditional variable in a function")
        if value := self._given.get(name):
            return self._fitted(name, kind, value)
        is_record = self._instance.definition.kind == "record"
        is_needed = bool(kind.kind) if is_record else "input" in kind.prefixes
        if is_needed and not kind.modifier.binding and not self._blank:
            raise Mismatch(f"{self._instance.definition.name} needs the argument {name}")
        with at(component.place):
            if binding := kind.modifier.binding:
                return self._fitted(name, kind, bound_value(self._evaluator, binding))
            return self._unassigned(component, kind, self._shape(kind, None))

    def _shape(self, kind: Type, found: Shape | None) -> Shape:
        return tuple(
            replace(self._evaluator, scope=scope).size(size) if size else found[i] if found else 0
            for i, (size, scope) in enumerate(kind.dimensions)
        )

    def _fitted(self, name: str, kind: Type, value: Value) -> Value:
        if len(value.shape) != (rank := len(kind.dimensions)):
            raise Mismatch(f"{name} has {rank} dimensions, but is {values.size_text(value.shape)}")
        return value.fitted(self._shape(kind, value.shape), kind_in_function(kind))

    def _unassigned(self, component: Component, kind: Type, shape: Shape) -> Value:
        """A Real that is not assigned yet is NaN, so that using it shows."""
        if kind.kind:
            if not values.is_symbolic(kind.kind):
                return values.filled(values.single("", kind.kind), shape)
            first = (
                math.nan if kind.kind == values.REAL else isinstance(kind.kind, values.Enumeration)
            )
            return values.filled(values.scalar(float(first), kind.kind), shape)
        record = Instance(kind.of, component.place, None)
        populate(record, replace(kind.modifier, final=False))
        if self._evaluator.depth > DEEPEST_CALLS:
            raise Mismatch(f"{kind.of.definition.name} contains itself")
        return values.filled(_Frame(self._evaluator, record, {}, blank=True).results()[0], shape)
