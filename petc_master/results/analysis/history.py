"""A result as its analyses see it: the network and the designs, and the rows slice by slice."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from petc_master.arrays import Integers
from petc_master.etm.design import Design, design_trigger
from petc_master.network.media.plan import Bus, plan_bus
from petc_master.network.payload import Field, payload_of
from petc_master.results.analysis.slices import Slice, slices, survey
from petc_master.results.analysis.timeline import NONE, Groups, alike
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.store import Columns, ReadChunks, Summary
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import ConsensusTrigger, PaperTrigger
from petc_master.ticks import to_ticks


@dataclass(frozen=True)
class Kind:
    """What agents with the paper's trigger must share to be worked on together."""

    design: Design
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    links: int


class History:
    """In arrays, an agent or a link is its number."""

    def __init__(
        self, scenario: Scenario, manifest: Manifest, read: ReadChunks, summary: Summary
    ) -> None:
        self.is_complete = is_complete = summary["status"] == "complete"
        # Inputs were set from outside, so energy came in that no signal accounts for.
        self.has_writes = "writes" in summary
        self.scenario = scenario
        self.manifest = manifest
        self.names = list(manifest.agents)
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.survey = survey(manifest, read, scenario.start)
        self.start = scenario.start
        self.end = scenario.stop if is_complete else max(self.survey.latest_sample, self.start)
        self.designs: dict[str, Design] = {
            name: design_trigger(
                agent.trigger,
                scenario.receiver_count(name),
                to_ticks(manifest.agents[name].longest_gap),
            )
            for name, agent in scenario.spec.agents.items()
            if isinstance(agent.trigger, PaperTrigger)
        }
        links, count = scenario.links, len(self.names)
        self.senders = np.array([self.numbers[link.sender] for link in links], dtype=np.int64)
        self.receivers = np.array([self.numbers[link.receiver] for link in links], dtype=np.int64)
        self.weights = np.array([link.weight for link in links], dtype=float)
        is_own = self.senders == self.receivers
        self.outgoing = Groups(self.senders, count)
        # The links from other agents; a spare owner takes the rest.
        self.heard = Groups(np.where(is_own, count, self.receivers), count + 1)
        self.own_link = np.full(count, NONE)
        self.own_link[self.senders[is_own]] = np.flatnonzero(is_own)
        self._read = read

    def slices(self) -> Iterator[Slice]:
        return slices(self.manifest, self._read, at_once=not self.survey.is_regular)

    def frames(self) -> Iterator[Columns]:
        return self._read("frames")

    @property
    def unsampled(self) -> list[str]:
        return [self.names[number] for number in np.flatnonzero(self.survey.samples == 0)]

    @cached_property
    def seeks_consensus(self) -> bool:
        triggers = [agent.trigger for agent in self.scenario.spec.agents.values()]
        return bool(triggers) and all(isinstance(each, ConsensusTrigger) for each in triggers)

    @property
    def is_papers_case(self) -> bool:
        """The consensus trigger, law and integrators, on some undirected graph."""
        return self.seeks_consensus and self.manifest.is_consensus

    @cached_property
    def kinds(self) -> dict[Kind, Integers]:
        """The agents of each."""

        def kind(name: str) -> Iterator[Kind]:
            spec, links = self.scenario.spec.agents[name], self.scenario.outgoing[name]
            if design := self.designs.get(name):
                yield Kind(design, tuple(spec.outputs), tuple(spec.control), len(links))

        return alike(self.names, kind)

    @cached_property
    def noisy(self) -> dict[str, Integers]:
        """For each output, the agents that measure it with noise."""
        return alike(self.names, lambda name: self.scenario.spec.agents[name].noise)

    @cached_property
    def rounded(self) -> dict[Field, Integers]:
        """For each way to round an output, the agents that send it so."""
        agents = self.scenario.spec.agents
        return alike(
            self.names, lambda a: payload_of(agents[a]).rounded_fields if agents[a].payload else ()
        )

    @cached_property
    def bus(self) -> Bus | None:
        medium = self.scenario.spec.network.medium
        return plan_bus(self.scenario, medium) if medium else None

    @cached_property
    def staleness(self) -> Integers:
        stale = [to_ticks(facts.staleness) for facts in self.manifest.agents.values()]
        return np.array(stale, dtype=np.int64)

    def limits(self, limit: Callable[[Design], int], otherwise: int) -> Integers:
        """For each agent: a time of its design, if it has one."""
        designs = map(self.designs.get, self.names)
        return np.array([limit(each) if each else otherwise for each in designs], dtype=np.int64)

    def links_between(self, senders: np.ndarray, receivers: np.ndarray) -> Integers:
        """NONE where there is no link."""
        count = len(self.names)
        keys = np.append(self.senders * count + self.receivers, count**2)
        wanted, order = senders.astype(np.int64) * count + receivers, np.argsort(keys)
        found = order[keys.searchsorted(wanted, sorter=order)]
        return np.where(keys[found] == wanted, found, NONE)
