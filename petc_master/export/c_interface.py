"""The part of NAME_agent.h that is the agent's own: its limits, sizes and indices."""

from collections.abc import Iterator, Mapping, Sequence

from petc_master.etm.design import shown
from petc_master.export import c_values as c
from petc_master.export import needs
from petc_master.export.agent import ExportedAgent
from petc_master.export.liveness import Liveness
from petc_master.export.names import comment


def design_section(
    agent: ExportedAgent, guarantee: Sequence[str], units: Mapping[str, str]
) -> list[str]:
    prefix, scenario = f"{agent.prefix.upper()}_", agent.scenario
    liveness = Liveness(agent)
    is_exact = scenario.spec.initial_estimates == "exact"
    sizes = {
        "OUTPUTS": (len(agent.spec.outputs), "the first measurements, which it transmits"),
        "MEASUREMENTS": len(agent.measured),
        "INPUTS": len(agent.laws),
        "SENDERS": len(agent.senders),
        "MOST_HELD": (agent.most_held, "the most values in a packet that it hears"),
        "START_TIME_NS": (c.ticks(scenario.start), "the laws' t at the first sample"),
        "STARTS_EXACT": (is_exact, "whether a run starts from the senders' values, or from 0"),
        "HAS_CAN": bool(agent.can),
        "FLOAT": agent.is_float,
    }
    return [
        *comment(
            f"Agent {agent.name} of the scenario {scenario.name}.",
            *guarantee,
            needs.left_out_in_words(agent),
            liveness.in_words(),
            "On a device the guarantee also needs the limits below, no lost packet, an exact "
            "clock, and that u acts at once. A delay counts from the sender's sample until the "
            "packet is received. The agent can check its gaps, but it cannot see a delay.",
        ),
        *c.defines(prefix, dict(_limits(agent, liveness))),
        "",
        *c.defines(prefix, sizes),
        f"typedef {'float' if agent.is_float else 'double'} {agent.prefix}_real;",
        *_indices(agent, units),
    ]


def _limits(agent: ExportedAgent, liveness: Liveness) -> Iterator[tuple[str, tuple[str, str]]]:
    def limit(name: str, ticks: int, meaning: str) -> tuple[str, tuple[str, str]]:
        return name, (c.ticks(ticks), f"{shown(ticks)} s: {meaning}")

    yield limit("MAX_GAP_NS", needs.longest_gap(agent), "between two samples, tau_MASP")
    if (room := needs.delay_out(agent)) is not None:
        yield limit("MAX_DELAY_NS", room, "of its packets, to every receiver")
    for sender, room in needs.delays_in(agent).items():
        origin = agent.indices["from", sender].removeprefix(f"{agent.prefix.upper()}_")
        yield limit(f"MAX_DELAY_{origin}_NS", room, f"of those of {sender}")
    if design := agent.timing.designs.get(agent.name):
        yield limit("MIN_SEND_GAP_NS", design.tau_miet, "tau_MIET, which it keeps by itself")
    yield limit("HEARTBEAT_NS", liveness.heartbeat(agent.name), "then it sends anyway, unless 0")
    yield limit("STALE_NS", liveness.stale, "no packet may be overtaken by more")


def _indices(agent: ExportedAgent, units: Mapping[str, str]) -> Iterator[str]:
    index = agent.indices

    def variables(kind: str, names: Sequence[str], owner: str = "") -> list[str]:
        spec = agent.scenario.spec.agents[owner or agent.name]
        key = (kind, owner) if owner else (kind,)
        # Where agents give one column several units, the result does not say whose is which.
        unit = {name: f", in {each}" for name, each in units.items() if each and "|" not in each}
        return c.enumeration(
            {index[*key, n]: f"{spec.plant}.{spec.variable(n)}{unit.get(n, '')}" for n in names}
        )

    yield from ["", "/* What a sample measures, and the plant's inputs that it sets. */"]
    yield from variables("measured", agent.measured) + variables("control", list(agent.laws))
    if agent.senders:
        yield from ["", "/* The agents that it hears, and the values in the packets of each. */"]
        over_link = {agent.name: "itself: its packets must come back to it over the network"}
        yield from c.enumeration({index["from", s]: over_link.get(s, s) for s in agent.senders})
    for sender, outputs in agent.senders.items():
        yield from variables("held", outputs, sender)
