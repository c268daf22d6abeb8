"""What rounded payloads really did in a run."""

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.network.payload import Field, payload_of
from petc_master.results.analysis.window import Window
from petc_master.results.guarantee.medium import cost_per_squared_error
from petc_master.results.recording.tabulator import Stretch
from petc_master.scenario.model import Scenario
from petc_master.ticks import to_seconds


class RoundingSupply:
    """What they have added to the storage function U. It is shown each window in turn."""

    def __init__(self) -> None:
        self._ticks = np.zeros(0, dtype=np.int64)
        self._totals = np.zeros(1)

    def enter(self, window: Window) -> None:
        history = window.history
        if not history.rounded:
            return
        rows = window.transmissions
        rows = rows[window.is_new[rows] & ~window.is_first[rows]]
        rows = rows[np.argsort(window.ticks[rows], kind="stable")]
        squares = np.zeros(len(rows))
        for output in dict.fromkeys(field.output for field in history.rounded):
            # An agent that lacks this output has NaN there.
            errors = window.transmitted(output)[rows] - window.measured(output)[rows]
            squares += np.nan_to_num(errors) ** 2
        gains = np.array([cost_per_squared_error(each) for each in history.designs.values()])
        self._ticks = window.ticks[rows]
        self._totals = np.cumsum(np.append(self._totals[-1], gains[window.agents[rows]] * squares))

    def around(self, instants: Integers) -> Floats:
        """The total just before and just after each of this window's instants."""
        counts = [self._ticks.searchsorted(instants), self._ticks.searchsorted(instants, "right")]
        return self._totals[np.column_stack(counts).ravel()]


class Clipping:
    """Watches for a sent value beyond its payload's range, whose error has no bound."""

    def __init__(self, scenario: Scenario) -> None:
        self._names = list(scenario.spec.agents)
        # The agent, the time and the details of the first.
        self.first: tuple[str, float, str] | None = None
        self._senders: dict[tuple[str, Field], list[int]] = {}
        for number, agent in enumerate(scenario.spec.agents.values()):
            for field in payload_of(agent).rounded_fields if agent.payload else ():
                column = f"measured.{field.output}" if field.output in agent.noise else field.output
                self._senders.setdefault((column, field), []).append(number)

    def add(self, stretch: Stretch) -> None:
        for (column, field), agents in self._senders.items():
            rule, rows = field.rounding, np.flatnonzero(stretch.sent)
            (low, high), values = rule.limits, stretch.tables["samples"][column][rows]
            is_beyond = (values < low - rule.scale / 2) | (values > high + rule.scale / 2)
            for k in np.flatnonzero(is_beyond & np.isin(stretch.agents[rows], agents))[:1]:
                time = to_seconds(int(stretch.times[rows[k]]))
                if self.first is None or time < self.first[1]:
                    detail = (
                        f"{field.output} was {values[k]:.6g}, and its {field.type} holds "
                        f"{low:.6g} to {high:.6g}"
                    )
                    self.first = self._names[stretch.agents[rows[k]]], time, detail
