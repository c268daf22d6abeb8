"""From an engine's batch to finished rows, and to the delays that its packets really had."""

from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.engine.base import NOT_EVER, Batch
from petc_master.engine.system import System
from petc_master.network.media.carrying import is_heard
from petc_master.network.queue import Events
from petc_master.results.recording.frames import Frames
from petc_master.results.storage.store import Columns, Tables
from petc_master.ticks import TICKS_PER_SECOND

# In place of `processed`: on its way to the receiver's sample, or its frame has yet to end.
_PENDING, _ON_MEDIUM = -2, -3
# The rows of the array of packets that are not written yet.
_LINK, _SENT, _ARRIVED, _MEASURED, _PROCESSED = range(5)


@dataclass(frozen=True)
class Packets:
    """`delay` counts from when the value was measured."""

    link: Integers
    sent: Integers
    delay: Integers


@dataclass(frozen=True)
class Stretch:
    """Times are in ticks. Lateness and age are None outside real time."""

    times: Integers
    agents: Integers
    sent: Flags
    lateness: Integers | None
    age: Integers | None
    posted: Packets  # with the delay up to their arrival
    lost: Packets
    processed: Packets  # with the delay up to the receiver's sample
    overtaken: Packets  # never used, since a newer one arrived first
    replaced: Packets  # never used, since a newer one followed before the receiver's sample
    frames: Frames
    tables: Tables


class Tabulator:
    def __init__(self, system: System) -> None:
        index = {agent.name: number for number, agent in enumerate(system.agents)}
        links = system.scenario.links
        self.senders = np.array([index[link.sender] for link in links], dtype=np.int32)
        self._receivers = np.array([index[link.receiver] for link in links], dtype=np.int32)
        self._staleness = np.array([agent.plant.staleness for agent in system.agents], np.int64)
        self._has_medium = system.timing.bus is not None
        senders = len(system.timing.bus.senders) if system.timing.bus else 0
        self._packets_per_frame = np.bincount(self.senders, minlength=senders)
        self._sample_columns = list(system.sample_units)
        self._grid_columns = list(system.grid_units)
        self._open = np.zeros((5, 0), dtype=np.int64)
        self._written = 0

    def stretch(self, events: Events, batch: Batch) -> Stretch:
        count = len(batch.sent)
        departures, deliveries, frames = batch.departures, batch.deliveries, Frames(*batch.frames.T)
        if count < len(events.times):
            # The instant at which the run failed is left out whole.
            failed_at = events.times[count]
            count = int(events.times.searchsorted(failed_at))
            departures = departures[departures[:, 1] < failed_at]
            known = self._written + self._open.shape[1] + len(departures)
            deliveries = deliveries[(deliveries[:, 1] < failed_at) & (deliveries[:, 0] < known)]
            frames = Frames(*batch.frames[frames.ended - (frames.started >= 0) < failed_at].T)
        times, agents, sent = events.times[:count], events.agents[:count], batch.sent[:count]
        samples: Columns = {
            "time": times / TICKS_PER_SECOND,
            "agent": agents.astype(np.int32),
            "sent": sent.view(np.int8),
            "eta": batch.eta[:count],
        }
        samples |= zip(self._sample_columns, batch.values[:, :count], strict=True)
        lateness = age = None
        link, sent_at, arrived = departures.T
        measured = sent_at - self._staleness[self.senders[link]]
        if batch.pacing is not None:
            lateness, age = batch.pacing[:count].T
            samples |= {"lateness": lateness / TICKS_PER_SECOND, "age": age / TICKS_PER_SECOND}
            measured += (lateness - age)[_rows(times, agents, sent_at, self.senders[link])]
        new = np.stack([link, sent_at, arrived, measured, np.full(len(link), _ON_MEDIUM)])
        first_new, self._open = self._open.shape[1], np.concatenate([self._open, new], axis=1)
        settled = self._settle(frames) if self._has_medium else slice(first_new, None)
        link, sent_at, arrived, measured, _ = self._open[:, settled]
        lost = arrived == NOT_EVER
        self._open[_PROCESSED, settled] = np.where(lost, NOT_EVER, _PENDING)
        self._open[_PROCESSED, deliveries[:, 0] - self._written] = deliveries[:, 1]
        delivered = self._open[:, deliveries[:, 0] - self._written]
        used = delivered[:, delivered[_PROCESSED] >= 0]
        overtaken, replaced = self._unused(deliveries[deliveries[:, 1] < 0, 0] - self._written)
        total = used[_PROCESSED] - used[_MEASURED]
        if lateness is not None:
            total += lateness[_rows(times, agents, used[_PROCESSED], self._receivers[used[_LINK]])]
        pending = np.flatnonzero(self._open[_PROCESSED] <= _PENDING)
        finished = pending[0] if pending.size else self._open.shape[1]
        tables = {"samples": samples, "packets": self.packets(finished)}
        if self._grid_columns:
            tables["grid"] = {"time": batch.grid_times / TICKS_PER_SECOND}
            tables["grid"] |= zip(self._grid_columns, batch.grid_values.T, strict=True)
        if self._has_medium:
            tables["frames"] = frames.columns()
        return Stretch(
            times,
            agents,
            sent,
            lateness,
            age,
            posted=Packets(link[~lost], sent_at[~lost], (arrived - measured)[~lost]),
            lost=Packets(link[lost], sent_at[lost], arrived[lost]),
            processed=Packets(used[_LINK], used[_SENT], total),
            overtaken=overtaken,
            replaced=replaced,
            frames=frames,
            tables=tables,
        )

    def packets(self, count: int | None = None) -> Columns:
        """Hand over the first rows, in the order of sending; all of them when the run has ended."""
        rows = self._open[:, :count]
        self._open = self._open[:, rows.shape[1] :]
        self._written += rows.shape[1]
        if self._has_medium and count is None:
            # A run that is cut short never learns what became of the frames in its queues.
            rows = rows[:, rows[_PROCESSED] != _ON_MEDIUM]
        return {
            "sender": self.senders[rows[_LINK]],
            "receiver": self._receivers[rows[_LINK]],
            "sent": _seconds(rows[_SENT]),
            "arrived": _seconds(rows[_ARRIVED]),
            "processed": _seconds(rows[_PROCESSED]),
        }

    def _unused(self, rows: Integers) -> list[Packets]:
        """Of these packets in `_open`, those that were overtaken, and the others."""
        is_overtaken = _is_overtaken(self._open)[rows] if rows.size else np.zeros(0, dtype=bool)
        kinds = (self._open[:, rows[is_overtaken == flag]] for flag in (True, False))
        return [Packets(k[_LINK], k[_SENT], k[_ARRIVED] - k[_MEASURED]) for k in kinds]

    def _settle(self, frames: Frames) -> Integers:
        """Give these frames' packets their arrivals. The answer is where they are in `_open`."""
        packets, counts = self._open, self._packets_per_frame[frames.sender]
        firsts = _rows(packets[_SENT], self.senders[packets[_LINK]], frames.queued, frames.sender)
        rows: Integers = np.repeat(firsts - (counts.cumsum() - counts), counts)
        rows += np.arange(len(rows))
        delay, outcome, rival = (
            np.repeat(each, counts)
            for each in (frames.ended - frames.queued, frames.outcome, frames.rival)
        )
        arrived, receivers = packets[_ARRIVED, rows], self._receivers[packets[_LINK, rows]]
        arrives = is_heard(outcome, rival, receivers) & (arrived != NOT_EVER)
        packets[_ARRIVED, rows] = np.where(arrives, arrived + delay, NOT_EVER)
        return rows


def _is_overtaken(packets: Integers) -> Flags:
    """For packets in the order of sending, whether a later one on the link arrived earlier."""
    is_absent = (packets[_ARRIVED] == NOT_EVER) | (packets[_PROCESSED] == _ON_MEDIUM)
    ranks = np.lexsort((packets[_ARRIVED], is_absent, packets[_LINK])).argsort()
    backwards = np.argsort(packets[_LINK], kind="stable")[::-1]
    earliest = np.empty_like(ranks)
    earliest[backwards] = np.minimum.accumulate(ranks[backwards])
    return earliest < ranks


def _seconds(ticks: Integers) -> Floats:
    return np.where(ticks < 0, np.nan, ticks / TICKS_PER_SECOND)


def _rows(times: Integers, agents: Integers, at: Integers, of: np.ndarray) -> Integers:
    """The rows of these agents' samples at these times."""
    # Numbering the instants by their first row keeps the sort keys small.
    width = agents.max(initial=0) + 1
    keys: Integers = times.searchsorted(times) * width + agents
    return keys.searchsorted(np.asarray(times.searchsorted(at) * width + of, dtype=np.int64))


class Gaps:
    """The time from each agent's last event to its next, across stretches."""

    def __init__(self, agent_count: int) -> None:
        self._last = np.full(agent_count, np.nan)

    def between(
        self, agents: np.ndarray, ends: np.ndarray, starts: np.ndarray | None = None
    ) -> Floats:
        """NaN for an agent's first event. A gap opens at the earlier event's `starts`, if given."""
        starts = ends if starts is None else starts
        # numpy sorts small integers by radix.
        order = np.argsort(agents.astype(np.min_scalar_type(len(self._last))), kind="stable")
        grouped = agents[order]
        previous = self._last[grouped]
        follows = np.flatnonzero(grouped[1:] == grouped[:-1])
        previous[follows + 1] = starts[order[follows]]
        is_last = np.ones(len(order), dtype=bool)
        is_last[follows] = False
        self._last[grouped[is_last]] = starts[order[is_last]]
        gaps = np.empty(len(order))
        gaps[order] = ends[order] - previous
        return gaps
