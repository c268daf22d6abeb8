"""Checks of when things happened."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.etm.design import shown
from petc_master.results.analysis.history import History
from petc_master.results.analysis.slices import NOT_YET
from petc_master.results.analysis.timeline import NONE, Timeline
from petc_master.results.analysis.window import Window
from petc_master.results.storage.store import Columns, joined, rows_of
from petc_master.studies.validation.base import NO_DESIGN, Check, Finding, failed, passed
from petc_master.ticks import NEVER, to_ticks


def clock_rates(history: History) -> Floats:
    agents = history.scenario.spec.agents.values()
    return np.array([1 + getattr(agent.clock, "drift", 0.0) for agent in agents])


class SamplingGaps(Check):
    """Within the clock's range as planned, and within τ_MASP as they really were."""

    def __init__(self, history: History) -> None:
        super().__init__(history)
        facts = history.manifest.agents.values()
        planned = [(to_ticks(each.shortest_gap), to_ticks(each.longest_gap)) for each in facts]
        ranges = np.reshape(planned, (-1, 2)).T / clock_rates(history)
        self._low, self._high = np.rint(ranges).astype(np.int64)
        self._tau_masp = history.limits(lambda design: design.tau_masp, NEVER)
        self._longest = 0

    def add(self, window: Window) -> None:
        start, end = self.history.start, self.history.end
        late = window.is_first & (window.ticks != start)
        self.note(late, window.agents, np.full(len(late), start), "it has no sample")
        rows = np.flatnonzero(window.is_new & ~window.is_first)
        agents, ticks = window.agents[rows], window.ticks[rows]
        gaps, low, high = ticks - window.ticks[rows - 1], self._low[agents], self._high[agents]
        self.note(
            (gaps < np.maximum(low, 1)) | (gaps > np.maximum(high, 1)),
            agents,
            ticks,
            lambda k: f"a gap of {shown(gaps[k])} s is outside [{shown(low[k])}, {shown(high[k])}]",
            rank=1,
        )
        if window.piece.is_last:
            last = window.ticks[window.last_rows]
            problem = f"its last sample does not fit the end, {shown(end)} s"
            misfits = (last + self._high <= end) | (last > end)
            self.note(misfits, np.arange(len(last)), last, problem, rank=2)
        happened = window.ticks + window.pacing("lateness")
        real = happened[rows] - (happened - window.pacing("age"))[rows - 1]
        limits = self._tau_masp[agents]
        self.note(
            real > limits,
            agents,
            ticks,
            lambda k: f"a gap of {shown(real[k])} s exceeds τ_MASP = {shown(limits[k])}",
            rank=3,
        )
        self._longest = real.max(initial=self._longest)

    def without_fault(self) -> Finding:
        return passed(f"longest {shown(self._longest)} s")


class TransmissionsOnSamples(Check):
    is_of_links = True
    _MISMATCH = "its packets do not match its sender's transmissions"

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._silent: int | None = None
        self._has_strays = False
        # For each link: the first transmission that has no packet, and the last packet.
        self._missing = np.full(len(history.senders), NEVER)
        self._latest = np.full(len(history.senders), NOT_YET)

    def add(self, window: Window) -> None:
        history, first = self.history, window.first_rows
        is_silent = (window.samples["sent"][first] == 0) | (window.ticks[first] != history.start)
        self._silent = int(is_silent.argmax()) if is_silent.any() else None
        self._has_strays |= window.stray_packets > 0
        new = window.is_new_packet
        links, sent, rows = (
            window.packets["link"][new],
            window.packets["sent"][new],
            window.sources[new],
        )
        is_right = (window.ticks[rows] == sent) & (window.samples["sent"][rows] != 0)
        is_right[1:] &= (np.diff(links) != 0) | (np.diff(sent) > 0)
        self.note(~is_right, links, sent, self._MISMATCH)
        np.maximum.at(self._latest, links, sent)

        rows = window.transmissions[window.is_new[window.transmissions]]
        agents, outgoing = window.agents[rows], history.outgoing
        wanted = outgoing.order[outgoing.places(agents)]
        ticks = np.repeat(window.ticks[rows], outgoing.counts[agents])
        lacking = np.append(sent, NEVER)[Timeline(links, sent).last(wanted, ticks)] != ticks
        is_twice = np.append(False, (np.diff(agents) == 0) & (np.diff(window.ticks[rows]) == 0))
        lacking |= np.repeat(is_twice[: len(rows)], outgoing.counts[agents])
        np.minimum.at(self._missing, wanted[lacking], ticks[lacking])

    def finding(self) -> Finding:
        if self._silent is not None:
            return failed("it does not transmit at the start", self.history.names[self._silent])
        # A run that was cut short may not have written its last packets.
        counts = self._missing < (NEVER if self.history.is_complete else self._latest)
        self.note(counts, np.arange(len(counts)), self._missing, self._MISMATCH)
        return super().finding()

    def without_fault(self) -> Finding:
        if self._has_strays:
            return failed("a packet is on no link of the network")
        return passed(f"{self.history.survey.rows['packets']:,} packets")


class UpdatesOnSamples(Check):
    """A packet is used at its receiver's first sample after it arrives, unless a newer one is."""

    is_of_links = True

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._waiting: list[Columns] = []  # their receivers' samples are in a later window
        self._newest_used = np.full(len(history.senders), NONE)

    def add(self, window: Window) -> None:
        packets = joined([*self._waiting, rows_of(window.packets, window.is_new_packet)])
        links, sent, arrived = packets["link"], packets["sent"], packets["arrived"]
        is_lost = arrived == NOT_YET
        self.note(~is_lost & (arrived < sent), links, sent, "a packet arrives before it is sent")
        rows = window.sampling.next(self.history.receivers[links], arrived)
        due = np.where(is_lost | (rows == NONE), NEVER, window.ticks[rows])
        numbers, is_used = packets["number"], np.zeros(len(due), dtype=bool)
        # By link and by when they are due, the newest first: each must be newer than all before.
        order = np.lexsort((-numbers, due, links))
        order = order[due[order] < NEVER]
        ages = links[order] * (numbers.max(initial=0) + 1) + numbers[order]
        is_used[order] = ages == np.maximum.accumulate(ages)
        is_used &= numbers > self._newest_used[links]
        np.maximum.at(self._newest_used, links[is_used], numbers[is_used])
        is_known = is_lost | (due < NEVER) | window.piece.is_last
        is_wrong = is_known & (packets["processed"] != np.where(is_used, due, NOT_YET))
        problem = "this packet is not processed at the receiver's next sample"
        self.note(is_wrong, links, sent, problem, rank=1)
        self._waiting = [rows_of(packets, ~is_known)]

    def without_fault(self) -> Finding:
        return passed("each at the receiver's next sample")


class TotalDelay(Check):
    is_of_links = True

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._tau_mad = history.limits(lambda design: design.tau_mad, NEVER)[history.senders]
        self._worst = 0.0

    def add(self, window: Window) -> None:
        packets, delays = window.total_delays()
        links, sent, limits = packets["link"], packets["sent"], self._tau_mad[packets["link"]]
        is_lost = (packets["arrived"] == NOT_YET) & (limits < NEVER)
        self.note(is_lost, links, sent, "a packet was lost")
        self.note(
            delays > limits,
            links,
            sent,
            lambda k: f"{shown(delays[k])} s exceeds τ_MAD = {shown(limits[k])}",
            rank=1,
        )
        self._worst = (delays / np.maximum(limits, 1)).max(initial=self._worst)

    def without_fault(self) -> Finding:
        return passed(f"at most {self._worst:.1%} of τ_MAD") if self.history.designs else NO_DESIGN


class InterEventTimes(Check):
    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._tau_miet = history.limits(lambda design: design.tau_miet, NONE)
        self._shortest = NEVER

    def add(self, window: Window) -> None:
        rows, gaps = window.inter_event_times(window.ticks + window.pacing("lateness"))
        limits = self._tau_miet[window.agents[rows]]
        self.note(
            (gaps < limits) & (limits != NONE),
            window.agents[rows],
            window.ticks[rows],
            lambda k: f"{shown(gaps[k])} s is below τ_MIET = {shown(limits[k])}",
        )
        self._shortest = gaps[limits != NONE].min(initial=self._shortest)

    def without_fault(self) -> Finding:
        if not self.history.designs:
            return NO_DESIGN
        if self._shortest == NEVER:
            return passed("no second transmission")
        return passed(f"shortest {shown(self._shortest)} s")
