"""An FMU that a target keeps in step with the clock, and makes safe when its master goes quiet."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter

from petc_master.plants.base import Plant
from petc_master.ticks import to_seconds, to_ticks

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Watch:
    safe: Mapping[str, float]
    timeout: float  # seconds on the clock, whatever the speed
    speed: float
    start: int


class LiveModel:
    """Until `start`, time stands at the watch's start."""

    def __init__(self, plant: Plant, watch: Watch) -> None:
        self.plant = plant
        self.is_started = False
        self.epoch: float | None = None  # stays None in lock-step
        self._watch = watch
        self._writers = {name: plant.writer([name]) for name in watch.safe}
        self._applied: dict[str, float] = {}
        self._now = watch.start
        self._fed: float | None = None

    def start(self, epoch: float | None) -> None:
        self.plant.start()
        self.is_started = True
        self.epoch = epoch
        if epoch is not None and self._applied:
            self._fed = epoch

    def apply(self, inputs: Mapping[str, float]) -> None:
        for name, value in inputs.items():
            if self._applied.get(name) != value:
                self._writers[name]([value])
                self._applied[name] = value

    def step(self, ticks: int) -> None:
        self._now += ticks
        self.plant.advance(self._now)

    def feed(self, inputs: Mapping[str, float]) -> None:
        """Apply inputs that have just arrived."""
        self.catch_up()
        self.apply(inputs)
        self._fed = perf_counter()

    def catch_up(self) -> None:
        if self.epoch is not None:
            elapsed = to_ticks((perf_counter() - self.epoch) * self._watch.speed)
            self.step(max(self._watch.start + elapsed - self._now, 0))

    def notice_silence(self) -> bool:
        """Apply the safe values if the master has just run out of time, and say so."""
        if self._fed is None or perf_counter() - self._fed <= self._watch.timeout:
            return False
        self.feed(self._watch.safe)
        self._fed = None
        _log.warning(
            "No inputs for %g s: safe values applied at t = %.3f s.",
            self._watch.timeout,
            to_seconds(self._now),
        )
        return True

    def close(self) -> None:
        self.plant.close()


class Beat:
    """Instants at a fixed distance. Those that were missed are skipped."""

    def __init__(self, first: float, period: float) -> None:
        self.due = first
        self._period = period

    def has_come(self) -> bool:
        late = perf_counter() - self.due
        if late >= 0:
            self.due += (late // self._period + 1) * self._period
        return late >= 0


def time_until(beats: Sequence[Beat]) -> float:
    """How long a target may wait: not long, since it must also notice silence and signals."""
    return min([0.02, *(beat.due - perf_counter() for beat in beats)])
