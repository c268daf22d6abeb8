"""Turning declared components into scalar variables. Lazy, because a size can depend on any
parameter, whatever the order of declaration."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import casadi
import numpy as np

from petc_master.modelica.flat.model import FlatModel, Role, Scalar, Variable
from petc_master.modelica.flattening.evaluation import Evaluator, at
from petc_master.modelica.flattening.modifiers import Binding, Modifier, modifier_of
from petc_master.modelica.flattening.records import bind_fields
from petc_master.modelica.flattening.scopes import DEEPEST_CLASSES, Class, Component, Instance
from petc_master.modelica.flattening.values import (
    Mismatch,
    Objects,
    Shape,
    Value,
    objects,
    size_text,
)
from petc_master.modelica.reading import standard, syntax

MOST_VARIABLES = 20_000
MOST_OPERATIONS = 2_000_000
# Marks what is inside a submodel: its inputs and outputs are not those of the FMU.
_INTERNAL = "internal"
_STRUCTURAL = "(structural: change it in the Modelica source)"


@dataclass(frozen=True)
class Type:
    """A component's class. For a Real, Integer or Boolean, with all that its aliases add."""

    of: Class
    primitive: str | None
    modifier: Modifier
    prefixes: frozenset[str]
    is_difference: bool = False


def type_of(component: Component) -> Type:
    declared = base = component.scope.find_class(component.declaration.type)
    modifier, prefixes = component.modifier, component.prefixes
    annotations = component.declaration.annotations
    for _ in range(DEEPEST_CLASSES):
        definition = base.definition
        annotations = definition.annotations | annotations
        if definition.refusal:
            raise definition.refusal
        if definition.kind == "primitive":
            is_difference = not annotations.get("absoluteValue", True)
            return Type(declared, definition.name, modifier, prefixes, is_difference)
        if not (definition.is_short or definition.kind == "type") or len(definition.extends) != 1:
            break
        if definition.declarations or definition.sections:
            break
        extends = definition.extends[0]
        own = modifier_of(extends.modification, base.enclosing)
        modifier = modifier.over(own, component.declaration.name)
        prefixes |= extends.prefixes
        base = base.enclosing.find_class(extends.base)
    return Type(declared, None, component.modifier, component.prefixes)


class Expansion:
    def __init__(
        self, model: FlatModel, call: Callable[[Evaluator, syntax.Call], list[Value]]
    ) -> None:
        self.model = model
        self.call = call
        self.types: dict[Component, Type] = {}
        self.flows: dict[Variable, None] = {}
        self._elements: dict[Component, Objects | None] = {}
        self._owners: dict[Variable, Component] = {}
        self._bound: set[Component] = set()
        self._under_way: set[object] = set()
        self._operations = self._instances = 0

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise Mismatch(f"the model unrolls to more than the limit of {MOST_OPERATIONS} terms")

    @contextmanager
    def _once(self, task: object, component: Component) -> Iterator[None]:
        if task in self._under_way:
            raise component.place.error(f"{component.declaration.name} depends on itself")
        self._under_way.add(task)
        try:
            with at(component.place):
                yield
        finally:
            self._under_way.remove(task)

    def elements(self, component: Component) -> Objects | None:
        """A component's variables or instances; None if its condition switches it off."""
        if component not in self._elements:
            with self._once(("size", component), component):
                self._elements[component] = self._expand(component)
        return self._elements[component]

    def _expand(self, component: Component) -> Objects | None:
        declaration, evaluator = component.declaration, Evaluator(self, component.scope)
        if declaration.condition and not self.fix(evaluator.truth(declaration.condition)):
            return None
        if declaration.name == "time":
            raise Mismatch("the name 'time' is taken by the simulation time")
        kind = self.types[component] = type_of(component)
        shape = self._shape(component, kind, evaluator)
        self._instances += math.prod(shape) if not kind.primitive else 0
        if max(len(self._owners) + math.prod(shape), self._instances) > MOST_VARIABLES:
            raise Mismatch(f"the model has more than the limit of {MOST_VARIABLES} variables")
        make = self._variable if kind.primitive else self._instance
        return objects((make(component, kind, shape, i) for i in np.ndindex(shape)), shape)

    def _shape(self, component: Component, kind: Type, evaluator: Evaluator) -> Shape:
        written, name = component.declaration.dimensions, component.declaration.name
        given: dict[int | None, int] = {}
        if None in written:
            if not (kind.primitive and kind.modifier.binding):
                raise Mismatch(f"the size ':' of {name} needs a value")
            found = self.bound_value(kind.modifier.binding).shape
            if len(found) != len(written):
                raise Mismatch(f"expected {len(written)} dimensions, not {size_text(found)}")
            given = dict(enumerate(found))
        axes = (_size_of_itself(size, name) if size else i for i, size in enumerate(written))
        shape = tuple(
            evaluator.whole(size) if size and axis not in given else given[axis]
            for size, axis in zip(written, axes, strict=True)
        )
        if min(shape, default=0) < 0:
            raise Mismatch("a size cannot be negative")
        return shape

    def _variable(self, component: Component, kind: Type, shape: Shape, index: Shape) -> Variable:
        variable = Variable(
            (component.path or component.declaration.name) + _subscript(index),
            component.place,
            _role(kind.prefixes),
            kind.primitive or "",
            component.declaration.description,
            is_difference=kind.is_difference,
            final=kind.modifier.final or bool({"protected", "final"} & kind.prefixes),
        )
        self._owners[variable] = component
        if "flow" in kind.prefixes:
            self.flows[variable] = None
        return variable if component.path is None else self.model.add(variable)

    def _instance(self, component: Component, kind: Type, shape: Shape, index: Shape) -> Instance:
        definition = kind.of.definition
        if definition.is_partial or definition.kind in ("package", "function", "builtin", "type"):
            what = "partial" if definition.is_partial else f"a {definition.kind}"
            raise Mismatch(f"{definition.name} is {what}, so it cannot be a component")
        modifier = replace(kind.modifier.element(index, shape), place=component.place)
        prefixes = kind.prefixes | ({"final"} if modifier.final else set())
        if definition.kind not in ("connector", "record"):
            prefixes |= {_INTERNAL}
        path = None if component.path is None else f"{component.path}{_subscript(index)}."
        depth = component.scope.instance.depth + 1
        instance = Instance(kind.of, replace(modifier, binding=None), path, prefixes, depth)
        if modifier.binding:
            bind_fields(instance, modifier.binding)
        return instance

    def bound_value(self, binding: Binding) -> Value:
        value = Evaluator(self, binding.scope).value(binding.expression)
        if not value.shape or not binding.shape:  # a scalar can only mean "each"
            return value
        if value.shape[: len(binding.shape)] != binding.shape:
            raise binding.expression.place.error(
                f"expected a value for each of {list(binding.shape)} components, "
                f"not {size_text(value.shape)}",
                "To give all of them this value, write 'each' before the name.",
            )
        items = value.items
        for i in binding.index:
            items = items[i, ...]
        return Value(items, value.is_boolean)

    def bind(self, component: Component) -> None:
        """Give a primitive component's variables their start values and bindings."""
        if component in self._bound:
            return
        with self._once(("value", component), component):
            kind, variables = self.types[component], self._elements[component]
            assert variables is not None
            for variable, start in self.attribute(component, "start"):
                variable.start = start
                variable.start_level = _level(kind.modifier.children["start"])
            for variable in variables.flat:
                variable.fixed = not variable.varies
            for variable, fixed in self.attribute(component, "fixed"):
                variable.fixed = bool(self.fix(fixed))
            if binding := kind.modifier.binding:
                with at(binding.expression.place):
                    value = self.bound_value(binding)
                    value.fitted(variables.shape, kind.primitive == "Boolean")
                for variable, item in zip(variables.flat, value.flat, strict=True):
                    variable.binding = item
            for variable in variables.flat:
                self._check_binding(variable)
        self._bound.add(component)

    def _check_binding(self, variable: Variable) -> None:
        if self.varies(variable.start):
            raise Mismatch(f"the start value of {variable.name} may depend on parameters only")
        if variable.varies or (
            variable.binding is None and not variable.fixed and variable.role == "parameter"
        ):
            return
        if variable.binding is None:
            if not variable.has_start:
                raise variable.place.error(
                    f"the {variable.role} {variable.name} has no value",
                    "Give it one, as in 'parameter Real k = 1'; a scenario can still change it.",
                )
            variable.binding = variable.start
        if self.varies(variable.binding):
            raise Mismatch(f"the {variable.role} {variable.name} depends on a variable")
        if casadi.depends_on(variable.binding, variable.symbol):
            raise Mismatch(f"{variable.name} depends on itself")
        if variable.role == "constant":
            variable.binding = casadi.SX(self.fix(variable.binding))

    def attribute(self, component: Component, name: str) -> list[tuple[Variable, Scalar]]:
        """An attribute's value for each variable, if it is given."""
        kind, variables = self.types[component], self._elements[component]
        modifier = kind.modifier.children.get(name)
        if variables is None or not modifier or not (binding := modifier.binding):
            return []
        with at(binding.expression.place):
            value = self.bound_value(binding)
            shape = () if binding.each[-1] or not value.shape else variables.shape
            items = value.fitted(shape, name == "fixed" or kind.primitive == "Boolean").flat
        return list(zip(variables.flat, items if shape else items * variables.size, strict=True))

    def read(self, elements: Objects, reference: syntax.Reference) -> Value:
        variables = list(elements.flat)
        if not all(isinstance(variable, Variable) for variable in variables):
            raise reference.place.unsupported(
                f"using the whole of {reference} as a value", "Name its variables one by one."
            )
        for variable in variables:
            if variable.role == "constant":
                self.bind(self._owners[variable])
        items = (v.binding if v.role == "constant" else v.symbol for v in variables)
        return Value(objects(items, elements.shape), any(v.type == "Boolean" for v in variables))

    def varies(self, expression: Scalar) -> bool:
        return any(variable.varies for variable in self.model.variables_in([expression]))

    def default(self, expression: Scalar, *, fix: bool = False) -> float:
        """The value with every parameter as the source gives it."""
        if expression.is_constant():
            return float(expression)
        for variable in self.model.variables_in([expression]):
            if not variable.varies:
                self.bind(self._owners[variable])
            if variable.varies or variable.binding is None:
                raise Mismatch(
                    f"this must be known when the FMU is built, but depends on {variable.name}"
                )
            with self._once(variable, self._owners[variable]):
                number = casadi.SX(self.default(variable.binding, fix=fix))
            if fix and variable.role == "parameter":
                variable.description = f"{variable.description} {_STRUCTURAL}".lstrip()
                variable.role, variable.binding = "constant", number
            expression = casadi.substitute(expression, variable.symbol, number)
        return float(casadi.evalf(expression))

    def fix(self, expression: Scalar) -> float:
        """The value of something structural. Its parameters become constants of the FMU."""
        if not math.isfinite(number := self.default(expression, fix=True)):
            raise Mismatch(f"expected a finite number, not {number}")
        return number

    def whole(self, value: Value) -> int:
        if not (number := self.fix(value.number())).is_integer():
            raise Mismatch(f"expected an integer, not {number:g}")
        return int(number)


def _level(modifier: Modifier) -> float:
    """How many components deep it was written. A type's own comes after all of those."""
    if modifier.binding is None or modifier.binding.expression.place is standard.PLACE:
        return math.inf
    path = modifier.binding.scope.instance.path
    return DEEPEST_CLASSES if path is None else path.count(".")


def _size_of_itself(size: syntax.Node | None, name: str) -> int | None:
    """The axis that a dimension repeats, as in A[:, size(A, 1)]."""
    match size:
        case syntax.Call(
            function=syntax.Reference(parts=[("size", ())]),
            arguments=[syntax.Reference(parts=[(array, ())]), syntax.Literal(value=float(axis))],
        ) if array == name:
            return int(axis) - 1
    return None


def _subscript(index: Shape) -> str:
    return f"[{','.join(str(i + 1) for i in index)}]" if index else ""


def _role(prefixes: frozenset[str]) -> Role:
    roles: tuple[Role, ...] = ("constant", "parameter", "input", "output")
    hidden = {_INTERNAL, "protected"} & prefixes
    return next((role for role in (roles[:2] if hidden else roles) if role in prefixes), "local")
