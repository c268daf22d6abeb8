"""Declarations that the language forbids, and that may not mean what their author thinks."""

from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.expansion import Expansion
from petc_master.modelica.flattening.scopes import Component, Instance, Scope
from petc_master.modelica.reading.syntax import Definition


def check_instance(expansion: Expansion, instance: Instance) -> None:
    warn = expansion.model.warn
    if instance.parent and instance.is_partial:
        warn(instance.place, f"{instance.definition.name} stands for a partial class. Redeclare it")
    for scope in instance.scopes:
        for inner in scope.definition.classes.values():
            if isinstance(inner, Definition) and _replaces_unasked(inner, scope):
                warn(
                    inner.place,
                    f"this {inner.name} replaces the inherited one, also in the inherited "
                    "components. Write 'redeclare' before it if that is meant, or else rename it",
                )
    for component in instance.components:
        if "outer" in component.prefixes and not component.place.is_standard:
            _check_outer(expansion, component)


def _replaces_unasked(definition: Definition, scope: Scope) -> bool:
    if not definition.extends or definition.extends[0].base or "redeclare" in definition.prefixes:
        return False
    inherited = (c for c in scope.instance.components if c.scope is not scope)
    return any(c.declaration.type.parts[0][0] == definition.name for c in inherited)


def _check_outer(expansion: Expansion, outer: Component) -> None:
    if (inner := expansion.referred(outer)) is None or not inner.size:
        return
    declared = expansion.type(outer)
    shape = tuple(
        expansion.evaluator(scope).size(size) if size else (*inner.shape, 0)[min(i, inner.ndim)]
        for i, (size, scope) in enumerate(declared.dimensions)
    )
    first = inner.flat[0]
    kind = None if isinstance(first, Instance) else expansion.type(expansion.owners[first]).kind
    if (shape, declared.kind) != (inner.shape, kind):
        expansion.model.warn(
            outer.place,
            f"the outer {outer.name} differs in type or size from the inner one, which is "
            f"{values.size_text(inner.shape)} of {kind or first.definition.name}, and is taken",
        )
