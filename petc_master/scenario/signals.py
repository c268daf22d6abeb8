"""Disturbances and references as expressions of time."""

from pathlib import Path

import numpy as np

from petc_master.errors import InputError
from petc_master.scenario.agent import Signal, TableSignal
from petc_master.scenario.expressions import Lookup, Node, parse
from petc_master.scenario.model import Scenario
from petc_master.scenario.tables import read_table


class Signals:
    """Reads each table once, however many agents use it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._lookups: dict[TableSignal, Lookup] = {}

    def node(self, signal: Signal) -> Node:
        if isinstance(signal, str):
            return parse(signal)
        if signal not in self._lookups:
            path = self._scenario.files.find(signal.file)
            self._lookups[signal] = _read(path, signal, self._scenario.spec.stop_time)
        return self._lookups[signal]


def _read(path: Path, signal: TableSignal, stop_time: float) -> Lookup:
    table = read_table(path, (signal.time, signal.column))
    times, values = table.numbers(signal.time), table.numbers(signal.column)
    if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
        raise table.error(backwards[0] + 1, "the time runs backwards", "Sort the rows by time.")
    if not times.size or times[0] > 0:
        raise InputError("has no row at or before t = 0", "Add one.", file=path)
    hold = signal.interpolation == "hold"
    if times[-1] < stop_time and not hold:
        raise InputError(
            f"ends at {times[-1]:g} s, before the stop time of {stop_time:g} s",
            'Add a row at the stop time, or use interpolation = "hold" to keep the last value.',
            file=path,
        )
    return Lookup(times, values, hold)
