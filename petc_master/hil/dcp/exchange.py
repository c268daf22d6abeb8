"""A configured slave's data: inputs in, the model's steps, outputs out."""

import logging
import math
from collections import Counter
from dataclasses import dataclass

from petc_master.hil.channel import Order
from petc_master.hil.dcp.pdu import LARGEST_COUNT, SEQUENCE_MODULUS, DataFormat, Scope
from petc_master.hil.dcp.setup import Setup
from petc_master.hil.dcp.variables import STAMP
from petc_master.hil.links import Endpoint, UdpSocket
from petc_master.hil.live_model import Beat, LiveModel
from petc_master.hil.safety import Limiter
from petc_master.plants.base import Reader
from petc_master.ticks import to_seconds

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 8


@dataclass
class _Incoming:
    names: list[str]
    format: DataFormat
    order: Order
    is_finite: bool = True


@dataclass
class _Outgoing:
    names: list[str]
    format: DataFormat
    limiter: Limiter
    read: Reader
    sequence: int = 0


class Exchange:
    def __init__(
        self, model: LiveModel, setup: Setup, udp: UdpSocket, counters: Counter[str]
    ) -> None:
        self.model = model
        self.beats: dict[int, Beat] = {}
        self._setup = setup
        self._udp = udp
        self._counters = counters
        self._incoming: dict[int, _Incoming] = {}
        self._outgoing: dict[int, _Outgoing] = {}
        for data_id, inputs in setup.inputs.items():
            names, types = zip(*(inputs[position] for position in sorted(inputs)), strict=True)
            order = Order(SEQUENCE_MODULUS, counters)
            self._incoming[data_id] = _Incoming(list(names), DataFormat(data_id, types), order)
        for data_id, outputs in setup.outputs.items():
            typed = [(each.name, str(each.number_type)) for _, each in sorted(outputs.items())]
            names, types = zip(*typed, strict=True)
            self._outgoing[data_id] = _Outgoing(
                list(names),
                DataFormat(data_id, types),
                Limiter(dict(typed), {}, counters),
                model.plant.reader(names),
            )
        self._is_stamped = any(STAMP in group.names for group in self._incoming.values())
        self._inputs: dict[str, float] = {}
        self._said: set[str] = set()
        self._stamp = 0.0
        self._computations = 0
        self._last_sent: list[tuple[bytes, Endpoint]] = []

    def take(self, data_id: int, data: bytes) -> None:
        group = self._incoming.get(data_id)
        frame = group.format.unpack(data) if group else None
        if group is None or frame is None:
            self.drop("malformed", "whose data id or length was not configured")
        elif self._is_in_scope(data_id) and group.order.admits(frame.sequence, may_repeat=True):
            group.is_finite = all(map(math.isfinite, frame.values))
            if not group.is_finite:
                self.drop("malformed", "with a value that is not finite")
                return
            self._inputs.update(zip(group.names, frame.values, strict=True))
            self._stamp = self._inputs.pop(STAMP, self._stamp)
            if self.model.epoch is not None:
                self.model.feed(self._inputs)  # all of them, in case the safe values were applied

    def drop(self, counter: str, which: str) -> None:
        self._counters[counter] += 1
        if counter + which not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said.add(counter + which)
            _log.warning("Inputs %s are dropped: the model keeps its earlier ones.", which)

    def hear_heartbeat(self) -> None:
        """Discrete inputs need come only when they change, so their silence is no sign."""
        if self._inputs and self.model.epoch is not None and self._setup.has_only_discrete_inputs():
            self.model.feed(self._inputs)

    def has_inputs(self) -> bool:
        """Whether those of the next computation are here, as far as the master lets us know."""
        is_due = not self._is_stamped or self._stamp == (self._computations + 1) & LARGEST_COUNT
        return is_due and all(group.is_finite for group in self._incoming.values())

    def compute(self, steps: int) -> None:
        self._computations += 1
        self.model.apply(self._inputs)
        if steps:
            self.model.step(steps * self._setup.resolution)

    def start(self, epoch: float | None, speed: float) -> None:
        self.model.apply(self._inputs)
        self.model.start(epoch)
        if epoch is not None:
            for data_id in filter(self._is_in_scope, self._outgoing):
                period = to_seconds(self._setup.steps[data_id] * self._setup.resolution) / speed
                self.beats[data_id] = Beat(epoch + period, period)

    def keep_time(self) -> None:
        self.model.notice_silence()
        if due := [data_id for data_id, beat in self.beats.items() if beat.has_come()]:
            self.model.catch_up()
            self._send(due)

    def send_outputs(self) -> None:
        self._send(list(filter(self._is_in_scope, self._outgoing)))

    def send_again(self) -> None:
        for data, target in self._last_sent:
            self._udp.send(data, target)
            self._counters["sent"] += 1

    def _send(self, data_ids: list[int]) -> None:
        self._last_sent = []
        for data_id in data_ids:
            group = self._outgoing[data_id]
            values = list(map(group.limiter.fit, group.names, group.read()))
            data = group.format.pack(group.sequence, values)
            group.sequence += 1
            self._last_sent += [(data, target) for target in self._setup.targets[data_id]]
        self.send_again()

    def _is_in_scope(self, data_id: int) -> bool:
        other_phase = Scope.INITIALIZATION if self.model.is_started else Scope.RUN
        return self._setup.scopes[data_id] != other_phase
