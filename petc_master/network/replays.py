"""Sampling instants and delays from CSV tables."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from petc_master.arrays import Integers
from petc_master.errors import InputError, suggest
from petc_master.scenario.model import Scenario
from petc_master.scenario.tables import Table, read_table
from petc_master.scenario.topology import Link
from petc_master.ticks import LONGEST_SECONDS, TICKS_PER_SECOND, to_seconds, to_ticks

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Recording:
    table: Table
    ticks: Integers
    rows: dict[tuple[str, ...], list[int]]


@dataclass
class Replays:
    """Reads each file once, however many agents or links use it."""

    scenario: Scenario
    _read: dict[tuple[str, str], _Recording] = field(default_factory=dict)

    def instants(self, file: str, agent: str) -> Integers:
        """They begin at the start time, where every agent samples."""
        recording = self._recording(file, ("agent",), "time")
        table, rows = recording.table, recording.rows.get((agent,), [])
        instants = recording.ticks[rows]
        start = self.scenario.start
        if not (instants > start).any():
            raise InputError(
                f"has no instant for agent '{agent}'", "Add its rows.", file=table.path
            )
        if (stalls := np.flatnonzero(np.diff(instants) <= 0)).size:
            raise table.error(
                rows[stalls[0] + 1],
                f"the clock of '{agent}' stands still or runs backwards",
                "Give each agent's instants once, in rising order.",
            )
        instants = np.union1d(instants[instants > start], [start])
        stop_time = self.scenario.spec.stop_time
        if instants[-1] + np.diff(instants).max() <= to_ticks(stop_time):
            last = to_seconds(int(instants[-1]))
            raise table.error(
                rows[-1],
                f"the clock of '{agent}' ends at {last:g} s, before the stop time {stop_time:g} s",
                "Add instants, or lower stop_time.",
            )
        return instants

    def delays(self, file: str, link: Link) -> Integers:
        recording = self._recording(file, ("sender", "receiver"), "delay")
        if (rows := recording.rows.get((link.sender, link.receiver))) is None:
            path = recording.table.path
            raise InputError(f"has no delay for the link {link}", "Add its rows.", file=path)
        return recording.ticks[rows]

    def _recording(self, file: str, keys: Sequence[str], column: str) -> _Recording:
        if (file, column) not in self._read:
            table = read_table(self.scenario.files.find(file), (*keys, column))
            seconds = table.numbers(column)
            if (outside := np.flatnonzero((seconds < 0) | (seconds > LONGEST_SECONDS))).size:
                raise table.error(
                    outside[0],
                    f"{column} is {seconds[outside[0]]:g}",
                    f"Give seconds, from 0 to {LONGEST_SECONDS:g}.",
                )
            rows = defaultdict(list)
            for row, names in enumerate(zip(*map(table.texts, keys), strict=True)):
                rows[names].append(row)
            self._check_names(table, rows)
            ticks = np.rint(seconds * TICKS_PER_SECOND).astype(np.int64)
            self._read[file, column] = _Recording(table, ticks, dict(rows))
        return self._read[file, column]

    def _check_names(self, table: Table, rows: dict[tuple[str, ...], list[int]]) -> None:
        """A file may cover more agents than the scenario, but a slip must not drop a row."""
        agents = self.scenario.spec.agents
        unknown = {n: found[0] for names, found in rows.items() for n in names if n not in agents}
        spellings = {name.casefold() for name in agents} | {""}
        for name, row in unknown.items():
            if "".join(name.split()).casefold() in spellings:
                raise table.error(row, f"unknown agent '{name}'", suggest(name, agents))
        if unknown:
            listed = ", ".join(list(unknown)[:5])
            _log.warning(
                "%s: rows for agents not in the scenario are unused: %s", table.path, listed
            )
