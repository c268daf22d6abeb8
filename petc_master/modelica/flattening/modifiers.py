"""Modifications on their way down to a variable: merged, and split over arrays of components."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from petc_master.modelica.flattening.values import Shape
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Place

Where: TypeAlias = Any  # the scope in which something was written, which is only carried here


@dataclass(frozen=True, eq=False)
class Binding:
    expression: syntax.Node
    scope: Where
    each: tuple[bool, ...] = ()  # for every level of the modification, down to this one
    # The value has these leading dimensions, of which one element is ours.
    shape: Shape = ()
    index: Shape = ()
    is_outranked: bool = False  # what it is a part of has been given a value as a whole


@dataclass(frozen=True, eq=False)
class Declared:
    """The declaration of an element that is in force."""

    element: syntax.Element
    scope: Where
    own: "Modifier | None"  # goes with this declaration if it is replaced
    lasting: "Modifier | None"  # from further in, and from the constraining type
    replaced: "Declared | None" = None


@dataclass(frozen=True, eq=False)
class Modifier:
    place: Place
    binding: Binding | None = None
    children: dict[str, "Modifier"] = field(default_factory=dict)
    final: bool = False
    declared: Declared | None = None  # the binding and the children override it

    def over(self, inner: "Modifier | None", name: str, *, beside: bool = False) -> "Modifier":
        """This modifier overriding one from further in, or `beside` one in the same list."""
        if inner is None:
            return self
        if inner.final and (self.binding or self.children or self.declared) and not beside:
            raise self.place.error(f"{name} is final and cannot be modified")
        if beside and ((self.binding and inner.binding) or (self.declared and inner.declared)):
            raise self.place.error(f"{name} is modified twice")
        if self.declared and not beside:
            lasting = _merged(name, self.declared.lasting, inner.settled(name, replaced=True))
            replaced = _chained(self.declared.replaced, inner.declared)
            return replace(
                self, declared=replace(self.declared, lasting=lasting, replaced=replaced)
            )
        children = dict(inner.outranked().children if self.binding else inner.children)
        for key, child in self.children.items():
            children[key] = child.over(children.get(key), key, beside=beside)
        final, declared = self.final or inner.final, self.declared or inner.declared
        return Modifier(self.place, self.binding or inner.binding, children, final, declared)

    def settled(self, name: str, *, replaced: bool = False) -> "Modifier":
        """With the declaration's modifiers merged in, or those that outlast it if `replaced`."""
        if not self.declared:
            return self
        own = None if replaced else self.declared.own
        merged = _merged(name, Modifier(self.place, self.binding, self.children), own)
        merged = _merged(name, merged, self.declared.lasting)
        assert merged is not None
        return replace(merged, final=True) if self.final and not replaced else merged

    def outranked(self) -> "Modifier":
        children = {}
        for key, child in self.children.items():
            binding = child.binding and replace(child.binding, is_outranked=True)
            children[key] = replace(child.outranked(), binding=binding)
        return replace(self, children=children) if children else self

    def element(self, index: Shape, shape: Shape, depth: int = 0) -> "Modifier":
        """What applies to one element of an array of components."""
        if not shape:
            return self
        binding, declared = self.binding, self.declared
        if binding and not (0 < depth <= len(binding.each) and binding.each[-depth]):
            binding = replace(binding, shape=binding.shape + shape, index=binding.index + index)
        if declared and isinstance(declared.element, syntax.Declaration):
            own, lasting = (
                part and part.element(index, shape, depth)
                for part in (declared.own, declared.lasting)
            )
            declared = replace(declared, own=own, lasting=lasting)
        children = {key: c.element(index, shape, depth + 1) for key, c in self.children.items()}
        return Modifier(self.place, binding, children, self.final, declared)


def _merged(name: str, outer: Modifier | None, inner: Modifier | None) -> Modifier | None:
    return outer.over(inner, name) if outer else inner


def _chained(outer: Declared | None, inner: Declared | None) -> Declared | None:
    return replace(outer, replaced=_chained(outer.replaced, inner)) if outer else inner


def modifier_of(
    written: syntax.Modification, scope: Where, each: tuple[bool, ...] = ()
) -> Modifier:
    if written.redeclared:
        return declaring(written.redeclared, scope, each)
    children: dict[str, Modifier] = {}
    for argument in written.arguments:
        child = modifier_of(argument, scope, (*each, argument.each))
        children[argument.name] = child.over(
            children.get(argument.name), argument.name, beside=True
        )
    binding = Binding(written.value, scope, each) if written.value else None
    modifier = Modifier(written.place, binding, children, written.final)
    return modifier.outranked() if binding else modifier


def declaring(element: syntax.Element, scope: Where, each: tuple[bool, ...] = ()) -> Modifier:
    """A declaration or redeclaration, as a modifier that others can override."""
    own = None
    if isinstance(element, syntax.Declaration):
        own = modifier_of(element.modification, scope, each)
    lasting = modifier_of(element.constraint, scope, each) if element.constraint else None
    if not lasting and "redeclare" not in element.prefixes:  # it is its own constraining type
        own, lasting = None, own
    declared = Declared(element, scope, own, lasting)
    return Modifier(element.place, final="final" in element.prefixes, declared=declared)
