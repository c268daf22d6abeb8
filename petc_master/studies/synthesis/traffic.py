"""Search, by simulation, for the tuning that sends least while the error stays within a bound."""

import math
from dataclasses import dataclass, replace
from functools import cache

from petc_master.closed_loop.wording import rounded
from petc_master.errors import InputError
from petc_master.results.analysis.performance import measure
from petc_master.runner import RunOptions, run
from petc_master.studies.synthesis.document import Draft
from petc_master.studies.synthesis.fitting import Fitted, Triggers, tuned, usual_triggers
from petc_master.studies.synthesis.needs import delays_on_bus, needed_tau_mad
from petc_master.studies.synthesis.prover import Prover
from petc_master.studies.synthesis.tuning import retuned
from petc_master.ticks import to_seconds

SEEDS, _PASSES = 3, 2


@dataclass(frozen=True)
class _Choice:
    """None leaves a key as it was fitted."""

    kappa_factor: float | None = None
    epsilon: float | None = None
    miet_share: float | None = None  # of the longest τ_MIET
    decay: float | None = None


_VALUES = {
    "miet_share": (1.0, 0.75, 0.5, 0.3),
    "epsilon": (0.1, 0.3, 0.5, 0.7, 0.9, 1.0),
    "kappa_factor": (0.25, 1.0, 4.0, 16.0),
    "decay": (0.005, 0.05, 0.5, 2.0, 10.0),
}


def least_traffic(draft: Draft, prover: Prover, fitted: Fitted, max_error: float) -> Fitted:
    """One key at a time. Every candidate has a proof, and fits the clocks and delays."""
    search = _Search(draft, prover, fitted)

    def rank(choice: _Choice) -> tuple[float, float]:
        transmissions, error = search.figures(choice)
        return max(error, max_error), transmissions

    best = first = _Choice()
    has_kappa = fitted.proof.solved.kappa and fitted.proof.problem.settings.kappa is None
    for key in [key for key in _VALUES if key != "kappa_factor" or has_kappa] * _PASSES:
        best = min([best, *(replace(best, **{key: value}) for value in _VALUES[key])], key=rank)
    transmissions, error = search.figures(best)
    if not error <= max_error:
        raise InputError(
            f"no tuning that was tried keeps the integrated error within {max_error:g}"
            + (f"; the least is {error:.4g}" if error < math.inf else "; no run came to its end"),
            "Allow more, or change the control laws.",
            key="synthesis.max_error",
        )
    found, before = search.candidate(best), search.figures(first)
    assert found
    draft.set_for_agents("trigger", found.triggers)
    note = (
        f"the tuning was searched for least traffic over {SEEDS} seeds: {transmissions:,.0f} "
        f"transmissions at an integrated error of at most {error:.4g}, where it was "
        f"{before[0]:,.0f} at {before[1]:.4g}"
    )
    return replace(found, notes=[*fitted.notes, note])


class _Search:
    def __init__(self, draft: Draft, prover: Prover, fitted: Fitted) -> None:
        self._draft, self._prover, self._fitted = draft, prover, fitted
        timing = draft.timing(fitted.triggers)
        self._rooms = dict.fromkeys(timing.designs, 0)
        for channel in timing.channels:
            sender, total = (
                channel.link.sender,
                channel.longest_delay + timing.tau_masp[channel.link.receiver],
            )
            self._rooms[sender] = max(self._rooms[sender], total)
        self.figures, self._with_kappa = cache(self._simulated), cache(self._solved_anew)

    def candidate(self, choice: _Choice) -> Fitted | None:
        fitted = self._fitted
        base = self._with_kappa(choice.kappa_factor) if choice.kappa_factor else fitted
        if base is None:
            return None
        triggers: Triggers = {name: dict(each) for name, each in base.triggers.items()}
        if choice.epsilon:
            timing = self._draft.timing(triggers)
            for name, need in needed_tau_mad(timing, delays_on_bus(timing)[0]).items():
                # An "auto" delay keeps its room, or a shorter one would pass for a gain.
                tau_mad, gap = map(
                    to_seconds, (max(need, self._rooms[name]), timing.tau_masp[name])
                )
                if not (found := retuned(triggers[name], tau_mad, gap, choice.epsilon)):
                    return None
                triggers[name] = found
        for trigger in triggers.values() if choice.decay else ():
            trigger["decay"] = choice.decay
        for name, design in (
            self._draft.timing(triggers).designs.items() if choice.miet_share else ()
        ):
            longest = to_seconds(max(design.tau_max - design.tau_masp, 1))
            triggers[name]["tau_miet"] = rounded(longest * (choice.miet_share or 1), 3, math.floor)
        return None if self._draft.timing(triggers).violations else replace(base, triggers=triggers)

    def _solved_anew(self, kappa_factor: float) -> Fitted | None:
        fitted = self._fitted
        effort = replace(fitted.effort, kappa_factor=kappa_factor)
        try:
            proof = self._prover.prove(effort)
        except InputError:
            return None
        triggers = tuned(self._draft, usual_triggers(self._draft.original, proof))
        is_as_good = proof.covers_the_run >= fitted.proof.covers_the_run
        is_as_good &= proof.scope == fitted.proof.scope
        return Fitted(proof, effort, triggers, []) if triggers and is_as_good else None

    def _simulated(self, choice: _Choice) -> tuple[float, float]:
        """The mean of the transmissions, and the largest integrated error."""
        if (found := self.candidate(choice)) is None:
            return math.inf, math.inf
        scenario, counts, errors = self._draft.timing(found.triggers).scenario, [], []
        for seed in range(scenario.spec.seed, scenario.spec.seed + SEEDS):
            seeded = replace(scenario, spec=scenario.spec.model_copy(update={"seed": seed}))
            record, failure = run(seeded, RunOptions())
            error = None if failure else measure(record.history).integrated_error
            counts.append(record.summary["transmissions"])
            errors.append(math.inf if error is None else error)
        return sum(counts) / SEEDS, max(errors)
