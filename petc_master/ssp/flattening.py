"""From the tree of systems to FMUs with their values, and connections straight between them."""

import math
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from petc_master.errors import InputError
from petc_master.plants.base import Variable
from petc_master.plants.coupling.units import conversion, is_coherent, is_known
from petc_master.plants.description.parameters import is_settable, start_values
from petc_master.plants.fmi.values import Value
from petc_master.scenario.fields import MAX_NAME_LENGTH
from petc_master.scenario.schema import ConnectionSpec
from petc_master.ssp.bindings import Bound
from petc_master.ssp.names import Names, listed
from petc_master.ssp.routes import End, Hop, Routes, along
from petc_master.ssp.structure import Fmu, Part
from petc_master.ssp.transformations import UNCHANGED, Linear


@dataclass
class Component:
    fmu: Fmu
    connectors: list[str]
    parameters: dict[str, Value] = field(default_factory=dict)


class FlatSystem:
    def __init__(self, root: Part) -> None:
        self.components: dict[str, Component] = {}
        self.connections: list[ConnectionSpec] = []
        self.notes: list[str] = []
        self._names: dict[Part, str] = {}
        self._free_names = Names()
        self._values: dict[End, Bound] = {}  # in rising precedence
        self._aliases: dict[object, str] = {}
        for part in root.walk():
            if part.fmu:
                self._add_component(part, part.fmu)
            self._bind(part)
        if not self.components:
            raise root.node.error("the system has no FMU, so there is nothing to run", "Add one.")
        for end, bound in self._values.items():
            if end.part.fmu:
                self._set(end, bound, end.variable, UNCHANGED)
        routes = Routes(root)
        for target in routes.into:
            if target.part.fmu:
                self._feed(routes.to(target))
            elif target.part is root:
                self._note_output(routes.to(target))

    def _add_component(self, part: Part, fmu: Fmu) -> None:
        self._names[part] = name = self._free_names.new(_as_name("_".join(part.path)))
        self.components[name] = Component(fmu, list(part.connectors))
        for end in (End(part, each) for each in part.connectors):
            if end.own and _own_conversion(end.own, end.variable) != UNCHANGED:
                self.notes.append(
                    f"{part.node.place}: {end} is taken to be in '{end.variable.unit}', as its "
                    f"connector says, though its FMU says '{end.own.unit}'"
                )

    def _bind(self, part: Part) -> None:
        for binding in part.bindings:
            self.notes += binding.notes
            unmatched = []
            for name, bound in binding.values.items():
                if not (ends := list(_matching(part, name))):
                    unmatched.append(name)
                elif bound.rival:
                    raise bound.rival.error(f"'{name}' gets a second, different value", "Keep one.")
                for end in ends:
                    self._values.pop(end, None)
                    self._values[end] = bound
            if unmatched:
                self.notes.append(
                    f"{binding.node.place}: no variable matches {listed(unmatched)}, so no value "
                    "is set"
                )

    def _feed(self, hops: list[Hop]) -> None:
        source, target = hops[0].source, hops[-1].target
        if source.own and target.own:
            self.connections.append(self._connection(hops, source.own, target.own))
            return
        # The value that lies furthest upstream flows down over all others.
        for k, hop in enumerate(hops):
            if bound := self._values.get(hop.source):
                self._set(target, bound, *along(hops[k:]))
                return
        if any(hop.passage.transformation != UNCHANGED for hop in hops):
            self.notes.append(
                f"{hops[0].passage.node.place}: {source} has no value, so {target} keeps its own, "
                "and the transformation between them is not used"
            )

    def _connection(self, hops: list[Hop], source: Variable, target: Variable) -> ConnectionSpec:
        """The FMUs' own units are left to the run where they give the same."""
        total, by_run = along(hops)[1], _own_conversion(source, target)
        if not all(map(math.isfinite, total)):
            raise hops[0].passage.node.error("the factors overflow", "Check the transformations.")
        keys = {"from": self._port(hops[0].source), "to": self._port(hops[-1].target)}
        if by_run and all(map(_is_same, total, by_run)):
            return ConnectionSpec.model_validate(keys)
        return ConnectionSpec.model_validate(
            keys | total._asdict() | {"convert_units": by_run == UNCHANGED}
        )

    def _set(self, end: End, bound: Bound, entry: Variable, onward: Linear) -> None:
        """`entry` is where the value is bound, and `onward` its way from there to the FMU."""
        component, node = self.components[self._names[end.part]], bound.passage.node
        layout, value = component.fmu.layout, bound.value
        if (slot := layout.slots.get(end.name)) is None:
            raise node.error(f"an array is not supported: {end}", "Set its elements one by one.")
        if bound.number is not None and not slot.items:
            value = bound.number
        if (total := bound.passage.between(bound.given, entry).then(onward)) != UNCHANGED:
            if isinstance(value, str | bool):
                raise node.error(f"the value for {end} is no number", "Remove its transformation.")
            value = total.factor * value + total.offset
        if not is_settable(slot):
            self.notes.append(
                f"{node.place}: {end} is not set to {value!r}: its FMU calculates it, or holds it "
                "constant"
            )
            return
        unit = bound.given.unit
        if unit and not entry.unit and is_known(unit) and not is_coherent(unit):
            self.notes.append(f"{node.place}: {end} states no unit, and gets its value in '{unit}'")
        if slot.type == "Boolean" and value in (0, 1):
            value = bool(value)
        with node.blame(f"the value for {end}"):
            start_values(layout, {end.name: value})
        # Of two names for one variable, the one that is set later wins.
        storage = end.part, slot.type, slot.reference, slot.index
        component.parameters.pop(self._aliases.get(storage, ""), None)
        self._aliases[storage] = end.name
        component.parameters[end.name] = value

    def _note_output(self, hops: list[Hop]) -> None:
        source, output = hops[0].source, hops[-1].target
        if source.own and (total := along(hops)[1]) != UNCHANGED:
            self.notes.append(
                f"the system's output {output} is {total.factor!r} * {self._port(source)} + "
                f"{total.offset!r}; results hold the FMU's own value"
            )

    def _port(self, end: End) -> str:
        return f"{self._names[end.part]}.{end.name}"


def _as_name(text: str) -> str:
    letters = unicodedata.normalize("NFC", text)[: MAX_NAME_LENGTH - 10]
    return "".join(c if c.isprintable() and c != "." else "_" for c in letters).strip() or "_"


def _matching(part: Part, name: str) -> Iterator[End]:
    """Names may hold dots themselves, so one name can stand for several variables."""
    if part.fmu:
        layout = part.fmu.layout
        spellings = (name, name.replace(", ", ","))
        found = [each for each in spellings if each in layout.slots or each in layout.arrays]
        yield from (End(part, each) for each in found[:1])
    elif name in part.connectors:
        yield End(part, name)
    for dot in (k for k, letter in enumerate(name) if letter == "."):
        if inner := part.parts.get(name[:dot]):
            yield from _matching(inner, name[dot + 1 :])


def _own_conversion(source: Variable, target: Variable) -> Linear | None:
    with suppress(InputError):
        return Linear(*conversion(source, target))
    return None


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-14)
