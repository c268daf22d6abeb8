"""A run that its caller moves on, reads and writes."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from numbers import Real
from typing import Any, Self

from numpy.typing import ArrayLike

from petc_master.errors import InputError, RunError, RunInterruptedError
from petc_master.interrupts import Interrupts
from petc_master.results.result import Result
from petc_master.runner import RunOptions, executing
from petc_master.scenario.model import Scenario
from petc_master.ticks import to_seconds, to_ticks


class Run:
    """What `start` gives. Every sample up to and at `time` has been taken.

    Close it, or use it in a `with` block. A failure closes it too.
    """

    def __init__(self, scenario: Scenario, options: RunOptions) -> None:
        self._scenario = scenario
        self._interrupts, self._open = Interrupts(), ExitStack()
        self._result: Result | None = None
        self._is_open = True
        with as_keyboard_interrupt(), self._interrupts:
            opening = executing(scenario, options, self._interrupts)
            self._execution = self._open.enter_context(opening)
        self.advance(scenario.spec.start_time)

    def __repr__(self) -> str:
        state = "open" if self._is_open else "closed"
        return f"<Run of '{self._scenario.name}' at t = {self.time:.9g} s: {state}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def time(self) -> float:
        return to_seconds(max(self._execution.reached, self._scenario.start))

    def advance(self, time: float) -> None:
        """Go on to this time, in seconds on the scenario's clock."""
        is_time = isinstance(time, Real) and math.isfinite(time) and abs(time) < 1e12
        until = to_ticks(float(time)) if is_time else -1
        if not max(self._execution.reached, self._scenario.start) <= until <= self._scenario.stop:
            raise InputError(
                f"the run cannot advance to {time!r:.40}",
                f"Give a time from {self.time:.9g} s, where it is, to the stop time "
                f"{self._scenario.spec.stop_time:.9g} s.",
            )
        with self._working():
            self._execution.advance(until)

    def read(self, name: str) -> Any:
        """AGENT.variable or PLANT.variable at `time`: a float, or a numpy array for an array."""
        with self._working():
            return self._execution.access.read(name, self._execution.reached)

    def write(self, name: str, value: ArrayLike) -> None:
        """From `time` on, set an input or tunable parameter that nothing in the scenario sets."""
        with self._working():
            self._execution.access.write(name, value, self._execution.reached)

    def close(self) -> None:
        """End the run where it is. Before the stop time, its status is then "interrupted"."""
        if not self._is_open:
            return
        self._is_open, execution = False, self._execution
        with as_keyboard_interrupt():
            with self._interrupts:
                self._open.close()
            self._result = Result(execution.record)
            if execution.failure:
                execution.failure.result = self._result
                raise execution.failure

    @property
    def result(self) -> Result:
        """Once the run is closed. At the stop time, asking for it closes the run."""
        if self._execution.reached == self._scenario.stop:
            self.close()
        if self._result is None:
            raise InputError(
                "the run has no result yet" if self._is_open else "the run left no result",
                "Advance it to its stop time, or close it.",
            )
        return self._result

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Signals are ours only meanwhile: between two calls they are the caller's."""
        if not self._is_open:
            raise InputError("the run is closed", "Look at its result, or start another.")
        execution = self._execution
        try:
            with self._interrupts:
                yield
                self._interrupts.check()
        except RunError as error:
            execution.failure = execution.failure or error
        if execution.failure:
            self.close()


@contextmanager
def as_keyboard_interrupt() -> Iterator[None]:
    """A loop that catches failed runs must still end at Ctrl-C."""
    try:
        yield
    except RunInterruptedError as interruption:
        raise KeyboardInterrupt(str(interruption)) from interruption
