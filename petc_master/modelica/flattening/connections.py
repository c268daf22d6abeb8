"""connect(): potentials are equal, and flows sum to zero."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import casadi

from petc_master.modelica.flat.model import Assertion, Equation, Variable, listed
from petc_master.modelica.flattening import buses, references, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.expansion import Expansion
from petc_master.modelica.flattening.scopes import Component, Instance
from petc_master.modelica.flattening.values import Objects, size_text
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch, Place, at

# A connector has two faces: True is the one seen from within the class that declares it.
Face: TypeAlias = tuple[Variable, bool]


def connects(
    body: Sequence[syntax.Node], evaluator: Evaluator
) -> Iterator[tuple[Evaluator, syntax.Connect]]:
    """The connections in a section, with their loops unrolled and their conditions decided."""
    for node in body:
        with at(node.place):
            if isinstance(node, syntax.Connect):
                yield evaluator, node
            elif not isinstance(node, syntax.For | syntax.If) or not any(
                isinstance(inner, syntax.Connect) for inner in syntax.walk(node)
            ):
                continue
            elif isinstance(node, syntax.For):
                for inner in evaluator.iterations(node.iterators, node.body):
                    yield from connects(node.body, inner)
            elif evaluator.varies(condition := evaluator.truth(node.condition)):
                raise Mismatch("connect() cannot depend on a variable")
            else:
                taken = node.then if evaluator.world.defaults.fix(condition) else node.otherwise
                yield from connects(taken, evaluator)


class Connections:
    def __init__(
        self, expansion: Expansion, written: list[tuple[Evaluator, syntax.Connect]]
    ) -> None:
        self._expansion = expansion
        self._sets: dict[Face, list[Face]] = {}
        self._places: dict[Face, Place] = {}
        self._sources: dict[Face, Place] = {}  # outputs of components, and own inputs
        self.counts: Counter[Variable | Instance] = Counter()
        buses.complete(expansion, written)
        for evaluator, node in written:
            with at(node.place):
                self._connect(evaluator, node)

    def _connect(self, evaluator: Evaluator, node: syntax.Connect) -> None:
        try:
            left, right = (references.elements(evaluator, s) for s in (node.left, node.right))
        except references.Absent:
            return  # a connection goes with its conditional component
        own = [self._is_own(evaluator, side) for side in (node.left, node.right)]
        pairs = list(self._pairs(left, right, node.place))
        for a, b in pairs:
            self._join((a, own[0]), (b, own[1]), node.place)
        if not node.place.is_standard:
            self._check_flows([a for a, _ in pairs])
            for i, side in enumerate((node.left, node.right)):
                # A protected input is the usual stand-in for a conditional one.
                head = evaluator.scope.members[side.parts[0][0]]
                if not (own[i] and "protected" in head.declaration.prefixes):  # type: ignore[union-attr]
                    giving = "input" if own[i] else "output"
                    faces = ((p[i], own[i]) for p in pairs if giving in self._signal_prefixes(p[i]))
                    self._sources.update(dict.fromkeys(faces, node.place))

    def _signal_prefixes(self, variable: Variable) -> frozenset[str]:
        """On a bus, the connections alone decide the direction."""
        owner = self._expansion.owners[variable]
        if any(instance in self._expansion.buses for instance in owner.owner.outwards()):
            return frozenset(["bus"])
        return self._expansion.type(owner).prefixes & {"input", "output"}

    def _check_flows(self, variables: list[Variable]) -> None:
        physical = [v for v in variables if not self._signal_prefixes(v)]
        flows = sum(map(self._flows, physical))
        if len(physical) > 1 and len(physical) != 2 * flows:
            self._expansion.model.warn(
                self._expansion.owners[physical[0]].owner.definition.place,
                f"this connector has {len(physical) - flows} potential and {flows} flow variables, "
                "and should have as many of each. connect() makes potentials equal: mark a current "
                "or a force as 'flow', and a signal as 'input' or 'output'",
            )

    def _check_sources(self, faces: list[Face]) -> None:
        if len(sources := [face for face in faces if face in self._sources]) > 1:
            self._expansion.model.warn(
                self._sources[sources[-1]],
                f"{listed([v for v, _ in sources])} are connected, and each gives the signal its "
                "value. So a block may be solved backwards, from its output. Connect an output "
                "to inputs only",
            )

    def _is_own(self, evaluator: Evaluator, side: syntax.Reference) -> bool:
        """Whether this is the class's own connector, and not that of one of its components."""
        members = evaluator.scope.members
        for depth, (name, _) in enumerate(side.parts):
            if not isinstance(component := members.get(name), Component):
                break
            kind = self._expansion.type(component)
            if kind.of.definition.kind == "connector":
                return depth == 0 and "outer" not in component.prefixes
            elements = self._expansion.referred(component)
            if kind.kind or elements is None:
                break
            if not elements.size:
                return False
            members = elements.flat[0].members
        raise Mismatch(f"{side} is not a connector of this class or of one of its components")

    def _pairs(
        self, left: Objects | None, right: Objects | None, place: Place
    ) -> Iterator[tuple[Variable, Variable]]:
        if left is None or right is None:
            if left is not right:
                raise Mismatch("a conditional variable is in only one of the connectors")
            return
        if left.shape != right.shape and (left.size or right.size):
            raise Mismatch(f"{size_text(left.shape)} is connected to {size_text(right.shape)}")
        referred = self._expansion.referred
        for a, b in zip(left.flat, right.flat, strict=True):
            self.counts.update((a, b))
            if isinstance(a, Instance) and isinstance(b, Instance):
                ours, theirs = ({c.name: c for c in i.components} for i in (a, b))
                if ours.keys() != theirs.keys():
                    raise Mismatch("the connectors do not have the same variables")
                for name in ours:
                    yield from self._pairs(referred(ours[name]), referred(theirs[name]), place)
            elif type(a) is not type(b) or (a.type, self._flows(a)) != (b.type, self._flows(b)):
                raise Mismatch("the connectors differ in a type or in 'flow'")
            elif a.varies != b.varies:
                raise Mismatch("a variable is connected to a parameter or a constant")
            elif a.varies:
                yield a, b
            else:
                self._require_equal(a, b, place)

    def _require_equal(self, a: Variable, b: Variable, place: Place) -> None:
        x, y = (self._expansion.read(values.objects([v], ()), {}).items.item() for v in (a, b))
        message = f"{a.name} and {b.name} are connected, and differ"
        self._expansion.model.assertions.append(Assertion(casadi.SX(x == y), message, place))

    def _flows(self, variable: Variable) -> bool:
        return "flow" in self._expansion.type(self._expansion.owners[variable]).prefixes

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
            self._check_sources(faces)
            if self._flows(first[0]):
                flow = values.total(-v.symbol if own else v.symbol for v, own in faces)
                yield Equation(flow, zero, self._places[first])
                continue
            # The two faces of one variable are equal without an equation.
            for variable in list(dict.fromkeys(v for v, _ in faces))[1:]:
                place = self._places.get((variable, True)) or self._places[variable, False]
                yield Equation(
                    variable.symbol, first[0].symbol, place, variable.type == values.REAL
                )
        for variable in self._expansion.owners:
            if variable.varies and self._flows(variable) and (variable, False) not in self._sets:
                yield Equation(variable.symbol, zero, variable.place)
