"""A rig that speaks plain frames, as a plant."""

from petc_master.errors import InputError
from petc_master.hil.channel import Channel, Feed
from petc_master.hil.frames import FrameFormat, is_integer
from petc_master.hil.links import Link, UdpLink, UdpSocket, check_route, resolve
from petc_master.hil.remote import RemotePlant
from petc_master.hil.serial_link import SerialLink, open_port
from petc_master.hil.stream import Stream
from petc_master.plants.base import ModelInfo, Variable
from petc_master.scenario.hardware import RigSpec


class RigPlant(RemotePlant):
    streams = True
    _channel: Channel
    _stream: Stream

    def __init__(self, name: str, spec: RigSpec, start: int, speed: float) -> None:
        outgoing, incoming = FrameFormat(spec.send, spec), FrameFormat(spec.receive, spec)
        variables = {
            field: Variable(field, causality, "integer" if is_integer(number_type) else "real")
            for causality, frame in (("input", outgoing), ("output", incoming))
            for field, number_type in frame.types.items()
        }
        super().__init__(name, ModelInfo("rig", variables), spec, outgoing.types, {}, start, speed)
        self._inputs += outgoing.types
        self._outputs += incoming.types
        link = self._open_link(spec, incoming.size)
        self._channel = Channel(link, outgoing, [Feed(incoming, self._counters)])
        self._stream = Stream(self._channel, spec.timeout)
        self._is_heard = False
        self._incoming_size = incoming.size

    def _open_link(self, spec: RigSpec, incoming_size: int) -> Link:
        if spec.udp is None or spec.listen is None:
            port = open_port(str(spec.serial), spec)
            return SerialLink(port, spec.baud, incoming_size, self._counters)
        own, peer = resolve(spec.listen, "listen"), resolve(spec.udp, "udp")
        check_route(own, peer)
        if own == peer:
            raise InputError("is the rig's own address", "Give another port.", key="listen")
        source = resolve(spec.source, "source") if spec.source else peer
        return UdpLink(UdpSocket(own, "listen"), peer, source, self._counters)

    def _settle(self) -> None:
        if not self._is_heard:
            safe = [self._safe[name] for name in self._inputs]
            self._stream.open(lambda: self._channel.send(safe), self._timeout)
            self._is_heard = True
        self._begin()

    def _begin(self) -> None:
        self._stream.resume()
        self._measure(self._stream)

    def _step(self, now: int) -> None:
        self._measure(self._stream)

    def _causes_of_silence(self) -> list[str]:
        causes = {
            "foreign": "If the rig sends from another port, give that as its 'source'.",
            "malformed": f"By 'receive', 'sequence' and 'align', a frame has {self._incoming_size} "
            "bytes. On a serial port, check the baud rate and the checksum too.",
            "out_of_order": "Its sequence number stands still or went back: it may have restarted.",
        }
        found = [cause for counter, cause in causes.items() if self._counters[counter]]
        return found or ([] if self._is_heard else ["Start it first, or raise its 'timeout'."])

    def _release(self) -> None:
        self._channel.link.close()
