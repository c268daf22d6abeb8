"""The longest time from a frame's queuing to its end. Times are in ticks."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Integers
from petc_master.network.media.csma import BACKOFF_PERIOD, LISTENING_TIME, TURNAROUND
from petc_master.network.media.lengths import bit_time, radio_pause
from petc_master.network.media.plan import Bus, Sender
from petc_master.scenario.medium import CanSpec, Tdma, Wireless
from petc_master.ticks import NEVER, to_ticks

_ERROR_BITS = 31
# A load within a hair of 1 keeps the bus busy for ages. It then counts as having no bound.
_MOST_ROUNDS = 20_000


@dataclass(frozen=True)
class Demand:
    """Some messages on CAN: the length C, least spacing T and queuing jitter J of each."""

    lengths: Integers
    spacings: Integers
    jitters: Integers

    def __getitem__(self, chosen: slice | Integers) -> "Demand":
        return Demand(self.lengths[chosen], self.spacings[chosen], self.jitters[chosen])

    @property
    def load(self) -> float:
        return float((self.lengths / self.spacings).sum())

    def within(self, span: int) -> int:
        """Σ ⌈(span + J)/T⌉·C."""
        return -int((-span - self.jitters) // self.spacings @ self.lengths)


def demand_of(senders: Sequence[Sender], spacings: Mapping[str, int]) -> Demand:
    """A message whose least spacing is not known counts at its period."""
    rows = [
        (each.duration, each.least_spacing or each.period or spacings[each.name], each.jitter)
        for each in senders
    ]
    return Demand(*np.array(rows, dtype=np.int64).reshape(-1, 3).T)


def worst_delays(bus: Bus, spacings: Mapping[str, int]) -> dict[str, int | None]:
    """For each sender; None if it has no bound. `spacings`: each agent's least time between sends.

    For the other traffic it counts from when a frame is due, so it includes the jitter.
    """
    spec = bus.spec
    if not isinstance(spec, CanSpec):
        return {
            each.name: _alone(bus, spec, each, each.period or spacings[each.name])
            for each in bus.senders
        }
    ordered = sorted(bus.senders, key=lambda each: each.rank)
    demand = demand_of(ordered, spacings)
    blocking = [*np.maximum.accumulate(demand.lengths[::-1])[-2::-1].tolist(), 0]
    delays: dict[str, int | None] = dict.fromkeys(each.name for each in bus.senders)
    for place, each in enumerate(ordered):
        delays[each.name] = response_time(spec, demand[: place + 1], blocking[place])
        if delays[each.name] is None:
            break
    return delays


def response_time(spec: CanSpec, level: Demand, blocking: int, limit: int = NEVER) -> int | None:
    """Of the last of these messages, below all the others. None if it has none within the limit.

    After Davis, Burns, Bril and Lukkien, Real-Time Systems 35(3), 2007.
    """
    bit, urgent = bit_time(spec.bit_rate), level[:-1]
    length, spacing = int(level.lengths[-1]), int(level.spacings[-1])
    jitter = int(level.jitters[-1])
    error_gap = to_ticks(spec.error_gap) if spec.error_gap else NEVER
    error_cost = _ERROR_BITS * bit + int(level.lengths.max()) if spec.error_gap else 0
    if level.load + error_cost / error_gap >= 1:
        return None
    rounds = iter(range(_MOST_ROUNDS))

    def settled(span: int, fixed: int, others: Demand, ahead: int, lead: int, most: int) -> int:
        """The least solution from `span` on, or NEVER beyond `most`."""
        for _ in rounds:
            needed = fixed + others.within(span + ahead) - (-span - lead) // error_gap * error_cost
            if needed > most:
                break
            if needed == span:
                return span
            span = needed
        return NEVER

    worst = wait = busy = 0
    for instance in itertools.count():
        fixed, due = blocking + instance * length, instance * spacing - jitter
        most = min(limit + due - length, NEVER // 2)
        wait = settled(wait + length if instance else fixed, fixed, urgent, bit, length, most)
        if wait < NEVER and not busy:
            busy = settled(length, blocking, level, 0, 0, NEVER // 2)
        if NEVER in (wait, busy):
            return None
        worst = max(worst, wait + length - due)
        if due + spacing >= busy:
            break
    return worst


def longest_slot_gap(bus: Bus, name: str) -> int:
    starts = bus.slot_starts[name]
    return max(b - a for a, b in itertools.pairwise([*starts, starts[0] + bus.cycle]))


def _alone(bus: Bus, spec: Tdma | Wireless, sender: Sender, spacing: int) -> int | None:
    """Here no frame waits for another's queue, but it must be gone before its sender's next."""
    if isinstance(spec, Tdma):
        needed = longest_slot_gap(bus, sender.name)
        delay = needed + sender.duration
    else:
        exponents = (spec.min_exponent + k for k in range(spec.max_backoffs + 1))
        waits = [(2 ** min(each, spec.max_exponent) - 1) * BACKOFF_PERIOD for each in exponents]
        delay = sum(waits) + len(waits) * LISTENING_TIME + TURNAROUND + sender.duration
        needed = delay + radio_pause(sender.bytes)
    return delay + sender.jitter if spacing >= needed else None
