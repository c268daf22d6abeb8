"""A value for a whole record: another record, or a call of its constructor."""

from dataclasses import replace

from petc_master.errors import suggest
from petc_master.modelica.flattening.modifiers import Binding
from petc_master.modelica.flattening.scopes import Instance
from petc_master.modelica.reading import syntax


def bind_fields(record: Instance, binding: Binding) -> None:
    given, place = _fields(record, binding), binding.expression.place
    for component in record.components:
        name, modifier = component.declaration.name, component.modifier
        written = modifier.binding
        if written and written.scope.instance is not record:
            if written.scope.instance.depth < binding.scope.instance.depth:
                continue  # given from further out than the record's own value
            if written.scope.instance is binding.scope.instance or name not in given:
                raise place.unsupported(f"a value both for a record and for its {name}")
        if name in given:
            component.modifier = replace(modifier, binding=replace(binding, expression=given[name]))


def _fields(record: Instance, binding: Binding) -> dict[str, syntax.Node]:
    source, kind = binding.expression, record.definition.kind
    if kind == "record" and isinstance(source, syntax.Reference):
        names = (component.declaration.name for component in record.components)
        return {name: replace(source, parts=(*source.parts, (name, ()))) for name in names}
    if (
        kind == "record"
        and isinstance(source, syntax.Call)
        and not binding.shape
        and binding.scope.find_class(source.function).definition is record.definition
    ):
        return _arguments(record, source)
    raise source.place.unsupported(
        "this value for a whole component", "Modify its fields: Data data(k = 2)."
    )


def _arguments(record: Instance, call: syntax.Call) -> dict[str, syntax.Node]:
    names = [
        component.declaration.name
        for component in record.components
        if "constant" not in component.declaration.prefixes and not component.modifier.final
    ]
    if call.arguments and record.definition.extends:
        raise call.place.unsupported("an unnamed argument for a record that extends another")
    given = dict(zip(names, call.arguments, strict=False)) | dict(call.named)
    if len(given) < len(call.arguments) + len(call.named):
        raise call.place.error(f"{call.function} has too many arguments, or one of them twice")
    for name in given:
        if name not in names:
            raise call.place.error(f"{call.function} has no field '{name}'", suggest(name, names))
    return given
