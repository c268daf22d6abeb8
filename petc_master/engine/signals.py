"""Disturbances and references as expressions of time, in the units of what they drive."""

import ctypes
import logging
import sys
from dataclasses import replace

from petc_master.errors import InputError
from petc_master.plants.base import Variable
from petc_master.plants.coupling.units import conversion, is_coherent, is_known
from petc_master.scenario.agent import Signal
from petc_master.scenario.expressions import Lookup, Node, parse
from petc_master.scenario.model import Scenario
from petc_master.scenario.series import Series, SeriesReader
from petc_master.scenario.table_keys import TableSignal

_log = logging.getLogger(__name__)
_REFERENCE = Variable("the reference", "input")


class Signals:
    """Reads each file once, however many agents use it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._series: dict[TableSignal, Series] = {}
        self._lookups: dict[tuple[TableSignal, Variable], Lookup] = {}
        self._zeros: dict[str, str] = {}

    def node(self, signal: Signal, target: Variable = _REFERENCE) -> Node:
        if isinstance(signal, str):
            return parse(signal)
        if (signal, target) not in self._lookups:
            if signal not in self._series:
                self._read(signal)
            self._lookups[signal, target] = self._lookup(signal, target)
        return self._lookups[signal, target]

    def _lookup(self, signal: TableSignal, target: Variable) -> Lookup:
        series, spec = self._series[signal], self._scenario.spec
        hold = signal.interpolation == "hold" or is_discrete(target)
        series.check_covers(spec.start_time, spec.stop_time, hold=hold)
        scale, offset = _conversion(series, signal, target)
        values = series.values if (scale, offset) == (1, 0) else series.values * scale + offset
        # On whole ticks, or a switch at 0.30000000000000004 would wait for the grid's next point.
        times = series.times.round(9) if is_discrete(target) else series.times
        return Lookup(times, values, hold)

    def _read(self, first: TableSignal) -> None:
        """All the signals of its file, so that the file need not stay in memory."""
        scenario, spec = self._scenario, self._scenario.spec
        uses = [(name.scope, f"signals.{name.name}", s) for name, s in scenario.signals().items()]
        for owner, agent in spec.agents.items():
            uses += [(owner, f"references.{name}", s) for name, s in agent.references.items()]
        places = {
            signal: (owner, key)
            for owner, key, signal in reversed(uses)
            if isinstance(signal, TableSignal) and signal.file == first.file
        }
        path = scenario.files.find(first.file)
        reader = SeriesReader(path, places, spec.start_time, spec.stop_time)
        for signal, place in places.items():
            with scenario.blame(*place):
                self._series[signal] = reader.read(signal)
        del reader
        _return_memory()
        if zero := self._series[first].zero:
            if self._zeros and zero not in self._zeros:
                other, file = next(iter(self._zeros.items()))
                _log.warning(
                    "Warning: t = 0 is %s in %s, but %s in %s. 'origin' aligns them.",
                    *(other, file, zero, first.file),
                )
            self._zeros[zero] = first.file


def _return_memory() -> None:
    """glibc would keep what a long table needed, about twice its size, for the whole run."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def is_discrete(variable: Variable) -> bool:
    return variable.discrete or variable.kind != "real"


def _conversion(series: Series, signal: TableSignal, target: Variable) -> tuple[float, float]:
    heading = series.heading
    title = heading.text or f"column {signal.column}"
    source = Variable(title, "output", unit=heading.unit if signal.unit is None else signal.unit)
    if signal.convert_to is not None:
        if target.unit not in ("", signal.convert_to) or not source.unit:
            raise InputError(
                f"{target.name} has a unit of its own, '{target.unit}'"
                if source.unit
                else f"{title} states no unit",
                "Remove this key." if source.unit else "Give it with the key 'unit'.",
                key="convert_to",
            )
        target = replace(target, unit=signal.convert_to)
    if not source.unit or source.unit == target.unit:
        return 1.0, 0.0
    if not target.unit:
        if signal.unit is None and is_known(source.unit) and not is_coherent(source.unit):
            _log.warning(
                "Warning: %s: %s is used in %s, as %s states no unit. 'convert_to' gives it one.",
                *(series.path, title, source.unit, target.name),
            )
        return 1.0, 0.0
    is_remark = signal.unit is None and heading.loose and signal.column == heading.text
    try:
        return conversion(source, target)
    except InputError as error:
        if is_remark and not is_known(source.unit):
            _log.warning(
                "Warning: %s: %s is taken to be in %s, as '%s' is no known unit. 'unit' sets it.",
                *(series.path, title, target.unit, source.unit),
            )
            return 1.0, 0.0
        raise InputError(
            f"{title} cannot drive {target.name}: {error.problem}",
            f'Give the column\'s true unit in the signal. With unit = "{target.unit}", its numbers '
            "are taken as they are.",
            file=series.path,
        ) from None
