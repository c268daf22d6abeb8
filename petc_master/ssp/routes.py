"""The way from an output or a value, through the connectors of nested systems, to an input."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from petc_master.errors import suggest
from petc_master.plants.base import Variable
from petc_master.ssp.elements import Node
from petc_master.ssp.structure import Part
from petc_master.ssp.transformations import UNCHANGED, Linear, Passage, in_unit_of, passage

_TAKING = ("input", "parameter", "structuralParameter")
_GIVING = ("output", "local", "constant", "calculatedParameter")


class End(NamedTuple):
    """An FMU's variable, or a system's connector."""

    part: Part
    name: str

    def __str__(self) -> str:
        return ".".join((*self.part.path, self.name))

    @property
    def own(self) -> Variable | None:
        """As its FMU declares it."""
        return self.part.fmu.layout.info.variables.get(self.name) if self.part.fmu else None

    @property
    def variable(self) -> Variable:
        """With the connector's unit, or else the FMU's."""
        connector, own = self.part.connectors.get(self.name), self.own
        if own is None:
            return connector or Variable(str(self), "")
        if connector and connector.unit and (connector.base_unit or connector.unit != own.unit):
            own = in_unit_of(own, connector)
        return replace(own, name=str(self))


@dataclass(frozen=True)
class Hop:
    source: End
    target: End
    system: Part  # that holds the connection
    passage: Passage


class Routes:
    def __init__(self, root: Part) -> None:
        self.into: dict[End, Hop] = {}
        for system in root.walk():
            for node in system.node.all("Connections", "Connection"):
                hop = _hop(system, node)
                if other := self.into.get(hop.target):
                    raise node.error(
                        f"{hop.target} has two sources: {other.source} and {hop.source}",
                        "Keep one.",
                    )
                self.into[hop.target] = hop

    def to(self, target: End) -> list[Hop]:
        """From as far upstream as it goes: to an FMU, or to a connector that nothing feeds."""
        hops = [self.into[target]]
        while not hops[0].source.part.fmu and (earlier := self.into.get(hops[0].source)):
            if earlier in hops:
                raise earlier.passage.node.error(
                    f"{earlier.target} is fed by itself, through no FMU", "Remove a connection."
                )
            hops.insert(0, earlier)
        return hops


def along(hops: list[Hop]) -> tuple[Variable, Linear]:
    """The first end with its unit, and what the whole way does to a value in that unit."""
    ends = [hops[0].source.variable, *(hop.target.variable for hop in hops)]
    # A system's connector that states no unit has that of what it is connected to inside.
    for k, hop in enumerate(hops):
        if hop.target.part is hop.system and not ends[k + 1].unit:
            ends[k + 1] = in_unit_of(ends[k + 1], ends[k])
    for k, hop in reversed(list(enumerate(hops))):
        if hop.source.part is hop.system and not ends[k].unit:
            ends[k] = in_unit_of(ends[k], ends[k + 1])
    # Failing that it has the unit of what arrives, so that no conversion is lost there.
    for k in range(len(hops) - 1):
        if not ends[k + 1].unit:
            ends[k + 1] = in_unit_of(ends[k + 1], ends[k])
    if any(end.relative for end in ends):
        ends = [replace(end, relative=True) for end in ends]
    total = UNCHANGED
    for hop, (source, target) in zip(hops, pairwise(ends), strict=True):
        total = total.then(hop.passage.between(source, target))
    return ends[0], total


def _hop(system: Part, node: Node) -> Hop:
    """The connectors' kinds give the direction, and not which is called the start."""
    start, end = _end(system, node, "start"), _end(system, node, "end")
    gives = _gives(system, start), _gives(system, end)
    if gives[0] == gives[1]:
        problem = {True: "both give a value", False: "both take a value", None: "have no direction"}
        raise node.error(
            f"{start} and {end} are connected, and {problem[gives[0]]}",
            "Check the two connectors' kinds: connect an output to an input.",
        )
    if gives[0] is False or gives[1]:
        start, end = end, start
    return Hop(start, end, system, passage(node))


def _end(system: Part, node: Node, side: str) -> End:
    element, name = node.get(f"{side}Element"), node.text(f"{side}Connector")
    if element and element not in system.parts:
        raise node.error(f"there is no element '{element}'", suggest(element, system.parts))
    part = system.parts[element] if element else system
    known = part.fmu.layout.info.variables if part.fmu else part.connectors
    if part.fmu and name in part.fmu.layout.arrays and name not in known:
        raise node.error(
            f"an array is not supported: {End(part, name)}", "Connect its elements one by one."
        )
    if name not in known:
        what = "variable" if part.fmu else "connector"
        raise node.error(
            f"'{element or system.node.get('name')}' has no {what} '{name}'", suggest(name, known)
        )
    return End(part, name)


def _gives(system: Part, end: End) -> bool | None:
    """Whether a value leaves there, as seen inside the system. None if its kind does not tell."""
    for variable in (end.part.connectors.get(end.name), end.own):
        if variable and variable.causality in (*_TAKING, *_GIVING):
            return (variable.causality in _GIVING) != (end.part is system)
    return None
