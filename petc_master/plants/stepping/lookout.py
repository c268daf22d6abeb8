"""When Python's model exchange looks at the event indicators, so that none dips unseen.

It shares no code and no rule with the importer's crossings.h, since it gives the second opinion.
"""

import math
from collections.abc import Sequence

import numpy as np

_FIRST_SHARE = 1e-6  # of the master's step
_GROWTH = 2
_MOST_LOOKS = 1024  # while the time since the last event doubles, however noisy an indicator is
_LOOKS_AT_SIGNS = 16  # in the master's step, for indicators that are only ever 1 or -1


class Lookout:
    """It lasts from one event to the next. An indicator g with curvature c cannot reach zero and
    come back within sqrt(|g / c|), so the next look comes in half that time. For c it takes the
    largest of late, since the curvature of a wave passes through zero."""

    def __init__(self, time: float, indicators: Sequence[float]) -> None:
        self._event = self._time = time
        self._values = np.array(indicators)
        self._has_signs = any(abs(each) == 1 for each in indicators)
        self._slopes = self._curvatures = np.zeros_like(self._values)
        self._last_gap = self._spacing = 0.0

    def next_look(self, after: float, master_step: float) -> float:
        spacing = self._spacing or _FIRST_SHARE * master_step
        if self._has_signs:
            spacing = min(spacing, master_step / _LOOKS_AT_SIGNS)
        return after + max(spacing, 1024 * math.ulp(after))

    def note(self, time: float, indicators: Sequence[float]) -> None:
        if (gap := time - self._time) <= self._spacing / 100:  # rounding would pass for curvature
            return
        values = np.array(indicators)
        with np.errstate(all="ignore"):
            slopes = (values - self._values) / gap
            if self._last_gap:
                curvatures = 2 * np.abs(slopes - self._slopes) / (gap + self._last_gap)
                self._curvatures = np.fmax(curvatures, 0.9 * self._curvatures)
            safe = math.sqrt(np.fmin.reduce(np.abs(values) / self._curvatures, initial=np.inf))
        longest = max(self._spacing, _GROWTH * gap)
        self._spacing = min(longest, max(safe / 2, (time - self._event) / _MOST_LOOKS))
        self._time, self._values, self._slopes, self._last_gap = time, values, slopes, gap
