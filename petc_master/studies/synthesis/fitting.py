"""Fit the design to the scenario's clocks and delays; only where none fits, those to the design."""

from collections.abc import Iterator
from dataclasses import dataclass

from petc_master.closed_loop.wording import rounded
from petc_master.engine.timing import Timing
from petc_master.etm.design import violations
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario
from petc_master.studies.synthesis.certificate import constants
from petc_master.studies.synthesis.document import Draft
from petc_master.studies.synthesis.needs import delays_on_bus, needed_tau_mad
from petc_master.studies.synthesis.problem import Effort
from petc_master.studies.synthesis.prover import Proof, Prover, slack_of
from petc_master.studies.synthesis.shortening import shorten
from petc_master.studies.synthesis.tuning import longest_tau_mad, retuned, usual_tuning
from petc_master.text import listed
from petc_master.ticks import to_seconds, to_ticks

Triggers = dict[str, Table]
_TIMES = ("tau_masp", "tau_miet", "tau_mad")
_MOST_ROUNDS = 5
# Of the longest τ_MAD. Beyond it, τ_max falls fast.
_PART_WAY = 0.7


@dataclass(frozen=True)
class Fitted:
    proof: Proof
    effort: Effort
    triggers: Triggers
    notes: list[str]


def fit(draft: Draft, prover: Prover) -> Fitted:
    """The draft gets the triggers, and any clocks and delays that had to be shortened."""
    scenario, effort = draft.original, Effort()
    proof = first = prover.prove(effort)
    usual = usual_triggers(scenario, proof)
    triggers, notes = tuned(draft, usual), []
    longest = min(map(longest_tau_mad, usual.values())) if not triggers else 0.0
    # The strongest comes first: if that does not fit, no other needs a try.
    for trial in () if triggers else _efforts(draft, usual, first):
        found = prover.prove(trial)
        start = usual_triggers(scenario, found)
        longest = max(longest, min(map(longest_tau_mad, start.values())))
        if found.scope != first.scope or not (fitting := tuned(draft, start)):
            break
        proof, effort, usual, triggers = found, trial, start, fitting
    if not triggers:
        triggers = _tuned_part_way(draft, usual)
        notes = shorten(draft, draft.timing(triggers))
        notes[-1:] = [
            f"{each}; no tuning gives a τ_MAD above {longest:.3g} s" for each in notes[-1:]
        ]
        if notes and (problem := proof.problem).rho > problem.pace**2:
            notes.append(f"a rho below {problem.pace**2:.1g} would allow longer times")
    if changed := [name for name in usual if usual[name] != triggers[name]]:
        notes.insert(0, f"λ, ε and φ of {listed(changed)} were searched to fit the network")
    if proof.solved.kappa < first.solved.kappa:
        notes.insert(0, f"κ gave way from {first.solved.kappa:g} to {proof.solved.kappa:g}")
    triggers, dropped = _with_users_times(draft, triggers)
    return Fitted(proof, effort, triggers, notes + dropped)


def usual_triggers(scenario: Scenario, proof: Proof) -> Triggers:
    """Without the times that the user has fixed."""
    triggers, slack = constants(proof), slack_of(scenario, proof.problem.rho)
    for name, trigger in triggers.items():
        kept = usual_tuning(scenario.spec.agents[name].trigger, trigger["mu"])
        trigger |= {key: value for key, value in kept.items() if key not in _TIMES}
        trigger |= {"slack": slack[name]} if slack[name] else {}
    return triggers


def tuned(draft: Draft, usual: Triggers) -> Triggers | None:
    """Those that do not fit are tuned anew. A bus's delays follow the tuning, hence rounds."""
    triggers = usual
    for _ in range(_MOST_ROUNDS):
        if not (timing := draft.timing(triggers)).violations:
            return triggers
        on_bus, is_overloaded = delays_on_bus(timing)
        new = {}
        for name, needed in needed_tau_mad(timing, on_bus).items():
            design, gap = timing.designs[name], timing.tau_masp[name]
            if is_overloaded or needed > design.tau_mad or violations(design, gap):
                if not (found := retuned(usual[name], to_seconds(needed), to_seconds(gap))):
                    return None
                new[name] = found
        if triggers == (triggers := triggers | new):
            break
    return None


def _efforts(draft: Draft, usual: Triggers, first: Proof) -> Iterator[Effort]:
    """γ²/μ goes with the inverse square of the times, so that weighs each agent's need."""
    timing = draft.timing(usual)
    needs = needed_tau_mad(timing, delays_on_bus(timing)[0])
    needs = {name: max(need, timing.tau_masp[name] // 3) for name, need in needs.items()}
    weights = {
        n: max(rounded((need / max(needs.values())) ** 2, 2), 0.01) for n, need in needs.items()
    }
    weights = weights if len(set(weights.values())) > 1 else {}
    settings = first.problem.settings
    has_kappa = first.solved.kappa and settings.kappa is None
    has_room = first.problem.loop.signals and not settings.l2_gain
    if has_kappa or has_room:
        yield Effort(0.0, 1.02, weights)
        yield Effort(0.25, 1.1, weights)
    if weights:
        yield Effort(weights=weights)


def _tuned_part_way(draft: Draft, usual: Triggers) -> Triggers:
    """Where no tuning fits, one that leaves less to shorten. A bus's delay cannot be shortened."""
    timing, triggers = draft.timing(usual), dict(usual)
    on_bus = delays_on_bus(timing)[0]
    for name, needed in needed_tau_mad(timing, on_bus).items():
        trigger, gap = usual[name], timing.tau_masp[name]
        epsilon = trigger.get("epsilon", 0.5) if "h_lower" in trigger else 1.0
        fair = to_ticks(_PART_WAY * longest_tau_mad(trigger) * epsilon**0.5)
        delay = on_bus.get(name, 0)
        for wanted in (min(needed, max(fair, int(factor * delay))) for factor in (2, 1.3, 1.05)):
            times = to_seconds(wanted), to_seconds(min(gap, wanted - delay))
            if wanted > timing.designs[name].tau_mad_bound and (found := retuned(trigger, *times)):
                triggers[name] = found
                break
    return triggers


def _with_users_times(draft: Draft, triggers: Triggers) -> tuple[Triggers, list[str]]:
    """A time that the user fixed stays where the clocks and delays leave room for it."""
    agents, notes = draft.original.spec.agents, []
    for key in _TIMES:
        wanted = {n: time for n in agents if (time := getattr(agents[n].trigger, key, None))}
        kept = dict(wanted)
        while kept:
            trial = triggers | {name: triggers[name] | {key: time} for name, time in kept.items()}
            if not (timing := draft.timing(trial)).violations:
                triggers = trial
                break
            culprits = _culprits(timing, key) & kept.keys() or kept.keys()
            kept = {name: time for name, time in kept.items() if name not in culprits}
        if dropped := [name for name in wanted if name not in kept]:
            notes.append(f"{key} of {listed(dropped)} did not fit, and is now the default")
    draft.set_for_agents("trigger", triggers)
    return triggers, notes


def _culprits(timing: Timing, key: str) -> set[str]:
    designs = timing.designs
    found = {n for n, each in designs.items() if violations(each, timing.clocks[n].longest_gap)}
    for channel in timing.channels:
        sender, receiver = channel.link.sender, channel.link.receiver
        if channel.needed_room + timing.tau_masp[receiver] > designs[sender].tau_mad:
            found.add(receiver if key == "tau_masp" else sender)
    return found
