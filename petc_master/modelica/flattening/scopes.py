"""Classes and their instances, and what a name means where it is written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from petc_master.errors import InputError, suggest
from petc_master.modelica.flattening.modifiers import Modifier
from petc_master.modelica.reading import built_in, syntax
from petc_master.modelica.reading.installed import HOW_TO_GET, STANDARD_NAMES
from petc_master.modelica.reading.syntax import Definition
from petc_master.modelica.refusal import Place


@dataclass(frozen=True)
class Universe:
    """What all scopes of one model share."""

    read: Callable[[Path], Definition]
    populate: Callable[["Instance", Modifier], None]
    functions: frozenset[str]  # the built-in ones


@dataclass(eq=False)
class Class:
    source: Definition | Path
    enclosing: "Scope"
    modifier: Modifier | None = None  # from outside its definition
    replaced: "Class | None" = None  # what a class of the form `model extends Name` extends
    _contents: "Instance | None" = None

    @cached_property
    def definition(self) -> Definition:
        source = self.source
        return self.enclosing.universe.read(source) if isinstance(source, Path) else source

    @property
    def contents(self) -> "Instance":
        """The class looked into by name, as a package is. It adds no variables to the model."""
        if self._contents is None:
            # Known before it is complete: a package may extend one of its own members.
            self._contents = Instance(self, self.definition.place, None)
            try:
                self.enclosing.universe.populate(self._contents, Modifier(self.definition.place))
            except BaseException:
                self._contents = None
                raise
        return self._contents


@dataclass(eq=False)
class Component:
    declaration: syntax.Declaration
    scope: "Scope"  # where it is declared, or redeclared
    owner: "Instance"
    modifier: Modifier
    prefixes: frozenset[str]
    dimensions: tuple[tuple[syntax.Node | None, "Scope"], ...] = ()
    condition: tuple[syntax.Node, "Scope"] | None = None

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def place(self) -> Place:
        """Where to point: a built-in declaration has no line."""
        own = self.declaration.place
        return own if own.line else self.owner.place

    @property
    def path(self) -> str | None:
        return None if self.owner.path is None else self.owner.path + self.name


Member: TypeAlias = Class | Component


@dataclass(eq=False)
class Instance:
    """The members of a class and of its bases, with their modifiers merged."""

    of: Class
    place: Place
    path: str | None  # "", or ending in a dot; None outside the model
    prefixes: frozenset[str] = frozenset()
    parent: "Instance | None" = None
    members: dict[str, Member] = field(default_factory=dict)
    components: list[Component] = field(default_factory=list)
    scopes: list["Scope"] = field(default_factory=list)  # the bases first
    bases_read: int = 0

    @property
    def definition(self) -> Definition:
        return self.of.definition

    def outwards(self) -> Iterator["Instance"]:
        instance: Instance | None = self
        while instance:
            yield instance
            instance = instance.parent

    def has_prefix(self, prefix: str) -> bool:
        """Whether its class, or one that it is derived from, is `expandable` or the like."""
        return any(prefix in scope.definition.prefixes for scope in self.scopes)

    @property
    def is_partial(self) -> bool:
        """Also as `model B = A` is, if A is partial."""
        for scope in reversed(self.scopes):
            if "partial" in scope.definition.prefixes or not scope.definition.is_short:
                return "partial" in scope.definition.prefixes
        return False

    def member(self, name: str, place: Place) -> Member:
        if name not in self.members:
            raise self._missing(name, place)
        return _inner_class(self.members[name])

    def _missing(self, name: str, place: Place) -> InputError:
        owner, hint = self.definition.name, suggest(name, self.members)
        if self.definition.place is built_in.PLACE:
            return place.error(
                f"{owner}.{name} is not built in, and no standard library that has it was found",
                f"{HOW_TO_GET}\n{hint}",
            )
        return place.error(f"{owner} has no '{name}'", hint)


@dataclass(eq=False)
class Scope:
    """The text of one class, as part of one instance."""

    instance: Instance
    definition: Definition
    enclosing: "Scope | None"
    universe: Universe
    members: dict[str, Member] = field(default_factory=dict)

    def outwards(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.enclosing

    @cached_property
    def top(self) -> "Scope":
        return self.enclosing.top if self.enclosing else self

    def first(self, reference: syntax.Reference) -> Member:
        """What the first name of a reference means."""
        name, place = reference.parts[0][0], reference.place
        if name in built_in.TYPES and name not in self.members:
            return Class(built_in.TYPES[name], self.top)
        searched = []
        for scope in (self.top if reference.is_global else self).outwards():
            if member := scope.members.get(name) or scope._imported(name, place):
                if scope is not self and isinstance(member, Component):
                    require_constant(member, place)
                return _inner_class(member)
            searched.append(scope)
            if "encapsulated" in scope.definition.prefixes:
                break
        if name in self.universe.functions:
            return Class(Definition(name, "builtin", place), self.top)
        if name in ("Connections", "Clock"):
            raise place.unsupported(name)
        if name in STANDARD_NAMES and name not in self.top.members:
            raise place.error(f"{name} comes with the standard library", HOW_TO_GET)
        known = [*(known for scope in searched for known in scope.members), *built_in.TYPES, "time"]
        raise place.error(f"unknown name '{name}'", suggest(name, known))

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
            member = member.contents.member(name, reference.place)
        return member

    def find_class(self, reference: syntax.Reference) -> Class:
        if not isinstance(member := self.find(reference), Class):
            raise reference.place.error(f"{reference} is a variable or component, not a class")
        return member


def prefixes_of(member: Member) -> frozenset[str]:
    if isinstance(member, Component):
        return member.prefixes
    return frozenset() if isinstance(member.source, Path) else member.source.prefixes


def inner_of(name: str, user: Instance) -> Member | None:
    """The `inner` element that an `outer` one in this instance stands for."""
    around = user.parent or (user.of.enclosing.instance if user.path is None else None)
    for instance in around.outwards() if around else ():
        if (found := instance.members.get(name)) and "inner" in prefixes_of(found):
            return found
    return None


def _inner_class(member: Member) -> Member:
    if isinstance(member, Class) and "outer" in prefixes_of(member):
        return inner_of(member.definition.name, member.enclosing.instance) or member
    return member


def require_constant(component: Component, place: Place) -> None:
    is_parameter = "parameter" in component.prefixes and component.path is not None
    if "constant" not in component.prefixes and not is_parameter:
        raise place.error(
            f"{component.name} belongs to another class and is not a constant",
            "Pass it in as a parameter or an argument.",
        )
