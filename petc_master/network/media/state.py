"""A medium as a run changes it, and what all media do alike.

The compiled engine runs these functions on arrays of records with the same fields, so they use
only whole numbers and indexing.
"""

from dataclasses import dataclass
from typing import NamedTuple

from petc_master.ticks import NEVER

CAN, TDMA, CSMA = range(3)
# What a station's timer is set for. One that is IDLE or CONTENDING has none.
IDLE, READY, CONTENDING, SLOT, LISTENING, SENDING = range(6)
DELIVERED, REPLACED, COLLIDED, CAPTURED, BLOCKED = range(5)
OUTCOMES = ("delivered", "replaced", "collided", "captured", "blocked")
NOBODY = -1
MODULUS, _MULTIPLIER = 2**31 - 1, 48271

# A frame whose fate is known: sender, queued, started, ended, outcome, rival, ticket.
# One that never started has NOBODY for that time. The rival sent over a CAPTURED frame.
Settled = tuple[int, int, int, int, int, int, int]
NO_FRAME: Settled = (NOBODY, 0, 0, 0, 0, 0, 0)


@dataclass(slots=True)
class Station:
    """An agent, or a message of the other traffic. Times are in ticks."""

    duration: int
    rank: int = 0  # CAN: the lowest wins
    first_slot: int = 0  # TDMA: its part of `slots`
    slot_count: int = 0
    pause: int = 0  # CSMA: between its own frames
    period: int = 0  # 0 for an agent
    jitter: int = 0
    nominal: int = 0  # when its next periodic frame is due, before the jitter
    random: int = 1
    # Its ring in `waiting`.
    first_place: int = 0
    places: int = 1
    head: int = 0
    count: int = 0
    phase: int = IDLE
    key: int = 0  # by which it stands in one of the two heaps
    free_at: int = 0
    # The frame that it has taken from the ring.
    queued: int = 0
    ticket: int = 0
    started: int = 0
    backoffs: int = 0


@dataclass(slots=True)
class Waiting:
    queued: int = 0
    ticket: int = 0  # by which an engine finds the frame's packets again


@dataclass(slots=True)
class Shared:
    kind: int
    start: int
    stop: int
    due: int = NEVER  # the next step comes before any send at this instant
    free_at: int = 0  # when the last frame that has begun will end
    contest: int = NEVER  # CAN: the next arbitration
    cycle: int = 0  # TDMA
    # CSMA: its settings, and the latest group of frames that overlap.
    min_exponent: int = 0
    max_exponent: int = 0
    max_backoffs: int = 0
    captures: int = 0
    group_start: int = 0
    group_size: int = 0
    first_sender: int = NOBODY
    last_sender: int = NOBODY


class Medium(NamedTuple):
    shared: list[Shared]  # just one
    stations: list[Station]
    waiting: list[Waiting]
    slots: list[int]  # when in the cycle each begins, by owner
    # Heaps of stations, with their size in place 0.
    timers: list[int]
    contenders: list[int]


def push(heap: list[int], stations: list[Station], index: int, key: int) -> None:
    """Of equal keys, the first station comes first."""
    stations[index].key = key
    heap[0] = place = heap[0] + 1
    while place > 1:
        above = heap[place >> 1]
        other = stations[above].key
        if other < key or (other == key and above < index):
            break
        heap[place] = above
        place >>= 1
    heap[place] = index


def pop(heap: list[int], stations: list[Station]) -> int:
    size, first = heap[0], heap[1]
    last, heap[0] = heap[size], size - 1
    place, below = 1, 2
    while below < size:
        if below + 1 < size and precedes(stations, heap[below + 1], heap[below]):
            below += 1
        if precedes(stations, last, heap[below]):
            break
        heap[place] = heap[below]
        place, below = below, 2 * below
    heap[place] = last
    return first


def precedes(stations: list[Station], one: int, other: int) -> bool:
    key, other_key = stations[one].key, stations[other].key
    return key < other_key or (key == other_key and one < other)


def set_timer(m: Medium, index: int, phase: int, due: int) -> None:
    m.stations[index].phase = phase
    push(m.timers, m.stations, index, due)


def draw(station: Station, choices: int) -> int:
    """Uniform from 0 to choices − 1, by the station's own Lehmer generator."""
    station.random = station.random * _MULTIPLIER % MODULUS
    return int(station.random / MODULUS * choices)


def release(m: Medium, station: Station) -> None:
    """Put a periodic message's next frame in its ring, ahead of time. So none is pushed out."""
    queued = station.nominal + draw(station, station.jitter + 1)
    station.nominal += station.period
    m.waiting[station.first_place].queued = queued
    station.count = 1 if queued <= m.shared[0].stop else 0


def take(m: Medium, station: Station) -> None:
    """The oldest frame leaves the ring, and can no longer be pushed out."""
    frame = m.waiting[station.first_place + station.head]
    station.queued, station.ticket = frame.queued, frame.ticket
    if station.period:
        release(m, station)
    else:
        station.head, station.count = (station.head + 1) % station.places, station.count - 1


def send(m: Medium, index: int, start: int) -> None:
    station, shared = m.stations[index], m.shared[0]
    station.started, end = start, start + station.duration
    shared.free_at = max(shared.free_at, end)
    set_timer(m, index, SENDING, end)
