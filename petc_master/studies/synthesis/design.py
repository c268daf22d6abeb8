"""From a scenario to one that has trigger constants, timing that fits them, and a proof."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from petc_master.closed_loop.loop import Loop, linearised_loop
from petc_master.closed_loop.parts import Parts, open_parts
from petc_master.closed_loop.probes import DECADES, PROBES
from petc_master.closed_loop.wording import listed, rounded
from petc_master.engine.timing import Timing, plan_timing
from petc_master.errors import InputError, import_extra
from petc_master.etm.design import shown
from petc_master.plants.coupling.extrapolation import grid_rule
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import PaperTrigger
from petc_master.studies.synthesis.certificate import Certificate, find_certificate
from petc_master.studies.synthesis.document import Draft
from petc_master.studies.synthesis.fitting import fit, tuning
from petc_master.text import printable
from petc_master.ticks import to_seconds

Scope = Literal["global", "local"]


@dataclass(frozen=True)
class Synthesis:
    draft: Draft
    timing: Timing  # of the new scenario
    certificate: Certificate
    scope: Scope
    basis: str
    notes: list[str]

    def toml(self, folder: Path) -> str:
        """The new scenario, for a file in that folder."""
        lines = textwrap.wrap(
            f"Synthesised by cosim design. {self.scope.title()}: {self.basis}.", 98
        )
        lines.append("The longest sampling gap, and the longest delay of its packets, by agent:")
        for name, design in self.timing.designs.items():
            room = self.timing.delay_room(name)
            delay = "it sends none" if room is None else f"{shown(room)} s"
            lines.append(f"  {name}: {shown(design.tau_masp)} s, {delay}")
        return "".join(f"# {printable(line)}\n" for line in lines) + self.draft.text(folder)


def synthesise(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Synthesis:
    draft = Draft(source, overrides or {})
    scenario = draft.original
    import_extra("cvxpy", "design", "--synthesize")
    with scenario.blame():
        if not scenario.spec.agents:
            raise InputError("has no agent to design for", "Add a table such as [agents.a1].")
        with open_parts(scenario) as parts:
            loop = linearised_loop(parts)
        certificate = find_certificate(scenario, loop)
        triggers = {}
        for name, constants in certificate.constants.items():
            kept = tuning(scenario.spec.agents[name].trigger, float(constants["mu"]))
            triggers[name] = {"kind": "dynamic", **constants, **kept}
        notes = [*fit(draft, triggers), *_notes(scenario, loop, certificate)]
    scope, basis = _scope(parts, loop, certificate)
    if count := len(loop.states) - certificate.inequality.order:
        states = listed(map(str, certificate.left_out))
        basis += (
            f". It leaves out {count} mode(s) of {states}, which neither z nor an output's rate "
            "sees; they need not settle"
        )

    document = draft.document
    document.setdefault("coupling", {"step": _grid_step(plan_timing(draft.scenario()))})
    document["performance"] = {"z": loop.z_texts}
    proof: dict[str, Any] = {"fingerprint": "", "scope": scope}
    if start_values := parts.start_values():
        proof["start_values"] = start_values
    supply = {"supply": certificate.supply} if certificate.supply else {}
    document["certificate"] = {"V": certificate.v, **supply, "proof": proof}
    proof["fingerprint"] = fingerprint(draft.scenario(), scope)
    return Synthesis(draft, plan_timing(draft.scenario()), certificate, scope, basis, notes)


def _scope(parts: Parts, loop: Loop, certificate: Certificate) -> tuple[Scope, str]:
    doubts = []
    if plants := [name for name, part in parts.plants.items() if not part.is_linear]:
        doubts.append(f"the plant of {listed(plants)}")
    if laws := [name for name, each in parts.laws.items() if not each.is_linear]:
        doubts.append(f"the control law of {listed(laws)}")
    if not loop.z_is_linear:
        doubts.append("z")
    if doubts:
        point = zip(loop.states, loop.at_rest.round(9), strict=True)
        moved = [f"{state} = {value:.6g}" for state, value in point if value]
        where = f"the equilibrium with {listed(moved)}" if moved else "the origin"
        if certificate.inequality.order < len(loop.states):
            where += ", and to first order in the modes that V leaves out"
        return "local", f"it holds only near {where}. Not known to be linear: {'; '.join(doubts)}"
    if probed := [name for name, part in parts.plants.items() if not part.structure]:
        return "global", (
            f"provided that the FMU of {listed(probed)} is linear. It was so at {PROBES} points of "
            f"sizes from 1e-{DECADES} to 1e{DECADES}, which is evidence and no proof"
        )
    return "global", "the plants' equations and the control laws are linear"


def _notes(scenario: Scenario, loop: Loop, certificate: Certificate) -> Iterator[str]:
    agents, links = scenario.spec.agents, scenario.links
    if others := [name for name in agents if not isinstance(agents[name].trigger, PaperTrigger)]:
        yield f"the trigger of {listed(others)} is replaced by the dynamic one"
    if scenario.spec.certificate and not scenario.spec.certificate.proof:
        yield "the scenario's own [certificate] is replaced"
    constants = certificate.constants
    if unfed := [name for name in agents if not constants[name].keys() & {"h_lower", "varsigma"}]:
        yield f"nothing feeds η of {listed(unfed)}, which costs more transmissions"
    if loop.signals and certificate.l2_gain is None:
        yield (
            'with initial_estimates = "zero" the loop never starts at rest, so no L2 gain is '
            "claimed; ∫|z|² can exceed what the signals account for by U(0)/ρ"
        )
    elif loop.signals and loop.z_at_rest.any():
        yield "z is not 0 at the equilibrium, and the gain is that of its distance from there"
    if not loop.signals and scenario.spec.synthesis and scenario.spec.synthesis.l2_gain:
        yield "l2_gain has no effect, since the scenario has no signals"
    outside = {
        "lost packets": any(link.loss or link.outages for link in links),
        "measurement noise": any(any(agent.noise.values()) for agent in agents.values()),
        "clock drift": any(getattr(agent.clock, "drift", 0) for agent in agents.values()),
    }
    if any(outside.values()):
        yield f"outside the proof: {listed(what for what, found in outside.items() if found)}"


def _grid_step(timing: Timing) -> float:
    """Fine enough to watch U. Signals keep the grid that they have without [coupling]."""
    step = min(design.tau_max for design in timing.designs.values()) // 10
    if timing.scenario.signals():
        step = min(step, grid_rule(None, 0, 0).first_step)
    return rounded(to_seconds(step), 1, math.floor)
