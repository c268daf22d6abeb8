"""A variable's binding and its attributes: start, fixed, unit, min and the others."""

import math
from dataclasses import replace
from typing import Any

import casadi

from petc_master.errors import suggest
from petc_master.modelica.flat.graph import both
from petc_master.modelica.flat.model import Assertion, Equation, Variable
from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.inheritance import DEEPEST_CLASSES
from petc_master.modelica.flattening.modifiers import Binding
from petc_master.modelica.flattening.types import Type
from petc_master.modelica.flattening.values import BOOLEAN, INTEGER, REAL, STRING, Objects, Value
from petc_master.modelica.reading.built_in import STATE_SELECT
from petc_master.modelica.refusal import Mismatch, at

_COMMON = ("start", "fixed", "quantity")
_ATTRIBUTES: dict[values.Kind | None, tuple[str, ...]] = {
    BOOLEAN: _COMMON,
    STRING: _COMMON,
    REAL: (*_COMMON, "min", "max", "nominal", "unit", "displayUnit", "stateSelect", "unbounded"),
}
_KINDS: dict[str, values.Kind] = {
    "fixed": BOOLEAN,
    "unit": STRING,
    "stateSelect": values.Enumeration("StateSelect", STATE_SELECT),
}
_LARGEST_INTEGER = 2**31 - 1


def bound_value(evaluator: Evaluator, binding: Binding) -> Value:
    evaluator = replace(evaluator, scope=binding.scope)
    value = evaluator.world.remembered(evaluator, binding.expression)
    if not value.shape or not binding.shape:  # a scalar can only mean "each"
        return value
    if value.shape[: len(binding.shape)] != binding.shape:
        raise binding.expression.place.error(
            f"expected a value for each of {list(binding.shape)} components, "
            f"not {values.size_text(value.shape)}",
            "To give all of them this value, write 'each' before the name.",
        )
    for i in binding.index:
        value = Value(value.items[i, ...], value.kind)
    return value


def _given(kind: Type, name: str) -> Binding | None:
    modifier = kind.modifier.children.get(name)
    return modifier.binding if modifier else None


def _attribute(
    evaluator: Evaluator, kind: Type, variables: Objects, name: str
) -> list[tuple[Variable, Any]]:
    """An attribute's value for each variable, if it is given."""
    if not (binding := _given(kind, name)) or not variables.size:
        return []
    with at(binding.expression.place):
        value = bound_value(evaluator, binding)
        if value.shape and (value.shape == variables.shape or binding.each[-1:] == (True,)):
            value = values.filled(value, variables.shape[: variables.ndim - len(value.shape)])
        value = value if value.shape else values.filled(value, variables.shape)
        items = value.fitted(variables.shape, _KINDS.get(name) or kind.kind or REAL).flat
    return list(zip(variables.flat, items, strict=True))


def bind(evaluator: Evaluator, kind: Type, variables: Objects) -> None:
    assert kind.kind is not None
    # A constant has no use for its type's start value, which may well be that constant.
    is_given = "constant" in kind.prefixes and kind.modifier.binding
    for variable, start in () if is_given else _attribute(evaluator, kind, variables, "start"):
        written = _given(kind, "start")
        assert written is not None
        variable.start, variable.start_level = start, _level(written)
        variable.start_is_users = not written.expression.place.is_standard
    for variable in variables.flat:
        variable.fixed = not variable.varies
    for variable, fixed in _attribute(evaluator, kind, variables, "fixed"):
        variable.fixed = bool(evaluator.world.defaults.fix(fixed))
    if binding := kind.modifier.binding:
        with at(binding.expression.place):
            value = bound_value(evaluator, binding).fitted(variables.shape, kind.kind)
        for variable, item in zip(variables.flat, value.flat, strict=True):
            variable.binding = item
    for variable in variables.flat:
        if values.is_symbolic(kind.kind):
            _check_binding(evaluator, variable)
        elif variable.binding is None:
            if not {"parameter", "constant"} & kind.prefixes or kind.kind != STRING:
                raise Mismatch(
                    f"the {kind.kind} {variable.name} needs a value where it is declared"
                )
            variable.binding = variable.start if isinstance(variable.start, str) else ""


def _level(start: Binding) -> float:
    """How many components deep it was written. A type's own comes after all of those."""
    if (path := start.scope.instance.path) is not None:
        return int(path.count("."))
    return math.inf if start.expression.place.is_standard else DEEPEST_CLASSES


def _check_binding(evaluator: Evaluator, variable: Variable) -> None:
    if evaluator.varies(variable.start):
        raise Mismatch(f"the start value of {variable.name} may depend on parameters only")
    if variable.varies or (
        variable.binding is None and not variable.fixed and variable.role == "parameter"
    ):
        return
    if variable.binding is None:
        if not variable.has_start and variable.start.is_zero():
            raise variable.place.error(
                f"the {variable.role} {variable.name} has no value",
                "Give it one, as in 'parameter Real k = 1'; a scenario can still change it.",
            )
        variable.binding = variable.start
        _warn_of_default(evaluator, variable)
    if evaluator.varies(variable.binding):
        raise Mismatch(f"the {variable.role} {variable.name} depends on a variable")
    if variable in evaluator.world.model.variables_in([variable.binding]):
        raise Mismatch(f"{variable.name} depends on itself")
    if variable.role == "constant":
        variable.binding = casadi.SX(evaluator.world.defaults.fix(variable.binding))


def _warn_of_default(evaluator: Evaluator, variable: Variable) -> None:
    """The library gives a mass or a resistance only a start value, so that a tool can say this."""
    places = (variable.place, *(i.place for i in evaluator.scope.instance.outwards()))
    number = f", {float(variable.start):g}," if variable.start.is_constant() else ""
    evaluator.world.model.warn(
        next((place for place in places if not place.is_standard), evaluator.world.model.place),
        f"the {variable.role} {variable.name} has no value, so its start value{number} is taken. "
        "Give it a value",
        variable.name,
    )


def describe(evaluator: Evaluator, kind: Type, variables: Objects) -> None:
    """Apply the attributes that no other variable's value can depend on."""
    known = _ATTRIBUTES.get(kind.kind, (*_COMMON, "min", "max"))
    for name, modifier in kind.modifier.children.items():
        if name not in known or modifier.children:
            raise modifier.place.error(
                f"{kind.kind} has no attribute '{'.'.join([name, *modifier.children])}'",
                suggest(name, known),
            )
    if not values.is_symbolic(kind.kind or ""):
        return
    defaults = evaluator.world.defaults
    for variable, unit in _attribute(evaluator, kind, variables, "unit"):
        variable.unit = values.known_text(unit)
    for variable, choice in _attribute(evaluator, kind, variables, "stateSelect"):
        variable.state_select = int(defaults.fix(choice))
    for variable, nominal in _attribute(evaluator, kind, variables, "nominal"):
        variable.nominal = abs(defaults.value(nominal)) if defaults.knows(nominal) else 1.0
        if not 0 < variable.nominal < math.inf:
            raise Mismatch(f"the nominal value of {variable.name} must be finite and not zero")
    _bound(evaluator, kind, variables)
    if isinstance(kind.kind, values.Enumeration) and kind.kind.literals:
        for v in (v for v in variables.flat if v.role in ("parameter", "input")):  # set as numbers
            is_literal = both(v.symbol >= 1, v.symbol <= len(kind.kind.literals))
            message = f"{v.name} has no literal of this number"
            evaluator.world.model.assertions.append(Assertion(is_literal, message, v.place))
    for variable in variables.flat:
        _apply_binding(evaluator, variable)


def _bound(evaluator: Evaluator, kind: Type, variables: Objects) -> None:
    for name, within in (("min", casadi.ge), ("max", casadi.le)):
        written = _given(kind, name)
        if not written or _level(written) == math.inf:  # the library's types bring no bounds
            continue
        for variable, bound in _attribute(evaluator, kind, variables, name):
            evaluator.world.model.assertions.append(
                Assertion(
                    within(variable.symbol, bound),
                    f"{variable.name} is beyond its {name}",
                    variable.place,
                    "warning" if variable.varies else "error",
                )
            )


def _apply_binding(evaluator: Evaluator, variable: Variable) -> None:
    binding, world = variable.binding, evaluator.world
    if variable.role == "input":
        if binding is not None and evaluator.varies(binding):
            variable.role = "local"
        else:
            # FMI gives an input a number to start from, so a parameter in it is fixed.
            start = variable.start if binding is None else binding
            variable.start, binding = casadi.SX(world.defaults.fix(start)), None
    for given in (binding, variable.start):
        if given is not None and given.is_constant():
            if not math.isfinite(number := float(given)):
                raise Mismatch(f"{variable.name} gets the value {number}")
            if variable.type == INTEGER and abs(number) > _LARGEST_INTEGER + (number < 0):
                raise Mismatch(f"the Integer {variable.name} cannot hold {number:g}")
    if variable.varies:
        variable.binding = None
        if binding is not None:
            is_real = variable.type == REAL
            world.model.equations.append(
                Equation(variable.symbol, binding, variable.place, is_real)
            )
