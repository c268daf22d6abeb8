"""What a check is, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from petc_master.arrays import Flags, Integers
from petc_master.etm.design import shown
from petc_master.results.analysis.history import History
from petc_master.results.analysis.window import Window


@dataclass(frozen=True)
class Finding:
    outcome: Literal["pass", "FAIL", "skip"]
    detail: str


def passed(detail: str) -> Finding:
    return Finding("pass", detail)


def skipped(reason: str) -> Finding:
    return Finding("skip", reason)


def failed(problem: str, where: object = "", tick: int | None = None) -> Finding:
    when = "" if tick is None else f" at t = {shown(int(tick))} s"
    return Finding("FAIL", f"{where}{when}: {problem}" if where else problem)


NO_DESIGN = skipped("no agent has the paper's trigger")


class Check:
    """It is shown each window in turn, and then asked for its finding.

    Of many faults it names the same one wherever the windows end: that of the first agent or link,
    then of the lowest rank, then the earliest.
    """

    is_of_links = False

    def __init__(self, history: History) -> None:
        self.history = history
        self._fault: tuple[tuple[int, int, int], Finding] | None = None

    def add(self, window: Window) -> None:
        return

    def finding(self) -> Finding:
        return self._fault[1] if self._fault else self.without_fault()

    def without_fault(self) -> Finding:
        raise NotImplementedError

    def note(
        self,
        failing: Flags,
        owners: Integers,
        ticks: Integers,
        problem: str | Callable[[int], str],
        rank: int = 0,
    ) -> None:
        """A `problem` that is a function is given the fault's index in these arrays."""
        if not (found := np.flatnonzero(failing)).size:
            return
        index = int(found[np.lexsort((ticks[found], owners[found]))[0]])
        owner, tick = int(owners[index]), int(ticks[index])
        if self._fault is None or (owner, rank, tick) < self._fault[0]:
            history = self.history
            places: Sequence[object] = history.scenario.links if self.is_of_links else history.names
            text = problem if isinstance(problem, str) else problem(index)
            self._fault = (owner, rank, tick), failed(text, places[owner], tick)
