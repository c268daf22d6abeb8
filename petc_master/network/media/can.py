"""CAN and CAN FD: whenever the bus is idle, the most urgent queued frame starts."""

from petc_master.network.media.state import CONTENDING, Medium, pop, push, send, take
from petc_master.ticks import NEVER


def contend(m: Medium, index: int, now: int) -> None:
    shared, station = m.shared[0], m.stations[index]
    station.phase = CONTENDING
    push(m.contenders, m.stations, index, station.rank)
    shared.contest = max(now, shared.free_at)


def arbitrate(m: Medium) -> None:
    shared, index = m.shared[0], pop(m.contenders, m.stations)
    take(m, m.stations[index])
    send(m, index, shared.contest)
    shared.contest = shared.free_at if m.contenders[0] else NEVER
