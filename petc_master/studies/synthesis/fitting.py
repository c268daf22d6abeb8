"""Bring a scenario's tuning, clocks and delays within the bounds of its new constants."""

import math

from petc_master.closed_loop.wording import listed, rounded
from petc_master.engine.timing import plan_timing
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
from petc_master.scenario.triggers import DynamicTrigger, TriggerSpec, Tuning
from petc_master.studies.synthesis.document import Draft
from petc_master.ticks import TICK, to_seconds, to_ticks

# φ₀(0)/√μ and φ₁(0)/√μ of the paper's agents with three neighbours, at its λ.
_PHI0, _PHI1, _LAMBDA = 6.13, 2.45, 0.2
_TIMES = ("tau_masp", "tau_miet", "tau_mad")
_SHORTEST_BOUND = to_ticks(1e-6)


def tuning(old: TriggerSpec, mu: float) -> Table:
    """What the user chose for the old trigger, with start values of φ that fit the new μ."""
    if not isinstance(old, Tuning):
        old = DynamicTrigger.model_validate({"kind": "dynamic"})
    kept = old.model_dump(by_alias=True, include=old.model_fields_set & Tuning.model_fields.keys())
    if isinstance(old, DynamicTrigger) and kept.keys() & {"phi0", "phi1"}:
        # φ scales with √μ.
        starts, scale = (old.phi0, old.phi1), math.sqrt(mu / (old.mu or mu))
        if scale == 1:
            return kept
    else:
        # φ₀(0)/φ₁(0) must lie between λ and 1/λ, so it keeps its place there on a log scale.
        starts = _PHI1 * (_PHI0 / _PHI1) ** math.log(old.lambda_, _LAMBDA), _PHI1
        scale = math.sqrt(mu)
    return kept | {"phi0": rounded(starts[0] * scale, 4), "phi1": rounded(starts[1] * scale, 4)}


def fit(draft: Draft, triggers: dict[str, Table]) -> list[str]:
    """Give the agents these triggers, change what does not fit, and say what was changed."""
    untimed = {
        name: {k: v for k, v in t.items() if k not in _TIMES} for name, t in triggers.items()
    }
    draft.set_for_agents("trigger", untimed)
    notes = _fit_clocks(draft)
    notes += _fit_delays(draft)
    # A time that the user fixed stays if the fitted clocks and delays leave room for it.
    for key in _TIMES:
        dropped = []
        for name in (name for name in triggers if key in triggers[name]):
            trial = untimed | {name: untimed[name] | {key: triggers[name][key]}}
            draft.set_for_agents("trigger", trial)
            if plan_timing(draft.scenario()).violations:
                dropped.append(name)
            else:
                untimed = trial
        if dropped:
            notes.append(f"{key} of {listed(dropped)} did not fit, and is now the default")
    draft.set_for_agents("trigger", untimed)
    return notes


def _fit_clocks(draft: Draft) -> list[str]:
    timing = plan_timing(draft.scenario())
    gaps = dict(timing.tau_masp)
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
        is_auto = isinstance(delay, UniformDelay) and delay.max == "auto"
        needed = to_ticks(getattr(delay, "min", 0)) if is_auto else channel.longest_delay
        if gaps[link.receiver] + needed > bound:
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
    late = []
    own_delays: dict[tuple[str, str], Table] = {
        (table["sender"], table["receiver"]): table
        for table in network.get("links", ())
        if "delay" in table
    }
    for channel in timing.channels:
        link = channel.link
        room = timing.designs[link.sender].tau_mad - timing.tau_masp[link.receiver]
        if channel.longest_delay <= room:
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
