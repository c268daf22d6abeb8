"""Run every check on one result, or on the consensus case over several seeds."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from petc_master.locations import shipped_scenarios
from petc_master.results.analysis.history import History
from petc_master.results.result import Record
from petc_master.runner import RunOptions, run
from petc_master.scenario.loading import load_file
from petc_master.studies.validation import timing, values
from petc_master.studies.validation.base import Finding, failed, passed, skipped
from petc_master.ticks import to_seconds

_CHECKS: dict[str, Callable[[History], Finding]] = {
    "the paper's γ, c, τ_max, τ_MAD": values.papers_constants,
    "sampling gaps": timing.sampling_gaps,
    "transmissions fall on samples": timing.transmissions_on_samples,
    "updates fall on samples": timing.updates_on_samples,
    "total delay ≤ τ_MAD": timing.total_delay,
    "inter-event times ≥ τ_MIET": timing.inter_event_times,
    "η ≥ 0": values.eta_is_not_negative,
    "η and decisions follow the trigger": values.trigger_law,
    "inputs follow the control laws": values.control_laws,
    "consensus": values.consensus,
    "U never rises": values.storage_never_rises,
}


def validate(copies: Sequence[Record]) -> dict[str, Finding]:
    """`copies` are the formats of one result, as `read_records` gives them."""
    history = copies[0].history
    findings = {"the result is whole": _is_whole(copies[0]), "CSV and HDF5 agree": _agree(copies)}
    if unsampled := [name for name, times in history.times.items() if not times.size]:
        return findings | {"sampling gaps": failed("it has no sample", unsampled[0])}
    findings |= {name: check(history) for name, check in _CHECKS.items()}
    # Where the copies differ, show what is wrong with whichever of them is wrong.
    if findings["CSV and HDF5 agree"].outcome == "FAIL":
        findings |= {k: v for k, v in validate(copies[1:]).items() if v.outcome == "FAIL"}
    return findings


def validate_consensus_case(
    seeds: int, progress: Callable[[float], None] | None = None
) -> dict[str, Finding]:
    """For each check: its first failure, or else the first seed's finding."""
    findings: dict[str, Finding] = {}
    for seed in range(seeds):
        record, _ = run(load_file(shipped_scenarios()["consensus"], {"seed": seed}), RunOptions())
        for name, finding in validate([record]).items():
            if name not in findings or finding.outcome == "FAIL" != findings[name].outcome:
                findings[name] = Finding(finding.outcome, f"seed {seed}: {finding.detail}")
        if progress:
            progress((seed + 1) / seeds)
    del findings["CSV and HDF5 agree"]
    return findings


def _is_whole(record: Record) -> Finding:
    summary, samples = record.summary, record.table("samples")
    if summary["status"] != "complete":
        return failed(f"its status is '{summary['status']}': {summary.get('reason')}")
    for table in record.manifest.units:
        if miscount := record.miscount(table):
            return failed(miscount)
    history, packets = record.history, record.table("packets")
    for agent, spec in history.scenario.spec.agents.items():
        for name in (*spec.outputs, *spec.control):
            if not np.isfinite(history.column(agent, name)).all():
                return failed(f"a value of {name} is missing", agent)
    gaps = [
        int(gap)
        for name in history.names
        for gap in np.sort(np.diff(history.transmissions(name)))[:1]
    ]
    figures = {
        "transmissions": int(samples["sent"].sum()),
        "lost_packets": int(np.isnan(packets["arrived"]).sum()),
        "shortest_inter_event_time": to_seconds(min(gaps)) if gaps else None,
    }
    stated = summary | summary.get("metrics", {})
    for name, figure in figures.items():
        if figure != stated.get(name):
            return failed(f"{name} is {figure}, and its summary says {stated.get(name)}")
    for agent in history.names:
        for name, value in _final_outputs(history, agent).items():
            final = summary.get("final", {}).get(agent, {}).get(name, math.nan)
            if not math.isclose(final, value, rel_tol=1e-9, abs_tol=1e-12):
                return failed(f"{name} ends at {value:.9g}, and the summary says {final}", agent)
    return passed(f"{len(samples['time']):,} samples, {figures['transmissions']:,} transmissions")


def _final_outputs(history: History, agent: str) -> dict[str, float]:
    """Where the samples tell them: an integrator runs on a straight line from its last one."""
    spec, times = history.scenario.spec.agents[agent], history.times[agent]
    if not (history.manifest.is_consensus and times.size):
        return {}
    (output,), (control,) = spec.outputs, spec.control
    rest = to_seconds(history.end - int(times[-1]))
    return {output: history.column(agent, output)[-1] + history.column(agent, control)[-1] * rest}


def _agree(copies: Sequence[Record]) -> Finding:
    if len(copies) < 2:
        return skipped("there is one format")
    first, second = copies
    if (first.manifest, first.summary) != (second.manifest, second.summary):
        return failed("their descriptions or summaries differ")
    for table, columns in first.manifest.units.items():
        for column in columns:
            both = first.table(table)[column], second.table(table)[column]
            if not np.array_equal(*both, equal_nan=True):
                return failed(f"they differ in the column '{column}' of {table}")
    return passed("to the last bit")
