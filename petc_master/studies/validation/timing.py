"""Checks of when things happened."""

import numpy as np

from petc_master.etm.design import shown
from petc_master.results.analysis.history import NOT_YET, History
from petc_master.studies.validation.base import Finding, failed, passed, skipped
from petc_master.ticks import NEVER, to_ticks

NO_DESIGN = skipped("no agent has the paper's trigger")


def sampling_gaps(history: History) -> Finding:
    """Within the clock's range as planned, and within τ_MASP as they really were."""
    longest = 0
    for agent, times in history.times.items():
        facts, design = history.manifest.agents[agent], history.designs.get(agent)
        rate = 1 + getattr(history.scenario.spec.agents[agent].clock, "drift", 0.0)
        low, high = (round(to_ticks(gap) / rate) for gap in (facts.shortest_gap, facts.longest_gap))
        if not times.size or times[0] != history.start:
            return failed("it has no sample at the start", agent)
        gaps = np.diff(times)
        if (rows := np.flatnonzero((gaps < max(low, 1)) | (gaps > max(high, 1)))).size:
            problem = f"a gap of {shown(gaps[rows[0]])} s is outside [{shown(low)}, {shown(high)}]"
            return failed(problem, agent, times[rows[0] + 1])
        if times[-1] + high <= history.end or times[-1] > history.end:
            return failed(
                f"its last sample does not fit the end, {shown(history.end)} s", agent, times[-1]
            )
        happened = times + history.pacing(agent, "lateness")
        gaps = happened[1:] - (happened - history.pacing(agent, "age"))[:-1]
        if design and (rows := np.flatnonzero(gaps > design.tau_masp)).size:
            problem = f"a gap of {shown(gaps[rows[0]])} s exceeds τ_MASP = {shown(design.tau_masp)}"
            return failed(problem, agent, times[rows[0] + 1])
        longest = gaps.max(initial=longest)
    return passed(f"longest {shown(longest)} s")


def transmissions_on_samples(history: History) -> Finding:
    for agent in history.names:
        if history.transmissions(agent)[:1].tolist() != [history.start]:
            return failed("it does not transmit at the start", agent)
    for link, packets in zip(history.scenario.links, history.packets, strict=True):
        expected = history.transmissions(link.sender)
        # A run that was cut short may not have written its last packets.
        expected = expected if history.is_complete else expected[: len(packets["sent"])]
        if not np.array_equal(packets["sent"], expected):
            first = min(np.setxor1d(packets["sent"], expected), default=None)
            return failed("its packets do not match its sender's transmissions", link, first)
    count = len(history.table("packets")["sent"])
    if count != sum(len(packets["sent"]) for packets in history.packets):
        return failed("a packet is on no link of the network")
    return passed(f"{count:,} packets")


def updates_on_samples(history: History) -> Finding:
    """A packet is used at its receiver's first sample after it arrives, unless a newer one is."""
    for link, packets in zip(history.scenario.links, history.packets, strict=True):
        sent, arrived = packets["sent"], packets["arrived"]
        if (rows := np.flatnonzero((arrived != NOT_YET) & (arrived < sent))).size:
            return failed("a packet arrives before it is sent", link, sent[rows[0]])
        times = np.append(history.times[link.receiver], NEVER)
        due = np.where(arrived == NOT_YET, NEVER, times[times.searchsorted(arrived)])
        newer_due = np.minimum.accumulate(np.append(due, NEVER)[::-1])[::-1][1:]
        expected = np.where(due < newer_due, due, NOT_YET)
        if (rows := np.flatnonzero(packets["processed"] != expected)).size:
            problem = "this packet is not processed at the receiver's next sample"
            return failed(problem, link, sent[rows[0]])
    return passed("each at the receiver's next sample")


def total_delay(history: History) -> Finding:
    if not history.designs:
        return NO_DESIGN
    worst = 0.0
    for index, link in enumerate(history.scenario.links):
        if (design := history.designs.get(link.sender)) is None:
            continue
        sent, arrived = history.packets[index]["sent"], history.packets[index]["arrived"]
        if (rows := np.flatnonzero(arrived == NOT_YET)).size:
            return failed("a packet was lost", link, sent[rows[0]])
        delays = history.total_delays(index)
        if (rows := np.flatnonzero(delays > design.tau_mad)).size:
            problem = f"{shown(delays[rows[0]])} s exceeds τ_MAD = {shown(design.tau_mad)}"
            return failed(problem, link, sent[rows[0]])
        worst = max(worst, delays.max(initial=0) / max(design.tau_mad, 1))
    return passed(f"at most {worst:.1%} of τ_MAD")


def inter_event_times(history: History) -> Finding:
    if not history.designs:
        return NO_DESIGN
    shortest = NEVER
    for agent, design in history.designs.items():
        happened = history.times[agent] + history.pacing(agent, "lateness")
        gaps = np.diff(happened[history.column(agent, "sent") != 0])
        if (rows := np.flatnonzero(gaps < design.tau_miet)).size:
            problem = f"{shown(gaps[rows[0]])} s is below τ_MIET = {shown(design.tau_miet)}"
            return failed(problem, agent, history.transmissions(agent)[rows[0] + 1])
        shortest = gaps.min(initial=shortest)
    return passed(f"shortest {shown(shortest)} s" if shortest < NEVER else "no second transmission")
