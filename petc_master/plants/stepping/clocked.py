"""FMI 3's clocked variables, which can be read only while initialising or as their clock ticks."""

from collections.abc import Iterable

from petc_master.plants.description.layout import Layout
from petc_master.plants.fmi.instance import FAILURES, FATAL, Instance
from petc_master.plants.fmi.values import group


class ClockedValues:
    """Keeps the last value of each one that is watched."""

    def __init__(self, layout: Layout, instance: Instance) -> None:
        self._layout = layout
        self._instance = instance
        self._names: dict[int, dict[str, None]] = {}  # by output clock
        self._tells_ticks = True
        self.last: dict[str, float] = {}

    def watch(self, names: Iterable[str]) -> None:
        for name in names:
            self.last.setdefault(name, 0.0)
            for clock in self._layout.slots[name].declared.clocks:
                if clock.causality == "output":
                    self._names.setdefault(clock.valueReference, {})[name] = None

    def read_all(self) -> None:
        self._read(self.last)

    def read_ticking(self) -> None:
        """In event mode."""
        self._read(name for clock in self._ticking() for name in self._names[clock])

    def _ticking(self) -> list[int]:
        clocks = list(self._names)
        if clocks and self._tells_ticks:
            try:
                ticks = self._instance.fmu.getClock(clocks)
                return [clock for clock, is_active in zip(clocks, ticks, strict=True) if is_active]
            except FAILURES as failure:
                if failure.status == FATAL:
                    raise
                self._tells_ticks = False  # so every event counts as a tick
        return clocks

    def _read(self, names: Iterable[str]) -> None:
        if wanted := tuple(dict.fromkeys(names)):
            values = group(self._layout, wanted).get_floats(self._instance)
            self.last.update(zip(wanted, values, strict=True))
