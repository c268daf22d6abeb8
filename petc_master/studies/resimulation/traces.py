"""The variables of a run that are compared, each over its own instants."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from petc_master.arrays import Floats, Integers
from petc_master.results.analysis.timeline import Groups
from petc_master.results.storage.store import Columns


class Key(NamedTuple):
    owner: str  # an agent, or nobody for a column of the grid
    column: str


class Trace(NamedTuple):
    ticks: Integers
    values: Floats


Traces = dict[Key, Trace]


def sample_traces(
    ticks: Integers, table: Columns, columns: Iterable[tuple[str, Iterable[str]]]
) -> Iterator[tuple[Key, Trace]]:
    """`columns` has each agent in turn, with the columns that are wanted of it."""
    wanted = list(columns)
    groups = Groups(table["agent"], len(wanted))
    for (agent, names), start, count in zip(wanted, groups.starts, groups.counts, strict=True):
        rows = groups.order[start : start + count]
        for name in names:
            yield Key(agent, name), Trace(ticks[rows], table[name][rows])
