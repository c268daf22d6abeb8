"""Modifications on their way down to a variable: merged, and split over arrays of components."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from petc_master.modelica.flattening.values import Shape
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Place

if TYPE_CHECKING:
    from petc_master.modelica.flattening.scopes import Scope


@dataclass(frozen=True)
class Binding:
    expression: syntax.Node
    scope: "Scope"  # where it was written
    each: tuple[bool, ...] = ()  # for every level of the modification, down to this one
    # The value has these leading dimensions, of which one element is ours.
    shape: Shape = ()
    index: Shape = ()


@dataclass(frozen=True)
class Modifier:
    place: Place
    binding: Binding | None = None
    children: dict[str, "Modifier"] = field(default_factory=dict)
    final: bool = False

    def over(self, inner: "Modifier | None", name: str, *, beside: bool = False) -> "Modifier":
        """This modifier overriding one from further in, or `beside` one in the same list."""
        if inner is None:
            return self
        if inner.final and (self.binding or self.children) and not beside:
            raise self.place.error(f"{name} is final and cannot be modified")
        if beside and self.binding and inner.binding:
            raise self.place.error(f"{name} is modified twice")
        children = dict(inner.children)
        for key, child in self.children.items():
            children[key] = child.over(children.get(key), key, beside=beside)
        return Modifier(
            self.place, self.binding or inner.binding, children, self.final or inner.final
        )

    def element(self, index: Shape, shape: Shape, depth: int = 0) -> "Modifier":
        """What applies to one element of an array of components."""
        binding = self.binding
        if binding and not (depth and binding.each[-depth]):
            binding = replace(binding, shape=binding.shape + shape, index=binding.index + index)
        children = {key: c.element(index, shape, depth + 1) for key, c in self.children.items()}
        return Modifier(self.place, binding, children, self.final)


def modifier_of(
    written: syntax.Modification, scope: "Scope", each: tuple[bool, ...] = ()
) -> Modifier:
    children: dict[str, Modifier] = {}
    for argument in written.arguments:
        child = modifier_of(argument, scope, (*each, argument.each))
        children[argument.name] = child.over(
            children.get(argument.name), argument.name, beside=True
        )
    binding = Binding(written.value, scope, each) if written.value else None
    return Modifier(written.place, binding, children, written.final)
