"""Giving an instance its members: those of its class and its bases, modified and redeclared."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from petc_master.errors import suggest
from petc_master.modelica.flattening.modifiers import Declared, Modifier, declaring, modifier_of
from petc_master.modelica.flattening.scopes import Class, Component, Instance, Member, Scope
from petc_master.modelica.reading import syntax
from petc_master.modelica.reading.syntax import Declaration, Definition

DEEPEST_CLASSES = 40
MOST_BASES = 2000
# A redeclaration keeps the original's prefix of each group for which it gives none.
_PREFIX_GROUPS = (
    {"flow", "stream"},
    {"discrete", "parameter", "constant"},
    {"input", "output"},
    {"inner", "outer"},
    {"protected"},
)


def populate(instance: Instance, modifier: Modifier) -> None:
    depth = sum(1 for _ in instance.outwards())
    scope = _add(instance, instance.of, modifier, instance.prefixes, depth)
    _check_targets(modifier, scope)


def base_of(derived: Class, scope: Scope, extends: syntax.Extends) -> Class:
    if extends.base:
        return (derived.enclosing if derived.definition.is_short else scope).find_class(
            extends.base
        )
    if not derived.replaced:
        raise extends.place.error(f"no class {derived.definition.name} is inherited to be extended")
    return derived.replaced


def _add(
    instance: Instance, of: Class, modifier: Modifier, prefixes: frozenset[str], depth: int
) -> Scope:
    definition = of.definition
    if depth > DEEPEST_CLASSES:
        raise definition.place.error(
            f"{definition.name} contains or extends itself, or is nested beyond the limit of "
            f"{DEEPEST_CLASSES}"
        )
    instance.bases_read += 1
    if instance.bases_read > MOST_BASES:
        raise instance.definition.place.error(
            f"{instance.definition.name} extends more than the limit of {MOST_BASES} classes, "
            "counting each way to a class"
        )
    scope = Scope(instance, definition, of.enclosing, of.enclosing.universe)
    modifier = modifier.over(of.modifier, definition.name)
    read = (source for source in definition.classes.values() if not isinstance(source, Path))
    if definition.literals:
        scope.members[definition.name] = of
    elements: list[syntax.Element] = [*read, *definition.declarations]
    replacing = {e.name: declaring(e, scope) for e in elements if _replaces(e)}
    redeclarations = Modifier(definition.place, children=replacing)
    for name, source in definition.classes.items():
        if name not in replacing:
            _declare(scope, name, _class(source, scope, modifier.children.get(name)))
    for extends in definition.extends:
        own = modifier_of(extends.modification, of.enclosing if definition.is_short else scope)
        passed = modifier.over(redeclarations.over(own, definition.name), definition.name)
        base = base_of(of, scope, extends)
        inherited = _inherit(instance, base, passed, extends, prefixes, depth)
        _check_targets(own, inherited)
        scope.members |= inherited.members
    _check_targets(redeclarations, scope)
    written: set[str] = set()
    for declaration in (*definition.declarations, *_literals(definition)):
        if (name := declaration.name) in written:
            raise declaration.place.error(f"{name} is declared twice")
        written.add(name)
        if name not in replacing:
            outer = modifier.children.get(name)
            _declare(scope, name, component_of(declaration, scope, outer, prefixes))
    instance.scopes.append(scope)
    if of.modifier:
        _check_targets(of.modifier, scope)
    return scope


def _literals(definition: Definition) -> Iterator[Declaration]:
    """An enumeration's literals as constants, so that they can be imported."""
    place = definition.place
    own = syntax.Reference(place, ((definition.name, ()),))
    for name in definition.literals:
        value = syntax.Modification(place, value=replace(own, parts=(*own.parts, (name, ()))))
        yield Declaration(place, name, own, value, frozenset(["constant"]))


def _replaces(element: syntax.Element) -> bool:
    if isinstance(element, Definition) and element.extends and not element.extends[0].base:
        return True
    return "redeclare" in element.prefixes


def _inherit(
    instance: Instance,
    base: Class,
    passed: Modifier,
    extends: syntax.Extends,
    prefixes: frozenset[str],
    depth: int,
) -> Scope:
    definition = base.definition
    is_simple = definition.kind in ("primitive", "enumeration", "builtin")
    if extends.dimensions or (is_simple and definition.name != "ExternalObject"):
        raise extends.place.unsupported(f"extending {definition.name} in this way")
    passed = replace(passed, place=extends.place)
    known = list(instance.scopes)
    scope = _add(instance, base, passed, prefixes | extends.prefixes, depth + 1)
    if any(earlier.definition is definition and not definition.is_short for earlier in known):
        instance.scopes.remove(scope)  # reached along two paths: its equations count once
    return scope


def _class(source: Definition | Path, scope: Scope, outer: Modifier | None) -> Class:
    if isinstance(source, Path):
        if not outer:
            return Class(source, scope)
        source = scope.universe.read(source)
    if not outer and not source.constraint:
        return Class(source, scope)
    merged = (
        outer.over(declaring(source, scope), source.name) if outer else declaring(source, scope)
    )
    assert merged.declared is not None
    return _declared_class(merged.declared, Modifier(merged.place, None, merged.children))


def _declared_class(declared: Declared, outer: Modifier | None) -> Class:
    definition = declared.element
    if not isinstance(definition, Definition):
        raise definition.place.error(f"the class {definition.name} cannot become a component")
    lasting, replaced = declared.lasting, declared.replaced
    original = replaced
    while original and original.replaced:
        original = original.replaced
    first = original.element if original else None
    if original and isinstance(first, Definition) and first.is_short and not first.constraint:
        for extends in first.extends:  # it is its own constraining type
            kept = modifier_of(extends.modification, original.scope)
            lasting = lasting.over(kept, first.name) if lasting else kept
    if lasting and definition.is_short and definition.extends:  # its own modifiers go first
        own = modifier_of(definition.extends[0].modification, declared.scope)
        lasting = _without(lasting, own)
    modifier = outer.over(lasting, definition.name) if outer else lasting
    extended = _declared_class(replaced, None) if replaced else None
    return Class(definition, declared.scope, modifier, extended)


def _without(modifier: Modifier, overriding: Modifier) -> Modifier:
    children = {
        key: _without(child, overriding.children[key]) if key in overriding.children else child
        for key, child in modifier.children.items()
    }
    binding = None if overriding.binding else modifier.binding
    declared = None if overriding.declared else modifier.declared
    return Modifier(modifier.place, binding, children, declared=declared)


def component_of(
    declaration: Declaration, scope: Scope, outer: Modifier | None, shared: frozenset[str]
) -> Component:
    name, merged = declaration.name, declaring(declaration, scope)
    merged = outer.over(merged, name) if outer else merged
    versions: list[tuple[Declaration, Scope]] = []  # the one in force first
    declared = merged.declared
    while declared:
        if not isinstance(declared.element, Declaration):
            raise declared.element.place.error(f"the component {name} cannot become a class")
        versions.append((declared.element, declared.scope))
        declared = declared.replaced
    prefixes = versions[0][0].prefixes
    for older, _ in versions[1:]:
        prefixes = prefixes.union(*(g & older.prefixes for g in _PREFIX_GROUPS if not g & prefixes))
    sized, where = next((v for v in versions if v[0].dimensions), versions[0])
    return Component(
        *versions[0],
        scope.instance,
        merged.settled(name),
        prefixes | shared,
        tuple((size, where) for size in sized.dimensions),
        (declaration.condition, scope) if declaration.condition else None,
    )


def _declare(scope: Scope, name: str, member: Member) -> None:
    instance = scope.instance
    first = instance.members.setdefault(name, member)
    if first is member and isinstance(member, Component):
        instance.components.append(member)
    elif first is not member and not _are_alike(first, member):
        place = member.place if isinstance(member, Component) else member.definition.place
        raise place.error(f"{name} is declared twice, and not alike")
    scope.members[name] = first


def _are_alike(a: Member, b: Member) -> bool:
    if isinstance(a, Class) and isinstance(b, Class):
        return a.source == b.source or a.definition.signature == b.definition.signature
    if isinstance(a, Class) or isinstance(b, Class):
        return False
    first, second = (
        (c.declaration.type.parts[-1], c.declaration.dimensions, c.declaration.condition)
        for c in (a, b)
    )
    return first == second and _written(a.modifier) == _written(b.modifier)


def _written(modifier: Modifier) -> object:
    children = {key: _written(child) for key, child in modifier.children.items()}
    return modifier.binding and modifier.binding.expression, children


def _check_targets(modifier: Modifier, scope: Scope) -> None:
    for name, child in modifier.children.items():
        if name not in scope.members:
            raise child.place.error(
                f"{scope.definition.name} has no '{name}' to modify", suggest(name, scope.members)
            )
        if isinstance(scope.members[name], Class) and child.binding:
            raise child.place.error(f"the class {name} cannot be given a value")
