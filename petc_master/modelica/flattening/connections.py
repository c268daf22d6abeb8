"""connect(): potentials are equal, and flows sum to zero."""

from collections.abc import Iterator
from typing import TypeAlias

import casadi

from petc_master.modelica.flat.model import Equation, Variable
from petc_master.modelica.flattening.evaluation import Absent, Evaluator
from petc_master.modelica.flattening.expansion import Expansion
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.values import Mismatch, Objects, size_text, total
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Place

# A connector has two faces: True is the one seen from within the class that declares it.
Face: TypeAlias = tuple[Variable, bool]


class Connections:
    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._sets: dict[Face, list[Face]] = {}
        self._places: dict[Face, Place] = {}

    def connect(self, evaluator: Evaluator, node: syntax.Connect) -> None:
        try:
            left, right = evaluator.elements(node.left), evaluator.elements(node.right)
        except Absent:
            return  # a connection goes with its conditional component
        own = [self._is_own(evaluator, side) for side in (node.left, node.right)]
        for a, b in self._pairs(left, right):
            self._join((a, own[0]), (b, own[1]), node.place)

    def _is_own(self, evaluator: Evaluator, side: syntax.Reference) -> bool:
        """Whether this is the class's own connector, and not that of one of its components."""
        members = evaluator.scope.members
        for depth, (name, _) in enumerate(side.parts[:2]):
            if not isinstance(component := members.get(name), Component):
                break
            kind = self._expansion.types.get(component)
            if kind is None or kind.of.definition.kind == "connector":
                return depth == 0
            elements = self._expansion.elements(component)
            if kind.primitive or elements is None:
                break
            if not elements.size:
                return False
            members = elements.flat[0].members
        raise Mismatch(f"{side} is not a connector of this class or of one of its components")

    def _pairs(self, left: Objects | None, right: Objects | None) -> Iterator[tuple[Variable, ...]]:
        if left is None or right is None:
            if left is not right:
                raise Mismatch("a conditional variable is in only one of the connectors")
            return
        if left.shape != right.shape:
            raise Mismatch(f"{size_text(left.shape)} is connected to {size_text(right.shape)}")
        elements, flows = self._expansion.elements, self._expansion.flows
        for a, b in zip(left.flat, right.flat, strict=True):
            if isinstance(a, Instance) and isinstance(b, Instance):
                ours, theirs = ({c.declaration.name: c for c in i.components} for i in (a, b))
                if ours.keys() != theirs.keys():
                    raise Mismatch("the connectors do not have the same variables")
                for name in ours:
                    yield from self._pairs(elements(ours[name]), elements(theirs[name]))
            elif type(a) is not type(b) or (a.type, a in flows) != (b.type, b in flows):
                raise Mismatch("the connectors differ in a type or in 'flow'")
            elif not (a.varies and b.varies):
                raise Mismatch("a parameter or constant in a connector is not supported")
            else:
                yield a, b

    def _join(self, a: Face, b: Face, place: Place) -> None:
        first, second = (self._sets.setdefault(face, [face]) for face in (a, b))
        for face in (a, b):
            self._places.setdefault(face, place)
        if first is not second:
            smaller, larger = sorted((first, second), key=len)
            larger += smaller
            self._sets.update(dict.fromkeys(smaller, larger))

    def equations(self) -> Iterator[Equation]:
        zero = casadi.SX(0)
        for first, faces in self._sets.items():
            if first != faces[0]:
                continue
            if first[0] in self._expansion.flows:
                flow = total(-v.symbol if own else v.symbol for v, own in faces)
                yield Equation(flow, zero, self._places[first])
            else:
                for face in faces[1:]:
                    yield Equation(face[0].symbol, first[0].symbol, self._places[face])
        for variable in self._expansion.flows:
            if (variable, False) not in self._sets:
                yield Equation(variable.symbol, zero, variable.place)
