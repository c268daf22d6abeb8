"""What rounded payloads have added to the storage function U, along a result."""

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.window import Window
from petc_master.results.guarantee.medium import cost_per_squared_error


class RoundingSupply:
    """It is shown each window in turn."""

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
