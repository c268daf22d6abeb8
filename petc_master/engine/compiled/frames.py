"""The medium in the kernel. A frame's packets wait in a linked list until it has ended."""

from typing import Any

from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.machine import NONE, Machine, Record
from petc_master.network.media import can, csma, state, tdma
from petc_master.network.media.carrying import (
    horizon,
    is_heard,
    offer,
    plan_step,
    resume,
    settle,
    step,
)
from petc_master.network.media.state import NOBODY, Settled

for _shared in (
    *(state.push, state.pop, state.precedes, state.set_timer, state.draw, state.release),
    *(state.take, state.send, can.contend, can.arbitrate, tdma.await_slot, tdma.use_slot),
    *(csma.begin, csma.back_off, csma.has_listened, csma.fate),
    *(offer, step, horizon, is_heard, settle, resume, plan_step),
):
    jitable(_shared)


@inlined
def queue_frame(m: Machine, sender: int, now: int, first_packet: int) -> None:
    # The other traffic has the ticket 0, and so no packet.
    _record(m, offer(m.medium, sender, now, first_packet - NONE))


@inlined
def carry(m: Machine, now: int, ends_stretch: bool) -> bool:
    """One step of the medium, if one is due."""
    due = m.medium.shared[0].due
    if due > (horizon(m.medium, now) if ends_stretch else now):
        return False
    _record(m, step(m.medium))
    return True


@inlined
def post(m: Machine, index: int) -> None:
    packet: Record = m.packets[index]
    receiver: Record = m.agents[packet.receiver]
    packet.next, receiver.inbox = receiver.inbox, index
    receiver.next_arrival = min(receiver.next_arrival, packet.arrival)


@inlined
def free(m: Machine, index: int) -> None:
    counts: Record = m.state[0]
    m.packets[index]["next"], counts.free_packet = counts.free_packet, index
    counts.free_count += 1


@inlined
def _record(m: Machine, frame: Settled) -> None:
    sender, _, _, ended, outcome, rival, ticket = frame
    if sender == NOBODY:
        return
    counts: Record = m.state[0]
    cells: Any = frame
    for k in range(m.frames.shape[1]):
        m.frames[counts.frames, k] = cells[k]
    counts.frames += 1
    # At any one instant, every agent may push a frame out of its queue.
    counts.needs_service |= len(m.frames) - counts.frames <= len(m.agents)
    index = ticket + NONE
    while index != NONE:
        packet: Record = m.packets[index]
        following = packet.next
        if is_heard(outcome, rival, packet.receiver):
            packet.arrival += ended
            post(m, index)
        else:
            free(m, index)
        index = following
