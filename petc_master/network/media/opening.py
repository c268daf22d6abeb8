"""A medium as it is when a run begins."""

from petc_master.network.media.carrying import plan_step, resume
from petc_master.network.media.lengths import radio_pause
from petc_master.network.media.plan import Bus
from petc_master.network.media.state import (
    CAN,
    CSMA,
    MODULUS,
    TDMA,
    Medium,
    Shared,
    Station,
    Waiting,
    release,
)
from petc_master.scenario.medium import Tdma, Wireless
from petc_master.scenario.model import Scenario
from petc_master.streams import stream


def open_medium(bus: Bus | None, scenario: Scenario) -> Medium:
    """Without a bus it has no station, and is never due."""
    shared = Shared(CAN, scenario.start, scenario.stop)
    m = Medium([shared], [], [], [], [0], [0])
    if bus is None:
        return m
    spec = bus.spec
    if isinstance(spec, Tdma):
        shared.kind, shared.cycle = TDMA, bus.cycle
    elif isinstance(spec, Wireless):
        shared.kind, shared.captures, shared.max_backoffs = CSMA, spec.capture, spec.max_backoffs
        shared.min_exponent, shared.max_exponent = spec.min_exponent, spec.max_exponent
    for index, sender in enumerate(bus.senders):
        starts = bus.slot_starts[sender.name]
        station = Station(
            sender.duration,
            sender.rank,
            first_slot=len(m.slots),
            slot_count=len(starts),
            pause=radio_pause(sender.bytes) if shared.kind == CSMA else 0,
            period=sender.period,
            jitter=sender.jitter,
            nominal=scenario.start + sender.offset,
            first_place=len(m.waiting),
            places=1 if sender.period else spec.queue,
        )
        if sender.jitter or shared.kind == CSMA:
            random = stream(scenario.spec.seed, "medium", sender.name)
            station.random = int(random.integers(1, MODULUS))
        m.stations.append(station)
        m.waiting.extend(Waiting() for _ in range(station.places))
        m.slots.extend(starts)
        m.timers.append(0)
        m.contenders.append(0)
        if sender.period:
            release(m, station)
            resume(m, index, scenario.start - 1)
    plan_step(m)
    return m
