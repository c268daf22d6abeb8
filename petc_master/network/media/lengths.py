"""How long a frame holds its medium, in ticks."""

import math
from fractions import Fraction

from petc_master.errors import InputError
from petc_master.scenario.medium import CanFd, CanSpec, MediumSpec, Tdma, Wireless
from petc_master.ticks import TICKS_PER_SECOND

_FD_SIZES: tuple[int, ...] = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_RADIO_BYTE, _RADIO_HEADER, _MAC_OVERHEAD, _RADIO_PAYLOAD = 32_000, 6, 11, 116


def bit_time(rate: float, bits: int = 1) -> int:
    return math.ceil(bits * TICKS_PER_SECOND / Fraction(rate))


def capacity(spec: MediumSpec, *, fd: bool) -> float:
    """The most bytes in a frame. On TDMA, the slot decides."""
    if isinstance(spec, CanSpec):
        return _FD_SIZES[-1] if fd else 8
    return _RADIO_PAYLOAD if isinstance(spec, Wireless) else math.inf


def padded_size(size: int) -> int:
    """The length of a CAN frame that holds so many bytes."""
    return next(each for each in _FD_SIZES if each >= size)


def frame_time(
    spec: MediumSpec, size: int, *, extended: bool, fd: bool, switches: bool = True
) -> int:
    """On CAN, with the most stuff bits that any data can need, and the pause after the frame."""
    if isinstance(spec, Tdma):
        return bit_time(spec.bit_rate, spec.overhead_bits + spec.bits_per_byte * size)
    if isinstance(spec, Wireless):
        return (_RADIO_HEADER + _MAC_OVERHEAD + size) * _RADIO_BYTE
    if not fd:
        return bit_time(spec.bit_rate, (80 if extended else 55) + 10 * size)
    if not isinstance(spec, CanFd):
        raise InputError("it is a CAN FD frame on a classical bus", 'Use kind = "can_fd".')
    padded = padded_size(size)
    data_bits = (34 if extended else 33) + 10 * padded + (5 if padded > 16 else 0)
    data_time = bit_time((switches and spec.data_bit_rate) or spec.bit_rate, data_bits)
    return bit_time(spec.bit_rate, 57 if extended else 34) + data_time


def radio_pause(size: int) -> int:
    """Between two frames of one sender."""
    return 192_000 if _MAC_OVERHEAD + size <= 18 else 640_000
