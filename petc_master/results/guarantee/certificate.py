"""After a run: hold its rows against the scenario's certificate, and amend the summary."""

from petc_master.results.guarantee.claim import Breach
from petc_master.results.guarantee.dissipation import Dissipation, dissipation
from petc_master.results.guarantee.storage_function import why_no_storage
from petc_master.results.guarantee.watch import add_breach, withhold_proof
from petc_master.results.record import Record


def check_certificate(record: Record) -> Dissipation | None:
    summary = record.summary
    if "certificate" not in record.manifest.scenario:
        return None
    if reason := why_no_storage(record.history):
        summary["notes"].append(f"the certificate was not evaluated: {reason}")
        if "region" in record.manifest.scenario["certificate"]:
            withhold_proof(
                summary["guarantee"], "the run was not seen to stay in the proof's region"
            )
        return None
    storage = dissipation(record.history)
    summary["certificate"] = verdict = storage.verdict
    if not verdict["held"]:
        breach = Breach(
            "the dissipation inequality", "certificate", verdict["time"], verdict["problem"]
        )
        add_breach(summary["guarantee"], breach)
    withhold_proof(summary["guarantee"], verdict.get("region", ""))
    return storage
