"""Run every check on one result, or on the consensus case over several seeds."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from petc_master.errors import RunInterruptedError
from petc_master.locations import shipped_scenarios
from petc_master.results.analysis.window import Window, windows
from petc_master.results.record import Record
from petc_master.runner import RunOptions, run
from petc_master.scenario.loading import load_file
from petc_master.studies.validation import laws, medium, timing, trigger, values
from petc_master.studies.validation.base import Check, Finding, failed
from petc_master.studies.validation.whole import IsWhole, agree

_OF_EACH_ROW: dict[str, type[Check]] = {
    "sampling gaps": timing.SamplingGaps,
    "transmissions fall on samples": timing.TransmissionsOnSamples,
    "updates fall on samples": timing.UpdatesOnSamples,
    "total delay ≤ τ_MAD": timing.TotalDelay,
    "inter-event times ≥ τ_MIET": timing.InterEventTimes,
    "η ≥ 0": laws.EtaIsNotNegative,
    "η and decisions follow the trigger": trigger.TriggerLaw,
    "inputs follow the control laws": laws.ControlLaws,
    "consensus": values.Consensus,
}
_OF_A_MEDIUM: dict[str, type[Check]] = {
    "frames follow the medium's rules": medium.Arbitration,
    "arrivals follow the frames": medium.ArrivalsFollowFrames,
    "frame delay ≤ worst delay": medium.FrameDelays,
}
_WHOLE, _AGREE = "the result is whole", "CSV and HDF5 agree"


@np.errstate(all="ignore")  # a value that is no number is a finding
def validate(copies: Sequence[Record]) -> dict[str, Finding]:
    """`copies` are the formats of one result, as `read_records` gives them."""
    history, whole, agreement = copies[0].history, IsWhole(copies[0]), agree(copies)
    if unsampled := history.unsampled:
        gaps = failed("it has no sample", unsampled[0])
        return {_WHOLE: whole.finding(), _AGREE: agreement, "sampling gaps": gaps}
    kinds = (_OF_A_MEDIUM if history.bus else {}) | _OF_EACH_ROW
    checks = {name: kind(history) for name, kind in kinds.items()}
    # One pass serves all: U draws the windows through the checks, and the rest are drawn after it.
    checked = _shown_to([whole, *checks.values()], windows(history))
    storage = values.storage_never_rises(history, checked)
    deque(checked, maxlen=0)
    findings = {
        _WHOLE: whole.finding(),
        _AGREE: agreement,
        "the paper's γ, c, τ_max, τ_MAD": values.papers_constants(history),
        **{name: check.finding() for name, check in checks.items()},
        "U never rises": storage,
    }
    # Where the copies differ, show what is wrong with whichever of them is wrong.
    if agreement.outcome == "FAIL":
        findings |= {k: v for k, v in validate(copies[1:]).items() if v.outcome == "FAIL"}
    return findings


def _shown_to(checks: list[Check], all_windows: Iterator[Window]) -> Iterator[Window]:
    for window in all_windows:
        for check in checks:
            check.add(window)
        yield window


def validate_consensus_case(
    seeds: int, progress: Callable[[float], None] | None = None
) -> dict[str, Finding]:
    """For each check: its first failure, or else the first seed's finding."""
    findings: dict[str, Finding] = {}
    for seed in range(seeds):
        scenario = load_file(shipped_scenarios()["consensus"], {"seed": seed})
        record, failure = run(scenario, RunOptions())
        if isinstance(failure, RunInterruptedError):
            raise failure
        for name, finding in validate([record]).items():
            if name not in findings or finding.outcome == "FAIL" != findings[name].outcome:
                findings[name] = Finding(finding.outcome, f"seed {seed}: {finding.detail}")
        if progress:
            progress((seed + 1) / seeds)
    del findings[_AGREE]
    return findings
