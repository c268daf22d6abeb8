"""Frames over a serial port, or over a pseudo-terminal that stands in for one."""

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

from petc_master.errors import InputError, import_extra
from petc_master.hil.frames import ENVELOPE_SIZE, Deframer, envelop
from petc_master.hil.links import Link, LinkError
from petc_master.scenario.hardware import RigSpec

_BITS_PER_BYTE = 10  # with the start and the stop bit
_MOST_AT_ONCE = 65536
# Not every system can wait on a serial port, so it is polled.
_POLL_SECONDS = 0.0005


class Port(Protocol):
    name: str

    def read(self, size: int) -> bytes: ...

    def write(self, data: bytes) -> object: ...

    def close(self) -> None: ...


def open_port(device: str, spec: RigSpec) -> Port:
    serial = import_extra("serial", "serial", "a rig on a serial port")
    try:
        port: Port = serial.Serial(
            device, spec.baud, timeout=0, write_timeout=spec.timeout, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot open {device}: {error}",
            "Check the device's name, your right to use it, and that nothing else has it open.",
            key="serial",
        ) from None
    return port


class PseudoTerminal(Port):
    """The rig's end of a new pseudo-terminal. The master opens `name` as its serial port."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("this system has no pseudo-terminals", "Use a pair of serial ports.")
        import tty

        # The far end stays open here too: otherwise reads fail while no master has it open.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def read(self, size: int) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._near, size)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class SerialLink(Link):
    def __init__(self, port: Port, baud: int, incoming_size: int, counters: Counter[str]) -> None:
        self.counters = counters
        self._port = port
        self._deframer = Deframer(incoming_size, counters)
        self._seconds_per_byte = _BITS_PER_BYTE / baud
        self._transit = (incoming_size + ENVELOPE_SIZE) * self._seconds_per_byte
        self._busy_until = 0.0

    def __str__(self) -> str:
        return self._port.name

    def send(self, frame: bytes) -> None:
        data = envelop(frame)
        begins = max(self._busy_until, time.perf_counter())
        self._busy_until = begins + len(data) * self._seconds_per_byte
        try:
            self._port.write(data)
        except OSError as error:
            raise LinkError(f"cannot write to {self}: {error}") from None

    def receive(self) -> Iterator[bytes]:
        try:
            data = self._port.read(_MOST_AT_ONCE)
            # One read gives no more than the driver's buffer, and more may wait behind that.
            while data and len(data) < _MOST_AT_ONCE and (more := self._port.read(_MOST_AT_ONCE)):
                data += more
        except OSError as error:
            raise LinkError(f"cannot read from {self}: {error}") from None
        return iter(self._deframer.feed(data))

    def lag(self) -> float:
        """A frame's time on the wire, and the queue that too low a baud rate builds up."""
        return self._transit + max(self._busy_until - time.perf_counter(), 0.0)

    def wait(self, seconds: float) -> None:
        time.sleep(min(max(seconds, 0.0), _POLL_SECONDS))

    def close(self) -> None:
        self._port.close()
