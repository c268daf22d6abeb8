"""Numbers as bytes: the frames of a rig, and their envelope on a serial line."""

import struct
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from petc_master.scenario.hardware import NUMBER_TYPES, RigSpec, split_field

_LARGEST_FLOAT = {"float32": 3.4028234663852886e38, "float64": 1.7976931348623157e308}
_MARK = b"\xa5\x5a"
_CHECKSUM = struct.Struct("<I")
ENVELOPE_SIZE = len(_MARK) + _CHECKSUM.size


def size_of(number_type: str) -> int:
    return struct.calcsize("<" + NUMBER_TYPES[number_type])


def is_integer(number_type: str) -> bool:
    return number_type not in _LARGEST_FLOAT


def range_of(number_type: str) -> tuple[float, float]:
    if not is_integer(number_type):
        return -_LARGEST_FLOAT[number_type], _LARGEST_FLOAT[number_type]
    count = 1 << 8 * size_of(number_type)
    return (0, count - 1) if number_type.startswith("u") else (-count // 2, count // 2 - 1)


class Frame(NamedTuple):
    sequence: int
    values: Sequence[float]


class Codec(Protocol):
    # Where the sequence number wraps; 0 if there is none.
    modulus: int

    def pack(self, sequence: int, values: Sequence[float]) -> bytes: ...

    def unpack(self, data: bytes) -> Frame | None:
        """None if these bytes are not such a frame."""
        ...


class FrameFormat(Codec):
    """An optional sequence number and then the fields, padded as a C compiler pads a struct."""

    def __init__(self, fields: Sequence[str], spec: RigSpec) -> None:
        self.types = dict(map(split_field, fields))
        self.modulus = 1 << 8 * size_of(spec.sequence) if spec.sequence else 0
        layout = "<" if spec.byte_order == "little" else ">"
        offset, widest = 0, 1
        for number_type in ([spec.sequence] if spec.sequence else []) + [*self.types.values()]:
            boundary = min(size_of(number_type), spec.align)
            padding = -offset % boundary
            layout += "x" * padding + NUMBER_TYPES[number_type]
            offset += padding + size_of(number_type)
            widest = max(widest, boundary)
        self._struct = struct.Struct(layout + "x" * (-offset % widest))
        self.size = self._struct.size

    def pack(self, sequence: int, values: Sequence[float]) -> bytes:
        if self.modulus:
            return self._struct.pack(sequence % self.modulus, *values)
        return self._struct.pack(*values)

    def unpack(self, data: bytes) -> Frame | None:
        if len(data) != self.size:
            return None
        numbers = self._struct.unpack(data)
        return Frame(numbers[0], numbers[1:]) if self.modulus else Frame(0, numbers)


def envelop(frame: bytes) -> bytes:
    return _MARK + frame + _CHECKSUM.pack(zlib.crc32(frame))


class Deframer:
    """Finds the enveloped frames of one size in a stream that may hold anything."""

    def __init__(self, size: int, counters: Counter[str]) -> None:
        self._length = size + ENVELOPE_SIZE
        self._counters = counters
        self._pending = bytearray()
        self._is_lost = False

    def feed(self, data: bytes) -> list[bytes]:
        pending, frames = self._pending, []
        pending += data
        while len(pending) >= self._length:
            frame = bytes(pending[len(_MARK) : self._length - _CHECKSUM.size])
            if pending.startswith(envelop(frame)):
                frames.append(frame)
                del pending[: self._length]
                self._is_lost = False
                continue
            if not self._is_lost:
                self._counters["malformed"] += 1
            self._is_lost = True
            next_mark = pending.find(_MARK[0], 1)
            del pending[: next_mark if next_mark > 0 else len(pending)]
        return frames
