"""Rebuild, from a result's tables alone, what each agent knew at any instant of one slice."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.dynamic import dynamic_rule
from petc_master.network.payload import SINGLE
from petc_master.results.analysis.history import History
from petc_master.results.analysis.slices import NOT_YET, Slice, as_ticks
from petc_master.results.analysis.timeline import NONE, Groups, Indices, Side, Timeline
from petc_master.results.storage.store import Columns, joined, row_count, rows_of
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Constant, Node, named_senders, names_in, parse
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.ticks import NEVER, TICKS_PER_SECOND

Vectors = dict[str, Floats]


def windows(history: History) -> Iterator["Window"]:
    """Every agent must have a sample."""
    window = None
    for piece in history.slices():
        window = Window(history, piece, window)
        yield window


class Window:
    """A slice's samples and packets, and the few earlier ones that still matter in it.

    A row is an index into the samples, which stand by agent. The row before a new one is the same
    agent's previous sample, unless the new one is its first. Packets stand by link.
    """

    samples: Columns
    ticks: Integers
    packets: Columns
    _packet_count: int

    def __init__(self, history: History, piece: Slice, earlier: "Window | None") -> None:
        self.history, self.piece = history, piece
        samples, ticks = piece.tables["samples"], piece.ticks["samples"]
        table = piece.tables["packets"]
        first_number = earlier._packet_count if earlier else 0
        self._packet_count = first_number + row_count(table)
        packets = {name: as_ticks(table[name]) for name in ("sent", "arrived", "processed")}
        packets["link"] = history.links_between(table["sender"], table["receiver"])
        packets["number"] = np.arange(first_number, self._packet_count)
        packets = rows_of(packets, packets["link"] != NONE)
        self.stray_packets = row_count(table) - row_count(packets)
        if earlier:
            rows, kept = earlier._still_needed()
            samples = joined([rows_of(earlier.samples, rows), samples])
            ticks = np.append(earlier.ticks[rows], ticks)
            packets = joined([rows_of(earlier.packets, kept), packets])
        self._groups = groups = Groups(samples["agent"], len(history.names))
        self.samples, self.ticks = rows_of(samples, groups.order), ticks[groups.order]
        self.agents = self.samples["agent"].astype(np.int64)
        self.is_new = self.ticks >= piece.since
        self.first_rows, self.last_rows = groups.starts, groups.starts + groups.counts - 1
        self.is_first = np.zeros(len(ticks), dtype=bool)
        self.is_first[self.first_rows] = True
        self.transmissions = np.flatnonzero(self.samples["sent"])
        self.packets = rows_of(packets, Groups(packets["link"], len(history.senders)).order)
        sent, processed = self.packets["sent"], self.packets["processed"]
        self.is_new_packet = sent >= piece.since
        self.used_at = np.where(processed == NOT_YET, NEVER, processed)

    def rows(self, agents: Indices) -> Integers:
        return self._groups.places(agents)

    def new_rows(self, agents: Indices) -> Integers:
        rows = self.rows(agents)
        return rows[self.is_new[rows]]

    @cached_property
    def sampling(self) -> Timeline:
        return Timeline(self.agents, self.ticks)

    def last_sample(self, agents: Indices, ticks: Integers) -> Integers:
        return self.sampling.last(agents, ticks).clip(min=self.first_rows[agents])

    @cached_property
    def last_sent(self) -> Integers:
        """For each row, that of the agent's last transmission by then."""
        is_sent = (self.samples["sent"] != 0) | self.is_first
        return np.maximum.accumulate(np.arange(len(is_sent)) * is_sent)

    @cached_property
    def sources(self) -> Integers:
        """For each packet, the row that sent it."""
        return self.last_sample(self.history.senders[self.packets["link"]], self.packets["sent"])

    def held(self, links: Indices, ticks: Integers, side: Side = "right") -> Integers:
        """The row that sent what the link's receiver holds, or NONE for the initial estimate."""
        return np.append(self.sources, NONE)[self._held_packets(links, ticks, side)]

    def lacks(self, links: Indices, ticks: Integers, side: Side, sent: Integers) -> Flags:
        """Whether the link's receiver holds anything but the packet that these rows sent."""
        held = np.append(self.packets["sent"], NOT_YET)[self._held_packets(links, ticks, side)]
        differs: Flags = held != self.ticks[sent]
        return differs

    def sent_values(self, agents: Indices, rows: Integers, names: Iterable[str]) -> Vectors:
        """The outputs that went out at these rows; for NONE, the initial estimate."""
        known = (rows != NONE) | (self.history.scenario.spec.initial_estimates == "exact")
        rows = np.maximum(rows, self.first_rows[agents])
        return {name: self.transmitted(name)[rows] * known for name in names}

    def measured(self, output: str) -> Floats:
        return self._with_noise.get(output, self.samples[output])

    def transmitted(self, output: str) -> Floats:
        """What a transmission at each row would carry."""
        return self._rounded.get(output, self.measured(output))

    @cached_property
    def frames(self) -> Columns:
        """Those that end in this slice, in ticks."""
        table = self.piece.tables["frames"]
        frames = {name: as_ticks(table[name]) for name in ("queued", "started", "ended")}
        return frames | {name: table[name].astype(np.int64) for name in ("sender", "outcome")}

    def pacing(self, column: Literal["lateness", "age"]) -> Integers:
        """0 outside real time."""
        is_realtime = column in self.samples
        return as_ticks(self.samples[column]) if is_realtime else np.zeros_like(self.ticks)

    def inter_event_times(self, ticks: Integers) -> tuple[Integers, Integers]:
        """The new transmissions that follow another, and the time between by these ticks."""
        rows = self.transmissions
        follows = self.is_new[rows[1:]] & (np.diff(self.agents[rows]) == 0)
        return rows[1:][follows], np.diff(ticks[rows])[follows]

    def total_delays(self) -> tuple[Columns, Integers]:
        """From a packet's measurement to the sample that used it, or else to the run's end.

        Each packet is in one window's answer: that of its use, or else that of its sending.
        """
        history, is_used = self.history, self.used_at < NEVER
        when = np.where(is_used, self.used_at, self.packets["sent"])
        due = np.flatnonzero((self.piece.since <= when) & (when < self.piece.until))
        packets = rows_of(self.packets, due)
        measured = packets["sent"] - history.staleness[history.senders[packets["link"]]]
        used = packets["processed"]
        if "lateness" in self.samples:
            lateness, receivers = self.pacing("lateness"), history.receivers[packets["link"]]
            measured = measured + (lateness - self.pacing("age"))[self.sources[due]]
            used = used + lateness[self.last_sample(receivers, when[due])]
        return packets, np.where(is_used[due], used, history.end) - measured

    def held_expression(self, node: Node, rows: Integers) -> Floats:
        """The value of an expression of held values and the time, after these samples."""
        if isinstance(node, Constant):
            return np.full(len(rows), node.value)
        values, heard = np.empty(len(rows)), self.history.heard.counts[self.agents[rows]]
        for count in np.flatnonzero(np.bincount(heard)).tolist():
            alike = heard == count
            values[alike] = self._held_expression(node, rows[alike], count)
        return values

    @cached_property
    def psi(self) -> Floats:
        """Ψ after each new sample, and after the last one before."""
        psi = np.zeros(len(self.ticks))
        for kind, agents in self.history.kinds.items():
            spec, rows = kind.design.spec, self.rows(agents)
            if isinstance(spec, DynamicTrigger):
                varsigma = self.held_expression(parse(spec.varsigma), rows)
                h_squared = self.held_expression(parse(spec.h_lower), rows) ** 2
            else:
                varsigma = np.zeros(len(rows))
                h_squared = sum((self.samples[name][rows] ** 2 for name in kind.inputs), varsigma)
            rule = dynamic_rule(kind.design)
            psi[rows] = varsigma + rule.h_gain * h_squared + rule.slack
        return psi

    def _held_expression(self, node: Node, rows: Integers, heard: int) -> Floats:
        history, agents, ticks = self.history, self.agents[rows], self.ticks[rows]
        own, links = self.last_sent[rows], history.own_link[agents]
        by_link = links != NONE
        own[by_link] = self.held(links[by_link], ticks[by_link])
        others, wanted = [], names_in(node, "other")
        for links in (history.heard.nth(agents, number) for number in range(heard)):
            values = self.sent_values(history.senders[links], self.held(links, ticks), wanted)
            others.append((history.weights[links], values))
        scopes = {
            "own": self.sent_values(agents, own, names_in(node, "own")),
            "": {"t": ticks / TICKS_PER_SECOND},
        }
        for sender in named_senders(node):
            senders = np.full(len(rows), history.numbers[sender])
            held = self.held(history.links_between(senders, agents), ticks)
            scopes[sender] = self.sent_values(senders, held, names_in(node, sender))
        with np.errstate(all="ignore"):
            return np.asarray(formula(node, arrays=True)(scopes, others))  # type: ignore[arg-type]

    @cached_property
    def _with_noise(self) -> Vectors:
        columns = {}
        for output, agents in self.history.noisy.items():
            columns[output], rows = self.samples[output].copy(), self.rows(agents)
            columns[output][rows] = self.samples[f"measured.{output}"][rows]
        return columns

    @cached_property
    def _rounded(self) -> Vectors:
        outputs = {field.output for field in self.history.rounded}
        columns = {output: self.measured(output).copy() for output in outputs}
        for field, agents in self.history.rounded.items():
            rule, rows, values = field.rounding, self.rows(agents), columns[field.output]
            raw = ((values[rows] - rule.offset) / rule.scale).clip(rule.lowest, rule.highest)
            raw = raw.astype(np.float32) if rule.form == SINGLE else np.rint(raw)
            values[rows] = rule.offset + rule.scale * raw
        return columns

    @cached_property
    def _usage(self) -> tuple[Timeline, Integers]:
        order = np.lexsort((self.used_at, self.packets["link"]))
        return Timeline(self.packets["link"][order], self.used_at[order]), np.append(order, NONE)

    def _held_packets(self, links: Indices, ticks: Integers, side: Side) -> Integers:
        usage, order = self._usage
        return order[usage.last(links, ticks, side)]

    def _still_needed(self) -> tuple[Integers, Integers]:
        """The rows and packets that the next window takes over."""
        history, until = self.history, self.piece.until
        links = np.arange(len(history.senders))
        waiting = np.flatnonzero((until <= self.used_at) & (self.used_at < NEVER))
        held = self._held_packets(links, np.full(len(links), until), "left")
        acted_on = self._held_packets(links, self.ticks[self.last_rows[history.receivers]], "right")
        packets = np.setdiff1d(np.concatenate([waiting, held, acted_on]), NONE)
        last = self.last_rows
        rows = np.concatenate([self.first_rows, last, self.last_sent[last], self.sources[packets]])
        return np.unique(rows), packets
