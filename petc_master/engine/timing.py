"""A scenario's clocks, designs and channels, and whether they fit the guarantee's inequalities."""

from dataclasses import dataclass

from petc_master.errors import InputError
from petc_master.etm.design import Design, Violation, design_trigger, shown, violations
from petc_master.network.channels import Channel
from petc_master.network.clocks import Clock, make_clock
from petc_master.network.replays import Replays
from petc_master.scenario.model import Scenario
from petc_master.scenario.topology import Link
from petc_master.scenario.triggers import ConsensusTrigger, PaperTrigger


@dataclass(frozen=True)
class Timing:
    """It opens no plant. Clocks and channels have state, so one Timing serves one run."""

    scenario: Scenario
    clocks: dict[str, Clock]
    designs: dict[str, Design]  # of the agents that have the paper's trigger
    tau_masp: dict[str, int]
    channels: list[Channel]  # in the order of the scenario's links
    violations: list[Violation]

    def delay_room(self, agent: str) -> int | None:
        """The longest delay that all of an agent's links may have."""
        links = (self.scenario.links[index] for index in self.scenario.outgoing[agent])
        rooms = [_room(link, self.designs, self.tau_masp) for link in links]
        return min((room for room in rooms if room is not None), default=None)

    def check(self) -> None:
        if self.violations and self.scenario.spec.guarantee:
            first, more = self.violations[0], len(self.violations) - 1
            raise InputError(
                first.problem + (f" (and {more} more)" if more else ""),
                f"{first.remedy}\nTo run outside the guarantee, set guarantee = false.",
                file=self.scenario.file,
                key=first.key,
            )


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
    channels = []
    for link in scenario.links:
        room = _room(link, designs, tau_masp)
        key = "network.delay" if link.delay is spec.network.delay else "network.links.delay"
        with scenario.blame(key=key):
            channel = Channel(link, spec.seed, room, replays)
        channels.append(channel)
        if room is not None and channel.longest_delay > room:
            found.append(_too_late(channel, key, designs[link.sender], tau_masp[link.receiver]))
    return Timing(scenario, clocks, designs, tau_masp, channels, found)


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
