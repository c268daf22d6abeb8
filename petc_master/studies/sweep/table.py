"""A sweep's table. Rows are added as runs end, so it is also the record that a resume reads."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from petc_master.scenario.tables import as_cell, read_table
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.points import as_text
from petc_master.text import printable

STATUSES = ("complete", "refused", "failed", "crashed", "timeout")
_LONGEST_TEXT = 2000
_TRAFFIC: dict[str, type] = {
    "status": str,
    "samples": int,
    "transmissions": int,
    "packets": int,
    "lost_packets": int,
    "shortest_inter_event_time": float,
    "mean_inter_event_time": float,
    "longest_total_delay": float,
}
_MEDIUM: dict[str, type] = {
    "load": float,
    "offered_load": float,
    "longest_wait": float,
    "collisions": int,
    "replaced": int,
}
_VERDICT: dict[str, type] = {
    "settling_time": float,
    "integrated_error": float,
    "final_error": float,
    "l2_gain": float,
    "error_of": str,
    "guarantee_level": str,
    "broken_assumption": str,
    "engine": str,
    "reason": str,
    "notes": str,
}
HEADER_END = ",".join(_VERDICT)


def outcome_columns(plan: Plan) -> dict[str, type]:
    return _TRAFFIC | (_MEDIUM if plan.has_medium else {}) | _VERDICT


def header_line(plan: Plan) -> bytes:
    return _line(["run", "case", *plan.keys, "seed", *outcome_columns(plan)])


def row_line(plan: Plan, run: int, outcome: Outcome) -> bytes:
    point = plan.point(run)
    values = [point.values.get(key) for key in plan.keys]
    return _line(
        [run, point.case, *values, plan.seed(run), *map(outcome.get, outcome_columns(plan))]
    )


def read_outcomes(path: Path, plan: Plan) -> Mapping[int, Outcome]:
    table = read_table(path, ["run", "seed", *outcome_columns(plan)], cut_short=True)
    outcomes: list[Outcome] = [{} for _ in table.rows]
    for column, kind in outcome_columns(plan).items():
        cells = table.texts(column) if kind is str else table.numbers(column, blanks=True).tolist()
        for outcome, cell in zip(outcomes, cells, strict=True):
            if cell != "" and not (isinstance(cell, float) and math.isnan(cell)):
                outcome[column] = kind(cell)
    runs = [int(run) for run in table.numbers("run")]
    for row, (run, seed) in enumerate(zip(runs, table.numbers("seed"), strict=True)):
        is_ours = run in plan.runs and float(plan.seed(run)) == seed
        if not (is_ours and outcomes[row].get("status") in STATUSES):
            raise table.error(
                row, "this is not a row of the sweep", "Remove it, or start again with --force."
            )
    return dict(zip(runs, outcomes, strict=True))


def _line(values: Iterable[Any]) -> bytes:
    return (",".join(map(_cell, values)) + "\n").encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return as_text(value)
    return as_cell(printable(" ".join(as_text(value).split()))[:_LONGEST_TEXT].strip())
