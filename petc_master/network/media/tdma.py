"""TDMA: a frame starts with its sender's first slot that begins at or after its queuing."""

from petc_master.network.media.state import SLOT, Medium, send, set_timer, take


def await_slot(m: Medium, index: int, now: int) -> None:
    shared, station = m.shared[0], m.stations[index]
    wait = shared.cycle
    for slot in range(station.first_slot, station.first_slot + station.slot_count):
        wait = min(wait, (shared.start + m.slots[slot] - now) % shared.cycle)
    # A tick later, since a frame that is queued as the slot begins may still take this one's place.
    set_timer(m, index, SLOT, now + wait + 1)


def use_slot(m: Medium, index: int, due: int) -> None:
    take(m, m.stations[index])
    send(m, index, due - 1)
