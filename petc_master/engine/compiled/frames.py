"""The medium in the kernel. A frame's packets wait in a linked list until it has ended."""

from typing import Any

from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.machine import NONE, Network, Record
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
def queue_frame(net: Network, sender: int, now: int, first_packet: int) -> None:
    # The other traffic has the ticket 0, and so no packet.
    _record(net, offer(net.medium, sender, now, first_packet - NONE))


@inlined
def carry(net: Network, now: int, ends_stretch: bool) -> bool:
    """One step of the medium, if one is due."""
    due = net.medium.shared[0].due
    if due > (horizon(net.medium, now) if ends_stretch else now):
        return False
    _record(net, step(net.medium))
    return True


@inlined
def post(net: Network, index: int) -> None:
    packet: Record = net.packets[index]
    receiver: Record = net.agents[packet.receiver]
    packet.next, receiver.inbox = receiver.inbox, index
    receiver.next_arrival = min(receiver.next_arrival, packet.arrival)


@inlined
def free(net: Network, index: int) -> None:
    counts: Record = net.state[0]
    net.packets[index]["next"], counts.free_packet = counts.free_packet, index
    counts.free_count += 1


@inlined
def _record(net: Network, frame: Settled) -> None:
    sender, _, _, ended, outcome, rival, ticket = frame
    if sender == NOBODY:
        return
    counts: Record = net.state[0]
    cells: Any = frame
    for k in range(net.frames.shape[1]):
        net.frames[counts.frames, k] = cells[k]
    counts.frames += 1
    # At any one instant, every agent may push a frame out of its queue.
    counts.needs_service |= len(net.frames) - counts.frames <= len(net.agents)
    index = ticket + NONE
    while index != NONE:
        packet: Record = net.packets[index]
        following = packet.next
        if is_heard(outcome, rival, packet.receiver):
            packet.arrival += ended
            post(net, index)
        else:
            free(net, index)
        index = following
