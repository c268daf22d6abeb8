"""Which variables the grid reads and sets, and in which order feedthrough lets it read them."""

import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from petc_master.errors import InputError
from petc_master.plants.base import Plant
from petc_master.scenario.expressions import Node


class Port(NamedTuple):
    plant: str
    variable: str

    def __str__(self) -> str:
        return f"{self.plant}.{self.variable}"


@dataclass(frozen=True)
class Connection:
    source: Port
    scale: float
    offset: float


@dataclass(frozen=True)
class Drive:
    """An input that the grid sets, from another plant or from a function of time."""

    target: Port
    origin: Connection | Node
    discrete: bool
    held_because: str = ""  # why extrapolating it would mislead, though it is not discrete
    # A Real that is passed on has an error even if it is discrete, since it may move all the same.
    passes_reals: bool = False

    @property
    def is_smooth(self) -> bool:
        return not (self.discrete or self.held_because)

    @property
    def has_error(self) -> bool:
        return self.passes_reals or not self.discrete


@dataclass(frozen=True)
class Stage:
    """Sources that can be read once those of the earlier stages are at their inputs."""

    sources: tuple[Port, ...]  # sorted, so that each plant's are adjacent
    needs_inputs: bool
    is_loop: bool = False


@dataclass(frozen=True)
class Wiring:
    drives: tuple[Drive, ...]  # sorted by target
    stages: tuple[Stage, ...]
    probes: Mapping[str, Port]  # by the name of the column in the grid's table
    notes: tuple[str, ...]  # for the summary

    @property
    def sources(self) -> list[Port]:
        return [source for stage in self.stages for source in stage.sources]


def wire(
    plants: Mapping[str, Plant],
    drives: Iterable[Drive],
    probes: Mapping[str, Port],
    notes: tuple[str, ...],
) -> Wiring:
    ordered = tuple(sorted(drives, key=lambda drive: drive.target))
    by_plant: dict[str, list[Drive]] = {}
    for drive in ordered:
        by_plant.setdefault(drive.target.plant, []).append(drive)
    coupled = {drive.origin.source for drive in ordered if isinstance(drive.origin, Connection)}
    feeding = {
        source: _drives_feeding(plants[source.plant], source, by_plant.get(source.plant, ()))
        for source in sorted(coupled | set(probes.values()))
    }
    before = {
        source: {each.origin.source for each in found if isinstance(each.origin, Connection)}
        for source, found in feeding.items()
        if found
    }
    stages = [Stage(tuple(source for source in feeding if source not in before), False)]
    stages += _feedthrough_stages(before)
    for stage in stages:
        if stage.is_loop:
            _check_solvable(plants, stage.sources)
    notes += tuple(
        f"{port} follows its inputs only after a step, so it lags by one step of the grid"
        for port in before
        if port in coupled and not plants[port.plant].refreshes_outputs
    )
    return Wiring(ordered, tuple(stages), probes, notes)


def runs_by_plant(ports: Sequence[Port]) -> dict[str, slice]:
    """Where each plant's ports lie in a sorted list."""
    runs: dict[str, slice] = {}
    for index, port in enumerate(ports):
        runs[port.plant] = slice(runs[port.plant].start if port.plant in runs else index, index + 1)
    return runs


def follows(plant: Plant, variable: str, inputs: Collection[str]) -> bool:
    """Whether a read of the variable can show, at once, a write to one of these inputs."""
    direct = plant.info.variables[variable].feedthrough
    if variable in inputs or direct is None:
        return bool(inputs) and plant.refreshes_outputs
    return plant.refreshes_outputs and not direct.isdisjoint(inputs)


def _drives_feeding(plant: Plant, source: Port, drives: Iterable[Drive]) -> list[Drive]:
    variable = plant.info.variables[source.variable]
    inputs = {source.variable} if variable.is_writable else variable.feedthrough
    if inputs is None:
        # Undeclared: assume the worst, unless no order of reading could help anyway.
        return list(drives) if plant.refreshes_outputs else []
    # FMI 2 does not say what follows a parameter. A signal closes no loop, so assume that all does.
    variables = plant.info.variables
    return [
        drive
        for drive in drives
        if drive.target.variable in inputs
        or (
            plant.refreshes_outputs
            and variables[drive.target.variable].tunable
            and not isinstance(drive.origin, Connection)
        )
    ]


def _feedthrough_stages(before: Mapping[Port, set[Port]]) -> list[Stage]:
    if not before:
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {port: number for number, port in enumerate(before)}
    edges = [(index[a], index[b]) for a, earlier in before.items() for b in earlier if b in index]
    ends = [a for a, _ in edges], [b for _, b in edges]
    graph = coo_array(([1] * len(edges), ends), shape=(len(index), len(index)))
    labels = connected_components(graph, connection="strong")[1].tolist()
    members: dict[int, list[Port]] = {}
    for port, label in zip(index, labels, strict=True):
        members.setdefault(label, []).append(port)
    loops = {labels[a] for a, b in edges if labels[a] == labels[b]}
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(members, ()))
    for a, b in edges:
        if labels[a] != labels[b]:
            sorter.add(labels[a], labels[b])
    sorter.prepare()
    stages = []
    while ready := sorter.get_ready():
        if plain := sorted(members[label][0] for label in ready if label not in loops):
            stages.append(Stage(tuple(plain), True))
        stages += [Stage(tuple(members[label]), True, True) for label in ready if label in loops]
        sorter.done(*ready)
    return stages


def _check_solvable(plants: Mapping[str, Plant], loop: Sequence[Port]) -> None:
    for port in loop:
        plant = plants[port.plant]
        if plant.info.variables[port.variable].discrete:
            cause, remedy = f"{port} is discrete", ""
        elif not plant.refreshes_outputs:
            cause = f"{port} follows its inputs only after a step"
            remedy = f', or try interface = "model-exchange" for {port.plant}'
        else:
            continue
        raise InputError(
            f"the algebraic loop through {', '.join(map(str, loop))} cannot be solved: {cause}",
            f"Put a state into the loop{remedy}.",
            key="coupling.connections",
        )
