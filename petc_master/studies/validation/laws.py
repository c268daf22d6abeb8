"""Checks that each sample follows from what its agent knew: η, the decisions and the inputs."""

from collections.abc import Iterator

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.dynamic import DynamicRule, dynamic_rule, dynamic_sample
from petc_master.etm.riccati import phi_at_each
from petc_master.results.analysis.history import History, Kind
from petc_master.results.analysis.timeline import alike
from petc_master.results.analysis.window import Window, windows
from petc_master.scenario.expressions import names_in, parse
from petc_master.studies.validation.base import NO_DESIGN, Check, Finding, failed, passed, skipped
from petc_master.studies.validation.timing import clock_rates
from petc_master.ticks import TICK

_ROUNDING, _OF_THE_PEAK = 1e-9, 1e-12


class EtaIsNotNegative(Check):
    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._has_eta = np.array([name in history.designs for name in history.names], dtype=bool)

    def add(self, window: Window) -> None:
        eta = window.samples["eta"]
        failing = ~(eta >= 0) & self._has_eta[window.agents]
        self.note(failing, window.agents, window.ticks, lambda row: f"η is {eta[row]:.3g}")

    def without_fault(self) -> Finding:
        return passed("at every sample") if self.history.designs else NO_DESIGN


class TriggerLaw(Check):
    """Each sample's η and decision follow from the sample before."""

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._rates = clock_rates(history)

    def add(self, window: Window) -> None:
        for kind, agents in self.history.kinds.items():
            first = window.first_rows[agents]
            failing = window.samples["eta"][first] != 0
            self.note(failing, agents, window.ticks[first], "η does not start at 0")
            rows = window.new_rows(agents)
            self._check(window, kind, rows[~window.is_first[rows]])

    def without_fault(self) -> Finding:
        return passed("at every sample") if self.history.designs else NO_DESIGN

    def _check(self, window: Window, kind: Kind, rows: Integers) -> None:
        rule, sent_rows = dynamic_rule(kind.design), window.last_sent[rows - 1]
        agents, ticks = window.agents[rows], window.ticks[rows]
        errors = np.hypot.reduce(
            [abs(window.transmitted(y)[sent_rows] - window.measured(y)[rows]) for y in kind.outputs]
        )
        sigmas, taus = (
            np.rint((ticks - window.ticks[since]) * self._rates[agents])
            for since in (rows - 1, sent_rows)
        )
        before, eta = window.samples["eta"][rows - 1], window.samples["eta"][rows]
        steps, sent = (
            (before, window.psi[rows - 1], sigmas, taus, errors),
            window.samples["sent"][rows],
        )
        expected, sends = _many_samples(rule, *steps)
        # Where the two may differ by a rounding, the function that the engines ran decides.
        for k in np.flatnonzero((sends != sent) | _differs(eta, expected, before)):
            expected[k], sends[k] = dynamic_sample(rule, *(each[k].item() for each in steps))
            if sends[k] != sent[k]:
                problem = f"it should {'' if sends[k] else 'not '}transmit"
            elif _differs(eta[k], expected[k], before[k]):
                problem = f"η is {eta[k]:.9g}, not {expected[k]:.9g}"
            else:
                continue
            self.note(np.arange(len(rows)) == k, agents, ticks, problem)
            return


def _many_samples(
    rule: DynamicRule, eta: Floats, psi: Floats, sigma: Floats, tau: Floats, error: Floats
) -> tuple[Floats, Flags]:
    """`dynamic_sample` on arrays, which is ten times faster than a call for each."""
    if rule.decay > 0:
        eta = eta - np.expm1(-rule.decay * sigma * TICK) * (psi / rule.decay - eta)
    else:
        eta = eta + psi * sigma * TICK
    e_squared = rule.receivers * error * error
    theta = np.full(len(eta), rule.tau_max) if rule.conservative else rule.tau_miet + sigma
    phi0 = phi_at_each(rule.phi0, theta * TICK)
    nu = np.where(tau > rule.tau_miet, rule.gamma * (phi0 - rule.phi0_at_miet) * e_squared, 0)
    sends = (tau >= rule.tau_miet) & ~(eta + nu > 0)
    jump = (rule.gamma * phi0 - rule.level_after_sending) * e_squared
    return eta + np.where(sends, jump, nu), sends


def _differs(eta: Floats, expected: Floats, before: Floats) -> Flags:
    return ~(np.abs(eta - expected) <= _ROUNDING * (np.abs(expected) + np.abs(before)))


class ControlLaws(Check):
    """The inputs follow from the held values, so no packet acts early or late."""

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._agents = alike(history.names, self._laws_of)
        # For each law, and each agent that has it: the largest input and the largest deviation.
        self._peaks = {law: np.zeros((2, len(each))) for law, each in self._agents.items()}

    def add(self, window: Window) -> None:
        for law, agents in self._agents.items():
            rows, expected, excess = self._deviations(window, law, agents)
            members = agents.searchsorted(window.agents[rows])
            sizes = np.where(np.isfinite(expected), np.abs(expected), 0)
            for peaks, values in zip(self._peaks[law], (sizes, excess), strict=True):
                np.maximum.at(peaks, members, values)

    def without_fault(self) -> Finding:
        """How much may be off depends on the whole run, so a fault is sought in a second pass."""
        faults = [
            (int(self._agents[law][member]), law, _OF_THE_PEAK * size[member])
            for law, (size, excess) in self._peaks.items()
            for member in np.flatnonzero(excess > _OF_THE_PEAK * size)[:1]
        ]
        if not faults:
            count = sum(map(len, self._agents.values()))
            return (
                passed(f"{count} laws")
                if count
                else skipped("no law is an expression of held values")
            )
        agent, law, allowed = min(faults)
        for window in windows(self.history):
            rows, expected, excess = self._deviations(window, law, np.array([agent]))
            for k in np.flatnonzero(excess > allowed)[:1]:
                problem = (
                    f"{law[0]} is {window.samples[law[0]][rows[k]]:.9g}, not {expected[k]:.9g}"
                )
                return failed(problem, self.history.names[agent], window.ticks[rows[k]])
        return failed(f"{law[0]} does not follow its law", self.history.names[agent])

    def _laws_of(self, agent: str) -> Iterator[tuple[str, str]]:
        for name, law in self.history.scenario.spec.agents[agent].control.items():
            if isinstance(law, str) and not any(names_in(parse(law), s) for s in ("local", "ref")):
                yield name, law

    def _deviations(
        self, window: Window, law: tuple[str, str], agents: Integers
    ) -> tuple[Integers, Floats, Floats]:
        rows = window.new_rows(agents)
        expected = window.held_expression(parse(law[1]), rows)
        excess = np.abs(window.samples[law[0]][rows] - expected) - _ROUNDING * np.abs(expected)
        return rows, expected, np.where(np.isnan(excess), np.inf, excess)
