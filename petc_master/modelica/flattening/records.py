"""A value for a whole record, handed on to its fields."""

from dataclasses import replace

from petc_master.errors import suggest
from petc_master.modelica.flattening.modifiers import Binding
from petc_master.modelica.flattening.scopes import Class, Component, Instance
from petc_master.modelica.reading import syntax


def bind_fields(record: Instance, binding: Binding) -> None:
    given = _fields(record, binding)
    for component in record.components:
        modifier, written = component.modifier, component.modifier.binding
        is_from_outside = written and written.scope.instance is not record
        if written and is_from_outside and not written.is_outranked:
            continue  # given from further out than the record's own value
        if component.name in given and not (written and modifier.final):
            value = replace(binding, expression=given[component.name])
            component.modifier = replace(modifier.outranked(), binding=value)
        elif is_from_outside and not modifier.final:
            value = replace(binding, expression=_field(binding.expression, component))
            component.modifier = replace(modifier.outranked(), binding=value)


def constructor_inputs(record: Instance) -> list[Component]:
    return [
        component
        for component in record.components
        if not component.modifier.binding
        or not ("constant" in component.declaration.prefixes or component.modifier.final)
    ]


def _field(source: syntax.Node, component: Component) -> syntax.Node:
    if isinstance(source, syntax.Reference):
        return replace(source, parts=(*source.parts, (component.name, ())))
    return syntax.Field(source.place, source, component.name)


def _fields(record: Instance, binding: Binding) -> dict[str, syntax.Node]:
    source = binding.expression
    if record.definition.kind not in ("record", "connector"):
        raise source.place.unsupported(
            "a value for a whole component", "Modify its parameters: Body body(m = 2)."
        )
    if isinstance(source, syntax.Call) and not binding.shape and _constructs(record, binding):
        return _arguments(record, source)  # so that the other fields go on following these
    return {component.name: _field(source, component) for component in constructor_inputs(record)}


def _constructs(record: Instance, binding: Binding) -> bool:
    assert isinstance(binding.expression, syntax.Call)
    name = binding.expression.function
    if "'constructor'" in record.members or not isinstance(binding.scope.first(name), Class):
        return False
    return binding.scope.find(name) is record.of


def _arguments(record: Instance, call: syntax.Call) -> dict[str, syntax.Node]:
    names = [component.name for component in constructor_inputs(record)]
    given = dict(zip(names, call.arguments, strict=False)) | dict(call.named)
    if len(given) < len(call.arguments) + len(call.named):
        raise call.place.error(f"{call.function} has too many arguments, or one of them twice")
    for name in given:
        if name not in names:
            raise call.place.error(f"{call.function} has no field '{name}'", suggest(name, names))
    return given
