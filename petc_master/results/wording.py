"""A summary in a few lines of words."""

from collections.abc import Iterator

from petc_master.etm.design import shown
from petc_master.results.recording.frames import medium_text
from petc_master.results.recording.recorder import COARSE_COUPLING
from petc_master.results.storage.store import Summary
from petc_master.ticks import to_ticks

_MOST_LINES = 4


def summary_lines(summary: Summary) -> Iterator[tuple[str, str]]:
    """Pairs of a label and a text; an empty label continues the one before."""
    if "metrics" not in summary:
        yield "Run", f"{summary['status']}: {summary.get('reason')}"
        return
    metrics, guarantee = summary["metrics"], summary["guarantee"]
    span = f"{_instant(summary['reached_time'])} of {_instant(summary['stop_time'])}"
    if start := summary.get("start_time"):
        span = f"from {_instant(start)} to {span}"
    yield (
        "Run",
        f"{summary['scenario']}: {summary['status']}, {span}, "
        f"seed {summary['seed']}, {summary['engine']} engine",
    )
    yield from _labelled("Outputs", list(_ends(summary)))
    if summary["samples"]:
        lost = f", {metrics['lost_packets']:,} lost" if metrics["lost_packets"] else ""
        yield (
            "Traffic",
            f"{summary['transmissions']:,} transmissions in {summary['samples']:,} samples "
            f"({summary['transmissions'] / summary['samples']:.1%}), "
            f"{metrics['packets']:,} packets{lost}",
        )
    if medium := metrics.get("medium"):
        yield "Medium", medium_text(medium)
    if (shortest := metrics["shortest_inter_event_time"]) is not None:
        yield (
            "Inter-event",
            f"shortest {shortest:.4g} s, mean {metrics['mean_inter_event_time']:.4g} s",
        )
    if coupling := summary.get("coupling"):
        advice = "; use a finer grid" if coupling["mean_error"] > COARSE_COUPLING else ""
        yield (
            "Coupling",
            f"{coupling['exchanges']:,} exchanges, estimated error {coupling['mean_error']:.2g} "
            f"on average and {coupling['worst_error']:.2g} at worst{advice}",
        )
    if realtime := summary.get("realtime"):
        late = {name: f"{value * 1e3:.3g} ms" for name, value in realtime["lateness"].items()}
        yield (
            "Lateness",
            f"median {late['median']}, 99th percentile {late['p99']}, worst {late['worst']} "
            "(soft real time)",
        )
    counted = [
        f"{plant}: " + ", ".join(f"{what} {count}" for what, count in counters.items() if count)
        for plant, counters in summary.get("counters", {}).items()
        if any(counters.values())
    ]
    yield from _labelled("Counted", counted)
    if certificate := summary.get("certificate"):
        outcome = "held" if certificate["held"] else "failed"
        if certificate["held"] and "until" in certificate:
            outcome = (
                f"applies only within its region, and so not from {_instant(certificate['until'])}"
            )
        yield "Certificate", f"the dissipation inequality {outcome}"
    yield "Guarantee", f"{guarantee['level']}: {guarantee['basis']}"
    for each in guarantee["broken"]:
        place = f"{each['where']}, t = {_instant(each['time'])}"
        yield "", f"{each['assumption']}: {place}: {each['detail']}"
    if advice := guarantee.get("advice"):
        yield "", advice
    yield from _labelled("Notes", summary["notes"])


def beyond_the_checks(summary: Summary) -> str:
    """What a result that passes validation has still not shown; nothing if it is proved."""
    if "metrics" not in summary or (guarantee := summary["guarantee"])["level"] == "proved":
        return ""
    outputs = summary["metrics"]["outputs"]
    sizes = {
        name: (outputs["initial"][name]["largest"], end["largest"])
        for name, end in outputs["final"].items()
    }
    grown = [
        f"{name} grew from {start:,.4g} to {end:,.4g}"
        for name, (start, end) in sizes.items()
        if start and end > 2 * start
    ]
    return (
        f"That does not show the loop to be stable{': ' if grown else ''}{', '.join(grown[:3])}. "
        f'Its guarantee is "{guarantee["level"]}": {guarantee["basis"]}.'
    )


def _instant(seconds: float) -> str:
    """To the tick: a few digits say nothing of a run that starts late."""
    return f"{shown(to_ticks(seconds))} s"


def _ends(summary: Summary) -> Iterator[str]:
    """Only what was seen at two instants: it does not say that anything converged."""
    outputs = summary["metrics"]["outputs"]
    for name, end in outputs["final"].items():
        start = outputs["initial"][name]
        has_peers = sum(name in values for values in summary["final"].values()) > 1
        spread = f"spread {start['spread']:.3g} → {end['spread']:.3g}, " if has_peers else ""
        size = f"largest size {start['largest']:.3g} → {end['largest']:.3g}"
        yield f"{name} at the start → at the end: {spread}{size}"


def _labelled(label: str, texts: list[str]) -> Iterator[tuple[str, str]]:
    if len(texts) > _MOST_LINES + 1:
        texts = [*texts[:_MOST_LINES], f"and {len(texts) - _MOST_LINES} more in summary.json"]
    for index, text in enumerate(texts):
        yield "" if index else label, text
