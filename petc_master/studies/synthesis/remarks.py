"""What a synthesised design claims and rests on, in words."""

import math
from collections.abc import Iterator

import numpy as np

from petc_master.closed_loop.probes import DECADES, PROBES
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import PaperTrigger
from petc_master.studies.synthesis.certificate import Wording, constants
from petc_master.studies.synthesis.problem import USUAL_RHO
from petc_master.studies.synthesis.prover import Proof, Prover, slack_of
from petc_master.text import listed


def l2_gain_of(scenario: Scenario, proof: Proof) -> float | None:
    """With estimates of 0 where the outputs rest elsewhere, U(0) is not 0 and no gain holds."""
    loop, is_exact = proof.problem.loop, scenario.spec.initial_estimates == "exact"
    can_rest = is_exact or not any(agent.held_at_rest.any() for agent in loop.agents.values())
    has_slack = any(slack_of(scenario, proof.problem.rho).values())
    return proof.solved.gain if loop.signals and can_rest and not has_slack else None


def basis_of(prover: Prover, proof: Proof, wording: Wording) -> str:
    loop, unseen = proof.problem.loop, proof.problem.modes.unseen
    left_out = listed(str(loop.states[k]) for k in np.flatnonzero(unseen.any(axis=1)))
    if proof.scope == "local" and not prover.is_uniform:
        return (
            f"it is for the linearised loop only, and nothing is claimed of the real one. "
            f"Neither z nor an output's rate sees {unseen.shape[1]} mode(s) of {left_out}, so they "
            "need not return to where the loop was linearised, and its slopes change with them. "
            "For a proof, model the plants in coordinates that leave those modes out"
        )
    basis = (
        _local(prover, proof) if proof.scope == "local" else _beyond_local(prover, proof, wording)
    )
    if unseen.size:
        basis += (
            f". It leaves out {unseen.shape[1]} mode(s) of {left_out}, which neither z nor an "
            "output's rate sees; they need not settle"
        )
    return basis


def _local(prover: Prover, proof: Proof) -> str:
    loop = proof.problem.loop
    point = zip(loop.states, loop.at_rest.round(9), strict=True)
    moved = [f"{state} = {value:.6g}" for state, value in point if value]
    where = f"the equilibrium with {listed(moved)}" if moved else "the origin"
    if proof.problem.modes.unseen.size:
        where += ", and to first order in the modes that V leaves out"
    advice = "; state them in [[synthesis.bounds]]" if "FMU" in proof.obstacle else ""
    return (
        f"it holds only near {where}. Not known to be linear: {'; '.join(prover.doubts)}. "
        f"It goes no further because {proof.obstacle}{advice}"
    )


def _beyond_local(prover: Prover, proof: Proof, wording: Wording) -> str:
    plants, doubts = prover.parts.plants, " and ".join(prover.doubts)
    probed = [name for name, part in plants.items() if part.is_linear and not part.structure]
    claims = []
    if region := proof.region:
        limits = [
            f"{each['min']:.6g} ≤ {each['of']} ≤ {each['max']:.6g}" for each in wording.limits()
        ]
        claims.append(
            f"it holds within {listed(limits, 12)}, where the nonlinear terms of {doubts} are "
            f"bounded. A run stays there if its U at the start and all that is supplied come to at "
            f"most {region.level:g}; this scenario's come to about {region.needed:.3g}"
        )
    elif doubts:
        claims.append(f"the nonlinear terms of {doubts} keep their bounds everywhere")
    elif not probed:
        claims.append("the plants' equations and the control laws are linear")
    if assumed := prover.assumed(proof):
        claims.append(f"the bounds stated for {listed(assumed)} are assumed, not shown")
    if probed:
        claims.append(
            f"provided that the FMU of {listed(probed)} is linear. It was so at {PROBES} points of "
            f"sizes from 1e-{DECADES} to 1e{DECADES}, which is evidence and no proof"
        )
    return "; ".join(claims)


def doubt_about_run(proof: Proof) -> str:
    """Why a run of the scenario will hardly be proved, although its design is; else empty."""
    if jumping := proof.problem.loop.jumping:
        return (
            f"{listed(map(str, jumping))} follows a control input directly, and gets each jump "
            "late over its connection on any grid. Put the two plants into one model"
        )
    is_covered = proof.scope == "local" or proof.covers_the_run
    cause = f"; further out, {proof.obstacle}" * bool(proof.obstacle)
    return "" if is_covered else f"no region was found that holds this start and supply{cause}"


def notes_on(scenario: Scenario, proof: Proof) -> Iterator[str]:
    agents, links, loop = scenario.spec.agents, scenario.links, proof.problem.loop
    settings, rho = proof.problem.settings, proof.problem.rho
    slack = sum(slack_of(scenario, rho).values())
    if not settings.rho and rho != USUAL_RHO:
        yield f"rho is {rho:g}, for the loop's time scale of about {1 / proof.problem.pace:.2g} s"
    if others := [name for name in agents if not isinstance(agents[name].trigger, PaperTrigger)]:
        yield f"the trigger of {listed(others)} is replaced by the dynamic one"
    if scenario.spec.certificate and not scenario.spec.certificate.proof:
        yield "the scenario's own [certificate] is replaced"
    fed = {"h_lower", "varsigma"}
    if not slack and (
        unfed := [n for n, each in constants(proof).items() if not each.keys() & fed]
    ):
        yield f"nothing feeds η of {listed(unfed)}, which costs more transmissions"
    if slack and proof.scope != "global":
        yield (
            "with slack, z need not reach 0, and only a global proof bounds it in the long run: "
            "given time, the slack can carry the loop out of where this one holds"
        )
    elif slack:
        added = f", beyond {proof.solved.gain:g} times that of the signals" * bool(loop.signals)
        yield (
            "with slack, z need not reach 0: in the long run its root mean square is at most "
            f"{math.sqrt(slack / rho):.3g}{added}"
        )
    elif loop.signals and l2_gain_of(scenario, proof) is None:
        yield (
            'with initial_estimates = "zero" the loop never starts at rest, so no L2 gain is '
            "claimed; ∫|z|² can exceed what the signals account for by U(0)/ρ"
        )
    for k in np.flatnonzero(loop.z_at_rest)[:1]:
        yield (
            f"z is not 0 at rest, where {loop.z_texts[k]} = {loop.z_at_rest[k]:.6g}. The proof is "
            "of its distance from there, but a sweep's errors are of z as it stands"
        )
    if not loop.signals and settings.l2_gain:
        yield "l2_gain has no effect, since the scenario has no signals"
    outside = {
        "lost packets": any(link.loss or link.outages for link in links),
        "measurement noise": any(any(agent.noise.values()) for agent in agents.values()),
        "clock drift": any(getattr(agent.clock, "drift", 0) for agent in agents.values()),
    }
    if any(outside.values()):
        yield f"outside the proof: {listed(what for what, found in outside.items() if found)}"
