"""What a result says about its run before the first sample: enough to check it and to repeat it."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from petc_master.engine.system import System
from petc_master.engine.timing import Timing
from petc_master.errors import InputError
from petc_master.etm.design import consensus_constants
from petc_master.network.media.state import OUTCOMES
from petc_master.results.guarantee.claim import Claim
from petc_master.scenario.medium import CanSpec
from petc_master.scenario.triggers import ConsensusTrigger
from petc_master.ticks import to_seconds

FORMAT_VERSION = 2
# These hold an index into `Manifest.labels`.
NAME_COLUMNS = {
    "samples": ("agent",),
    "packets": ("sender", "receiver"),
    "grid": (),
    "frames": ("sender", "outcome"),
}
FRAME_UNITS = {
    "sender": "",
    "queued": "s",
    "started": "s",
    "ended": "s",
    "wait": "s",
    "outcome": "",
}


class AgentFacts(BaseModel):
    """In seconds."""

    shortest_gap: float
    longest_gap: float
    staleness: float
    design: dict[str, float | None]


class PlantFacts(BaseModel):
    model: str
    guid: str
    sha256: str
    tool: str


class Manifest(BaseModel):
    format_version: int
    name: str
    seed: int
    versions: dict[str, str]
    is_consensus: bool
    agents: dict[str, AgentFacts]
    plants: dict[str, PlantFacts]
    # For each table, its columns in order, each with its unit.
    units: dict[str, dict[str, str]]
    scenario: dict[str, Any]
    # Those that were written beside it. Format 1 does not say.
    formats: list[str] = []
    # The messages that share the agents' medium.
    traffic: list[str] = []

    def labels(self, table: str, column: str) -> list[str]:
        if table != "frames":
            return list(self.agents)
        return list(OUTCOMES) if column == "outcome" else [*self.agents, *self.traffic]


def describe(system: System, claim: Claim, scenario: dict[str, Any], *, realtime: bool) -> Manifest:
    samples = {"time": "s", "agent": "", "sent": "", "eta": ""} | system.sample_units
    units = {
        "samples": samples | ({"lateness": "s", "age": "s"} if realtime else {}),
        "packets": {"sender": "", "receiver": "", "sent": "s", "arrived": "s", "processed": "s"},
    }
    if system.grid_units:
        units["grid"] = {"time": "s"} | system.grid_units
    if bus := system.timing.bus:
        units["frames"] = FRAME_UNITS
    clocks = system.timing.clocks
    return Manifest(
        format_version=FORMAT_VERSION,
        name=system.scenario.name,
        seed=system.scenario.spec.seed,
        versions={"python": platform.python_version()}
        | {package: version(package) for package in ("petc-master", "numpy", "fmpy")},
        is_consensus=claim.is_consensus,
        agents={
            agent.name: AgentFacts(
                shortest_gap=to_seconds(clocks[agent.name].shortest_gap),
                longest_gap=to_seconds(clocks[agent.name].longest_gap),
                staleness=to_seconds(agent.plant.staleness),
                design=design_figures(system.timing, agent.name),
            )
            for agent in system.agents
        },
        plants={
            name: PlantFacts(model=info.name, guid=info.guid, sha256=info.sha256, tool=info.tool)
            for name, info in ((name, plant.info) for name, plant in system.plants.items())
        },
        units=units,
        scenario=scenario,
        traffic=[message.name for message in bus.spec.traffic] if bus else [],
    )


def design_figures(timing: Timing, agent: str) -> dict[str, float | None]:
    """What `cosim design` prints of one agent. A trigger other than the paper's has no bounds."""
    design = timing.designs.get(agent)
    ticks = {
        "tau_max": design.tau_max if design else None,
        "tau_mad": design.tau_mad if design else None,
        "tau_miet": design.tau_miet if design else None,
        "tau_masp": timing.tau_masp[agent],
        "delay_room": timing.delay_room(agent),
    }
    if bus := timing.bus:
        sender = bus.by_name[agent]
        ticks |= {"worst_delay": timing.worst_delays[agent], "frame_time": sender.duration}
        room = ticks["delay_room"]
        ticks["link_delay"] = None if room is None else room - timing.needs.limits[agent]
    figures: dict[str, float | None] = {
        name: None if value is None else to_seconds(value) for name, value in ticks.items()
    }
    figures["receivers"] = timing.scenario.receiver_count(agent)
    if bus:
        figures["bytes"] = sender.bytes
        if isinstance(bus.spec, CanSpec):
            figures["identifier"] = sender.identifier
    if design and isinstance(design.spec, ConsensusTrigger):
        figures["gamma"], figures["c"] = consensus_constants(design.spec, design.receivers)
    elif design:
        figures["gamma"], figures["mu"] = design.gammas[0], design.mu
    return figures


def parse_manifest(document: Any, source: Path) -> Manifest:
    found = document.get("format_version") if isinstance(document, dict) else None
    check_version(found, source)
    try:
        return Manifest.model_validate(document)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise damaged(source, f"its description is wrong at '{place}'") from None


def check_version(found: Any, source: Path) -> None:
    if not isinstance(found, int):
        raise InputError("is not a result of cosim", "Give the folder of a run.", file=source)
    if found > FORMAT_VERSION:
        raise InputError(
            f"has result format {found}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade petc-master.",
            file=source,
        )


def damaged(source: Path, cause: object) -> InputError:
    return InputError(f"is damaged: {cause}", "Restore it, or run the scenario again.", file=source)
