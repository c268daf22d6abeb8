"""One agent at one sample, in two phases, so that the agents' order does not matter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import hypot, isfinite

from petc_master.engine.base import NOT_EVER, undefined_law
from petc_master.engine.carrier import Carrier, Parcel
from petc_master.engine.system import System
from petc_master.engine.triggers import DriftingTrigger, make_trigger
from petc_master.engine.view import AgentView, Held, Knowledge, as_law
from petc_master.network.channels import LOST, Channel
from petc_master.network.payload import as_received, payload_of
from petc_master.plants.base import DIVERGED
from petc_master.plants.coupling.grid import Grid, divergence
from petc_master.scenario.evaluation import UNDEFINED
from petc_master.streams import stream
from petc_master.ticks import NEVER, to_seconds

OWN = -1  # in place of an index into the agents that are heard


@dataclass(slots=True)
class Journal:
    """Flat lists, because appending numbers to them is the cheapest way to record."""

    samples: list[float] = field(default_factory=list)  # sent, η, then the agent's columns
    departures: list[int] = field(default_factory=list)
    deliveries: list[int] = field(default_factory=list)
    packet_count: int = 0


@dataclass(frozen=True, slots=True)
class Route:
    link: int
    receiver: "Agent"
    slot: int
    channel: Channel
    delays: Iterator[int]


class Agent:
    def __init__(
        self, index: int, system: System, grid: Grid, journal: Journal, carrier: Carrier
    ) -> None:
        self.setup = setup = system.agents[index]
        spec, scenario = setup.spec, system.scenario
        self._index = index
        self._carrier = carrier if system.timing.bus else None
        fields = payload_of(spec).fields if spec.payload else ()
        self._roundings = [each.rounding for each in fields]
        self.routes: list[Route] = []
        self.hears_itself = False
        self._journal = journal
        self._start = system.start
        self._starts_exact = scenario.spec.initial_estimates == "exact"
        self._advance, self._record = setup.plant.advance, journal.samples.extend
        self._read = setup.plant.reader(list(setup.reads.values()))
        if setup.sees_grid:
            read = self._read
            self._read = lambda: grid.read_between(spec.plant, read, self.knowledge.now)
        self._write = setup.plant.writer(setup.inputs) if setup.laws else None
        self._output_count = len(spec.outputs)
        self._reads_more = len(setup.reads) > len(spec.outputs)
        self._noise = stream(scenario.spec.seed, "noise", setup.name) if spec.noise else None
        self.knowledge = Knowledge.at_start(setup, scenario)
        self.view = AgentView(self.knowledge)
        self._laws: list[Callable[[], float]] = [
            as_law(law, self.knowledge, self.view) for law in setup.laws.values()
        ]
        self._acts_every_sample = setup.acts_every_sample
        self._trigger = make_trigger(setup, system.timing.designs.get(setup.name), self.view)
        if (rate := system.timing.clocks[setup.name].rate) != 1:
            self._trigger = DriftingTrigger(self._trigger, rate)
        self._inbox: list[tuple[int, int, int, Held]] = []
        self._newest: dict[int, int] = {}
        self._next_arrival = NEVER
        self._has_news = self._sent = False

    def measure(self, now: int) -> None:
        """Sample the plant, and transmit if the trigger says so."""
        known = self.knowledge
        sigma, known.now = now - known.now, now
        self._advance(now)
        values = self._read()
        if not hypot(*values) < DIVERGED:
            setup = self.setup
            raise divergence(setup.plant.name, now, list(setup.reads.values()), values)
        y = values[: self._output_count] if self._reads_more else values
        if self._noise:
            values, y = self._add_noise(list(values), self._noise.standard_normal)
        known.values, known.y = values, y
        # Every agent transmits at the start.
        self._sent = now == self._start or self._trigger.decide(
            sigma, now - known.sent_at, y, known.last_sent
        )
        if self._sent:
            self._transmit(now)

    def act(self, now: int) -> None:
        """Take in the packets that have arrived, and update the inputs and Ψ."""
        known = self.knowledge
        if self._next_arrival <= now:
            self._receive(now)
        if self._has_news or self._acts_every_sample:
            self._has_news = False
            known.inputs = self._control(now)
            if self._write:
                self._write(known.inputs)
            self._trigger.observe(known)
        self._record((self._sent, self._trigger.eta, *known.values, *known.inputs))

    def outputs_at(self, now: int) -> list[float]:
        self.knowledge.now = now
        self._advance(now)
        return list(self._read()[: self._output_count])

    def _add_noise(
        self, values: list[float], draw: Callable[[], float]
    ) -> tuple[list[float], list[float]]:
        spec = self.setup.spec
        y = dict(zip(spec.outputs, values, strict=False))
        for name, deviation in spec.noise.items():
            y[name] += deviation * draw()
            values.append(y[name])
        return values, list(y.values())

    def _transmit(self, now: int) -> None:
        known, journal = self.knowledge, self._journal
        known.last_sent, known.sent_at = known.y, now
        if self._roundings:
            known.last_sent = list(map(as_received, self._roundings, known.y))
        value = dict(zip(self.setup.spec.outputs, known.last_sent, strict=True))
        carrier = self._carrier
        parcels: list[Parcel] = []
        if not self.hears_itself:
            self._hold(OWN, value)
        for route in self.routes:
            receiver, delay = route.receiver, next(route.delays, None)
            if delay is None:
                raise route.channel.ran_out(now)
            if now == self._start and self._starts_exact:
                receiver._hold(route.slot, value)
            if delay == LOST or any(start <= now < end for start, end in route.channel.outages):
                journal.departures += (route.link, now, NOT_EVER)
            else:
                journal.departures += (route.link, now, now + delay)
                number = journal.packet_count
                if carrier:
                    parcels.append((receiver._index, receiver._post, delay, number, route.slot))
                else:
                    receiver._post((now + delay, number, route.slot, value))
            journal.packet_count += 1
        if carrier:
            carrier.queue(self._index, now, value, parcels)
        self._has_news |= now == self._start

    def _post(self, packet: tuple[int, int, int, Held]) -> None:
        heappush(self._inbox, packet)
        self._next_arrival = self._inbox[0][0]

    def _receive(self, now: int) -> None:
        inbox, newest, arrived = self._inbox, self._newest, []
        while inbox and inbox[0][0] <= now:
            _, number, slot, value = heappop(inbox)
            arrived.append((number, slot))
            # An older packet never replaces a newer one.
            if number > newest.get(slot, -1):
                newest[slot] = number
                self._hold(slot, value)
        for number, slot in arrived:
            self._journal.deliveries += (number, now if newest[slot] == number else NOT_EVER)
        self._next_arrival = inbox[0][0] if inbox else NEVER

    def _hold(self, slot: int, value: Held) -> None:
        known = self.knowledge
        if slot == OWN:
            known.scopes["own"] = value
        else:
            known.others[slot] = known.others[slot][0], value
        self._has_news = True

    def _control(self, now: int) -> list[float]:
        if self._acts_every_sample:
            scopes = self.knowledge.scopes
            scopes[""], scopes["local"] = {"t": to_seconds(now)}, self.knowledge.local()
        inputs = []
        for name, law in zip(self.setup.laws, self._laws, strict=True):
            try:
                inputs.append(law())
            except UNDEFINED as error:
                raise undefined_law(self.setup.name, f"control.{name}", now, str(error)) from None
            if not isfinite(inputs[-1]):
                raise undefined_law(self.setup.name, f"control.{name}", now)
        return inputs
