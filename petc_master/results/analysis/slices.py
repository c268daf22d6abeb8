"""Read a result's tables side by side, one span of time after the other."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.store import (
    Columns,
    ReadChunks,
    Tables,
    chunk_rows,
    joined,
    no_rows,
    row_count,
    rows_of,
)
from petc_master.ticks import NEVER, TICKS_PER_SECOND

NOT_YET = -1
# The columns that say when and by whom. A table is in the order of its first.
_TIMING = {
    "samples": ["time", "agent"],
    "packets": ["sent", "processed", "sender", "receiver"],
    "grid": ["time"],
    "frames": ["ended"],
}


def as_ticks(seconds: Floats) -> Integers:
    """NOT_YET for an empty cell."""
    ticks: Floats = np.rint(np.minimum(np.fmax(seconds, -1.0), 4e9) * TICKS_PER_SECOND)
    return ticks.clip(min=NOT_YET).astype(np.int64)


def distinct(ticks: Integers) -> Integers:
    """In order. On ticks that are nearly so, this is many times faster than `np.unique`."""
    ticks = np.sort(ticks, kind="stable")
    return ticks[np.flatnonzero(np.diff(ticks, prepend=-NEVER))]


@dataclass(frozen=True)
class Slice:
    """The rows from `since` up to but not at `until`, and their ticks. No instant is split."""

    tables: Tables
    ticks: dict[str, Integers]
    since: int
    until: int

    @property
    def is_last(self) -> bool:
        return self.until == NEVER


class _OutOfOrderError(Exception):
    pass


class _Buffer:
    def __init__(self, manifest: Manifest, read: ReadChunks, table: str, needed: list[str]) -> None:
        self.columns = {
            k: v for k, v in no_rows(manifest, table).items() if k in needed or not needed
        }
        self.ticks = np.zeros(0, dtype=np.int64)
        self.is_spent = False
        self._key, self._chunks = _TIMING[table][0], read(table, needed)

    def fill(self, rows: float) -> None:
        """To at least so many rows, and beyond the first instant."""
        parts, ticks = [self.columns], [self.ticks]
        count, first = len(self.ticks), self.ticks[:1]
        while not self.is_spent and (count < rows or ticks[-1][-1] == first[0]):
            if (part := next(self._chunks, None)) is None:
                self.is_spent = True
            elif row_count(part):
                parts.append(part)
                ticks.append(as_ticks(part[self._key]))
                count, first = count + row_count(part), first if count else ticks[-1][:1]
        if len(parts) > 1:
            self.columns, self.ticks = joined(parts), np.concatenate(ticks)

    def take(self, until: int) -> tuple[Columns, Integers]:
        count = self.ticks.searchsorted(until)
        taken = rows_of(self.columns, slice(count)), self.ticks[:count]
        self.columns, self.ticks = rows_of(self.columns, slice(count, None)), self.ticks[count:]
        return taken


def slices(
    manifest: Manifest, read: ReadChunks, *, at_once: bool, only_timing: bool = False
) -> Iterator[Slice]:
    buffers = {
        table: _Buffer(manifest, read, table, _TIMING[table] * only_timing)
        for table in manifest.units
    }
    until = -NEVER
    while until < NEVER:
        for each in buffers.values():
            each.fill(np.inf if at_once else chunk_rows(len(each.columns)) / 2)
            if not (at_once or _is_sorted(each.ticks)):
                raise _OutOfOrderError
        ends = (int(each.ticks[-1]) for each in buffers.values() if not each.is_spent)
        since, until = until, min(ends, default=NEVER)
        piece = Slice({}, {}, since, until)
        for table, each in buffers.items():
            piece.tables[table], piece.ticks[table] = each.take(until)
        yield piece


def _is_sorted(ticks: Integers) -> bool:
    return bool((ticks[1:] >= ticks[:-1]).all())


@dataclass
class Survey:
    """What must be known of the whole result before its first slice is judged."""

    rows: dict[str, int]
    # For each agent.
    samples: Integers
    last_sample: Integers
    # Tables that a run did not leave so, as after sorting in a spreadsheet, are taken at once.
    is_regular: bool = True
    unsorted: set[str] = field(default_factory=set)
    sample_instants: int = 0
    instants: int = 0  # with those of the grid
    latest_sample: int = NOT_YET


def survey(manifest: Manifest, read: ReadChunks, start: int) -> Survey:
    try:
        return _survey(manifest, slices(manifest, read, at_once=False, only_timing=True), start)
    except _OutOfOrderError:
        return _survey(manifest, slices(manifest, read, at_once=True, only_timing=True), start)


def _survey(manifest: Manifest, pieces: Iterator[Slice], start: int) -> Survey:
    count = len(manifest.agents)
    found = Survey(dict.fromkeys(manifest.units, 0), *np.zeros((2, count), dtype=np.int64))
    starts = np.zeros(count, dtype=bool)
    for piece in pieces:
        for table, ticks in piece.ticks.items():
            found.rows[table] += len(ticks)
            found.unsorted |= set() if _is_sorted(ticks) else {table}
            found.is_regular &= bool(ticks.min(initial=start) >= start)
        processed = as_ticks(piece.tables["packets"]["processed"])
        found.is_regular &= bool(
            ((processed == NOT_YET) | (processed >= piece.ticks["packets"])).all()
        )
        agents, ticks = piece.tables["samples"]["agent"], piece.ticks["samples"]
        starts[agents[ticks == start]] = True
        found.samples += np.bincount(agents, minlength=count)
        found.last_sample[agents] = ticks
        found.latest_sample = int(ticks.max(initial=found.latest_sample))
        found.sample_instants += len(ticks := distinct(ticks))
        found.instants += len(distinct(np.append(ticks, piece.ticks.get("grid", ticks[:0]))))
    found.is_regular &= bool(starts.all()) and not found.unsorted
    return found
