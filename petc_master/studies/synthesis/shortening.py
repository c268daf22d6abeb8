"""Bring a scenario's clocks and delays within the bounds of its triggers."""

import math

from petc_master.closed_loop.wording import rounded
from petc_master.engine.timing import Timing, plan_timing
from petc_master.errors import InputError
from petc_master.etm.design import shown
from petc_master.scenario.merging import Table
from petc_master.scenario.network import (
    ClockSpec,
    ConstantDelay,
    PeriodicClock,
    Replay,
    UniformDelay,
)
from petc_master.studies.synthesis.document import Draft
from petc_master.studies.synthesis.needs import delays_on_bus
from petc_master.text import listed
from petc_master.ticks import TICK, to_seconds, to_ticks

_SHORTEST_BOUND = to_ticks(1e-6)


def shorten(draft: Draft, timing: Timing) -> list[str]:
    """Change the draft's clocks and delays to fit its triggers, and say what was changed."""
    return _fit_clocks(draft, timing) + _fit_delays(draft)


def _fit_clocks(draft: Draft, timing: Timing) -> list[str]:
    gaps, on_bus = dict(timing.tau_masp), delays_on_bus(timing)[0]
    for name, design in timing.designs.items():
        tau_mad = min(design.tau_mad_bound, design.tau_max // 2)
        if tau_mad < _SHORTEST_BOUND:
            raise InputError(
                f"the design leaves {name} a τ_MAD of only {shown(tau_mad)} s",
                "Slow the loop down, lower rho, or check the trigger's lambda, phi0 and phi1.",
            )
        if gaps[name] > design.tau_max - tau_mad:
            gaps[name] = _round_down(design.tau_max // 2)
    for channel in timing.channels:
        link, delay = channel.link, channel.link.delay
        design = timing.designs[link.sender]
        bound = min(design.tau_mad_bound, design.tau_max - gaps[link.sender])
        bound -= on_bus.get(link.sender, 0)
        is_auto = isinstance(delay, UniformDelay) and delay.max == "auto"
        # Where a bus alone takes too long, no clock helps, and the refusal says what would.
        if gaps[link.receiver] + channel.needed_room > bound > _SHORTEST_BOUND:
            # The delay keeps what it has, up to half of τ_MAD.
            for_delay = bound // 2 if is_auto else min(channel.longest_delay, bound // 2)
            if gaps[link.receiver] > bound - for_delay:
                gaps[link.receiver] = _round_down(bound - for_delay)
    agents = timing.scenario.spec.agents
    faster = {name: gap for name, gap in gaps.items() if gap < timing.tau_masp[name]}
    if not faster:
        return []
    clocks = {name: agent.clock.model_dump(exclude_unset=True) for name, agent in agents.items()}
    clocks |= {name: _faster(agents[name].clock, to_seconds(gap)) for name, gap in faster.items()}
    draft.set_for_agents("clock", clocks)
    return [f"the sampling of {listed(faster)} was too slow, and now keeps to the τ_MASP above"]


def _faster(clock: ClockSpec, gap: float) -> Table:
    if isinstance(clock, Replay):
        return {"kind": "uniform", "min": gap / 2, "max": gap}
    table = clock.model_dump(exclude_unset=True)
    longest, other = ("period", "offset") if isinstance(clock, PeriodicClock) else ("max", "min")
    if table.get(other):
        table[other] = max(rounded(table[other] * gap / table[longest], 2, math.floor), TICK)
    return table | {longest: gap}


def _fit_delays(draft: Draft) -> list[str]:
    timing = plan_timing(draft.scenario())
    network: Table = draft.document.get("network", {})
    late, on_bus = [], delays_on_bus(timing)[0]
    own_delays: dict[tuple[str, str], Table] = {
        (table["sender"], table["receiver"]): table
        for table in network.get("links", ())
        if "delay" in table
    }
    for channel in timing.channels:
        link = channel.link
        room = timing.designs[link.sender].tau_mad - timing.tau_masp[link.receiver]
        room -= on_bus.get(link.sender, 0)
        if channel.longest_delay <= room or room < 0:
            continue
        late.append(str(link))
        table, most = own_delays.get((link.sender, link.receiver), network), _round_down(room)
        if isinstance(link.delay, ConstantDelay):
            table["delay"]["value"] = min(table["delay"]["value"], to_seconds(most))
        else:
            shortest = min(table["delay"].get("min", 0), to_seconds(most))
            table["delay"] = {"kind": "uniform", "min": shortest, "max": "auto"}
    return [f"the delay on {listed(late)} was too long, and now keeps to the room above"] * bool(
        late
    )


def _round_down(ticks: int) -> int:
    return int(rounded(ticks, 2, math.floor))
