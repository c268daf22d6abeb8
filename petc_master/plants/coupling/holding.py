"""Which connections are held, because an extrapolated value would mislead."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from petc_master.plants.base import Plant, Variable
from petc_master.plants.coupling.extrapolation import GridRule
from petc_master.plants.coupling.wiring import Connection, Drive, Port

_MOST_NAMED = 3


def with_holds(
    plants: Mapping[str, Plant], drives: Sequence[Drive], controlled: Iterable[Port], rule: GridRule
) -> tuple[list[Drive], tuple[str, ...]]:
    """The drives, and notes on them."""

    def variable(port: Port) -> Variable:
        return plants[port.plant].info.variables[port.variable]

    sources = {d.target: d.origin.source for d in drives if isinstance(d.origin, Connection)}
    jumping = _jumping(plants, sources, controlled)
    switches: dict[str, list[Variable]] = {}
    for source in dict.fromkeys(sources.values()):
        if variable(source).discrete:
            switches.setdefault(source.plant, []).append(variable(source))

    def reason(target: Port) -> str:
        if target in jumping:
            return "jumps with a control input"
        if plants[sources[target].plant].staleness > rule.shortest_step:
            return "comes from a plant that moves in steps longer than the grid's"
        for switch in switches.get(target.plant, ()):
            if switch.feedthrough is None or target.variable in switch.feedthrough:
                return f"may switch {switch.name}"
        return ""

    marked = [
        replace(
            drive,
            held_because="" if drive.discrete else reason(drive.target),
            passes_reals=variable(sources[drive.target]).kind == "real",
        )
        if drive.target in sources
        else replace(drive, passes_reals=variable(drive.target).kind == "real")
        for drive in drives
    ]
    connections = [drive for drive in marked if drive.target in sources]
    return marked, _notes(plants, connections) if rule.order > 1 else ()


def _jumping(
    plants: Mapping[str, Plant], sources: Mapping[Port, Port], controlled: Iterable[Port]
) -> set[Port]:
    """The inputs whose sources follow a control input directly."""
    passed_on: dict[Port, list[Port]] = {}
    for target, (plant, variable) in sources.items():
        for name in plants[plant].info.variables[variable].feedthrough or ():
            passed_on.setdefault(Port(plant, name), []).append(target)
    jumping: set[Port] = set()
    frontier = list(controlled)
    while frontier:
        reached = set(passed_on.pop(frontier.pop(), ()))
        jumping |= reached
        frontier += reached
    return jumping


def _notes(plants: Mapping[str, Plant], connections: Sequence[Drive]) -> tuple[str, ...]:
    by_reason: dict[str, list[Port]] = {}
    for drive in connections:
        if drive.held_because:
            by_reason.setdefault(drive.held_because, []).append(drive.target)
    notes = [
        f"{_listed(ports)} {reason}, so it is held and can lag by a grid step"
        for reason, ports in by_reason.items()
    ]
    risks = [
        d.target for d in connections if d.is_smooth and plants[d.target.plant].info.may_switch
    ]
    if risks:
        notes.append(
            f"{_listed(risks)} gets extrapolated values. If its model switches on them, it can do "
            'so early or falsely: compare with method = "hold"'
        )
    return tuple(notes)


def _listed(ports: Sequence[Port]) -> str:
    if len(ports) == 1:
        return str(ports[0])
    more = f" and {len(ports) - _MOST_NAMED} more" if len(ports) > _MOST_NAMED else ""
    return f"each of {', '.join(map(str, ports[:_MOST_NAMED]))}{more}"
