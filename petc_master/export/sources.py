"""An agent's files, by name: those of the folder `c` with its prefix put in, and its own."""

import re
from collections.abc import Mapping, Sequence

from petc_master.export import can
from petc_master.export.agent import ExportedAgent
from petc_master.export.c_interface import design_section
from petc_master.export.c_laws import laws_header
from petc_master.export.c_record import record_header
from petc_master.export.names import TEMPLATES, identifier
from petc_master.export.needs import guarantee_in_words
from petc_master.export.replay import Replay
from petc_master.results.record import Record

Sources = dict[str, str]
_SHARED = ("petc_trigger.h", "petc_operations.h", "petc_payload.h")
# A section is put in during the same pass, so that nothing in it is taken for a prefix.
_TO_FILL = re.compile(r"\b(name|NAME)_|/\* GENERATED: (\w+) \*/")


def agent_sources(
    agent: ExportedAgent, guarantee: Sequence[str], units: Mapping[str, str]
) -> Sources:
    design = design_section(agent, guarantee, units)
    sources = filled(agent, "name_agent.h", "name_agent.c", *_SHARED, design=design)
    return sources | {f"{agent.prefix}_laws.h": _text(laws_header(agent))}


def firmware_sources(agent: ExportedAgent, record: Record, replay: Replay) -> Sources:
    """With the self-test, and on a CAN bus with the frames."""
    guarantee = list(guarantee_in_words(agent, record.summary["guarantee"]))
    sources = agent_sources(agent, guarantee, record.manifest.units["samples"])
    if bus := agent.can:
        sections = {"bus": can.bus_section(agent, bus), "messages": can.messages_section(agent)}
        sources |= filled(agent, "name_can.h", "name_can.c", **sections)
        sources[f"{identifier(agent.scenario.name)[:100]}.dbc"] = _text(can.dbc(agent.timing, bus))
    with agent.scenario.blame(agent.name):
        recorded = {f"{agent.prefix}_record.h": _text(record_header(agent, replay))}
    return sources | filled(agent, "name_selftest.c") | recorded


def filled(agent: ExportedAgent, *templates: str, **sections: Sequence[str]) -> Sources:
    def fill(found: re.Match[str]) -> str:
        if found[2]:
            return "\n".join(sections[found[2]])
        return f"{agent.prefix if found[1].islower() else agent.prefix.upper()}_"

    return {
        _TO_FILL.sub(fill, name): _TO_FILL.sub(fill, (TEMPLATES / name).read_text(encoding="ascii"))
        for name in templates
    }


def _text(lines: Sequence[str]) -> str:
    return "\n".join(lines) + "\n"
