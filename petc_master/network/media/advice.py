"""What would let every frame meet its limit: other identifiers, or another bit rate."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from petc_master.errors import InputError
from petc_master.network.media.bounds import demand_of, response_time, worst_delays
from petc_master.network.media.plan import Bus, arbitration_rank, identifier_count, plan_bus
from petc_master.scenario.medium import CanFd, CanSpec, Wireless
from petc_master.scenario.model import Scenario
from petc_master.ticks import NEVER

STANDARD_BIT_RATES = tuple(1000 * each for each in (10, 20, 50, 100, 125, 250, 500, 800, 1000))


@dataclass(frozen=True)
class Needs:
    """By agent, in ticks. An agent that nobody hears, or that has no τ_MAD, has no limit."""

    spacings: Mapping[str, int]  # the least time between its frames
    limits: Mapping[str, int]  # the longest delay that its frames may have


@dataclass(frozen=True)
class Fit:
    bit_rate: float
    # None if the scenario's own will do.
    identifiers: dict[str, int] | None


def fit(bus: Bus, needs: Needs) -> Fit | None:
    """How the bus can meet the limits at its own bit rate, if it can."""
    spec = bus.spec
    if isinstance(spec, Wireless):
        return None
    delays = worst_delays(bus, needs.spacings)
    in_time = all((delays[name] or NEVER) <= limit for name, limit in needs.limits.items())
    if in_time and not bus.unbounded_above(needs.limits):
        return Fit(spec.bit_rate, None)
    if isinstance(spec, CanSpec) and (identifiers := fitting_identifiers(bus, spec, needs)):
        return Fit(spec.bit_rate, identifiers)
    return None


def slowest_fit(scenario: Scenario, bus: Bus, needs: Needs) -> Fit | None:
    """At the lowest standard bit rate that can meet the limits."""
    spec = bus.spec
    for rate in STANDARD_BIT_RATES:
        changes: dict[str, float] = {"bit_rate": rate}
        if isinstance(spec, CanFd) and spec.data_bit_rate:
            changes["data_bit_rate"] = max(spec.data_bit_rate, rate)
        try:
            changed = plan_bus(scenario, spec.model_copy(update=changes))
        except InputError:  # a frame has outgrown its slot or its period
            continue
        if found := fit(changed, needs):
            return found
    return None


def fitting_identifiers(bus: Bus, spec: CanSpec, needs: Needs) -> dict[str, int] | None:
    """Audsley's rule: fill the lowest place with any agent that meets its limit there, and repeat.

    The other traffic keeps its identifiers, and so the agents go below as much of it as they can.
    """
    senders, demand = bus.senders, demand_of(bus.senders, needs.spacings)
    others = sorted(
        (k for k, each in enumerate(senders) if each.period), key=lambda k: senders[k].rank
    )
    # Of agents that ask the same of the bus, only the one with the most room need be tried.
    alike: dict[tuple[int, int], list[int]] = {}
    limits = {k: needs.limits.get(s.name, NEVER) for k, s in enumerate(senders) if not s.period}
    for agent in sorted(limits, key=limits.__getitem__):
        sender = senders[agent]
        alike.setdefault((sender.duration, needs.spacings[sender.name]), []).append(agent)
    is_above, blocking = np.ones(len(senders), dtype=bool), 0
    is_unbounded = np.array([each.is_unbounded for each in senders])

    def fits_lowest(agent: int) -> bool:
        if limits[agent] == NEVER:
            return True
        above = np.flatnonzero(is_above)
        level = demand[np.append(above[above != agent], agent)]
        is_bounded = not is_unbounded[above].any()
        return is_bounded and bool(response_time(spec, level, blocking, limits[agent]))

    identifiers: dict[str, int] = {}
    ranks = [-1, *(senders[k].rank for k in others), NEVER]
    for gap in reversed(range(len(others) + 1)):
        free = _free_between(ranks[gap], ranks[gap + 1], extended=spec.extended)
        placed: list[str] = []
        while groups := sorted(filter(None, alike.values()), key=lambda each: -limits[each[-1]]):
            group = next((each for each in groups if fits_lowest(each[-1])), None)
            if group is None or len(placed) == len(free):
                break
            placed.append(senders[agent := group.pop()].name)
            is_above[agent], blocking = False, max(blocking, senders[agent].duration)
        if 0 in free and len(free) > len(placed):
            free = free[1:]
        identifiers |= zip(reversed(placed), free, strict=False)
        if gap:
            message = others[gap - 1]
            is_above[message], blocking = False, max(blocking, senders[message].duration)
    if len(identifiers) < len(limits):
        return None
    return {senders[agent].name: identifiers[senders[agent].name] for agent in limits}


def _free_between(urgent: int, lax: int, *, extended: bool) -> range:
    """The identifiers whose ranks lie between these two."""

    def rank(identifier: int) -> int:
        return arbitration_rank(identifier, extended=extended)

    every = range(identifier_count(extended=extended))
    return every[
        bisect.bisect_right(every, urgent, key=rank) : bisect.bisect_left(every, lax, key=rank)
    ]
