"""Whether the storage function U rose by more than was supplied."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import Outline
from petc_master.results.analysis.window import Window, windows
from petc_master.results.guarantee.storage_function import StorageValues, storage_values
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

# A rise counts beyond the sum of: this times U there, this times U's peak, and this.
_RELATIVE_TOLERANCE, _ROUNDING, _NOISE_AT_REST = 1e-9, 1e-12, 1e-20
_UNDEFINED, _NEGATIVE = "U is not a number", "V is negative"
_ROSE = "U rose by more than was supplied"


@dataclass(frozen=True)
class Dissipation:
    """The verdict is on every value. The curves are an outline with both ends and every peak."""

    verdict: dict[str, Any]
    times: Floats
    storage: Floats
    supplied: Floats


class _Judge:
    def __init__(self) -> None:
        self._peak, self._lowest = 0.0, np.inf
        self._worst = {_UNDEFINED: -np.inf, _NEGATIVE: -np.inf, _ROSE: -np.inf}
        self._first: dict[str, int] = {}

    def add(self, values: StorageValues) -> None:
        balance, size = values.storage - values.supplied, np.abs(values.storage)
        self._note(_UNDEFINED, ~np.isfinite(balance), values.ticks)
        peaks = np.maximum(np.maximum.accumulate(size), self._peak)
        lowest = np.minimum(np.minimum.accumulate(balance), self._lowest)
        self._peak, self._lowest = peaks[-1], lowest[-1]
        for problem, excess in ((_NEGATIVE, -values.plant_part), (_ROSE, balance - lowest)):
            excess = excess - _RELATIVE_TOLERANCE * size - _NOISE_AT_REST
            self._worst[problem] = max(self._worst[problem], excess.max())
            # In a run that diverges, the last peak would hide where it began.
            self._note(problem, excess > _ROUNDING * peaks, values.ticks)

    def verdict(self) -> dict[str, Any]:
        for problem, worst in self._worst.items():
            if problem in self._first and (problem == _UNDEFINED or worst > _ROUNDING * self._peak):
                return {"held": False, "problem": problem, "time": to_seconds(self._first[problem])}
        return {"held": True}

    def _note(self, problem: str, failing: Flags, ticks: Integers) -> None:
        if failing.any():
            self._first.setdefault(problem, int(ticks[failing.argmax()]))


_known: WeakKeyDictionary[History, Dissipation] = WeakKeyDictionary()


def dissipation(history: History, shared: Iterable[Window] | None = None) -> Dissipation:
    """`shared` are the history's windows, from a caller that goes through them anyway."""
    if history not in _known:
        _known[history] = _evaluate(history, windows(history) if shared is None else shared)
    return _known[history]


def _evaluate(history: History, all_windows: Iterable[Window]) -> Dissipation:
    judge, outline = _Judge(), Outline(to_seconds(history.start), to_seconds(history.end))
    for values in storage_values(history, all_windows):
        with np.errstate(all="ignore"):
            judge.add(values)
        times = values.ticks / TICKS_PER_SECOND
        outline.add({"time": times, "value": values.storage, "supplied": values.supplied})
    return Dissipation(judge.verdict(), *outline.points().values())
