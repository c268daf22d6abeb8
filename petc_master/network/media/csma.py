"""IEEE 802.15.4's unslotted CSMA/CA, for broadcasts: no acknowledgement and no retry."""

from petc_master.network.media.state import (
    CAPTURED,
    COLLIDED,
    DELIVERED,
    LISTENING,
    Medium,
    Shared,
    draw,
    send,
    set_timer,
    take,
)

BACKOFF_PERIOD, LISTENING_TIME, TURNAROUND = 320_000, 128_000, 192_000


def begin(m: Medium, index: int, now: int) -> None:
    take(m, m.stations[index])
    m.stations[index].backoffs = 0
    back_off(m, index, now)


def back_off(m: Medium, index: int, now: int) -> None:
    shared, station = m.shared[0], m.stations[index]
    exponent = min(shared.min_exponent + station.backoffs, shared.max_exponent)
    wait = draw(station, 1 << exponent) * BACKOFF_PERIOD
    set_timer(m, index, LISTENING, now + wait + LISTENING_TIME)


def has_listened(m: Medium, index: int, now: int) -> bool:
    """False if the station gives its frame up."""
    shared, station = m.shared[0], m.stations[index]
    if shared.group_start < now and shared.free_at > now - LISTENING_TIME:
        station.backoffs += 1
        if station.backoffs > shared.max_backoffs:
            return False
        back_off(m, index, now)
        return True
    # A frame outlasts the turnaround, so all that join a group overlap one another.
    if now > shared.group_start:
        shared.group_start, shared.group_size, shared.first_sender = now + TURNAROUND, 0, index
    shared.group_size, shared.last_sender = shared.group_size + 1, index
    send(m, index, now + TURNAROUND)
    return True


def fate(shared: Shared, index: int) -> int:
    if shared.group_size == 1:
        return DELIVERED
    if shared.captures and shared.group_size == 2 and index == shared.first_sender:
        return CAPTURED
    return COLLIDED
