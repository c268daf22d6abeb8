"""Checks of a shared medium's frames."""

from collections import deque

import numpy as np

from petc_master.etm.design import shown
from petc_master.network.media.plan import Bus
from petc_master.network.media.state import CAPTURED, DELIVERED, OUTCOMES
from petc_master.results.analysis.history import History
from petc_master.results.analysis.slices import NOT_YET, as_ticks
from petc_master.results.analysis.timeline import Timeline
from petc_master.results.analysis.window import Window
from petc_master.results.storage.store import Columns, joined, rows_of
from petc_master.scenario.network import ConstantDelay, UniformDelay
from petc_master.scenario.topology import Link
from petc_master.studies.validation.arbitration import Faults, Frame, referee_for
from petc_master.studies.validation.base import Check, Finding, failed, passed, skipped
from petc_master.ticks import NEVER, to_ticks


class Arbitration(Check):
    """Every send has its frame, and every frame had the turn that the medium's rules give it."""

    def __init__(self, history: History) -> None:
        super().__init__(history)
        assert history.bus
        self._bus: Bus = history.bus
        senders = self._bus.senders
        self._referee = referee_for(self._bus, history.start)
        self._longest = max((each.duration for each in senders), default=0)
        self._recent = [deque[int](maxlen=self._bus.spec.queue) for _ in history.names]
        # The agents' sends whose frames are still to come, each with its `overflow`.
        self._open: dict[tuple[int, int], int] = {}
        self._next_due = [history.start + each.offset for each in senders]
        # The table is in the order of the ends, so a frame waits here for those that began before.
        self._held: list[Frame] = []
        self._first: tuple[int, int, str] | None = None
        self._table_end = -NEVER

    def add(self, window: Window) -> None:
        rows = window.transmissions[window.is_new[window.transmissions]]
        for agent, tick in np.column_stack([window.agents[rows], window.ticks[rows]]).tolist():
            recent = self._recent[agent]
            if len(recent) == recent.maxlen and (agent, recent[0]) in self._open:
                self._open[agent, recent[0]] = tick
            recent.append(tick)
            self._open[agent, tick] = NEVER
        frames = window.frames
        left = np.where(frames["started"] == NOT_YET, frames["ended"], frames["started"])
        is_misstated = as_ticks(window.piece.tables["frames"]["wait"]) != left - frames["queued"]
        for row in np.flatnonzero(is_misstated):
            self._fail(frames["sender"][row], frames["queued"][row], "its frame's wait is wrong")
        columns = [frames[name] for name in ("sender", "queued", "started", "ended", "outcome")]
        for sender, queued, started, ended, outcome in np.column_stack(columns).tolist():
            self._take(sender, queued, started, ended, OUTCOMES[outcome])
        self._table_end = int(frames["ended"].max(initial=self._table_end))
        is_whole = window.piece.is_last and self.history.is_complete
        known = NEVER if is_whole else self._table_end - self._longest
        for frame in sorted(each for each in self._held if each.left < known):
            self._note(self._referee.faults(frame))
        self._held = [each for each in self._held if each.left >= known]
        if is_whole:
            self._note(self._referee.last_faults())
            self._note_missing()

    def without_fault(self) -> Finding:
        if self._first:
            tick, sender, problem = self._first
            return failed(problem, self._bus.senders[sender].name, tick)
        return passed(f"{self.history.survey.rows['frames']:,} frames; {self._referee.verdict}")

    def _take(self, index: int, queued: int, started: int, ended: int, outcome: str) -> None:
        sender, overflow = self._bus.senders[index], NEVER
        if sender.period:
            due = self._next_due[index]
            self._next_due[index] += sender.period
            if not due <= queued <= due + sender.jitter:
                self._fail(index, queued, f"its next frame was due at {shown(due)} s")
        elif (overflow := self._open.pop((index, queued), NOT_YET)) == NOT_YET:
            self._fail(index, queued, "it has a frame, and no transmission")
            overflow = NEVER
        has_started = started != NOT_YET
        left = started if has_started else ended
        self._held.append(Frame(left, has_started, index, queued, ended, outcome, overflow))

    def _note_missing(self) -> None:
        for agent, tick in self._open:
            self._fail(agent, tick, "its transmission has no frame")
        for index, sender in enumerate(self._bus.senders):
            if sender.period and self._next_due[index] + sender.jitter <= self.history.end:
                self._fail(index, self._next_due[index], "its frame is missing")

    def _note(self, faults: Faults) -> None:
        for frame, problem in faults:
            self._fail(frame.sender, frame.queued, problem)

    def _fail(self, sender: int, tick: int, problem: str) -> None:
        """The earliest is named, since one wrong frame makes many that follow look wrong."""
        fault = int(tick), int(sender), problem
        self._first = min(self._first or fault, fault)


class ArrivalsFollowFrames(Check):
    """A packet arrives when its frame has ended and its link's own delay has passed."""

    is_of_links = True

    def __init__(self, history: History) -> None:
        super().__init__(history)
        links = history.scenario.links
        self._least, self._most = np.array(list(map(_own_delays, links)), np.int64).reshape(-1, 2).T
        self._can_lose = np.array([bool(link.loss or link.outages) for link in links], dtype=bool)
        self._waiting: list[Columns] = []  # their frames end in a later window

    def add(self, window: Window) -> None:
        packets = joined([*self._waiting, rows_of(window.packets, window.is_new_packet)])
        frames = window.frames
        frames = rows_of(frames, np.lexsort((frames["queued"], frames["sender"])))
        senders = self.history.senders[packets["link"]]
        found = Timeline(frames["sender"], frames["queued"]).last(senders, packets["sent"])
        has_frame = np.append(frames["queued"], NEVER)[found] == packets["sent"]
        self._waiting = [rows_of(packets, ~has_frame)]
        packets, frames = rows_of(packets, has_frame), rows_of(frames, found[has_frame])
        links, sent, arrives = packets["link"], packets["sent"], packets["arrived"] != NOT_YET
        is_delivered, extra = frames["outcome"] == DELIVERED, packets["arrived"] - frames["ended"]
        is_heard = is_delivered | (frames["outcome"] == CAPTURED)
        self.note(arrives & ~is_heard, links, sent, "a packet arrives, though its frame was lost")
        is_missing = ~arrives & is_delivered & ~self._can_lose[links]
        self.note(is_missing, links, sent, "a packet is lost, though its frame was delivered")
        self.note(
            arrives & ((extra < self._least[links]) | (extra > self._most[links])),
            links,
            sent,
            lambda k: f"a packet arrives {shown(extra[k])} s after its frame's end",
            rank=1,
        )

    def without_fault(self) -> Finding:
        return passed("each at its frame's end, and after its link's own delay")


def _own_delays(link: Link) -> tuple[int, int]:
    match link.delay:
        case ConstantDelay(value=value):
            return to_ticks(value), to_ticks(value)
        case UniformDelay(min=least, max=most):
            return to_ticks(least), NEVER if isinstance(most, str) else to_ticks(most)
    return 0, NEVER


class FrameDelays(Check):
    def __init__(self, history: History) -> None:
        super().__init__(history)
        bounds = (facts.design.get("worst_delay") for facts in history.manifest.agents.values())
        self._bounds = np.array([to_ticks(each) if each else NEVER for each in bounds], np.int64)
        self._worst = 0.0

    def add(self, window: Window) -> None:
        frames = window.frames
        is_timed = (frames["sender"] < len(self._bounds)) & (frames["started"] != NOT_YET)
        frames = rows_of(frames, is_timed)
        delays, bounds = frames["ended"] - frames["queued"], self._bounds[frames["sender"]]
        self.note(
            delays > bounds,
            frames["sender"],
            frames["queued"],
            lambda k: f"{shown(delays[k])} s exceeds its worst delay, {shown(bounds[k])}",
        )
        self._worst = (delays / bounds).max(initial=self._worst)

    def without_fault(self) -> Finding:
        if (self._bounds == NEVER).all():
            return skipped("no agent's delay has a bound")
        return passed(f"at most {self._worst:.1%} of the bound")
