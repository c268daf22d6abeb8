"""Check that each sample's η and decision follow from the sample before."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.history import History
from petc_master.results.analysis.timeline import alike
from petc_master.results.analysis.window import Window
from petc_master.scenario.expressions import parse
from petc_master.scenario.triggers import (
    BaselineTrigger,
    DynamicTrigger,
    PaperTrigger,
    PythonTrigger,
    RelativeTrigger,
    SendOnDelta,
)
from petc_master.studies.validation.base import Check, Finding, passed, skipped
from petc_master.studies.validation.timing import clock_rates
from petc_master.studies.validation.trigger_rules import Expected, PapersRule, Steps, of_a_baseline
from petc_master.ticks import to_seconds, to_ticks

# ς and H̲ are rounded otherwise here, and near rest their terms can cancel.
_OF_THE_PEAK = 1e-14


@dataclass(frozen=True)
class _Kind:
    """What agents must share to be checked together."""

    spec: PaperTrigger | BaselineTrigger
    receivers: int
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    # In ticks, as the result states them.
    longest_gap: int
    tau_miet: int
    tau_max: int


class TriggerLaw(Check):
    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._rates = clock_rates(history)
        self._kinds = alike(history.names, self._kind_of)
        self._peak_psi = np.zeros(len(history.names))
        for kind, agents in self._kinds.items():
            if isinstance(kind.spec, PaperTrigger) and (problem := _wrong_time(kind, kind.spec)):
                self.note(agents >= 0, agents, np.full(len(agents), history.start), problem)

    def add(self, window: Window) -> None:
        for kind, agents in self._kinds.items():
            first = window.first_rows[agents]
            failing = window.samples["eta"][first] != 0
            self.note(failing, agents, window.ticks[first], "η does not start at 0")
            rows = window.new_rows(agents)
            self._check(window, kind, rows[~window.is_first[rows]])

    def without_fault(self) -> Finding:
        checked = sum(map(len, self._kinds.values()))
        if not checked:
            return skipped("no agent has a built-in trigger")
        others = ", but for the triggers in Python" * (checked < len(self.history.names))
        return passed(f"at every sample{others}")

    def _kind_of(self, name: str) -> Iterator[_Kind]:
        scenario, facts = self.history.scenario, self.history.manifest.agents[name]
        spec = scenario.spec.agents[name]
        if not isinstance(spec.trigger, PythonTrigger):
            times = facts.longest_gap, facts.design.get("tau_miet"), facts.design.get("tau_max")
            yield _Kind(
                spec.trigger,
                len(scenario.outgoing[name]) or 1,
                tuple(spec.outputs),
                tuple(spec.control),
                *(to_ticks(each or 0) for each in times),
            )

    def _check(self, window: Window, kind: _Kind, rows: Integers) -> None:
        agents, ticks, last = window.agents[rows], window.ticks[rows], window.last_sent[rows - 1]
        eta, sent = window.samples["eta"][rows], window.samples["sent"][rows] != 0
        errors = (window.transmitted(y)[last] - window.measured(y)[rows] for y in kind.outputs)
        steps = Steps(
            np.rint((ticks - window.ticks[rows - 1]) * self._rates[agents]),
            np.rint((ticks - window.ticks[last]) * self._rates[agents]),
            _norm(errors, len(rows)),
            window.samples["eta"][rows - 1],
            sent,
        )
        expected = self._expected(window, kind, rows, steps)
        is_wrong = np.where(sent, expected.must_not_send, expected.must_send)

        def problem(k: int) -> str:
            if is_wrong[k]:
                return f"it should {'not ' if sent[k] else ''}transmit"
            return f"η is {eta[k]:.14g}, not {expected.eta[k]:.14g}"

        differs = ~(np.abs(eta - expected.eta) <= expected.eta_doubt)
        self.note(is_wrong | differs, agents, ticks, problem)

    def _expected(self, window: Window, kind: _Kind, rows: Integers, steps: Steps) -> Expected:
        spec, zero = kind.spec, np.zeros(len(rows))
        u_size = _norm((window.samples[name][rows - 1] for name in kind.inputs), len(rows))
        if isinstance(spec, BaselineTrigger):
            given = spec.threshold if isinstance(spec, SendOnDelta | RelativeTrigger) else 0.0
            level = window.held_expression(parse(given), rows) if isinstance(given, str) else given
            y_size = _norm((window.measured(y)[rows] for y in kind.outputs), len(rows))
            return of_a_baseline(spec, steps, zero + level, y_size, u_size)
        rule = PapersRule(spec, kind.receivers)
        if isinstance(spec, DynamicTrigger):
            texts = spec.varsigma, spec.h_lower
            psi = rule.inflow(*(window.held_expression(parse(each), rows - 1) for each in texts))
            doubt = _OF_THE_PEAK * self._peaks_so_far(window.agents[rows], psi)
        else:
            psi, doubt = rule.inflow(zero, u_size), zero
        return rule.expected(steps, psi, doubt, kind.tau_miet, kind.tau_max)

    def _peaks_so_far(self, agents: Integers, psi: Floats) -> Floats:
        """For each row, its agent's largest Ψ up to then. The rows stand by agent."""
        peaks = np.maximum(psi, self._peak_psi[agents])
        for part in np.split(peaks, np.flatnonzero(np.diff(agents)) + 1):
            np.maximum.accumulate(part, out=part)
        np.maximum.at(self._peak_psi, agents, peaks)
        return peaks


def _norm(columns: Iterable[Floats], count: int) -> Floats:
    norm: Floats = np.hypot.reduce([np.zeros(count), *columns])
    return norm


def _wrong_time(kind: _Kind, spec: PaperTrigger) -> str:
    """The stated times are used once they are found right, as a tick can round either way."""
    tau_max = PapersRule(spec, kind.receivers).tau_max()
    doubt = 1 + 1e-12 * tau_max
    tau_masp = to_ticks(spec.tau_masp) if spec.tau_masp else kind.longest_gap
    tau_miet = to_ticks(spec.tau_miet) if spec.tau_miet else max(kind.tau_max - tau_masp, 1)
    for name, stated, right, allowed in (
        ("τ_max", kind.tau_max, tau_max, doubt),
        ("τ_MIET", kind.tau_miet, tau_miet, 0),
    ):
        if abs(stated - right) > allowed:
            return f"{name} is {to_seconds(stated):.9f} s, not {to_seconds(right):.9f}"
    return ""
