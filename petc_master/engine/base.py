"""What an engine is given, and what it hands back."""

from dataclasses import dataclass
from typing import Protocol

from petc_master.arrays import Flags, Floats, Integers
from petc_master.errors import RunError
from petc_master.network.queue import Events
from petc_master.plants.coupling.grid import GridRecord
from petc_master.ticks import to_seconds

# In a packet's `arrived` or `processed`.
NOT_EVER = -1
FRAME_WIDTH = 6


@dataclass(frozen=True)
class Batch:
    """What happened in one stretch of a run. Times are in ticks."""

    # An entry per sample that was finished; `values` has a row per column of the table.
    sent: Flags
    eta: Floats
    values: Floats
    # (link, sent, arrived) for each new packet. Packets are numbered from 0, in this order.
    # On a medium, the time from their frame's queuing to its end is still to be added.
    departures: Integers
    # (number, processed) for each packet that left its receiver's buffer.
    deliveries: Integers
    # (sender, queued, started, ended, outcome, rival) for each frame that has been settled.
    frames: Integers
    grid_times: Integers
    grid_values: Floats  # a row per exchange
    # (lateness, age) for each sample of a real-time run.
    pacing: Integers | None = None
    failure: RunError | None = None


class Engine(Protocol):
    """Made once the plants have started. `run` is called for each stretch, then `finish`."""

    name: str

    def run(self, events: Events) -> Batch:
        """Do these samples, and the exchanges up to `events.until`. A failure is not raised."""
        ...

    def finish(self) -> list[list[float]]:
        """Each agent's outputs at the stop time."""
        ...

    def lend(self, plant: str) -> None:
        """Until the next `run` or `finish`, the plant may be stepped, read and written directly."""
        return

    def grid_record(self) -> GridRecord: ...

    def readers_of_local(self) -> list[str]:
        """The agents whose control law in Python has read a fresh measurement."""
        return []


def undefined_law(agent: str, key: str, now: int, cause: str = "") -> RunError:
    return RunError(
        f"agent '{agent}' at t = {to_seconds(now):.9g} s: {key} has no finite value"
        + (f" ({cause})" if cause else "")
    )


def bad_threshold(agent: str, now: int) -> RunError:
    return RunError(
        f"agent '{agent}' at t = {to_seconds(now):.9g} s: its trigger's threshold is negative or "
        "not finite\nKeep trigger.delta or trigger.floor at 0 or more, as with max(..., 0)."
    )


def negative_inflow(agent: str, now: int) -> RunError:
    return RunError(
        f"agent '{agent}' at t = {to_seconds(now):.9g} s: Ψ is negative or not finite\n"
        "trigger.varsigma must be 0 or more, and trigger.h_lower a number, for all held values."
    )
