"""The level that a scenario's own proof allows, before any plant is run."""

import math
from typing import Literal

from petc_master.checker.findings import blame_for, findings_on
from petc_master.errors import CosimError, InputError
from petc_master.locations import shipped_models
from petc_master.results.guarantee.consensus import not_the_consensus_case
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.scenario.model import Scenario
from petc_master.scenario.synthesis import ProofSpec
from petc_master.scenario.triggers import ConsensusTrigger, Tuning

Level = Literal["proved", "timing only", "none"]
_rechecked: dict[str, str] = {}  # by fingerprint, for the runs of a sweep


def level_of(scenario: Scenario) -> tuple[Level, str]:
    """With what it rests on."""
    triggers = {name: agent.trigger for name, agent in scenario.spec.agents.items()}
    consensus = {name: t for name, t in triggers.items() if isinstance(t, ConsensusTrigger)}
    if not triggers:
        return "none", "there is no agent"
    if len(consensus) < len(triggers):
        return _level_of_synthesis(scenario)
    # alpha only adds a margin to its own agent's γ², so each may have another.
    if len({(each.a, each.delta) for each in consensus.values()}) > 1:
        return "timing only", "the consensus proof needs the same a and delta for every agent"
    if obstacle := not_the_consensus_case(scenario):
        return "timing only", f"the consensus proof does not apply: {obstacle}"
    # The paper's supply rate is −Σ δ·(1 − a·N)·z², with z = L·y.
    weight = min(t.delta * (1 - t.a * scenario.receiver_count(n)) for n, t in consensus.items())
    basis = "integrators under the consensus law on a connected graph"
    return "proved", basis + _with_slack(scenario, "|L·y|", weight)


def _level_of_synthesis(scenario: Scenario) -> tuple[Level, str]:
    certificate = scenario.spec.certificate
    if not (certificate and (proof := certificate.proof)):
        return "timing only", "cosim has not checked that γ, μ and L fit these plants and laws"
    if proof.fingerprint != fingerprint(scenario, proof.scope):
        return "timing only", "the scenario has changed since its design was synthesised"
    if proof.start_time != scenario.spec.start_time and (doubt := _other_start(scenario, proof)):
        return "timing only", f"its proof is for a start at {proof.start_time:g} s, and {doubt}"
    if proof.scope == "local":
        return (
            "timing only",
            "the synthesised design holds for the linearised plants, so only locally",
        )
    if proof.rho is None and (fault := _fault_in_early_proof(scenario, proof)):
        return "timing only", f"its proof, from an earlier release, is false: {fault}"
    try:
        findings = findings_on(scenario)
    except CosimError as error:
        return "timing only", f"its proof cannot be checked: {getattr(error, 'problem', error)}"
    if findings.fault:
        return "timing only", f"its proof is false, and {blame_for(proof)}: {findings.fault}"
    basis = "a design synthesised for these plants and control laws"
    if proof.scope == "regional":
        basis += ", within its region"
    if proof.assumed:
        names = ", ".join(proof.assumed[:6]) + ", …" * (len(proof.assumed) > 6)
        basis += f"; the bounds stated for {names} were assumed, not shown"
    if any(
        not (each.model or "").endswith(".mo") and each.model not in shipped_models()
        for name, each in scenario.spec.plants.items()
        if name not in proof.assumed
    ):
        basis += "; an FMU's linearity was probed, not shown"
    if findings.long_run_fault:
        return "proved", f"{basis}; nothing is claimed beyond this run: {findings.long_run_fault}"
    # The proof outlasts a change of [performance], but its figure is not one for the new z.
    size = "the distance from rest of the z that it was synthesised for"
    return "proved", basis + _with_slack(scenario, size, proof.rho)


def _with_slack(scenario: Scenario, size: str, weight: float | None) -> str:
    """U' ≤ Σ slack − weight·size², and U cannot fall below 0."""
    triggers = (agent.trigger for agent in scenario.spec.agents.values())
    if not (slack := sum(each.slack for each in triggers if isinstance(each, Tuning))):
        return ""
    if (certificate := scenario.spec.certificate) and certificate.proof and certificate.region:
        return (
            f"; with slack, U can rise by {slack:.3g} a second until it passes the region's level, "
            "so nothing is claimed beyond the stop time"
        )
    if not weight or weight < 0:
        return "; with slack, the loop settles only to within a distance that grows as its root"
    beyond = ", beyond what the signals cause" * bool(scenario.signals())
    return (
        f"; with slack, {size} need not reach 0: its root mean square in the long run is at most "
        f"{math.sqrt(slack / weight):.3g}{beyond}"
    )


def _other_start(scenario: Scenario, proof: ProofSpec) -> str:
    from petc_master.closed_loop.parts import resting_on_start_time

    if (key := f"{proof.fingerprint} from {scenario.start}") not in _rechecked:
        try:
            names = ", ".join(resting_on_start_time(scenario, proof.start_time)[:6])
            _rechecked[key] = f"the equations of {names} depend on when they start" * bool(names)
        except InputError as error:
            _rechecked[key] = error.problem
    return _rechecked[key]


def _fault_in_early_proof(scenario: Scenario, proof: ProofSpec) -> str:
    """Such a proof could overlook a growing mode, or take atan2 for linear."""
    from petc_master.closed_loop.loop import closed_loop
    from petc_master.closed_loop.modes import stable_modes
    from petc_master.closed_loop.operating_point import IdealLoop
    from petc_master.closed_loop.parts import open_parts

    if proof.fingerprint not in _rechecked:
        try:
            with open_parts(scenario) as parts:
                fault = f"{parts.doubts[0]} is not linear" if parts.doubts else ""
                ideal = IdealLoop(parts)
                stable_modes(closed_loop(ideal, ideal.operating_point()))
        except InputError as error:
            fault = error.problem
        _rechecked[proof.fingerprint] = fault
    return _rechecked[proof.fingerprint]
