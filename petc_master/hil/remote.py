"""What every plant outside this process shares: named values, limits, errors and the report."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress

from petc_master.errors import PlantError
from petc_master.hil.channel import Channel
from petc_master.hil.links import LinkError, Silence
from petc_master.hil.safety import Limiter
from petc_master.hil.stream import Stream
from petc_master.plants.base import ModelInfo, Plant, PlantReport, Reader, Writer
from petc_master.scenario.hardware import HardwareSpec
from petc_master.ticks import to_seconds, to_ticks

# Nothing acknowledges a frame, so one that must arrive is sent this many times.
COPIES = 3


class RemotePlant(Plant):
    """Nothing is sent before the first read or `start`, when every plant has been loaded."""

    def __init__(
        self,
        name: str,
        info: ModelInfo,
        spec: HardwareSpec,
        input_types: Mapping[str, str],
        start_values: Mapping[str, float],
        start: int,
        speed: float,
    ) -> None:
        self.name = name
        self.info = info
        self.notes: list[str] = []
        self.companions: Sequence[RemotePlant] = [self]  # all the hardware of its run
        self._start = start
        self._timeout = spec.timeout
        self._speed = speed
        self._counters: Counter[str] = Counter(sent=0, received=0)
        self._limiter = Limiter(input_types, spec.limits, self._counters)
        self._safe = self._limiter.safe_values(spec, start_values)
        self._values = {**start_values, **self._safe}
        # The variables in use, which a subclass may add to, in the order of their frames.
        self._inputs: list[str] = []
        self._outputs: list[str] = []
        self._channel: Channel | None = None
        self._stream: Stream | None = None
        self._now: int | None = None
        self._age = 0
        self._is_started = False
        self._was_streamed = False
        self._is_safe = False
        self._is_closed = False
        self._has_failed = False

    @abstractmethod
    def _settle(self) -> None:
        """Make contact if there is none yet, and take the outputs at the start time."""

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _step(self, now: int) -> None: ...

    @abstractmethod
    def _release(self) -> None:
        """Let go of the plant, whose safe values have been sent. It raises nothing."""

    def reader(self, names: Sequence[str]) -> Reader:
        self._use(names, "output", self._outputs)
        values = self._values

        def read() -> list[float]:
            if not self._is_started:
                self._guarded(self._settle)
            return [float(values[name]) for name in names]

        return read

    def writer(self, names: Sequence[str]) -> Writer:
        self._use(names, "input", self._inputs)

        def write(values: Sequence[float]) -> None:
            for name, value in zip(names, values, strict=True):
                self._values[name] = self._limiter.fit(name, value)
            if self._is_started:
                self._stream_inputs()

        return lambda values: self._guarded(lambda: write(values))

    def start(self) -> None:
        self._guarded(self._settle)
        self._guarded(self._begin)
        self._is_started = True

    def advance(self, now: int) -> None:
        if self._now is None and self._stream is not None:
            self._stream.resume()  # other plants may have been slow to start
        if now != self._now:
            self._now = now
            self._guarded(lambda: self._step(now))
            # Inputs that no control law writes must reach the plant too, and keep reaching it.
            if not self._was_streamed:
                self._guarded(self._stream_inputs)
            self._was_streamed = False

    def age(self) -> int:
        return self._age

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        with ExitStack() as steps:  # last in, first out, and each whatever the others raise
            steps.callback(self._release)
            if self._stream is not None:
                steps.callback(self._stream.close)
            # Letting go of a plant takes time, for which no other should wait.
            for plant in self.companions:
                steps.callback(plant._make_safe)

    def report(self) -> PlantReport:
        doubts = [*self._limiter.changes, *self._further_doubts()]
        if self.streams and self._speed != 1:
            doubts.append(f"it keeps its own time, which may not run at speed {self._speed:g}")
        if self._inputs and self._stream is not None and self._stream.longest_lapse:
            doubts.append(
                f"it got no inputs for {self._stream.longest_lapse:.3g} s, longer than its "
                "timeout, and may have applied its safe values"
            )
        notes = tuple(self.notes)
        quiet = self._stream.quiet if self._stream is not None else 0.0
        # A plant that stops near the end of a run never reaches its timeout.
        if quiet > self._timeout / 4 and not self._has_failed:
            notes += (f"it had sent nothing for the last {quiet:.2g} s, so its outputs are stale",)
        return PlantReport(notes, tuple(doubts), dict(self._counters))

    def _further_doubts(self) -> list[str]:
        return []

    def _causes_of_silence(self) -> list[str]:
        return []

    def _make_safe(self) -> None:
        if self._is_safe or self._channel is None:
            return
        self._is_safe = True
        self._values.update(self._safe)
        with suppress(LinkError):
            for _ in range(COPIES):
                self._channel.send(self._frame())

    def _frame(self) -> list[float]:
        return [self._values[name] for name in self._inputs]

    def _stream_inputs(self) -> None:
        if self._stream is not None:
            self._stream.send(self._frame())
            self._was_streamed = True

    def _take(self, values: Sequence[float]) -> None:
        self._values.update(zip(self._outputs, values, strict=True))

    def _measure(self, stream: Stream) -> None:
        values, age = stream.newest()
        self._take(values)
        self._age = to_ticks(age * self._speed)

    def _use(self, names: Sequence[str], causality: str, used: list[str]) -> None:
        for name in names:
            if self.info.variables[name].causality == causality and name not in used:
                if self._channel is not None:
                    raise RuntimeError(f"'{name}' was bound after the frames were fixed")
                used.append(name)

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except LinkError as error:
            self._has_failed = True
            causes = self._causes_of_silence() if isinstance(error, Silence) else []
            problem = "\n".join([str(error), *causes])
            now = self._start if self._now is None else self._now
            raise PlantError(self.name, to_seconds(now), problem) from None
