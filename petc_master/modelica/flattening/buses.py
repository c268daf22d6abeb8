"""Expandable connectors. A bus has the signals that are connected to it, or to a bus that it is
connected to, whether it declares them or not."""

from collections.abc import Iterator
from dataclasses import replace

from petc_master.modelica.flattening import references
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.expansion import INTERNAL, Expansion
from petc_master.modelica.flattening.modifiers import Modifier
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.values import Objects, Shape
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch, at


def complete(expansion: Expansion, written: list[tuple[Evaluator, syntax.Connect]]) -> None:
    if not expansion.buses:
        return
    buses = _Buses(expansion)
    pending = written
    while pending:
        waiting = [(e, node) for e, node in pending if not buses.note(e, node)]
        if not buses.spread() and len(waiting) == len(pending):
            raise waiting[0][1].place.error("neither side of this connection is declared")
        pending = waiting
    for bus in expansion.buses:
        bus.components[:] = [c for c in bus.components if c in buses.used or buses.inner(c)]
        bus.members = {
            name: member
            for name, member in bus.members.items()
            if not isinstance(member, Component) or member in bus.components
        }


class _Buses:
    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._joined: list[tuple[Instance, Instance]] = []
        self.used: set[Component] = set()

    def inner(self, component: Component) -> list[Instance]:
        return self._buses_in(self._expansion.elements(component))

    def _buses_in(self, elements: Objects | None) -> list[Instance]:
        return [] if elements is None else [e for e in elements.flat if e in self._expansion.buses]

    def note(self, evaluator: Evaluator, node: syntax.Connect) -> bool:
        """Declare what a connection adds to a bus. False if neither side is known yet."""
        sides = node.left, node.right
        try:
            with at(node.place):
                missing = [list(self._missing(evaluator, side)) for side in sides]
                if all(missing):
                    return False
                for gaps, other in zip(missing, reversed(sides), strict=True):
                    for bus, name, subscripts in gaps:
                        self._add_like(evaluator, bus, name, subscripts, other)
                left, right = (references.elements(evaluator, side) for side in sides)
        except references.Absent:
            return True
        self._joined += zip(self._buses_in(left), self._buses_in(right), strict=False)
        return True

    def _missing(
        self, evaluator: Evaluator, side: syntax.Reference
    ) -> Iterator[tuple[Instance, str, syntax.Subscripts]]:
        for depth, (name, subscripts) in enumerate(side.parts[1:], start=1):
            holders = references.elements(evaluator, replace(side, parts=side.parts[:depth]))
            for bus in self._buses_in(holders):
                if isinstance(member := bus.members.get(name), Component):
                    self.used.add(member)
                elif depth + 1 < len(side.parts):
                    raise Mismatch(f"declare {name} in the expandable connector")
                else:
                    yield bus, name, subscripts

    def _add_like(
        self,
        evaluator: Evaluator,
        bus: Instance,
        name: str,
        subscripts: syntax.Subscripts,
        other: syntax.Reference,
    ) -> None:
        if subscripts:
            raise Mismatch(f"declare the array {name}, with its size, in the expandable connector")
        holder: Objects | None = None
        if len(other.parts) > 1:
            holder = references.elements(evaluator, replace(other, parts=other.parts[:-1]))
        members = evaluator.scope.members if holder is None else holder.flat[0].members
        model, shape = members[other.parts[-1][0]], references.elements(evaluator, other).shape
        assert isinstance(model, Component)
        self._add(bus, name, model, shape)

    def _add(self, bus: Instance, name: str, model: Component, shape: Shape) -> None:
        place = model.declaration.place
        sizes = tuple((syntax.Literal(place, size), model.scope) for size in shape)
        declaration = replace(model.declaration, name=name, description="")
        prefixes = frozenset([INTERNAL])
        added = Component(declaration, model.scope, bus, Modifier(place), prefixes, sizes)
        bus.members[name] = added
        bus.components.append(added)
        self.used.add(added)
        self._expansion.elements(added)

    def spread(self) -> bool:
        """Give connected buses the same signals. Whether there was anything to do."""
        before = None
        first = len(self.used), len(self._joined)
        while before != (before := (len(self.used), len(self._joined))):
            for pair in self._joined:
                for source, bus in (pair, pair[::-1]):
                    for component in source.components:
                        if component in self.used or self.inner(component):
                            self._share(component, bus)
        return before != first

    def _share(self, component: Component, bus: Instance) -> None:
        if (elements := self._expansion.elements(component)) is None:
            return
        if component.name not in bus.members:
            self._add(bus, component.name, component, elements.shape)
        twin = bus.members[component.name]
        assert isinstance(twin, Component)
        self.used.add(twin)
        for a, b in zip(self.inner(component), self.inner(twin), strict=False):
            if (a, b) not in self._joined and (b, a) not in self._joined:
                self._joined.append((a, b))
