"""Whether the storage function U rose by more than was supplied."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.design import shown
from petc_master.results.analysis.history import History
from petc_master.results.analysis.outline import Outline
from petc_master.results.analysis.window import Window, windows
from petc_master.results.guarantee.plant_part import INSIDE
from petc_master.results.guarantee.storage_function import StorageValues, storage_values
from petc_master.scenario.synthesis import RegionSpec
from petc_master.ticks import NEVER, TICKS_PER_SECOND, to_seconds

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
    """Outside a certificate's region nothing is claimed, so there it stops."""

    def __init__(self, region: RegionSpec | None) -> None:
        self._region, self._first_storage = region, np.nan
        self._doubt, self._left_at = "", NEVER
        self._peak, self._lowest = 0.0, np.inf
        self._worst = {_UNDEFINED: -np.inf, _NEGATIVE: -np.inf, _ROSE: -np.inf}
        self._first: dict[str, int] = {}

    def add(self, values: StorageValues) -> None:
        if self._region:
            values = self._within(values, self._region)
            if not values.ticks.size:
                return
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
        found: dict[str, Any] = {"region": self._doubt} if self._doubt else {}
        found |= {"until": to_seconds(self._left_at)} if self._left_at < NEVER else {}
        for problem, worst in self._worst.items():
            if problem in self._first and (problem == _UNDEFINED or worst > _ROUNDING * self._peak):
                time = to_seconds(self._first[problem])
                return {"held": False, "problem": problem, "time": time} | found
        return {"held": True} | found

    def _within(self, values: StorageValues, region: RegionSpec) -> StorageValues:
        """Those from before the run first left the region."""
        if is_start := np.isnan(self._first_storage):
            self._first_storage = values.storage[0]
        outside = np.flatnonzero(values.broken_limit != INSIDE)
        if outside.size and self._left_at == NEVER:
            self._left_at = int(values.ticks[outside[0]])
            limits = region.limits[values.broken_limit[outside[0]]]
            how = "starts outside" if is_start and not outside[0] else "left"
            self._doubt = (
                f"the run {how} the proof's region, {limits.min:.6g} ≤ {limits.of} ≤ "
                f"{limits.max:.6g}, at t = {shown(self._left_at)} s"
            )
        most = self._first_storage + values.supplied.max()
        if not (self._doubt or most <= region.level):
            self._doubt = (
                f"U at the start and the supply come to {most:.4g}, and the proof keeps a run in "
                f"its region only up to {region.level:g}"
            )
        inside = values.ticks < self._left_at
        return StorageValues(*(each[inside] for each in vars(values).values()))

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
    certificate = history.scenario.spec.certificate
    judge = _Judge(certificate.region if certificate else None)
    outline = Outline(to_seconds(history.start), to_seconds(history.end))
    for values in storage_values(history, all_windows):
        with np.errstate(all="ignore"):
            judge.add(values)
        times = values.ticks / TICKS_PER_SECOND
        outline.add({"time": times, "value": values.storage, "supplied": values.supplied})
    return Dissipation(judge.verdict(), *outline.points().values())
