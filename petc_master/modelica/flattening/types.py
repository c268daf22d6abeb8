"""A component's type: its class, seen through all the aliases that lead to it."""

from dataclasses import dataclass, replace

from petc_master.modelica.flattening.inheritance import DEEPEST_CLASSES, base_of
from petc_master.modelica.flattening.modifiers import Modifier, modifier_of
from petc_master.modelica.flattening.scopes import Class, Component, Instance, Scope
from petc_master.modelica.flattening.values import OBJECT, Enumeration, Kind
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.parser import flag


@dataclass(frozen=True)
class Type:
    of: Class
    kind: Kind | None  # None for a class with members
    modifier: Modifier
    prefixes: frozenset[str]
    dimensions: tuple[tuple[syntax.Node | None, Scope], ...]
    is_difference: bool = False


def type_of(component: Component) -> Type:
    declared = component.scope.find_class(component.declaration.type)
    given = Type(declared, None, component.modifier, component.prefixes, component.dimensions)
    return _resolved(given, component.name, flag(component.declaration.annotation, "absoluteValue"))


def kind_of(declared: Class) -> Kind | None:
    modifier = Modifier(declared.definition.place)
    return _resolved(Type(declared, None, modifier, frozenset(), ()), "", None).kind


def _resolved(given: Type, name: str, is_absolute: bool | None) -> Type:
    found = given
    for _ in range(DEEPEST_CLASSES):
        of, definition = found.of, found.of.definition
        if is_absolute is None:
            is_absolute = flag(definition.annotation, "absoluteValue")
        modifier = found.modifier.over(of.modifier and _for_each(of.modifier), name)
        if definition.kind in ("primitive", "enumeration"):
            is_primitive = definition.kind == "primitive"
            kind = (
                definition.name
                if is_primitive
                else Enumeration(definition.name, definition.literals)
            )
            return replace(
                found, of=given.of, kind=kind, modifier=modifier, is_difference=is_absolute is False
            )
        if len(definition.extends) != 1 or definition.declarations or definition.sections:
            break
        extends = definition.extends[0]
        if str(extends.base) == OBJECT:
            return replace(found, kind=OBJECT)
        if not definition.is_short and definition.kind not in ("type", "connector"):
            break
        scope = of.enclosing if definition.is_short else _own_scope(of)
        own = modifier_of(extends.modification, scope)
        found = Type(
            base_of(of, scope, extends),
            None,
            modifier.over(_for_each(own), name),
            found.prefixes | extends.prefixes,
            found.dimensions + tuple((size, scope) for size in extends.dimensions),
        )
    return found if len(found.dimensions) > len(given.dimensions) else given


def _own_scope(of: Class) -> Scope:
    """The scope of a class that only extends another, which may be Real."""
    definition = of.definition
    scope = Scope(
        Instance(of, definition.place, None), definition, of.enclosing, of.enclosing.universe
    )
    scope.members = {name: Class(source, scope) for name, source in definition.classes.items()}
    return scope


def _for_each(modifier: Modifier) -> Modifier:
    """What a type says holds for each element of an array of that type."""
    children = {
        key: replace(child, binding=child.binding and replace(child.binding, each=(True,)))
        for key, child in modifier.children.items()
    }
    return replace(modifier, children=children)
