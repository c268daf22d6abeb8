"""From edges, arcs and generated graphs to a list of one-way links."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from petc_master.errors import InputError, located, suggest
from petc_master.scenario.files import Files
from petc_master.scenario.graph_files import read_graph
from petc_master.scenario.messages import validated
from petc_master.scenario.network import (
    Chain,
    Complete,
    DelaySpec,
    EdgeList,
    Lattice,
    LossSpec,
    NetworkSpec,
    RandomGraph,
)
from petc_master.scenario.tables import TableFile
from petc_master.streams import stream

MAX_LINKS = 2_000_000


@dataclass(frozen=True, slots=True)
class Link:
    sender: str
    receiver: str
    weight: float
    delay: DelaySpec
    loss: LossSpec | None
    outages: tuple[tuple[float, float], ...]

    def __str__(self) -> str:
        return f"{self.sender} → {self.receiver}"


def without_topology(network: NetworkSpec, agents: Sequence[str], files: Files) -> NetworkSpec:
    """The same network, with its generated graph written out as edges or arcs."""
    topology = network.topology
    if topology is None:
        return network
    with located(key="network.topology"):
        if isinstance(topology, EdgeList):
            file = TableFile(files.find(topology.file))
            pairs, directed = read_graph(file, topology, agents, _check_size)
        else:
            pairs = [(agents[a], agents[b], 1.0) for a, b in _generate(topology, len(agents))]
            directed = isinstance(topology, Chain) and topology.directed
    key = "arcs" if directed else "edges"
    return network.model_copy(update={"topology": None, key: (*getattr(network, key), *pairs)})


def links_of(network: NetworkSpec, agents: Sequence[str]) -> tuple[Link, ...]:
    known = dict.fromkeys(agents)
    links: dict[tuple[str, str], Link] = {}
    for key, pairs in (("network.edges", network.edges), ("network.arcs", network.arcs)):
        for first, second, weight in pairs:
            for agent in (first, second):
                if agent not in known:
                    raise InputError(f"unknown agent '{agent}'", suggest(agent, known), key=key)
            both_ways = key == "network.edges" and first != second
            for ends in [(first, second), (second, first)] if both_ways else [(first, second)]:
                if ends in links:
                    raise InputError(
                        f"the link {links[ends]} is given twice",
                        "Keep one. An edge already runs both ways.",
                        key=key,
                    )
                links[ends] = Link(*ends, weight, network.delay, network.loss, network.outages)
    changed = set()
    for index, own in enumerate(network.links):
        ends = own.sender, own.receiver
        if ends not in links or ends in changed:
            raise InputError(
                f"{own.sender} → {own.receiver} is "
                + ("changed twice" if ends in changed else "not a link of the network"),
                "Each entry changes one link from edges, arcs or the topology.",
                key=f"network.links[{index}]",
            )
        changed.add(ends)
        links[ends] = replace(links[ends], **{k: v for k, v in own if v is not None})
    return tuple(sorted(links.values(), key=lambda link: (link.receiver, link.sender)))


def _generate(
    topology: Chain | Lattice | Complete | RandomGraph, count: int
) -> Iterator[tuple[int, int]]:
    match topology:
        case Chain(kind=kind, directed=directed):
            yield from itertools.pairwise(range(count))
            if kind == "ring" and count > (1 if directed else 2):
                yield count - 1, 0
        case Lattice(columns=columns):
            yield from ((i, i + 1) for i in range(count - 1) if (i + 1) % columns)
            yield from ((i, i + columns) for i in range(count - columns))
        case Complete():
            yield from itertools.combinations(range(count), 2)
        case RandomGraph(degree=degree, seed=seed) if count > 1:
            yield from _random_edges(count, degree, seed)


def _edge_count(count: int, degree: float) -> int:
    if not count - 1 <= (edges := round(min(degree, count) * count / 2)) <= count * (count - 1) / 2:
        raise InputError(
            f"a connected graph of {count} agents cannot have a mean degree of {degree:g}",
            f"Choose one from {2 - 2 / count:.3g} to {count - 1}.",
            key="degree",
        )
    return edges


def _random_edges(count: int, degree: float, seed: int) -> list[tuple[int, int]]:
    """A random tree, so that the graph is connected, and then random edges up to the degree."""
    edges = _edge_count(count, degree)
    random = stream(seed, "topology")
    order = random.permutation(count).tolist()
    tree = ((order[i], order[random.integers(i)]) for i in range(1, count))
    chosen = {(min(pair), max(pair)) for pair in tree}
    while len(chosen) < edges:
        for pair in random.integers(count, size=(max(edges, 64), 2)).tolist():
            if pair[0] != pair[1] and len(chosen) < edges:
                chosen.add((min(pair), max(pair)))
    return sorted(chosen)


def check_generated_size(document: Mapping[str, Any], count: int) -> None:
    """Before the agents are checked, which takes long where there are very many."""
    network = document.get("network")
    if isinstance(network, dict) and "topology" in network:
        with located(key="network"):
            topology = validated(NetworkSpec, {"topology": network["topology"]}).topology
        with located(key="network.topology"):
            if isinstance(topology, Complete):
                _check_size(count * (count - 1))
            elif isinstance(topology, RandomGraph) and count > 1:
                _check_size(2 * _edge_count(count, topology.degree))


def _check_size(links: int) -> None:
    if links > MAX_LINKS:
        raise InputError(f"the graph has {links} links", f"The limit is {MAX_LINKS}.")
