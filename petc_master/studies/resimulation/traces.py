"""The variables of a run that are compared, each over its own instants."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.results.storage.store import Columns


class Key(NamedTuple):
    owner: str  # an agent, or nobody for a column of the grid
    column: str


class Trace(NamedTuple):
    ticks: Integers
    values: Floats


Traces = dict[Key, Trace]


def rows_by_agent(agents: Integers, count: int) -> list[Integers]:
    order = np.argsort(agents, kind="stable")
    return np.split(order, np.searchsorted(agents[order], np.arange(1, count + 1)))[:count]


def sample_traces(
    ticks: Integers, table: Columns, columns: Iterable[tuple[str, Iterable[str]]]
) -> Iterator[tuple[Key, Trace]]:
    """`columns` has each agent in turn, with the columns that are wanted of it."""
    wanted = list(columns)
    for (agent, names), rows in zip(
        wanted, rows_by_agent(table["agent"], len(wanted)), strict=True
    ):
        for name in names:
            yield Key(agent, name), Trace(ticks[rows], table[name][rows])
