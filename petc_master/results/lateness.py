"""What a real-time run that was late says of the clock that it could have kept."""

import math
from collections.abc import Collection

import numpy as np

from petc_master.engine.system import System
from petc_master.etm.design import shown
from petc_master.results.recording.tabulator import Stretch

_ROUND_TO = 100_000  # ticks, and so the shortest gap that is advised


class Pauses:
    """The worst that the machine and the hardware have added to the clocks' gaps."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last_time = system.start
        self._pause = 0
        self._ages = np.zeros(len(system.agents), dtype=np.int64)

    def add(self, stretch: Stretch) -> None:
        if stretch.lateness is None or stretch.age is None or not stretch.times.size:
            return
        # A pause may have begun at any time since the sample before.
        waits = np.diff(stretch.times, prepend=self._last_time)
        self._last_time = int(stretch.times[-1])
        pauses = stretch.lateness + np.minimum(waits, stretch.lateness)
        self._pause = max(self._pause, int(pauses.max()))
        # An age that the sample's own lateness explains is part of that pause.
        np.maximum.at(self._ages, stretch.agents, stretch.age - stretch.lateness)

    def advice(self, broken: Collection[str]) -> str:
        """Nothing unless lateness or age can have broken one of these assumptions."""
        if self._system.timing.violations or not (self._pause or self._ages.any()):
            return ""
        if any("τ_MASP" in each or "τ_MAD" in each for each in broken):
            return self._advice_on_gaps()
        if any("τ_MIET" in each for each in broken) and self._pause:
            return (
                "A late transmission shortens the time to the next, whatever the clock. Keep "
                f"τ_MIET {_rounded_up(self._pause)} s below the shortest inter-event time."
            )
        return ""

    def _advice_on_gaps(self) -> str:
        timing, rooms = self._system.timing, self._rooms()
        gaps = {name: timing.clocks[name].longest_gap for name in rooms}
        ages = dict(zip(timing.clocks, self._ages.tolist(), strict=True))
        left = {
            name: min(room - ages[source] for source, room in limits) - self._pause
            for name, limits in rooms.items()
        }
        tight = [name for name in rooms if left[name] < gaps[name]]
        if not tight:
            return ""
        seen = f"pauses of up to {_rounded_up(self._pause)} s"
        if age := max(ages.values()):
            seen += f" and measurements up to {_rounded_up(age)} s old"
        gap = min(left[name] for name in tight) // _ROUND_TO * _ROUND_TO
        if gap > 0:
            return f"With {seen}, {self._clock(gap, tight)} would have held."
        room = min(room for limits in rooms.values() for _, room in limits)
        remedy = "Design the triggers for a longer τ_MASP and τ_MAD, or use a quieter machine"
        if not age and (speed := self._speed(room // 2)):
            clock = self._clock(room // 2, list(rooms))
            remedy = f"At realtime.speed = {speed:g}, {clock} would"
        return (
            f"With {seen}, no clock would have held: the design leaves {shown(room)} s. {remedy}."
        )

    def _rooms(self) -> dict[str, list[tuple[str, int]]]:
        """For each agent, the limits on its gap, each with the agent whose measurement counts."""
        timing = self._system.timing
        stale = {agent.name: agent.plant.staleness for agent in self._system.agents}
        rooms = {name: [(name, design.tau_masp)] for name, design in timing.designs.items()}
        for channel in timing.channels:
            sender, receiver = channel.link.sender, channel.link.receiver
            if design := timing.designs.get(sender):
                delay = channel.longest_delay + (timing.worst_delays.get(sender) or 0)
                room = design.tau_mad - delay - stale[sender]
                rooms.setdefault(receiver, []).append((sender, room))
        return rooms

    def _clock(self, gap: int, names: list[str]) -> str:
        """A τ_MASP that is not given follows the clock, and would again leave no room."""
        designs = self._system.timing.designs
        unset = [
            designs[n].tau_masp for n in names if n in designs and not designs[n].spec.tau_masp
        ]
        kept = ""
        if unset:
            value = (
                f"= {shown(unset[0])}"
                if len(set(unset)) == 1
                else "set to each agent's present value"
            )
            kept = f", with trigger.tau_masp {value},"
        return f"a clock with gaps of at most {shown(gap)} s{kept}"

    def _speed(self, pause: int) -> float:
        """At which the pauses would be no longer than this in simulated time, to two digits."""
        speed = self._system.scenario.spec.realtime.speed * pause / max(self._pause, 1)
        if speed <= 0:
            return 0.0
        unit = 10.0 ** (math.floor(math.log10(speed)) - 1)
        return math.floor(speed / unit) * unit


def _rounded_up(ticks: int) -> str:
    return shown(-(-ticks // _ROUND_TO) * _ROUND_TO)
