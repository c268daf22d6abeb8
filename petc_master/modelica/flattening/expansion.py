"""Turning declared components into scalar variables. Lazy, because a size can depend on any
parameter, whatever the order of declaration."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import casadi
import numpy as np

from petc_master.modelica.flat.defaults import Defaults
from petc_master.modelica.flat.model import FlatModel, Role, Variable
from petc_master.modelica.flattening import attributes, calls, overloading, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.inheritance import populate
from petc_master.modelica.flattening.records import bind_fields
from petc_master.modelica.flattening.scopes import Component, Instance, Scope, inner_of
from petc_master.modelica.flattening.types import Type, type_of
from petc_master.modelica.flattening.values import Enumeration, Objects, Shape, Value, objects
from petc_master.modelica.flattening.work import Work
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.parser import flag
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.refusal import Mismatch, at

MOST_VARIABLES = 20_000
_TOO_MANY = f"the model has more than the limit of {MOST_VARIABLES} variables"
# Marks what is inside a submodel: its inputs and outputs are not those of the FMU.
INTERNAL = "internal"
_INHERITED = {
    *("constant", "parameter", "discrete", "input", "output", "flow", "stream"),
    *("protected", "final", INTERNAL),
}


class Expansion:
    def __init__(self, model: FlatModel, sources: Sources) -> None:
        self.model = model
        self.sources = sources
        self.defaults = Defaults(model, lambda variable: self.bind(self.owners[variable]))
        self.owners: dict[Variable, Component] = {}
        self.connected: dict[Variable | Instance, int] | None = None
        self.buses: dict[Instance, None] = {}  # the expandable connectors
        self.widest_choice = 0
        self.work = Work()
        self._types: dict[Component, Type] = {}
        self._elements: dict[Component, Objects | None] = {}
        self._remembered: dict[tuple[int, Scope], tuple[syntax.Node, Value]] = {}
        self._bound: set[Component] = set()
        self._under_way: set[object] = set()
        self._instances = 0

    def evaluator(self, scope: Scope) -> Evaluator:
        return Evaluator(self, scope, scope.instance.place)

    def call(self, evaluator: Evaluator, node: syntax.Call | syntax.Closure) -> list[Value]:
        return calls.call(evaluator, node)

    def overloaded(self, evaluator: Evaluator, symbol: str, *operands: Value) -> Value:
        return overloading.operate(evaluator, symbol, operands)

    def remembered(self, evaluator: Evaluator, node: syntax.Node) -> Value:
        if evaluator.frames:
            return evaluator.value(node)
        if (key := (id(node), evaluator.scope)) not in self._remembered:
            with self.work.apart():
                self._remembered[key] = node, evaluator.value(node)
        return self._remembered[key][1]

    def type(self, component: Component) -> Type:
        if component not in self._types:
            self._types[component] = type_of(component)
        return self._types[component]

    @contextmanager
    def _once(self, task: object, component: Component) -> Iterator[None]:
        if task in self._under_way:
            raise component.place.error(f"{component.name} depends on itself")
        self._under_way.add(task)
        try:
            with at(component.place):
                yield
        finally:
            self._under_way.remove(task)

    def referred(self, component: Component) -> Objects | None:
        if "outer" not in component.prefixes:
            return self.elements(component)
        given = component.modifier
        if "inner" not in component.prefixes and (given.binding or given.children):
            raise given.place.error(
                f"the outer {component.name} cannot be modified", "Modify the inner one."
            )
        if not self._is_present(component):
            return None
        inner = inner_of(component.name, component.owner) or self._supplied(component)
        if not isinstance(inner, Component):
            raise component.place.error(f"the inner {component.name} is a class")
        return self.elements(inner)

    def _supplied(self, outer: Component) -> Component:
        """A missing inner is declared at the top, as the language asks."""
        if "inner" in outer.prefixes:
            return outer
        *_, root = outer.owner.outwards()
        if root is outer.owner or outer.name in root.members:
            raise outer.place.error(f"there is no inner {outer.name} for this outer one")
        inner = replace(
            outer, owner=root, prefixes=outer.declaration.prefixes - {"outer"} | {"inner"}
        )
        root.members[outer.name] = inner
        root.components.append(inner)
        self.model.warn(
            next((i.place for i in outer.owner.outwards() if not i.place.is_standard), root.place),
            f"there is no inner {outer.name} for the outer one, so one with default values is "
            "added. Declare it as 'inner'",
        )
        return inner

    def elements(self, component: Component) -> Objects | None:
        """A component's own variables or instances; None if its condition switches it off."""
        if component not in self._elements:
            with self._once(("size", component), component):
                is_present = self._is_present(component)
                self._elements[component] = self._expand(component) if is_present else None
        return self._elements[component]

    def _is_present(self, component: Component) -> bool:
        if not component.condition:
            return True
        condition, scope = component.condition
        return bool(self.defaults.fix(self.evaluator(scope).truth(condition)))

    def _expand(self, component: Component) -> Objects:
        if component.name == "time" and component.owner.definition.kind != "record":
            raise Mismatch("the name 'time' is taken by the simulation time")
        kind = self.type(component)
        if "stream" in kind.prefixes:
            raise component.place.unsupported("'stream'")
        shape = self._shape(component, kind)
        self._instances += 0 if kind.kind else math.prod(shape)
        if max(len(self.owners) + math.prod(shape), self._instances) > MOST_VARIABLES:
            raise Mismatch(_TOO_MANY)
        make = self._variable if kind.kind else self._instance
        return objects((make(component, kind, shape, i) for i in np.ndindex(shape)), shape)

    def _shape(self, component: Component, kind: Type) -> Shape:
        written = [size for size, _ in kind.dimensions]
        given: dict[int | None, int] = {}
        if None in written:
            start = kind.modifier.children.get("start") if kind.kind else None
            if not (binding := kind.modifier.binding or (start and start.binding)):
                raise Mismatch(f"the size ':' of {component.name} needs a value")
            found = attributes.bound_value(self.evaluator(binding.scope), binding).shape
            if len(found) != len(written):
                raise Mismatch(f"expected {len(written)} dimensions, not {values.size_text(found)}")
            given = dict(enumerate(found))
        axes = (
            _size_of_itself(size, component.name) if size else i for i, size in enumerate(written)
        )
        return tuple(
            self.evaluator(scope).size(size) if size and axis not in given else given[axis]
            for (size, scope), axis in zip(kind.dimensions, axes, strict=True)
        )

    def _variable(self, component: Component, kind: Type, shape: Shape, index: Shape) -> Variable:
        is_enumeration = isinstance(kind.kind, Enumeration)
        variable = Variable(
            (component.path or component.name) + _subscript(index),
            component.place,
            _role(kind.prefixes),
            values.INTEGER if is_enumeration else str(kind.kind),
            component.declaration.description,
            is_difference=kind.is_difference,
            final=kind.modifier.final or bool({"protected", "final"} & kind.prefixes),
        )
        variable.is_held = "discrete" in kind.prefixes and variable.role != "input"
        if is_enumeration:
            variable.start = casadi.SX(1)
        self.owners[variable] = component
        if component.path is None or not values.is_symbolic(kind.kind or ""):
            variable.role = "constant"
            return variable
        return self.model.add(variable)

    def _instance(self, component: Component, kind: Type, shape: Shape, index: Shape) -> Instance:
        definition = kind.of.definition
        is_partial = "partial" in definition.prefixes
        if is_partial or definition.kind in ("package", "function", "builtin"):
            what = "partial" if is_partial else f"a {definition.kind}"
            raise Mismatch(f"{definition.name} is {what}, so it cannot be a component")
        modifier = replace(kind.modifier.element(index, shape), place=component.place)
        prefixes = kind.prefixes & _INHERITED | ({"final"} if modifier.final else set())
        if definition.kind not in ("connector", "record"):
            prefixes |= {INTERNAL}
        path = None if component.path is None else f"{component.path}{_subscript(index)}."
        instance = Instance(kind.of, component.place, path, prefixes, component.owner)
        populate(instance, replace(modifier, binding=None, final=False))
        # Each is at least a variable or a component, and the array's other elements are alike.
        sure = (
            not (c.dimensions or c.condition or "outer" in c.prefixes) for c in instance.components
        )
        if sum(sure) * math.prod(shape) > 2 * MOST_VARIABLES:
            raise Mismatch(_TOO_MANY)
        if instance.has_prefix("expandable"):
            self.buses[instance] = None
        if modifier.binding:
            bind_fields(instance, modifier.binding)
        return instance

    def bind(self, component: Component) -> None:
        """Give a primitive component's variables their start values and bindings."""
        if component not in self._bound:
            with self._once(("value", component), component):
                variables = self._elements[component]
                assert variables is not None
                attributes.bind(self.evaluator(component.scope), self.type(component), variables)
            self._bound.add(component)

    def read(self, elements: Objects, assigned: Mapping[Variable | Component, Value]) -> Value:
        if not elements.size:
            return Value(elements, values.INTEGER)
        if isinstance(first := elements.flat[0], Instance):
            records = (self._record(instance, assigned) for instance in elements.flat)
            return Value(objects(records, elements.shape), values.RECORD)
        kind = self.type(self.owners[first]).kind
        assert kind is not None
        items = (
            assigned[v].items.item() if v in assigned else self._item(v) for v in elements.flat
        )
        return Value(objects(items, elements.shape), kind)

    def _item(self, variable: Variable) -> object:
        component = self.owners[variable]
        is_evaluated = variable.role == "parameter" and self._is_evaluated(component)
        if is_evaluated and self.defaults.knows(variable.symbol):
            self.defaults.fix(variable.symbol)
        if variable.role != "constant":
            return variable.symbol
        self.bind(component)
        return variable.binding

    def _is_evaluated(self, component: Component) -> bool:
        """A choice among variants, which would otherwise leave all of them in the equations."""
        kind = self.type(component).kind
        if kind == values.BOOLEAN and component.place.is_standard:
            return bool(flag(component.declaration.annotation, "Evaluate"))
        return isinstance(kind, Enumeration) and component.place.is_standard

    def _record(
        self, instance: Instance, assigned: Mapping[Variable | Component, Value]
    ) -> values.Record:
        if instance.definition.kind not in ("record", "connector"):
            raise Mismatch(f"a {instance.definition.kind} has no value. Name its variables")
        present = ((c.name, self.referred(c)) for c in instance.components)
        fields = {name: self.read(found, assigned) for name, found in present if found is not None}
        return values.Record(instance.of, fields)


def _size_of_itself(size: syntax.Node | None, name: str) -> int | None:
    """The axis that a dimension repeats, as in A[:, size(A, 1)]."""
    match size:
        case syntax.Call(
            function=syntax.Reference(parts=[("size", ())]),
            arguments=[syntax.Reference(parts=[(array, ())]), syntax.Literal(value=int(axis))],
        ) if array == name:
            return axis - 1
    return None


def _subscript(index: Shape) -> str:
    return f"[{','.join(str(i + 1) for i in index)}]" if index else ""


def _role(prefixes: frozenset[str]) -> Role:
    roles: tuple[Role, ...] = ("constant", "parameter", "input", "output")
    hidden = {INTERNAL, "protected"} & prefixes
    return next((role for role in (roles[:2] if hidden else roles) if role in prefixes), "local")
