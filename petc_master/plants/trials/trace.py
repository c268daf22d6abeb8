"""The record of one trial run, and how far two of them are apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from petc_master.arrays import Flags, Floats

_ROUNDING = 1e-9
_FEWEST_SHARED = 5


@dataclass
class Trace:
    """The watched variables by ticks since the start, as far as the run got."""

    values: dict[int, Sequence[float]] = field(default_factory=dict)
    failure: str = ""
    is_cut_short: bool = False

    @property
    def failed(self) -> bool:
        return bool(self.failure)

    @property
    def end(self) -> int:
        return next(reversed(self.values), 0)

    def table(self, ticks: Sequence[int] | None = None) -> Floats:
        return np.array([self.values[tick] for tick in (self.values if ticks is None else ticks)])

    def moves(self, until: float = math.inf) -> bool:
        ticks = [tick for tick in self.values if tick <= until]
        return len(ticks) > 1 and bool(np.ptp(self.table(ticks), axis=0).any())

    def moved(self, width: int) -> Flags:
        """By variable."""
        return np.ptp(self.table(), axis=0) > 0 if self.values else np.zeros(width, dtype=bool)

    def changes(self) -> Flags:
        """A row for each step: which variables changed. Creep through the last digits is none."""
        table = self.table()
        with np.errstate(over="ignore"):
            single = table.astype(np.float32)
        digit = np.abs(np.spacing(single if np.array_equal(single, table) else table))
        jumps = np.abs(np.diff(table, axis=0))
        moved: Flags = (jumps > 0) & (jumps > 16 * digit[1:])[1:].any(axis=0)
        return moved

    def matches(self, other: "Trace") -> bool:
        """Whether both got about as far, and only rounding parts them where they meet."""
        shared = [tick for tick in self.values if tick in other.values]
        if len(shared) < 2 or self._fails_apart(other):
            return False
        return bool((self._differences(other, shared) <= 1000 * _ROUNDING).all())

    def distance(self, better: "Trace", scale: "Trace | None" = None) -> float:
        """The largest difference while both ran, as a share of each variable's swing.

        The swing is that in `better`, or in `scale` if larger. NaN means that it cannot be told.
        """
        if self._fails_apart(better):
            return math.inf
        shared = [tick for tick in self.values if tick in better.values]
        if len(shared) < _FEWEST_SHARED:
            return math.nan
        differences = self._differences(better, shared, scale)
        # One that stands alone is left out: a jump right on an instant may fall on either side.
        lasting = np.minimum(differences[1:], differences[:-1])
        return float(lasting.max(initial=0))

    def fails_with(self, other: "Trace") -> bool:
        """Whether the other failed about as soon, so that the model is to blame, not the step."""
        if not other.failed:
            return other.end <= self.end
        last_gap = self.end - max((tick for tick in self.values if tick < self.end), default=0)
        return self.end + last_gap >= 0.8 * other.end

    def _fails_apart(self, other: "Trace") -> bool:
        return any(a.failed and not a.fails_with(b) for a, b in ((self, other), (other, self)))

    def _differences(
        self, better: "Trace", shared: list[int], scale: "Trace | None" = None
    ) -> Floats:
        # Without the last instant, which would dwarf all others in a run that blows up.
        table = better.table([tick for tick in better.values if tick < shared[-1]])
        if scale:
            table = np.concatenate((table, scale.table()))
        # Rounding in a large variable can show in a small one, but not as a smooth curve.
        sizes, swing = np.abs(table).max(axis=0), np.ptp(table, axis=0)
        slopes = np.sign(np.diff(table, axis=0))
        is_smooth = (slopes[1:] * slopes[:-1] > 0).sum(axis=0) > 0.8 * (slopes != 0).sum(axis=0)
        is_own = is_smooth & (swing > 1e-4 * _ROUNDING * sizes.max(initial=0))
        swing += _ROUNDING * np.where(is_own, sizes, sizes.max(initial=0))
        with np.errstate(over="ignore"):
            shares: Floats = np.abs(self.table(shared) - better.table(shared)) / (swing + 1e-300)
        return shares
