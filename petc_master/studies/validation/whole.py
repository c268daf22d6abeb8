"""Checks that nothing is missing, and that a result's parts say the same."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from petc_master.results.analysis.timeline import alike
from petc_master.results.analysis.window import Window
from petc_master.results.record import Record
from petc_master.results.storage.store import Columns, row_count, rows_of
from petc_master.studies.validation.base import Check, Finding, failed, passed, skipped
from petc_master.ticks import NEVER, to_seconds


class IsWhole(Check):
    def __init__(self, record: Record) -> None:
        super().__init__(history := record.history)
        self._record, agents = record, history.scenario.spec.agents
        self._owners = alike(history.names, lambda a: (*agents[a].outputs, *agents[a].control))
        self._transmissions = self._lost = 0
        self._shortest = NEVER
        self._final: dict[tuple[str, str], tuple[float, float]] = {}

    def add(self, window: Window) -> None:
        for rank, (name, agents) in enumerate(self._owners.items()):
            rows = window.new_rows(agents)
            is_missing, problem = (
                ~np.isfinite(window.samples[name][rows]),
                f"a value of {name} is missing",
            )
            self.note(is_missing, window.agents[rows], window.ticks[rows], problem, rank)
        tables = window.piece.tables
        self._transmissions += int(tables["samples"]["sent"].sum())
        self._lost += int(np.isnan(tables["packets"]["arrived"]).sum())
        self._shortest = int(window.inter_event_times(window.ticks)[1].min(initial=self._shortest))
        if window.piece.is_last and self.history.manifest.is_consensus:
            self._final = dict(_final_outputs(window))

    def finding(self) -> Finding:
        summary, survey = self._record.summary, self.history.survey
        if summary["status"] != "complete":
            return failed(f"its status is '{summary['status']}': {summary.get('reason')}")
        for table, rows in survey.rows.items():
            if miscount := self._record.miscount(table, rows):
                return failed(miscount)
        if unsampled := self.history.unsampled:
            return failed("it has no sample", unsampled[0])
        return super().finding()

    def without_fault(self) -> Finding:
        summary = self._record.summary
        figures = {
            "transmissions": self._transmissions,
            "lost_packets": self._lost,
            "shortest_inter_event_time": to_seconds(self._shortest)
            if self._shortest < NEVER
            else None,
        }
        stated = summary | summary.get("metrics", {})
        for name, figure in figures.items():
            if figure != stated.get(name):
                return failed(f"{name} is {figure}, and its summary says {stated.get(name)}")
        for (agent, name), (value, rounding) in self._final.items():
            final = summary.get("final", {}).get(agent, {}).get(name, math.nan)
            if not math.isclose(final, value, rel_tol=1e-9, abs_tol=1e-12 + rounding):
                return failed(f"{name} ends at {value:.9g}, and the summary says {final}", agent)
        samples = self.history.survey.rows["samples"]
        return passed(f"{samples:,} samples, {self._transmissions:,} transmissions")


def _final_outputs(window: Window) -> Iterator[tuple[tuple[str, str], tuple[float, float]]]:
    """An integrator runs on a straight line from its last sample.

    With each value comes what the rounding of a late time can do to it.
    """
    history, samples = window.history, window.samples
    for (agent, spec), row in zip(
        history.scenario.spec.agents.items(), window.last_rows, strict=True
    ):
        (output,), (control,) = spec.outputs, spec.control
        rest = to_seconds(history.end - int(window.ticks[row]))
        slope = samples[control][row]
        rounding = 2 * abs(slope) * math.ulp(to_seconds(history.end))
        yield (agent, output), (samples[output][row] + slope * rest, rounding)


def agree(copies: Sequence[Record]) -> Finding:
    if len(copies) < 2:
        return skipped("there is one format")
    first, second = copies
    if (first.manifest, first.summary) != (second.manifest, second.summary):
        return failed("their descriptions or summaries differ")
    for table, columns in first.manifest.units.items():
        differing = set(_differing(first.chunks(table), second.chunks(table)))
        if column := next((each for each in columns if each in differing), None):
            return failed(f"they differ in the column '{column}' of {table}")
    return passed("to the last bit")


def _differing(*tables: Iterator[Columns]) -> Iterator[str]:
    """The two need not be cut into the same chunks. If one is longer, every column differs."""
    rests: list[Columns] = [{}, {}]
    while True:
        first, second = rests = [
            rest if rest and row_count(rest) else next(filter(row_count, table), {})
            for rest, table in zip(rests, tables, strict=True)
        ]
        if not (first and second):
            yield from first | second
            return
        count = min(map(row_count, rests))
        for name in first:
            if not np.array_equal(first[name][:count], second[name][:count], equal_nan=True):
                yield name
        rests = [rows_of(rest, slice(count, None)) for rest in rests]
