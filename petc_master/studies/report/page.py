"""The report's sections, in their order."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from petc_master.results.analysis.history import History
from petc_master.results.analysis.performance import SETTLING_BAND, measure
from petc_master.results.record import Record
from petc_master.results.storage.ownership import REPORT_TITLE
from petc_master.results.wording import summary_lines
from petc_master.studies.report import charts
from petc_master.studies.report.markup import document, labelled, picture, row, table, tag
from petc_master.studies.report.medium import medium_charts
from petc_master.studies.report.topology import topology_figure
from petc_master.studies.report.traces import Traces
from petc_master.studies.validation.base import Finding
from petc_master.studies.validation.suite import validate
from petc_master.ticks import NEVER, to_seconds

_MOST_ROWS = 25
_AGENT_CHARTS: dict[str, Callable[[Traces], charts.Chart | None]] = {
    "Outputs": charts.outputs,
    "Inputs": charts.inputs,
    "Signals and recorded variables": charts.recorded,
    "Transmissions": charts.raster,
    "Inter-event times": charts.inter_event_times,
    "Delays": charts.delays,
    "Trigger variable η": charts.eta,
    "Storage function U": charts.storage,
    "Real time": charts.lateness,
}
_ERRORS = {"z": "z", "disagreement": "the agents' disagreement", "outputs": "the outputs' size"}


def report_page(copies: Sequence[Record]) -> bytes:
    """`copies` are the formats of one result, as `read_records` gives them."""
    record, findings = copies[0], validate(copies)
    history, traces = record.history, Traces(record.history)
    checks = (
        row((name, each.outcome, each.detail), class_=each.outcome)
        for name, each in findings.items()
    )
    sections = {
        "Summary": [labelled([*summary_lines(record.summary), *_performance(history)])],
        "Validation": [table(("check", "result", "detail"), checks)],
        **dict(_pictures(traces)),
        **({"Agents": _agents(traces)} if history.names else {}),
        "Models": _models(history),
    }
    anchors = {title: "-".join(title.lower().split()[:2]) for title in sections}
    body = [
        tag("h1", record.manifest.name),
        tag("p", history.scenario.spec.description),
        _verdict(record, findings),
        tag("nav", [tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items()]),
    ]
    for title, content in sections.items():
        body.append(tag("section", [tag("h2", title), *content], id=anchors[title]))
    return document(f"{record.manifest.name}: {REPORT_TITLE}", body)


def _verdict(record: Record, findings: dict[str, Finding]) -> Element:
    summary = record.summary
    if summary["status"] != "complete":
        text = f"This result is incomplete ({summary['status']}): {summary.get('reason')}"
        return tag("p", text, class_="FAIL")
    level = f"Guarantee: {summary['guarantee']['level']}."
    if failed := [name for name, each in findings.items() if each.outcome == "FAIL"]:
        return tag("p", f"Checks that fail: {'; '.join(failed)}. {level}", class_="FAIL")
    tone = "pass" if summary["guarantee"]["level"] == "proved" else "unproved"
    return tag("p", f"All checks that apply pass. {level}", class_=tone)


def _performance(history: History) -> Iterator[tuple[str, str]]:
    found = measure(history)
    if found.error_of is None:
        return
    band = f"within {SETTLING_BAND:.0%} of its peak"
    settling = (
        f"not {band} at the end"
        if found.settling_time is None
        else f"{band} after {found.settling_time:.4g} s"
    )
    sizes = f"integrated {found.integrated_error:.4g}, final {found.final_error:.3g}"
    yield "Error", f"{_ERRORS[found.error_of]}: {sizes}, {settling}"
    if found.l2_gain is not None:
        yield "L2 gain", f"{found.l2_gain:.4g} for these signals; the worst case can be higher"


def _pictures(traces: Traces) -> Iterator[tuple[str, list[Element]]]:
    if traces.history.names:
        yield from _section("Topology", topology_figure(traces.history))
    for title, draw in _AGENT_CHARTS.items() if traces.has_samples else ():
        yield from _section(title, draw(traces))
    for title, chart in medium_charts(traces) if traces.has_samples else ():
        yield from _section(title, chart)
    yield from _section("Plant variables", charts.grid(traces))


def _section(title: str, chart: charts.Chart | None) -> Iterator[tuple[str, list[Element]]]:
    if chart:
        figure, caption = chart
        yield title, [tag("p", caption), *([picture(figure, title)] if figure else [])]


def _agents(traces: Traces) -> list[Element]:
    history, sent = traces.history, traces.transmissions
    shown, note = np.arange(len(sent)), "Times are in seconds."
    if len(shown) > _MOST_ROWS:
        shown = np.argsort(-sent, kind="stable")[:_MOST_ROWS]
        note += f" These are the {_MOST_ROWS} of {len(sent):,} agents that transmitted most."
    rows = []
    for agent in shown:
        name, gap = history.names[agent], int(traces.shortest_gaps[agent])
        design, times = (
            history.manifest.agents[name].design,
            [to_seconds(gap) if gap < NEVER else None],
        )
        times += [design[key] for key in ("tau_miet", "tau_mad", "tau_max", "tau_masp")]
        cells = [name, history.scenario.spec.agents[name].trigger.kind]
        cells += [f"{history.survey.samples[agent]:,}", f"{sent[agent]:,}"]
        rows.append(row(cells + ["-" if time is None else f"{time:.4g}" for time in times]))
    header = ["agent", "trigger", "samples", "transmissions", "shortest inter-event time"]
    return [tag("p", note), table([*header, "τ_MIET", "τ_MAD", "τ_max", "τ_MASP"], rows)]


def _models(history: History) -> list[Element]:
    manifest = history.manifest
    counts = Counter((each.model, each.tool, each.sha256[:16]) for each in manifest.plants.values())
    rows = [row((*model, f"{count:,}")) for model, count in counts.items()]
    versions = ", ".join(f"{package} {version}" for package, version in manifest.versions.items())
    return [
        table(("model", "made by", "SHA-256 begins", "plants"), rows),
        tag("p", f"Run with {versions}."),
    ]
