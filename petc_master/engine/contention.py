"""What a scenario's agents ask of their medium, and what to say where it cannot give that."""

import json
import math
from collections.abc import Iterator, Mapping

from petc_master.etm.baselines import static_rule
from petc_master.etm.design import shown
from petc_master.network.clocks import Clock
from petc_master.network.media.advice import STANDARD_BIT_RATES, Fit, Needs, fit, slowest_fit
from petc_master.network.media.plan import Bus
from petc_master.scenario.medium import CanSpec, Tdma
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import BaselineTrigger
from petc_master.text import listed

_MOST_IDENTIFIERS = 24


def least_spacings(
    scenario: Scenario, clocks: Mapping[str, Clock], tau_miet: Mapping[str, int]
) -> dict[str, int]:
    """For each agent, the least time between two of its transmissions, in true ticks."""
    spacings = {}
    for name, agent in scenario.spec.agents.items():
        spacing = tau_miet.get(name, clocks[name].shortest_gap)
        if isinstance(agent.trigger, BaselineTrigger):
            spacing = max(spacing, static_rule(agent.trigger).period)
        spacings[name] = max(math.floor(spacing / clocks[name].rate), 1)
    return spacings


def remedies(scenario: Scenario, bus: Bus, needs: Needs) -> Iterator[str]:
    """Sentences for a bus on which some frame misses its limit."""
    lowest = max(bus.by_name[name].rank for name in needs.limits)
    if hasty := [each for each in bus.senders if each.least_spacing and each.rank < lowest]:
        hasty.sort(key=lambda each: (each.least_spacing or 0) / each.duration)
        names = listed(f"{each.name} ({shown(each.least_spacing or 0)} s)" for each in hasty)
        yield f"These more urgent messages count at their least spacing: {names}."
    here = fit(bus, needs)
    if here and here.identifiers:
        yield f"Set {identifiers_text(here.identifiers)}."
        return
    if isinstance(bus.spec, CanSpec):
        yield "No identifiers fit at this bit rate."
    if slowest := slowest_fit(scenario, bus, needs):
        yield f"Set bit_rate = {slowest.bit_rate:.0f}{with_identifiers(slowest)}."
    else:
        what = "slots" if isinstance(bus.spec, Tdma) else "frames"
        yield (
            f"No standard bit rate up to {rate_text(STANDARD_BIT_RATES[-1])} fits: "
            f"use fewer or shorter {what}."
        )
    if isinstance(bus.spec, Tdma):
        name = min(needs.limits, key=needs.limits.__getitem__)
        if (gap := needs.limits[name] - bus.by_name[name].duration) >= bus.slot:
            yield f"Or share out the slots: {name}, the tightest, needs one every {shown(gap)} s."


def rate_text(bit_rate: float) -> str:
    return f"{bit_rate / 1e6:g} Mbit/s" if bit_rate >= 1e6 else f"{bit_rate / 1e3:g} kbit/s"


def with_identifiers(found: Fit) -> str:
    return f", with {identifiers_text(found.identifiers)}" if found.identifiers else ""


def identifiers_text(identifiers: Mapping[str, int]) -> str:
    """As a scenario writes them."""
    if len(identifiers) > _MOST_IDENTIFIERS:
        return "the identifiers that 'cosim design --json' lists"
    pairs = (f"{_toml_key(name)} = {number}" for name, number in identifiers.items())
    return f"identifiers = {{ {', '.join(pairs)} }}"


def _toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)
