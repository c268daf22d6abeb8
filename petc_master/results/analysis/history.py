"""Rebuild, from a result's tables alone, what each agent knew at any instant."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.etm.design import Design, design_trigger
from petc_master.etm.dynamic import dynamic_rule
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.store import Columns
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Name, Node, names, parse
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import ConsensusTrigger, DynamicTrigger, PaperTrigger
from petc_master.ticks import TICKS_PER_SECOND, to_ticks

# "left" is just before the jumps of an instant, "right" just after them.
Side = Literal["left", "right"]
Vectors = dict[str, Floats]
NOT_YET = -1


def as_ticks(seconds: Floats) -> Integers:
    """NOT_YET for an empty cell."""
    ticks = np.rint(np.clip(np.nan_to_num(seconds, nan=-1.0), -1.0, 4e9) * TICKS_PER_SECOND)
    return np.maximum(ticks, NOT_YET).astype(np.int64)


class History:
    def __init__(
        self,
        scenario: Scenario,
        manifest: Manifest,
        table: Callable[[str], Columns],
        is_complete: bool,
    ) -> None:
        self.is_complete = is_complete
        self.scenario = scenario
        self.manifest = manifest
        self.table = table
        self.samples = table("samples")
        self.names = list(manifest.agents)
        groups = _groups(self.samples["agent"], np.arange(len(self.names)))
        self.rows = dict(zip(self.names, groups, strict=True))
        ticks = as_ticks(self.samples["time"])
        self.times = {name: ticks[rows] for name, rows in self.rows.items()}
        self.start = scenario.start
        self.end = scenario.stop if is_complete else int(ticks.max(initial=self.start))
        self.designs: dict[str, Design] = {
            name: design_trigger(
                agent.trigger,
                scenario.receiver_count(name),
                to_ticks(manifest.agents[name].longest_gap),
            )
            for name, agent in scenario.spec.agents.items()
            if isinstance(agent.trigger, PaperTrigger)
        }

    @cached_property
    def seeks_consensus(self) -> bool:
        triggers = [agent.trigger for agent in self.scenario.spec.agents.values()]
        return bool(triggers) and all(isinstance(each, ConsensusTrigger) for each in triggers)

    @property
    def is_papers_case(self) -> bool:
        """The consensus trigger, law and integrators, on some undirected graph."""
        return self.seeks_consensus and self.manifest.is_consensus

    @cached_property
    def packets(self) -> list[dict[str, Integers]]:
        """For each link: its packets' rows, and their three times."""
        table, count = self.table("packets"), len(self.names)
        index = {name: number for number, name in enumerate(self.names)}
        links = [index[link.sender] * count + index[link.receiver] for link in self.scenario.links]
        groups = _groups(
            table["sender"].astype(np.int64) * count + table["receiver"], np.array(links)
        )
        ticks = {name: as_ticks(table[name]) for name in ("sent", "arrived", "processed")}
        return [
            {"row": rows} | {name: each[rows] for name, each in ticks.items()} for rows in groups
        ]

    def column(self, agent: str, name: str) -> Floats:
        """At the agent's own samples."""
        return self.samples[name][self.rows[agent]]

    def pacing(self, agent: str, column: Literal["lateness", "age"]) -> Integers:
        """At the agent's own samples; 0 outside real time."""
        if column not in self.samples:
            return np.zeros_like(self.times[agent])
        return as_ticks(self.column(agent, column))

    def total_delays(self, link: int) -> Integers:
        """From each packet's measurement to the sample that used it, or else to the run's end."""
        ends, packets = self.scenario.links[link], self.packets[link]
        sent, processed = packets["sent"], packets["processed"]
        offsets = self.pacing(ends.sender, "lateness") - self.pacing(ends.sender, "age")
        measured = sent + offsets[self.last_sample(ends.sender, sent)]
        measured -= to_ticks(self.manifest.agents[ends.sender].staleness)
        late = self.pacing(ends.receiver, "lateness")[self.last_sample(ends.receiver, processed)]
        return np.where(processed == NOT_YET, self.end, processed + late) - measured

    def measured(self, agent: str) -> Vectors:
        spec = self.scenario.spec.agents[agent]
        return {
            name: self.column(agent, f"measured.{name}" if name in spec.noise else name)
            for name in spec.outputs
        }

    def transmissions(self, agent: str) -> Integers:
        return np.compress(self.column(agent, "sent") != 0, self.times[agent])

    def last_sample(self, agent: str, times: Integers, side: Side = "right") -> Integers:
        """An index into the agent's own samples."""
        return np.maximum(self.times[agent].searchsorted(times, side) - 1, 0)

    def last_transmission(self, agent: str, times: Integers, side: Side = "right") -> Integers:
        sent = np.append(self.start, self.transmissions(agent))
        return sent[np.maximum(sent.searchsorted(times, side) - 1, 0)]

    def last_processed(self, link: int, times: Integers, side: Side = "right") -> Integers:
        """When the packet that the link's receiver holds was sent, or NOT_YET."""
        packets = self.packets[link]
        used = packets["processed"] >= 0
        sent = np.append(NOT_YET, packets["sent"][used])
        return sent[packets["processed"][used].searchsorted(times, side)]

    def sent_values(self, agent: str, sent: Integers) -> Vectors:
        """The outputs that went out at these instants; for NOT_YET, the initial estimate."""
        rows = self.last_sample(agent, sent)
        known = (sent != NOT_YET) | (self.scenario.spec.initial_estimates == "exact")
        return {name: values[rows] * known for name, values in self.measured(agent).items()}

    def held_expression(
        self, agent: str, node: Node, times: Integers, side: Side = "right"
    ) -> Floats:
        """The value of an expression of the agent's held values and the time."""
        own = self.last_transmission(agent, times, side)
        others = []
        for index in self.scenario.incoming[agent]:
            link, sent = self.scenario.links[index], self.last_processed(index, times, side)
            if link.sender == agent:
                own = sent
            else:
                others.append((link.weight, self.sent_values(link.sender, sent)))
        scopes = {"own": self.sent_values(agent, own), "": {"t": times / TICKS_PER_SECOND}}
        with np.errstate(all="ignore"):
            return np.full(len(times), formula(node, arrays=True)(scopes, others), dtype=float)

    def psi(self, agent: str) -> Floats:
        """Ψ after each of the agent's samples."""
        design, times = self.designs[agent], self.times[agent]
        if isinstance(design.spec, DynamicTrigger):
            varsigma = self.held_expression(agent, parse(design.spec.varsigma), times)
            h_squared = self.held_expression(agent, parse(design.spec.h_lower), times) ** 2
        else:
            varsigma = np.zeros(len(times))
            inputs = self.scenario.spec.agents[agent].control
            h_squared = sum((self.column(agent, name) ** 2 for name in inputs), varsigma)
        return varsigma + dynamic_rule(design).h_gain * h_squared

    def variable(self, name: Name, times: Floats) -> Floats:
        """AGENT.name or PLANT.name at times in seconds: from the grid, else between samples."""
        if str(name) in self.manifest.units.get("grid", {}):
            grid = self.table("grid")
            return np.interp(times, grid["time"], grid[str(name)])
        sampled, values = self.column(name.scope, "time"), self.column(name.scope, name.name)
        if name.name in self.scenario.spec.agents[name.scope].control:
            return values[self.last_sample(name.scope, as_ticks(times))]
        return np.interp(times, sampled, values)

    def expression(self, text: str, times: Floats) -> Floats:
        """An expression of [certificate] or [performance], at times in seconds."""
        scopes: dict[str, Vectors] = {"": {"t": times}}
        for name in {name for name, _ in names(parse(text)) if name.scope}:
            scopes.setdefault(name.scope, {})[name.name] = self.variable(name, times)
        with np.errstate(all="ignore"):
            return np.full(len(times), formula(parse(text), arrays=True)(scopes, ()), dtype=float)


def _groups(keys: np.ndarray, wanted: np.ndarray) -> list[Integers]:
    """For each wanted key, the rows that have it, in their order."""
    order = np.argsort(keys, kind="stable")
    starts, ends = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
