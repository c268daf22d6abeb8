"""Keep as many of a long series' points as a picture can show, and lose no peak."""

import numpy as np

from petc_master.results.storage.store import Columns, joined, row_count, rows_of

PIXELS = 1500  # about a panel's width


class Outline:
    """Of each line in each short span of time: the first, least, greatest and last `value`.

    Points have a `time`, and an `agent` if there are several lines. A short series is kept whole.
    """

    def __init__(self, start: float, end: float, spans: int = PIXELS, lines: int = 1) -> None:
        self._edges = np.linspace(start, end, spans + 1)[1:-1]
        self._lines, self._most = lines, 4 * spans * lines
        self._parts: list[Columns] = []
        self.count = 0

    def add(self, points: Columns) -> None:
        self._parts.append(points)
        self.count += row_count(points)
        if sum(map(row_count, self._parts)) > 2 * self._most:
            self._parts = [self.points()]

    def points(self) -> Columns:
        """In the order in which they came. There must have been an `add`."""
        points = joined(self._parts)
        if self.count <= self._most:
            return points
        keys = self._edges.searchsorted(points["time"])
        if self._lines > 1:
            keys += points["agent"].astype(np.int64) * (len(self._edges) + 1)
        order = np.argsort(keys, kind="stable")
        values, firsts = points["value"][order], np.flatnonzero(np.diff(keys[order], prepend=-1))
        counts = np.diff(firsts, append=len(order))
        kept = [firsts, firsts + counts - 1]
        for extreme in (np.fmin, np.fmax):
            reached = np.flatnonzero(values == np.repeat(extreme.reduceat(values, firsts), counts))
            kept.append(np.append(reached, 0)[reached.searchsorted(firsts)])
        return rows_of(points, np.unique(order[np.concatenate(kept)]))
