"""Both sides of the inequality on which the trigger's guarantee rests, from the plants' own values.

    V' + Σ ς + Σ μ·N·max(|y'|, H̲)² ≤ supply + Σ γ²·Σ max(|e|², |e_own|²)

The inner sum is over an agent's links. A point lists the states' distances from rest, the signals,
and the error of each held value.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from petc_master.arrays import Flags, Floats
from petc_master.checker.loop import Loop
from petc_master.checker.rates import value_of
from petc_master.checker.slopes import Slopes, quick
from petc_master.checker.storage import Region, Storage
from petc_master.scenario.expressions import Apply, Constant, Name, Node, parse
from petc_master.scenario.triggers import DynamicTrigger
from petc_master.text import listed

_MOST_WIRING_PASSES = 60
_OUTPUT_STEP = 1e-5


@dataclass(frozen=True)
class Sides:
    left: Floats
    right: Floats
    terms: Floats  # the sum of their terms' sizes
    storage: Floats
    z_cost: Floats  # the part of the left side that the stored supply does not have
    largest: Floats  # of all values
    follows_input: Flags  # for each read, whether it moved with the inputs
    held: Floats

    @property
    def excess(self) -> Floats:
        return self.left - self.right

    @property
    def is_defined(self) -> Flags:
        return np.isfinite(self.terms + self.storage + self.largest)


class Inequality:
    def __init__(self, loop: Loop, *, with_z: bool) -> None:
        """With no signals, the certificate has no supply, and z is only in [performance]."""
        spec = loop.scenario.spec
        assert spec.certificate and spec.certificate.proof
        self.loop, self.storage = loop, Storage(loop, spec.certificate)
        self.region = Region(loop, self.storage, spec.certificate)
        self.slopes = Slopes(loop, self.storage)
        n, count = len(loop.states), len(loop.signals)
        self.states, self.signals = slice(0, n), slice(n, n + count)
        self.errors = slice(n + count, n + count + len(loop.originals))
        self.width = self.errors.stop

        triggers = [each.spec.trigger for each in loop.agents]
        self.triggers = [each for each in triggers if isinstance(each, DynamicTrigger)]
        self.feeds = [[parse(each.varsigma), parse(each.h_lower)] for each in self.triggers]
        self.rate_weights = [
            (trigger.mu or 0) * loop.scenario.receiver_count(agent.name)
            for agent, trigger in zip(loop.agents, self.triggers, strict=True)
        ]
        self.prices = Prices(loop, [each.gamma or 0 for each in self.triggers])
        self._displacements = self._least_displacements() if self.region.is_limited else {}
        self.supply = list(map(parse, spec.certificate.supply))
        self.z_costs: list[Node] = []
        reads = self._flow(np.zeros((self.width, 1)))[2]
        self.reads_at_rest = reads[:, 0]
        if with_z and spec.performance and not self.supply:
            rho = Constant(spec.certificate.proof.rho or 0)
            for node in map(parse, spec.performance.z):
                distance = Apply("add", (node, Constant(-float(self._of_reads(node, reads)[0]))))
                self.z_costs.append(
                    Apply("multiply", (rho, Apply("power", (distance, Constant(2)))))
                )

    def within(self, points: Floats) -> Floats:
        """Those outside the region are drawn in to its boundary."""
        room = np.minimum(self.region.room(self.region.faces @ points[self.states]), 1)
        points = points * room
        points[self.signals] = self.region.signals_within(points[self.signals])
        return points

    def __call__(
        self, points: Floats, *, unheard: bool = False, steps: Floats | float = 1.0
    ) -> Sides:
        """If `unheard`, nothing has arrived yet. `steps` scale the differences that give y'."""
        loop, moves = self.loop, points[self.states]
        rates, alone, reads, held = self._flow(points, unheard)
        storage, storage_rate = self.storage(moves, rates)
        output_rates = self._output_rates(moves, rates, alone, steps)
        costs, terms = np.zeros((2, len(storage)))
        for agent, feeds, weight in zip(loop.agents, self.feeds, self.rate_weights, strict=True):
            varsigma, h_lower = loop.held_formulas(agent, feeds, held[agent.rows])
            speed = (output_rates[loop.outputs[agent.name]] ** 2).sum(axis=0)
            costs += np.abs(varsigma) + weight * np.maximum(speed, h_lower**2)
        z_cost = sum((self._of_reads(node, reads) for node in self.z_costs), terms)
        right = self.prices(held - alone[loop.originals])
        terms = np.abs(storage_rate) + costs + z_cost + right
        for node in self.supply:
            supplied = self._of_reads(node, reads)
            right, terms = right + supplied, terms + np.abs(supplied)
        largest = np.abs(np.vstack([rates, reads, terms, storage])).max(axis=0)
        follows_input = np.zeros(reads.shape, dtype=bool)
        sent = loop.originals
        gaps = np.abs(reads[sent] - alone[sent])
        follows_input[sent] = gaps > 1e-7 * (
            np.abs(alone[sent]) + self.slopes.read_units[sent, None]
        )
        left = storage_rate + costs + z_cost
        return Sides(left, right, terms, storage, z_cost, largest, follows_input, held)

    def rates(self, points: Floats) -> Floats:
        return self._flow(points)[0]

    def place(self, point: Floats, held: Floats | None = None) -> str:
        """In words, with what is furthest from rest first."""
        loop, moves = self.loop, point[self.states]
        values, order = moves + self.storage.rest, np.argsort(-np.abs(moves / self.storage.units))
        text = listed(f"{loop.states[k]} = {values[k]:.6g}" for k in order)
        signals = zip(loop.signals, point[self.signals], strict=True)
        others = [f"{name} = {value:.6g}" for name, value in signals if value]
        if held is not None:
            guessed = self.slopes.held_at_rest + self.slopes.reads[loop.originals] @ point
            held = np.where(np.isnan(held), guessed + point[self.errors], held)
        for copy in loop.copies:
            if held is not None and point[self.errors][copy.rows].any():
                numbers = ", ".join(f"{value:.6g}" for value in held[copy.rows])
                others.append(f"{copy.holder} holding {numbers} of {copy.sender}")
        return text + (f", with {listed(others, 4)}" if others else "")

    def _flow(self, points: Floats, unheard: bool = False) -> tuple[Floats, Floats, Floats, Floats]:
        """The rates, the reads without and with the inputs, and the held values."""
        loop, states = self.loop, points[self.states] + self.storage.rest[:, None]
        inputs = self.slopes.likely_inputs(points[self.states])
        alone = loop.all_of_states(states, inputs)
        held = self._held(points, inputs, alone)
        if unheard:
            held[self.prices.on_links] = 0
        inputs[loop.signal_rows] = points[self.signals]
        for agent in loop.agents:
            inputs[agent.inputs] = loop.held_formulas(agent, agent.laws, held[agent.rows])
        self._connect(states, inputs, alone)
        rates, reads = loop.values(states, inputs, rates=True)
        return rates, alone, reads, held

    def _connect(self, states: Floats, inputs: Floats, alone: Floats) -> None:
        loop = self.loop
        passed_on = (loop.wires @ alone)[loop.wired] + loop.offsets
        inputs[loop.wired[loop.is_plain]] = passed_on[loop.is_plain]
        for _ in range(0 if loop.is_plain.all() else _MOST_WIRING_PASSES):
            gaps, reads = np.zeros_like(inputs), loop.values(states, inputs, rates=False)[1]
            gaps[loop.wired] = (loop.wires @ reads)[loop.wired] + loop.offsets - inputs[loop.wired]
            if not (np.abs(gaps) > 1e-13 * np.abs(inputs[loop.wired]).max(axis=0)).any():
                break
            inputs[loop.wired] += self.slopes.solve_wiring(gaps)[loop.wired]

    def _held(self, points: Floats, inputs: Floats, alone: Floats) -> Floats:
        """In a region, a held value is the output of other states that are within it too."""
        loop, errors = self.loop, points[self.errors]
        held: Floats = alone[loop.originals] + errors
        faces = self.region.faces @ points[self.states]
        for copy in loop.copies if self.region.is_limited else ():
            part = loop.parts[loop.scenario.spec.agents[copy.sender].plant]
            of_states, of_faces = self._displacements[copy.sender]
            share = np.minimum(self.region.room(of_faces @ errors[copy.rows], faces), 1)
            earlier = points[part.states] + of_states @ (share * errors[copy.rows])
            earlier += self.storage.rest[part.states, None]
            found = part.from_states(earlier, inputs[part.inputs])
            held[copy.rows] = found[loop.outputs[copy.sender] - part.reads.start]
        return held

    def _least_displacements(self) -> dict[str, tuple[Floats, Floats]]:
        """By agent, how its plant's states and the region's faces move with its outputs."""
        loop, found = self.loop, {}
        for agent in loop.agents:
            states, rows = loop.parts[agent.spec.plant].states, loop.outputs[agent.name]
            units, read_units = self.storage.units[states], self.slopes.read_units[rows]
            slopes = self.slopes.reads[rows][:, states].toarray() * units / read_units[:, None]
            moves = units[:, None] * np.linalg.pinv(slopes, 1e-6) / read_units
            found[agent.name] = moves, self.region.faces[:, states] @ moves
        return found

    def _output_rates(
        self, moves: Floats, rates: Floats, alone: Floats, steps: Floats | float
    ) -> Floats:
        """That of its state where an output is one, and else by a difference along the flow."""
        loop, storage = self.loop, self.storage
        states, copied = moves + storage.rest[:, None], storage.copied
        found: Floats = rates[copied]
        is_other = np.zeros(alone.shape, dtype=bool)
        sent, inputs = loop.originals, self.slopes.likely_inputs(moves)
        is_other[sent] = (copied[sent, None] < 0) | (alone[sent] != states[copied[sent]])
        for part in loop.parts.values():
            if (columns := np.flatnonzero(is_other[part.reads].any(axis=0))).size:
                own, flow = states[part.states][:, columns], rates[part.states][:, columns]
                units = storage.units[part.states, None]
                size = np.abs(moves[part.states][:, columns]) + 1e-2 * units + 1e-4 * np.abs(own)
                speed = (np.abs(flow) / size).max(axis=0, initial=0)
                span = _OUTPUT_STEP * np.broadcast_to(steps, alone.shape[1])[columns]
                span = span / np.where(speed, speed, 1)
                given = inputs[part.inputs][:, columns]
                ahead, behind = (part.from_states(own + s * span * flow, given) for s in (1, -1))
                here = alone[part.reads][: part.of_states, columns]
                # The lesser side, as a kink or the edge of the domain may lie on the other.
                forward, backward = (ahead - here) / span, (here - behind) / span
                is_smooth = np.abs(forward - backward) < 1e-3 * np.abs(forward)
                lesser = np.fmin(np.abs(forward), np.abs(backward))
                rate = np.where(is_smooth, (forward + backward) / 2, np.nan_to_num(lesser))
                found[part.reads][: part.of_states, columns] = rate
        return found

    def _of_reads(self, node: Node, reads: Floats) -> Floats:
        def read(name: Name) -> Floats:
            return np.asarray(reads[self.loop.read_row[self.loop.port(name)]])

        return np.asarray(value_of(node, read) + np.zeros(reads.shape[1]))


class Prices:
    """What the trigger allows for the errors: γ²·Σ max(|e|², |e_own|²), over each agent's links."""

    def __init__(self, loop: Loop, gammas: list[float]) -> None:
        scenario, copies = loop.scenario, loop.copies
        numbers = {agent.name: number for number, agent in enumerate(loop.agents)}
        links = {(link.sender, link.receiver) for link in scenario.links}
        self.senders = np.array([numbers[copy.sender] for copy in copies])
        # An agent with a link to itself holds its own outputs as any receiver does.
        self.is_own = np.array([(copy.sender, copy.holder) not in links for copy in copies])
        self.counts = ~self.is_own | [not scenario.outgoing[copy.sender] for copy in copies]
        self.factors = np.square(gammas)[self.senders]
        self.copy_of = np.repeat(
            np.arange(len(copies)), [c.rows.stop - c.rows.start for c in copies]
        )
        self.on_links = ~self.is_own[self.copy_of]
        self.by_copy = quick(sparse.eye_array(len(copies), format="csc")[:, self.copy_of])
        self.by_sender = quick(sparse.eye_array(len(gammas), format="csc")[:, self.senders])

    def __call__(self, errors: Floats) -> Floats:
        squares = self.by_copy @ errors**2
        own = (self.by_sender @ (squares * self.is_own[:, None]))[self.senders]
        return np.asarray((self.factors * self.counts) @ np.maximum(squares, own))
