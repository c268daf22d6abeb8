"""The frames of a medium, as rows and as the summary's figures."""

from typing import Any, NamedTuple

import numpy as np

from petc_master.arrays import Integers
from petc_master.network.media.plan import Bus
from petc_master.network.media.state import BLOCKED, CAPTURED, COLLIDED, DELIVERED, REPLACED
from petc_master.results.storage.store import Columns
from petc_master.ticks import TICKS_PER_SECOND, to_seconds


class Frames(NamedTuple):
    """In ticks, and in the order of their ends. `started` is below 0 for one that never did."""

    sender: Integers
    queued: Integers
    started: Integers
    ended: Integers
    outcome: Integers
    rival: Integers

    @property
    def waits(self) -> Integers:
        return np.where(self.started < 0, self.ended, self.started) - self.queued

    def columns(self) -> Columns:
        return {
            "sender": self.sender.astype(np.int32),
            "queued": self.queued / TICKS_PER_SECOND,
            "started": np.where(self.started < 0, np.nan, self.started / TICKS_PER_SECOND),
            "ended": self.ended / TICKS_PER_SECOND,
            "wait": self.waits / TICKS_PER_SECOND,
            "outcome": self.outcome.astype(np.int32),
        }


class MediumMetrics:
    def __init__(self, bus: Bus, agent_count: int, stop: int) -> None:
        self._bus, self._agent_count, self._stop = bus, agent_count, stop
        self._durations = np.array([sender.duration for sender in bus.senders], dtype=np.int64)
        self._outcomes = np.zeros(BLOCKED + 1, dtype=np.int64)
        self._longest_delays = np.zeros(len(bus.senders), dtype=np.int64)
        self._busy = self._busy_with_others = self._offered = self._longest_wait = 0
        self._waits, self._other_frames = 0.0, 0

    def add(self, frames: Frames) -> None:
        is_other, has_started = frames.sender >= self._agent_count, frames.started >= 0
        # What is still queued at the stop time is sent after it, and is no load of the run.
        spans = (np.minimum(frames.ended, self._stop) - frames.started).clip(min=0) * has_started
        self._busy += int(spans.sum())
        self._busy_with_others += int(spans[is_other].sum())
        self._offered += int(self._durations[frames.sender].sum())
        self._other_frames += int(is_other.sum())
        self._outcomes += np.bincount(frames.outcome[~is_other], minlength=len(self._outcomes))
        waits = frames.waits[has_started & ~is_other]
        self._waits += int(waits.sum())
        self._longest_wait = int(waits.max(initial=self._longest_wait))
        delays = (frames.ended - frames.queued) * has_started
        np.maximum.at(self._longest_delays, frames.sender, delays)

    def longest_delay(self, agent: int) -> float:
        return to_seconds(int(self._longest_delays[agent]))

    def figures(self, span: int) -> dict[str, Any]:
        """The loads are of all traffic; the other figures are of the agents' frames."""
        counts, span = self._outcomes.tolist(), max(span, 1)
        started = counts[DELIVERED] + counts[COLLIDED] + counts[CAPTURED]
        return {
            "kind": self._bus.spec.kind,
            "load": self._busy / span,
            "other_load": self._busy_with_others / span,
            "offered_load": self._offered / span,
            "frames": sum(counts),
            "other_frames": self._other_frames,
            "collisions": counts[COLLIDED] + counts[CAPTURED],
            "replaced": counts[REPLACED],
            "blocked": counts[BLOCKED],
            "mean_wait": self._waits / max(started, 1) / TICKS_PER_SECOND,
            "longest_wait": to_seconds(self._longest_wait),
            "longest_delay": to_seconds(
                int(self._longest_delays[: self._agent_count].max(initial=0))
            ),
        }


def medium_text(figures: dict[str, Any]) -> str:
    """The summary's figures in one line."""
    parts = [f"load {percent(figures['load'])}"]
    if figures["other_frames"]:
        parts[0] += f" ({percent(figures['other_load'])} from other traffic)"
    if figures["replaced"] or figures["offered_load"] > 1:
        parts.append(f"{percent(figures['offered_load'])} offered")
    parts.append(f"longest delay {figures['longest_delay'] * 1e3:.4g} ms")
    fates = {"collisions": "collided", "replaced": "replaced in a queue", "blocked": "blocked"}
    parts += [f"{figures[key]:,} {fate}" for key, fate in fates.items() if figures[key]]
    return f"{figures['kind']}: {', '.join(parts)}"


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or not share else f"{100 * share:.1g}%"
