"""Play a rig from an FMU: the other end of a scenario's `rig` table."""

import math
from collections import Counter
from time import perf_counter

from petc_master.errors import InputError, suggest
from petc_master.hil.channel import Channel, Feed
from petc_master.hil.frames import FrameFormat
from petc_master.hil.links import Link, UdpLink, UdpSocket, resolve, spell
from petc_master.hil.live_model import Beat, LiveModel, Watch, time_until
from petc_master.hil.safety import Limiter
from petc_master.hil.serial_link import PseudoTerminal, SerialLink, open_port
from petc_master.plants.base import Plant
from petc_master.scenario.hardware import DEFAULT_PERIOD, RigSpec


class RigTarget:
    """It holds its start state until the master's first frame, and from then on runs freely."""

    def __init__(
        self, plant: Plant, spec: RigSpec, speed: float, *, pty: bool, start: int = 0
    ) -> None:
        self.counters: Counter[str] = Counter(sent=0, received=0)
        incoming, outgoing = FrameFormat(spec.send, spec), FrameFormat(spec.receive, spec)
        variables = plant.info.variables.values()
        numbers = [each for each in variables if each.kind in ("real", "integer", "boolean")]
        inputs = [each.name for each in numbers if each.causality == "input"]
        _check_fields(incoming, inputs, "input", "send")
        _check_fields(outgoing, [each.name for each in numbers], "variable", "receive")
        safe = Limiter(incoming.types, spec.limits, self.counters).safe_values(spec, {})
        self._inputs, self._outputs = list(incoming.types), list(outgoing.types)
        self._fit = Limiter(outgoing.types, {}, self.counters).fit
        self._read = plant.reader(self._outputs)
        self._model = LiveModel(plant, Watch(safe, spec.timeout, speed, start))
        self._model.apply(safe)
        self._beat = Beat(perf_counter(), (spec.period or DEFAULT_PERIOD) / speed)
        self.address, link = self._open_link(spec, incoming.size, pty)
        self._feed = Feed(incoming, self.counters)
        self._channel = Channel(link, outgoing, [self._feed])
        self._feed.order.may_restart = True
        if not spec.send and not spec.sequence:
            self._model.start(perf_counter())  # no frame will ever come

    def _open_link(self, spec: RigSpec, incoming_size: int, pty: bool) -> tuple[str, Link]:
        if pty or spec.udp is None or spec.listen is None:
            port = PseudoTerminal() if pty else open_port(str(spec.serial), spec)
            return port.name, SerialLink(port, spec.baud, incoming_size, self.counters)
        master = resolve(spec.listen, "listen")
        udp = UdpSocket(resolve(spec.udp, "udp"), "udp")
        return spell(udp.address), UdpLink(udp, master, master, self.counters)

    def serve_once(self) -> None:
        channel, model = self._channel, self._model
        channel.link.wait(time_until([self._beat]))
        if channel.poll():
            self._accept()
        if model.notice_silence():
            self._feed.order.forget()  # in case the first frame of the next run is lost
        if self._beat.has_come():
            model.catch_up()
            channel.send(list(map(self._fit, self._outputs, self._read())))

    def _accept(self) -> None:
        values = self._channel.newest
        if not all(map(math.isfinite, values)):
            self.counters["malformed"] += 1
            return
        if not self._model.is_started:
            self._model.start(perf_counter())
        self._model.feed(dict(zip(self._inputs, values, strict=True)))

    def close(self) -> None:
        self._channel.link.close()


def _check_fields(frame: FrameFormat, known: list[str], what: str, key: str) -> None:
    for name in frame.types:
        if name not in known:
            raise InputError(f"the model has no {what} '{name}'", suggest(name, known), key=key)
