"""A sweep's rows in brief: the seeds of each point together, and what went wrong."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from petc_master.arrays import Floats
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.points import Point, as_text
from petc_master.studies.sweep.table import STATUSES

FIGURES = {
    "packets": "packets",
    "load": "load of the medium",
    "shortest_inter_event_time": "shortest inter-event time [s]",
    "settling_time": "settling time [s]",
    "integrated_error": "integrated error",
    "final_error": "final error",
    "l2_gain": "measured L2 gain",
}
_MOST_TEXTS = 3


def figures(plan: Plan, outcomes: Mapping[int, Outcome]) -> dict[str, Floats]:
    """Each that some run has, by point and seed. A missing one is NaN, and so is its median."""
    found = {
        name: np.array([outcomes.get(run, {}).get(name) for run in plan.runs], dtype=float)
        for name in FIGURES
    }
    return {
        name: values.reshape(-1, plan.seeds)
        for name, values in found.items()
        if not np.isnan(values).all()
    }


def varied_keys(plan: Plan, case: str) -> list[str]:
    return [key for key, values in plan.grids[case].items() if len(values) > 1]


def label(point: Point, keys: list[str]) -> str:
    """The case and these keys' values, each key by its last part if that tells it apart."""
    ends = [key.rpartition(".")[2] for key in keys]
    names = ends if len(set(ends)) == len(ends) else keys
    values = [f"{name}={as_text(point.values[key])}" for name, key in zip(names, keys, strict=True)]
    return " ".join(filter(None, (point.case, *values)))


def median_rows(plan: Plan, outcomes: Mapping[int, Outcome]) -> list[list[str]]:
    """A header, and a row for each point."""
    medians = {name: np.median(values, axis=1) for name, values in figures(plan, outcomes).items()}
    rows = [["point", "complete", *medians]]
    for number, point in enumerate(plan.points):
        runs = plan.runs[number * plan.seeds : (number + 1) * plan.seeds]
        complete = sum(outcomes[run]["status"] == "complete" for run in runs)
        row = [label(point, varied_keys(plan, point.case)) or "-", f"{complete}/{plan.seeds}"]
        rows.append(row + [_number(values[number]) for values in medians.values()])
    return rows


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def status_lines(outcomes: Mapping[int, Outcome]) -> Iterator[tuple[str, str]]:
    """Pairs of a label and a text, as `summary_lines` gives them for one run."""
    rows = sorted(outcomes.items())
    counts = Counter(outcome["status"] for _, outcome in rows)
    yield "Runs", ", ".join(f"{counts[each]:,} {each}" for each in STATUSES if counts[each])
    for status in STATUSES[1:]:
        for run, outcome in [row for row in rows if row[1]["status"] == status][:1]:
            reason = " ".join(outcome.get("reason", "").split())
            yield status.capitalize(), f"first in run {run}: {reason}"
    levels = Counter(filter(None, (outcome.get("guarantee_level") for _, outcome in rows)))
    if levels:
        yield "Guarantee", ", ".join(f"{level} in {count:,}" for level, count in levels.items())
    if len({outcome.get("error_of") for _, outcome in rows} - {None}) > 1:
        yield "Errors", "are not all of one kind (see error_of); set z in [performance] to compare"
    notes = dict.fromkeys(filter(None, (outcome.get("notes") for _, outcome in rows)))
    for index, note in enumerate(list(notes)[:_MOST_TEXTS]):
        yield "" if index else "Notes", note
