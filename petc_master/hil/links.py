"""What carries frames. This file has the interface and UDP."""

import errno
import select
import socket
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Protocol

from petc_master.errors import InputError, RunError
from petc_master.scenario.hardware import split_address

Endpoint = tuple[str, int]
# So that a flood cannot hold up a deadline for ever.
_MOST_AT_ONCE = 1000


class LinkError(RunError):
    """The other end is gone or refuses. The plant adds its name and the time."""


class Silence(LinkError):
    """Nothing valid has come for too long."""


class Link(Protocol):
    counters: Counter[str]

    def __str__(self) -> str:
        """The other end, for messages."""
        ...

    def send(self, frame: bytes) -> None: ...

    def receive(self) -> Iterator[bytes]:
        """What has arrived. It does not wait."""
        ...

    def wait(self, seconds: float) -> None:
        """Return when something may have arrived, and after this long at the latest."""
        ...

    def close(self) -> None: ...

    def trust(self) -> None:
        """The frame just received was valid: hear only its sender from now on."""
        return

    def lag(self) -> float:
        """The seconds that frames are known to spend on the way."""
        return 0.0


def resolve(written: str, key: str) -> Endpoint:
    host, port = split_address(written)
    try:
        return socket.gethostbyname(host), port
    except (OSError, UnicodeError):
        raise InputError(f"unknown host '{host}'", "Give its IPv4 address.", key=key) from None


def is_loopback(endpoint: Endpoint) -> bool:
    return endpoint[0].startswith("127.")


def spell(endpoint: Endpoint) -> str:
    return f"{endpoint[0]}:{endpoint[1]}"


def is_in_use(endpoint: Endpoint) -> bool:
    """Whether something on this machine listens there. Of another machine nothing is known."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(endpoint)
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


def check_route(own: Endpoint, peer: Endpoint) -> None:
    """The master's two addresses, under the keys that the scenario gives them."""
    if not peer[1]:
        raise InputError("port 0 cannot be reached", "Give the real port.", key="udp")
    if is_loopback(own) and not is_loopback(peer):
        raise InputError(
            f"{peer[0]} cannot reach this machine's loopback",
            'Set listen = "HOST:PORT" to the address of this machine on that network.',
            key="listen",
        )


class UdpSocket:
    """A bound socket that never blocks. A port that is closed at the other end is just silent."""

    def __init__(self, own: Endpoint, key: str) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(own)
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"cannot listen on {spell(own)}: {error.strerror}",
                "Give an address of this machine, with a port that nothing else uses.",
                key=key,
            ) from None
        self._socket.setblocking(False)
        self.address: Endpoint = self._socket.getsockname()

    def send(self, data: bytes, to: Endpoint) -> None:
        try:
            self._socket.sendto(data, to)
        except OSError as error:
            raise LinkError(f"cannot send to {spell(to)}: {error.strerror}") from None

    def receive(self) -> Iterator[tuple[bytes, Endpoint]]:
        for _ in range(_MOST_AT_ONCE):
            try:
                datagram = self._socket.recvfrom(65535)
            except BlockingIOError:
                return
            except ConnectionError:
                continue
            yield datagram

    def wait(self, seconds: float) -> None:
        select.select([self._socket], [], [], max(seconds, 0.0))

    def close(self) -> None:
        self._socket.close()


class UdpLink(Link):
    """It sends to `peer` and hears `source`. Port 0 in either stands for the first valid sender."""

    def __init__(
        self, udp: UdpSocket, peer: Endpoint, source: Endpoint, counters: Counter[str]
    ) -> None:
        self.counters = counters
        self._udp = udp
        self._peer = peer
        self._source = source
        self._last_sender = source
        self._stranger: Endpoint | None = None

    def __str__(self) -> str:
        stranger = f" (frames from {spell(self._stranger)} were dropped)" if self._stranger else ""
        return spell(self._peer) + stranger

    def send(self, frame: bytes) -> None:
        if self._peer[1]:
            self._udp.send(frame, self._peer)

    def receive(self) -> Iterator[bytes]:
        for data, sender in self._udp.receive():
            if self._hears(sender):
                self._last_sender = sender
                yield data
            else:
                self._stranger = sender
                self.counters["foreign"] += 1

    def trust(self) -> None:
        self._source = self._last_sender
        if not self._peer[1]:
            self._peer = self._last_sender

    def wait(self, seconds: float) -> None:
        self._udp.wait(seconds)

    def close(self) -> None:
        self._udp.close()

    def _hears(self, sender: Endpoint) -> bool:
        return self._source in (sender, (sender[0], 0))


class HostLink(UdpLink):
    """It hears any port of these hosts: DCP lets each datagram come from another."""

    def __init__(
        self, udp: UdpSocket, peer: Endpoint, hosts: Collection[str], counters: Counter[str]
    ) -> None:
        super().__init__(udp, peer, peer, counters)
        self._hosts = hosts

    def _hears(self, sender: Endpoint) -> bool:
        return sender[0] in self._hosts
