"""Sampling instants and delays from tables."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.errors import InputError, suggest
from petc_master.scenario.model import Scenario
from petc_master.scenario.network import Replay, ReplayedDelay
from petc_master.scenario.tables import Table, TableFile
from petc_master.scenario.tables.table import Request
from petc_master.scenario.tables.times import in_seconds, read_times, time_unit
from petc_master.scenario.topology import Link
from petc_master.ticks import LONGEST_SECONDS, TICKS_PER_SECOND, to_seconds, to_ticks

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Recording:
    table: Table
    ticks: Integers
    rows: dict[tuple[str, ...], Integers]


@dataclass
class Replays:
    """Reads each file once, however many agents or links use it."""

    scenario: Scenario
    _read: dict[Replay | ReplayedDelay, _Recording] = field(default_factory=dict)

    def instants(self, spec: Replay, agent: str) -> Integers:
        """They begin at the start time, where every agent samples."""
        recording = self._recording(spec, ("agent",), "time")
        table, rows = recording.table, recording.rows.get((agent,), np.empty(0, np.int64))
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

    def delays(self, spec: ReplayedDelay, link: Link) -> Integers:
        recording = self._recording(spec, ("sender", "receiver"), "delay")
        if (rows := recording.rows.get((link.sender, link.receiver))) is None:
            path = recording.table.path
            raise InputError(f"has no delay for the link {link}", "Add its rows.", file=path)
        return recording.ticks[rows]

    def _recording(
        self, spec: Replay | ReplayedDelay, keys: Sequence[str], column: str
    ) -> _Recording:
        if spec not in self._read:
            file = TableFile(self.scenario.files.find(spec.file))
            table = file.table(Request((*keys, column), (column,), spec.table))
            rows = _rows_by(table, keys)
            self._check_names(table, rows)
            ticks = np.rint(_seconds(table, spec, column) * TICKS_PER_SECOND).astype(np.int64)
            self._read[spec] = _Recording(table, ticks, rows)
        return self._read[spec]

    def _check_names(self, table: Table, rows: dict[tuple[str, ...], Integers]) -> None:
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


def _seconds(table: Table, spec: Replay | ReplayedDelay, column: str) -> Floats:
    if isinstance(spec, Replay):
        seconds = read_times(table, column, spec).seconds
        if (empty := np.isnan(seconds)).any():
            raise table.error(empty.argmax(), f"{column} is '', not a number", "Give the instant.")
        earliest = 0 if spec.origin is None else -LONGEST_SECONDS
    else:
        seconds = in_seconds(table.numbers(column), time_unit(table, column, spec.time_unit))
        earliest = 0
    if (outside := np.flatnonzero((seconds < earliest) | (seconds > LONGEST_SECONDS))).size:
        raise table.error(
            outside[0],
            f"{column} is {seconds[outside[0]]:g} s",
            f"Keep it from {earliest:g} to {LONGEST_SECONDS:g} s. For another unit, set time_unit.",
        )
    return seconds


def _rows_by(table: Table, keys: Sequence[str]) -> dict[tuple[str, ...], Integers]:
    labels = [table.labels(key) for key in keys]
    groups = np.zeros(len(table.rows), np.int64)
    for names, codes in labels:
        groups = groups * len(names) + codes
    order = groups.argsort(kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if order.size else []
    return {tuple(names[codes[rows[0]]] for names, codes in labels): rows for rows in parts}
