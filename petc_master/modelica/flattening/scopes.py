"""Classes and their instances, and what a name means where it is written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from petc_master.errors import InputError, suggest
from petc_master.modelica.flattening import intrinsics
from petc_master.modelica.flattening.modifiers import Modifier, modifier_of
from petc_master.modelica.reading import standard, syntax
from petc_master.modelica.reading.syntax import Definition
from petc_master.modelica.refusal import Place

DEEPEST_CLASSES = 40


@dataclass(eq=False)
class Class:
    source: Definition | Path
    enclosing: "Scope"

    @cached_property
    def definition(self) -> Definition:
        source = self.source
        return self.enclosing.read(source) if isinstance(source, Path) else source

    @cached_property
    def contents(self) -> "Instance":
        """The class looked into by name, as a package is. It adds no variables to the model."""
        return Instance(self, Modifier(self.definition.place), path=None)


@dataclass(eq=False)
class Component:
    declaration: syntax.Declaration
    scope: "Scope"
    modifier: Modifier
    prefixes: frozenset[str]

    @property
    def place(self) -> Place:
        """Where to point: a declaration of the standard library's has no line."""
        own = self.declaration.place
        return own if own.line else self.scope.instance.place

    @property
    def path(self) -> str | None:
        owner = self.scope.instance.path
        return None if owner is None else owner + self.declaration.name


Member: TypeAlias = Class | Component


class Instance:
    """The members of a class and of its bases, with their modifiers merged."""

    def __init__(
        self,
        of: Class,
        modifier: Modifier,
        path: str | None,
        prefixes: frozenset[str] = frozenset(),
        depth: int = 0,
    ) -> None:
        self.definition = of.definition
        self.place = modifier.place
        self.path = path  # "", or ending in a dot; None outside the model
        self.depth = depth
        self.members: dict[str, Member] = {}
        self.scopes: list[Scope] = []  # the bases first
        self._add(of, modifier, prefixes, depth)

    @property
    def components(self) -> Iterator[Component]:
        for scope in self.scopes:
            for declaration in scope.definition.declarations:
                component = self.members[declaration.name]
                assert isinstance(component, Component)
                yield component

    def _add(self, of: Class, modifier: Modifier, prefixes: frozenset[str], depth: int) -> "Scope":
        definition = of.definition
        if definition.refusal:
            raise definition.refusal
        if depth > DEEPEST_CLASSES:
            raise definition.place.error(
                f"{definition.name} contains or extends itself, or is nested beyond the limit of "
                f"{DEEPEST_CLASSES}"
            )
        scope = Scope(self, definition, of.enclosing, of.enclosing.read)
        for name, source in definition.classes.items():
            self._declare(scope, name, Class(source, scope), definition.place)
        for extends in definition.extends:
            base = scope.find_class(extends.base)
            own = modifier_of(extends.modification, of.enclosing if definition.is_short else scope)
            passed = replace(modifier.over(own, definition.name), place=extends.place)
            scope.members |= self._inherit(base, passed, own, prefixes | extends.prefixes, depth)
        for declaration in definition.declarations:
            name = declaration.name
            merged = modifier_of(declaration.modification, scope)
            if outer := modifier.children.get(name):
                merged = outer.over(merged, name)
            component = Component(declaration, scope, merged, prefixes | declaration.prefixes)
            self._declare(scope, name, component, declaration.place)
        self.scopes.append(scope)
        if depth == self.depth:
            _check_targets(modifier, scope)
        return scope

    def _inherit(
        self, base: Class, passed: Modifier, own: Modifier, prefixes: frozenset[str], depth: int
    ) -> dict[str, Member]:
        if base.definition.kind in ("primitive", "builtin"):
            raise passed.place.unsupported(f"extending {base.definition.name} in this way")
        for earlier in self.scopes:
            if earlier.definition is base.definition:  # reached along two paths
                if any(name in earlier.members for name in passed.children):
                    raise passed.place.unsupported("modifying a class that is inherited twice")
                _check_targets(own, earlier)
                return earlier.members
        scope = self._add(base, passed, prefixes, depth + 1)
        _check_targets(own, scope)
        return scope.members

    def _declare(self, scope: "Scope", name: str, member: Member, place: Place) -> None:
        if name in self.members:
            raise place.error(f"{name} is declared twice")
        self.members[name] = scope.members[name] = member


def _check_targets(modifier: Modifier, scope: "Scope") -> None:
    for name, child in modifier.children.items():
        if name not in scope.members:
            raise child.place.error(
                f"{scope.definition.name} has no '{name}' to modify", suggest(name, scope.members)
            )
        if isinstance(scope.members[name], Class):
            raise child.place.unsupported(f"modifying the class {name}")


@dataclass(eq=False)
class Scope:
    """The text of one class, as part of one instance."""

    instance: Instance
    definition: Definition
    enclosing: "Scope | None"
    read: Callable[[Path], Definition]
    members: dict[str, Member] = field(default_factory=dict)

    def outwards(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.enclosing

    def first(self, reference: syntax.Reference) -> Member:
        """What the first name of a reference means."""
        name, place = reference.parts[0][0], reference.place
        *inner, top = self.outwards()
        known: list[str] = []
        for scope in [top] if reference.is_global else [*inner, top]:
            if member := scope.members.get(name) or scope._imported(name, place):
                if scope is not self and isinstance(member, Component):
                    require_constant(member, place)
                return member
            known += scope.members
            if scope.definition.is_encapsulated:
                break
        if name in standard.PRIMITIVES or name in intrinsics.NAMES:
            kind = "primitive" if name in standard.PRIMITIVES else "builtin"
            return Class(Definition(name, kind, place), top)
        if name in ("String", "StateSelect", "Connections", "ExternalObject"):
            raise place.unsupported(name)
        raise place.error(
            f"unknown name '{name}'", suggest(name, [*known, *standard.PRIMITIVES, "time"])
        )

    def _imported(self, name: str, place: Place) -> Member | None:
        if name in self.definition.imports:
            return self.find(self.definition.imports[name])
        packages = (self.find_class(target) for target in self.definition.wildcard_imports)
        found = {p.contents.members[name] for p in packages if name in p.contents.members}
        if len(found) > 1:
            raise place.error(f"{name} is imported from more than one package")
        return found.pop() if found else None

    def find(self, reference: syntax.Reference) -> Member:
        """The class, or the constant, with this dotted name."""
        member = self.first(reference)
        for name, _ in reference.parts[1:]:
            if isinstance(member, Component):
                raise reference.place.unsupported(f"finding {reference} through a component")
            member = member_of(member.contents, name, reference.place)
        return member

    def find_class(self, reference: syntax.Reference) -> Class:
        if not isinstance(member := self.find(reference), Class):
            raise reference.place.error(f"{reference} is a variable or component, not a class")
        return member


def member_of(instance: Instance, name: str, place: Place) -> Member:
    if name not in instance.members:
        raise _missing(instance, name, place)
    return instance.members[name]


def _missing(instance: Instance, name: str, place: Place) -> InputError:
    owner, hint = instance.definition.name, suggest(name, instance.members)
    if instance.definition.place is standard.PLACE:
        return place.unsupported(f"{owner}.{name}", f"{hint}\n{standard.COVERAGE}")
    return place.error(f"{owner} has no '{name}'", hint)


def require_constant(component: Component, place: Place) -> None:
    if "constant" not in component.prefixes:
        raise place.error(
            f"{component.declaration.name} belongs to another class and is not a constant",
            "Pass it in as a parameter or an argument.",
        )


class _Top(Instance):
    def __init__(self, definition: Definition) -> None:
        self.definition, self.place, self.path, self.depth = definition, definition.place, None, 0
        self.members, self.scopes = {}, []


def top_scope(definition: Definition, read: Callable[[Path], Definition]) -> Scope:
    """The nameless package that holds the top-level classes."""
    scope = Scope(_Top(definition), definition, None, read)
    scope.members = {name: Class(source, scope) for name, source in definition.classes.items()}
    return scope
