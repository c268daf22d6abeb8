"""Carry frames over a medium. Both engines run these very functions.

Before the samples of an instant, an engine calls `step` until the medium is no longer due by then.
It then calls `offer` for each transmission. So all who contend for a start are known when it is
decided, and a frame that ends at an instant is there for the samples of that instant.
"""

from typing import Any

from petc_master.network.media import can, csma, tdma
from petc_master.network.media.state import (
    BLOCKED,
    CAN,
    CAPTURED,
    CSMA,
    DELIVERED,
    IDLE,
    LISTENING,
    NO_FRAME,
    NOBODY,
    READY,
    REPLACED,
    SLOT,
    TDMA,
    Medium,
    Settled,
    pop,
    set_timer,
)
from petc_master.ticks import NEVER


def offer(m: Medium, index: int, now: int, ticket: int) -> Settled:
    """Queue an agent's frame. If its queue is full, this gives the oldest, which is lost."""
    station, pushed_out = m.stations[index], NO_FRAME
    frame = m.waiting[station.first_place + (station.head + station.count) % station.places]
    if station.count == station.places:
        pushed_out = index, frame.queued, NOBODY, now, REPLACED, NOBODY, frame.ticket
        station.head = (station.head + 1) % station.places
    else:
        station.count += 1
    frame.queued, frame.ticket = now, ticket
    if station.phase == IDLE:
        resume(m, index, now)
        plan_step(m)
    return pushed_out


def step(m: Medium) -> Settled:
    """Do the next thing that is due. This gives the frame that it settles, if any."""
    shared, frame = m.shared[0], NO_FRAME
    if shared.contest < shared.due:
        can.arbitrate(m)
    else:
        index, now = pop(m.timers, m.stations), shared.due
        phase = m.stations[index].phase
        if phase == READY:
            resume(m, index, now)
        elif phase == SLOT:
            tdma.use_slot(m, index, now)
        elif phase != LISTENING:
            outcome = csma.fate(shared, index) if shared.kind == CSMA else DELIVERED
            frame = settle(m, index, now, outcome)
        elif not csma.has_listened(m, index, now):
            frame = settle(m, index, now, BLOCKED)
    plan_step(m)
    return frame


def horizon(m: Medium, until: int) -> int:
    """How far to step after a stretch's last sample. At the stop time, the queues are emptied."""
    return NEVER - 1 if until >= m.shared[0].stop else until


def is_heard(outcome: Any, rival: Any, receiver: Any) -> Any:
    """For one packet, or for arrays of them."""
    return (outcome == DELIVERED) | ((outcome == CAPTURED) & (receiver != rival))


def settle(m: Medium, index: int, now: int, outcome: int) -> Settled:
    station = m.stations[index]
    started = NOBODY if outcome == BLOCKED else station.started
    rival = m.shared[0].last_sender if outcome == CAPTURED else NOBODY
    frame = index, station.queued, started, now, outcome, rival, station.ticket
    station.free_at = now if outcome == BLOCKED else now + station.pause
    resume(m, index, now)
    return frame


def resume(m: Medium, index: int, now: int) -> None:
    """A station that has nothing under way turns to its oldest frame."""
    station, kind = m.stations[index], m.shared[0].kind
    if not station.count:
        station.phase = IDLE
        return
    ready = max(station.free_at, m.waiting[station.first_place + station.head].queued)
    if ready > now:
        set_timer(m, index, READY, ready)
    elif kind == CAN:
        can.contend(m, index, now)
    elif kind == TDMA:
        tdma.await_slot(m, index, now)
    else:
        csma.begin(m, index, now)


def plan_step(m: Medium) -> None:
    shared = m.shared[0]
    timer = m.stations[m.timers[1]].key if m.timers[0] else NEVER
    # A frame that is queued at the very instant of an arbitration takes part in it.
    shared.due = min(timer, shared.contest + 1)
