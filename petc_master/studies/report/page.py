"""The report's sections, in their order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from petc_master.results.analysis.history import History
from petc_master.results.analysis.performance import SETTLING_BAND, Performance
from petc_master.results.pictures.courses import DOT_SPANS, error_of
from petc_master.results.record import Record
from petc_master.results.storage.ownership import REPORT_TITLE
from petc_master.results.wording import summary_lines
from petc_master.studies.report.charts import Chart, Charts
from petc_master.studies.report.markup import document, labelled, picture, plotted, row, table, tag
from petc_master.studies.report.medium import medium_charts
from petc_master.studies.report.topology import topology_figure
from petc_master.studies.report.traces import Traces
from petc_master.studies.validation.base import Finding
from petc_master.studies.validation.suite import validate
from petc_master.ticks import NEVER, to_seconds

_MOST_ROWS = 25
_THINNED = (
    "There are more samples than a page can hold. Each agent's lines keep the first, least, "
    "greatest and last of {:,} equal spans, so a close zoom shows only those."
)
_ERRORS = {"z": "z", "disagreement": "the agents' disagreement", "outputs": "the outputs' size"}


def report_page(copies: Sequence[Record]) -> bytes:
    """`copies` are the formats of one result, as `read_records` gives them."""
    record, findings = copies[0], validate(copies)
    history, error = record.history, error_of(record.history, DOT_SPANS)
    charts = Charts(record, error)
    checks = (
        row((name, each.outcome, each.detail), class_=each.outcome)
        for name, each in findings.items()
    )
    sections = {
        "Summary": [labelled([*summary_lines(record.summary), *_performance(error.figures)])],
        "Validation": [table(("check", "result", "detail"), checks)],
        **({"Topology": _topology(history)} if history.names else {}),
        **{title: plotted(*chart, charts.agents) for title, chart in _charts(history, charts)},
        **({"Agents": _agents(charts.traces)} if history.names else {}),
        "Models": _models(history),
    }
    if "Outputs" in sections and charts.courses.is_thinned:
        sections["Outputs"].insert(1, tag("p", _THINNED.format(charts.courses.spans)))
    name = record.manifest.name
    top = [tag("h1", name), tag("p", history.scenario.spec.description), _verdict(record, findings)]
    return document(f"{name}: {REPORT_TITLE}", top, sections, charts.sheet, charts.agents)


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


def _performance(found: Performance) -> Iterator[tuple[str, str]]:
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


def _topology(history: History) -> list[Element]:
    figure, caption = topology_figure(history)
    return [tag("p", caption), picture(figure, "Topology")]


def _charts(history: History, charts: Charts) -> Iterator[tuple[str, Chart]]:
    if charts.traces.has_samples:
        yield from charts.of_agents()
        yield from medium_charts(history, charts.sheet, charts.agents)
    else:
        yield from charts.error()
    yield from charts.grid()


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
