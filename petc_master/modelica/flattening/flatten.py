"""From Modelica sources to scalar variables and equations."""

import math
from collections.abc import Iterator

import casadi

from petc_master.errors import suggest
from petc_master.modelica.flat.model import Assertion, Equation, FlatModel, Variable
from petc_master.modelica.flattening.calls import call
from petc_master.modelica.flattening.connections import Connections
from petc_master.modelica.flattening.evaluation import Evaluator, at
from petc_master.modelica.flattening.expansion import Expansion
from petc_master.modelica.flattening.library import Library
from petc_master.modelica.flattening.modifiers import Modifier
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.sections import section_equations
from petc_master.modelica.flattening.values import Mismatch
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.refusal import Place

_ATTRIBUTES = {
    "Boolean": ("start", "fixed", "quantity"),
    "Integer": ("start", "fixed", "quantity", "min", "max"),
    "Real": (
        *("start", "fixed", "min", "max", "nominal", "unit"),
        *("quantity", "displayUnit", "stateSelect", "unbounded"),  # these change no result
    ),
}
_LARGEST_INTEGER = 2**31 - 1


def flatten(sources: Sources, model_class: str | None) -> FlatModel:
    try:
        name, chosen = Library(sources).model(model_class)
        definition = chosen.definition
        model = FlatModel(name, definition.description, definition.place)
        model.experiment = definition.annotations
        _Flattening(model).run(Instance(chosen, Modifier(definition.place), path=""))
    except RecursionError:
        raise Place(sources.main, 1).error(
            "the model's expressions or definitions are nested too deeply, or in a circle"
        ) from None
    return model


class _Flattening:
    def __init__(self, model: FlatModel) -> None:
        self._model = model
        self._expansion = Expansion(model, call)
        self._primitives: list[tuple[Component, list[Variable]]] = []

    def run(self, root: Instance) -> None:
        model, expansion = self._model, self._expansion
        instances = list(self._expand(root))
        for component, variables in self._primitives:
            expansion.bind(component)
            with at(component.place):
                self._describe(component, variables)
                for variable in variables:
                    self._apply_binding(variable)
        connections = Connections(expansion)
        for scope in (scope for instance in instances for scope in instance.scopes):
            for section in scope.definition.sections:
                earlier = len(model.assertions)
                found = section_equations(section, Evaluator(expansion, scope), connections)
                (model.initial_equations if section.is_initial else model.equations).extend(found)
                for assertion in model.assertions[earlier:] if section.is_initial else ():
                    if expansion.varies(assertion.condition):
                        raise assertion.place.unsupported("an initial assertion on a variable")
        model.equations += connections.equations()

    def _expand(self, instance: Instance) -> Iterator[Instance]:
        yield instance
        for component in instance.components:
            if (elements := self._expansion.elements(component)) is None:
                continue
            if self._expansion.types[component].primitive:
                self._primitives.append((component, list(elements.flat)))
            else:
                for element in elements.flat:
                    yield from self._expand(element)

    def _describe(self, component: Component, variables: list[Variable]) -> None:
        expansion = self._expansion
        kind = expansion.types[component]
        known = _ATTRIBUTES[kind.primitive or ""]
        for name, modifier in kind.modifier.children.items():
            if name not in known or modifier.children:
                raise modifier.place.error(
                    f"{kind.primitive} has no attribute '{'.'.join([name, *modifier.children])}'",
                    suggest(name, known),
                )
        if (unit := kind.modifier.children.get("unit")) and unit.binding:
            for variable, text in zip(
                variables, _texts(unit.binding.expression, len(variables)), strict=True
            ):
                variable.unit = text
        for variable, nominal in expansion.attribute(component, "nominal"):
            variable.nominal = abs(expansion.default(nominal))
            if not 0 < variable.nominal < math.inf:
                raise Mismatch(f"the nominal value of {variable.name} must be finite and not zero")
        for name, within in (("min", casadi.ge), ("max", casadi.le)):
            for variable, bound in expansion.attribute(component, name):
                message = f"{variable.name} is beyond its {name}"
                self._model.assertions.append(
                    Assertion(
                        within(variable.symbol, bound), message, variable.place, not variable.varies
                    )
                )

    def _apply_binding(self, variable: Variable) -> None:
        binding = variable.binding
        if variable.role == "input":
            if binding is not None and self._expansion.varies(binding):
                variable.role = "local"
            else:
                # FMI gives an input a number to start from, so a parameter in it is fixed.
                start = variable.start if binding is None else binding
                variable.start, binding = casadi.SX(self._expansion.fix(start)), None
        for given in (binding, variable.start):
            if given is not None and given.is_constant():
                _check_number(variable, float(given))
        if variable.varies:
            variable.binding = None
            if binding is not None:
                self._model.equations.append(Equation(variable.symbol, binding, variable.place))


def _check_number(variable: Variable, number: float) -> None:
    if not math.isfinite(number):
        raise Mismatch(f"{variable.name} gets the value {number}")
    if variable.type == "Integer" and not (number.is_integer() and abs(number) <= _LARGEST_INTEGER):
        raise Mismatch(f"the Integer {variable.name} cannot hold {number:g}")


def _texts(node: syntax.Node, count: int) -> list[str]:
    """One string for all elements, or an array of one for each."""
    items = node.items if isinstance(node, syntax.Array) else (node,) * count
    texts = [item.value for item in items if isinstance(item, syntax.Literal)]
    if len(items) != count or [type(text) for text in texts] != [str] * count:
        raise node.place.error('a unit must be written as a string, such as "m/s"')
    return [str(text) for text in texts]
