"""A scenario's clocks, designs and channels, and whether they fit the guarantee's inequalities."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from petc_master.engine.contention import least_spacings, remedies
from petc_master.errors import InputError
from petc_master.etm.design import Design, Violation, design_trigger, shown, violations
from petc_master.network.channels import Channel
from petc_master.network.clocks import Clock, make_clock
from petc_master.network.media.advice import Needs
from petc_master.network.media.bounds import worst_delays
from petc_master.network.media.plan import KEY as MEDIUM
from petc_master.network.media.plan import Bus, plan_bus
from petc_master.network.replays import Replays
from petc_master.scenario.medium import Tdma, Wireless
from petc_master.scenario.model import Scenario
from petc_master.scenario.topology import Link
from petc_master.scenario.triggers import ConsensusTrigger, PaperTrigger
from petc_master.ticks import NEVER


@dataclass(frozen=True)
class Timing:
    """It opens no plant. Clocks and channels have state, so one Timing serves one run."""

    scenario: Scenario
    clocks: dict[str, Clock]
    designs: dict[str, Design]  # of the agents that have the paper's trigger
    tau_masp: dict[str, int]
    channels: list[Channel]  # in the order of the scenario's links
    violations: list[Violation]
    bus: Bus | None
    # With a bus: each agent's least time between frames, and each sender's bound, if it has one.
    spacings: dict[str, int]
    worst_delays: dict[str, int | None]

    def delay_room(self, agent: str) -> int | None:
        """The longest delay that all of an agent's links may have."""
        links = (self.scenario.links[index] for index in self.scenario.outgoing[agent])
        rooms = [_room(link, self.designs, self.tau_masp) for link in links]
        return min((room for room in rooms if room is not None), default=None)

    @cached_property
    def needs(self) -> Needs:
        """What the agents ask of the medium: it gets the room that the links' own delays leave."""
        limits: dict[str, int] = {}
        for channel in self.channels:
            if (room := _room(channel.link, self.designs, self.tau_masp)) is not None:
                sender = channel.link.sender
                limits[sender] = min(room - channel.needed_room, limits.get(sender, NEVER))
        return Needs(self.spacings, limits)

    def check(self) -> None:
        if self.violations and self.scenario.spec.guarantee:
            first, more = self.violations[0], len(self.violations) - 1
            remedy = " ".join(self._remedies_for_bus()) if first.key == MEDIUM else first.remedy
            raise InputError(
                first.problem + (f" (and {more} more)" if more else ""),
                f"{remedy}\nTo run outside the guarantee, set guarantee = false.",
                file=self.scenario.file,
                key=first.key,
            )

    def _remedies_for_bus(self) -> Iterator[str]:
        """They take a search, so only a refusal works them out."""
        assert self.bus
        yield from remedies(self.scenario, self.bus, self.needs)
        gap = min(
            design.tau_mad - (self.worst_delays[each.link.sender] or NEVER) - each.needed_room
            for each in self.channels
            if (design := self.designs.get(each.link.sender))
        )
        # Another trigger may send more as it samples faster.
        if gap > 0 and len(self.designs) == len(self.clocks):
            yield f"Or keep every τ_MASP, and so the sampling gaps, to at most {shown(gap)} s."


def plan_timing(scenario: Scenario) -> Timing:
    spec, replays = scenario.spec, Replays(scenario)
    clocks, designs, tau_masp = {}, {}, {}
    found = _disconnection(scenario)
    for name, agent in spec.agents.items():
        with scenario.blame(name, "clock.file"):
            clocks[name] = make_clock(agent.clock, name, spec.seed, replays)
        tau_masp[name] = gap = clocks[name].longest_gap
        if isinstance(agent.trigger, PaperTrigger):
            with scenario.blame(name, "trigger"):
                designs[name] = design_trigger(agent.trigger, scenario.receiver_count(name), gap)
            tau_masp[name] = designs[name].tau_masp
            found += [
                Violation(scenario.origins.key(name, each.key), each.problem, each.remedy)
                for each in violations(designs[name], gap)
            ]
    bus, spacings, delays = None, {}, {}
    if spec.network.medium:
        bus = plan_bus(scenario, spec.network.medium)
        tau_miet = {name: design.tau_miet for name, design in designs.items()}
        spacings = least_spacings(scenario, clocks, tau_miet)
        delays = worst_delays(bus, spacings)
    channels = []
    late: dict[str, Violation] = {}
    for link in scenario.links:
        room, on_bus = _room(link, designs, tau_masp), delays.get(link.sender, 0)
        left = None if room is None else room - (NEVER if on_bus is None else on_bus)
        key = "network.delay" if link.delay is spec.network.delay else "network.links.delay"
        with scenario.blame(key=key):
            channel = Channel(link, spec.seed, left, replays)
        channels.append(channel)
        if room is None or left is None:
            continue
        design, gap = designs[link.sender], tau_masp[link.receiver]
        if channel.longest_delay > room:
            found.append(_too_late(channel, key, design, gap))
        # A radio, like a link with losses, can run within the inequalities but promises nothing.
        elif bus and channel.longest_delay > left and not isinstance(bus.spec, Wireless):
            late.setdefault(link.sender, _late_on_bus(bus, on_bus, channel, design, gap))
    found += (late[name] for name in spec.agents if name in late)
    return Timing(scenario, clocks, designs, tau_masp, channels, found, bus, spacings, delays)


def _room(link: Link, designs: dict[str, Design], tau_masp: dict[str, int]) -> int | None:
    design = designs.get(link.sender)
    return design.tau_mad - tau_masp[link.receiver] if design else None


def _too_late(channel: Channel, key: str, design: Design, tau_masp: int) -> Violation:
    link, room = channel.link, design.tau_mad - tau_masp
    return Violation(
        key,
        f"on {link}, delay + τ_MASP({link.receiver}) ≤ τ_MAD({link.sender}) fails: "
        f"{shown(channel.longest_delay)} + {shown(tau_masp)} > {shown(design.tau_mad)}",
        f"Keep that delay to at most {shown(room)} s, or let {link.receiver} sample faster."
        if room >= 0
        else f"Keep the sampling gaps of {link.receiver}, with the delay, to at most "
        f"{shown(design.tau_mad)} s.",
    )


def _late_on_bus(
    bus: Bus, worst: int | None, channel: Channel, design: Design, tau_masp: int
) -> Violation:
    link = channel.link
    if worst is not None:
        terms = " + ".join(map(shown, filter(None, (worst, channel.longest_delay, tau_masp))))
        problem = (
            f"on {link}, worst delay + τ_MASP({link.receiver}) ≤ τ_MAD({link.sender}) fails: "
            f"{terms} > {shown(design.tau_mad)}"
        )
    elif isinstance(bus.spec, Tdma):
        problem = f"{link.sender} can send faster than its slots come, so its delay has no bound"
    else:
        problem = f"more urgent frames and its own can fill the bus, so {link.sender} has no bound"
    return Violation(MEDIUM, problem, "Use a faster medium; 'cosim design' says what would fit.")


def _disconnection(scenario: Scenario) -> list[Violation]:
    """Agents that seek consensus must all be joined by links, whichever way those run."""
    agents = scenario.spec.agents
    seekers = [name for name, each in agents.items() if isinstance(each.trigger, ConsensusTrigger)]
    reached, frontier = set(seekers[:1]), seekers[:1]
    while frontier:
        agent = frontier.pop()
        for index in (*scenario.outgoing[agent], *scenario.incoming[agent]):
            link = scenario.links[index]
            if link.weight and (new := {link.sender, link.receiver} - reached):
                reached |= new
                frontier += new
    apart = [name for name in seekers if name not in reached]
    if not apart:
        return []
    return [
        Violation(
            "network",
            f"the consensus graph is not connected: no path joins {seekers[0]} to "
            f"{', '.join(apart[:5])}{', …' if len(apart) > 5 else ''}",
            f'Add an edge such as ["{seekers[0]}", "{apart[0]}"].',
        )
    ]
