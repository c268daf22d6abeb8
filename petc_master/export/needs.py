"""What an exported agent needs of its device and its network, in ticks and in words."""

import textwrap
from collections.abc import Iterator

from petc_master.etm.design import shown
from petc_master.export.agent import ExportedAgent
from petc_master.results.guarantee.watch import Verdict

_LONGEST_LAWS = 200


def longest_gap(agent: ExportedAgent) -> int:
    return agent.timing.tau_masp[agent.name]


def delays_in(agent: ExportedAgent) -> dict[str, int]:
    """The longest delay from each sender that has a design, from its sample to the arrival."""
    designs = agent.timing.designs
    return {s: designs[s].tau_mad - longest_gap(agent) for s in agent.senders if s in designs}


def delay_out(agent: ExportedAgent) -> int | None:
    return agent.timing.delay_room(agent.name)


def limits_in_words(agent: ExportedAgent) -> str:
    parts = [f"sampling gaps of at most {shown(longest_gap(agent))} s"]
    if (room := delay_out(agent)) is not None:
        parts.append(f"that its own packets arrive within {shown(room)} s of their sample")
    if delays := delays_in(agent):
        parts.append(f"those that it hears within {shown(min(delays.values()))} s")
    return f"It needs {', and '.join(parts)}."


def left_out_in_words(agent: ExportedAgent) -> str:
    """No model says which of its parts is a controller, so this is said of every one."""
    laws = "; ".join(f"{name} = {law}" for name, law in agent.spec.control.items())
    laws = textwrap.shorten(laws, _LONGEST_LAWS) or "it has none"
    return (
        f"Only its trigger and its control laws are exported ({laws}). "
        "A controller inside the model, such as a PI, a filter or an observer, is left out: "
        "the device must add it, or the guarantee is for another loop."
    )


def guarantee_in_words(agent: ExportedAgent, verdict: Verdict) -> Iterator[str]:
    """`verdict` is that of the recorded run."""
    causes = (f"{each['where']}: {each['detail']}" for each in verdict["broken"])
    reason = next(causes, verdict["basis"])
    yield f"The guarantee in the recorded run: {verdict['level']} ({reason})."
    if agent.is_float:
        yield (
            "In float its values are rounded to 7 digits, which no proof covers: the least time "
            "between packets still holds, but the loop may settle only near its rest."
        )
