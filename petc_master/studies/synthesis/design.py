"""From a scenario to one that has trigger constants, timing that fits them, and a proof."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from petc_master.checker.findings import confirm
from petc_master.closed_loop.parts import open_parts
from petc_master.closed_loop.wording import rounded
from petc_master.engine.timing import Timing, plan_timing
from petc_master.errors import InputError
from petc_master.etm.design import shown
from petc_master.plants.coupling.extrapolation import grid_rule
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.results.sources import Source, open_scenario
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario, Synthesised
from petc_master.scenario.synthesis import Scope
from petc_master.studies.synthesis.certificate import Wording
from petc_master.studies.synthesis.document import Draft
from petc_master.studies.synthesis.fitting import fit
from petc_master.studies.synthesis.program import cvxpy
from petc_master.studies.synthesis.prover import Proof, Prover
from petc_master.studies.synthesis.remarks import basis_of, doubt_about_run, l2_gain_of, notes_on
from petc_master.text import printable
from petc_master.ticks import to_seconds

_MOST_AGENTS_LISTED = 30


@dataclass(frozen=True)
class Synthesis:
    timing: Timing  # of the new scenario
    proof: Proof
    l2_gain: float | None
    basis: str
    notes: list[str]

    @property
    def scope(self) -> Scope:
        return self.proof.scope

    @property
    def scenario(self) -> Scenario:
        doubt = doubt_about_run(self.proof)
        figures = self.l2_gain, self.proof.solved.kappa
        found = Synthesised(self.scope, self.basis, *figures, self.notes, doubt, self._heading())
        return replace(self.timing.scenario, synthesised=found)

    def _heading(self) -> str:
        lines = textwrap.wrap(
            f"Synthesised by cosim design. {self.scope.title()}: {self.basis}.", 98
        )
        if len(designs := self.timing.designs) <= _MOST_AGENTS_LISTED:
            lines.append(
                "The longest sampling gap, and the longest delay of its packets, by agent:"
            )
            for name, design in designs.items():
                room = self.timing.delay_room(name)
                delay = "it sends none" if room is None else f"{shown(room)} s"
                lines.append(f"  {name}: {shown(design.tau_masp)} s, {delay}")
        return "".join(f"# {printable(line)}\n" for line in lines)


def synthesise(source: Source, overrides: Mapping[str, Any] | None = None) -> Synthesis:
    draft = Draft(open_scenario(source, overrides))
    scenario, document = draft.original, draft.document
    cvxpy()
    with scenario.blame():
        if not scenario.spec.agents:
            raise InputError("has no agent to design for", "Add a table such as [agents.a1].")
        document.pop("certificate", None)
        with open_parts(scenario) as parts:
            prover = Prover(parts)
            start_values = parts.start_values()
        fitted = fit(draft, prover)
        if "coupling" not in document:
            document["coupling"] = {"step": _grid_step(plan_timing(draft.scenario()))}
        document["performance"] = {"z": fitted.proof.problem.loop.z_texts}
        if max_error := fitted.proof.problem.settings.max_error:
            from petc_master.studies.synthesis.traffic import least_traffic

            fitted = least_traffic(draft, prover, fitted, max_error)
        proof, wording = fitted.proof, Wording(scenario, fitted.proof)
        if proof.scope != "local" or prover.is_uniform:
            record: Table = {"fingerprint": "", "scope": proof.scope}
            record["rho"] = proof.problem.rho
            record |= {"start_time": start} if (start := scenario.spec.start_time) else {}
            extras = {"start_values": start_values, "assumed": prover.assumed(proof)}
            record |= {key: names for key, names in extras.items() if names}
            document["certificate"] = wording.certificate() | {"proof": record}
            record["fingerprint"] = fingerprint(draft.scenario(), proof.scope)
        confirm(designed := draft.scenario())
    return Synthesis(
        plan_timing(designed),
        proof,
        l2_gain_of(scenario, proof),
        basis_of(prover, proof, wording),
        [*fitted.notes, *notes_on(scenario, proof)],
    )


def _grid_step(timing: Timing) -> float:
    """Fine enough to watch U. Signals keep the grid that they have without [coupling]."""
    step = min(design.tau_max for design in timing.designs.values()) // 10
    if timing.scenario.signals():
        step = min(step, grid_rule(None, 0, 0).first_step)
    return rounded(to_seconds(max(step, 1)), 1, math.floor)
