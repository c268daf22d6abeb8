"""NAME_record.h: the run that the self-test replays."""

from collections.abc import Iterable

import numpy as np

from petc_master.etm.dynamic import dynamic_rule
from petc_master.export import c_values as c
from petc_master.export.agent import ExportedAgent
from petc_master.export.can import message_of
from petc_master.export.names import comment
from petc_master.export.replay import Packet, Replay
from petc_master.network.payload import SCALED, packed, payload_of


def record_header(agent: ExportedAgent, replay: Replay) -> list[str]:
    def reals(values: Iterable[float]) -> str:
        return c.braced(c.number(value, is_float=agent.is_float) for value in values)

    def packet(each: Packet, *, is_own: bool = False) -> str:
        sender = -1 if is_own else agent.indices["from", each.sender]
        parts = [each.time, sender, each.number, reals(each.values)]
        if bus := agent.can:
            message, values = message_of(agent.timing, each.sender), each.values
            if is_own and agent.is_float:
                values = np.array(values, np.float32).tolist()
            data = c.braced(map(hex, packed(message.payload, values)))
            parts.append(
                c.braced([hex(message.identifier), int(bus.extended), message.length, data])
            )
        return c.braced(parts)

    columns = replay.times, replay.measured, replay.inputs, replay.eta, replay.decisions
    samples = (
        c.braced([time, reals(y), reals(u), c.number(eta, is_float=agent.is_float), sent])
        for time, y, u, eta, sent in zip(*(each.tolist() for each in columns), strict=True)
    )
    roundings = (field.rounding for field in payload_of(agent.spec).fields)
    steps = c.braced(c.number(each.scale if each.form == SCALED else 0) for each in roundings)
    largest_u = c.braced(map(c.number, np.abs(replay.inputs).max(axis=0)))
    figures = {
        "SAMPLE_COUNT": len(replay.times),
        "CLOCK_RATE": c.number(agent.timing.clocks[agent.name].rate),
        "LARGEST_ETA": c.number(max(np.abs(replay.eta).max(), _largest_term(agent, replay))),
    }
    return [
        *comment(f"What agent {agent.name} saw and did in a run of {agent.scenario.name}."),
        *c.defines("", figures),
        f"static const double LARGEST_U[] = {largest_u};",
        f"static const double STEPS[] = {steps}; /* of the integer payloads */",
        *c.array("recorded_sample SAMPLES[]", samples),
        *c.array("recorded_packet SENT[]", (packet(each, is_own=True) for each in replay.sent)),
        *c.array(
            "recorded_packet RECEIVED[]", [*map(packet, replay.received), "{.arrived = INT64_MAX}"]
        ),
    ]


def _largest_term(agent: ExportedAgent, replay: Replay) -> float:
    """γ·φ₀(τ_MIET)·E. η sums differences of such terms, and can be below their rounding."""
    if not (design := agent.timing.designs.get(agent.name)):
        return 0.0
    rule, errors = dynamic_rule(design), np.diff([each.values for each in replay.sent], axis=0)
    squared = np.square(errors).sum(axis=1).max(initial=0)
    return float(rule.gamma * rule.phi0_at_miet * rule.receivers * squared)
