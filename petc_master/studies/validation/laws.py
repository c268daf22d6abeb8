"""Checks of each sample's values: that η is not negative, and that the inputs follow the laws."""

from collections.abc import Iterator

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.history import History
from petc_master.results.analysis.timeline import alike
from petc_master.results.analysis.window import Window, windows
from petc_master.scenario.expressions import names_in, parse
from petc_master.studies.validation.base import NO_DESIGN, Check, Finding, failed, passed, skipped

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
