import ctypes
import struct
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petc_master.hil.channel import Order
from petc_master.hil.frames import Deframer, FrameFormat, envelop, is_integer, range_of
from petc_master.scenario.hardware import NUMBER_TYPES, RigSpec
from tests.hil.support import seeded

C_TYPES = {"float32": ctypes.c_float, "float64": ctypes.c_double}


def numbers(kind):
    if is_integer(kind):
        return st.integers(*range_of(kind))
    return st.floats(allow_nan=False, width=int(kind[-2:]))


@st.composite
def rigs(draw):
    kinds = draw(st.lists(st.sampled_from(list(NUMBER_TYPES)), min_size=1, max_size=6))
    spec = RigSpec(
        serial="port",
        receive=[f"f{index}:{kind}" for index, kind in enumerate(kinds)],
        byte_order=draw(st.sampled_from(["little", "big"])),
        align=draw(st.sampled_from([1, 2, 4, 8])),
        sequence=draw(st.sampled_from([None, "uint8", "uint16", "uint32"])),
    )
    return spec, kinds, tuple(draw(numbers(kind)) for kind in kinds)


@seeded
@given(rigs())
def test_a_frame_is_the_c_struct(rig):
    spec, kinds, values = rig
    numbered = [spec.sequence] if spec.sequence else []
    base = ctypes.BigEndianStructure if spec.byte_order == "big" else ctypes.LittleEndianStructure
    fields = [
        (f"f{index}", C_TYPES.get(kind) or getattr(ctypes, f"c_{kind}"))
        for index, kind in enumerate(numbered + kinds)
    ]
    layout = {"_pack_": spec.align, "_layout_": "ms", "_fields_": fields}
    in_c = bytes(type("Frame", (base,), layout)(*[7] * len(numbered), *values))
    frames = FrameFormat(spec.receive, spec)
    assert frames.pack(7 + frames.modulus, values) == in_c
    assert frames.unpack(in_c) == (7 if numbered else 0, values)


@seeded
@given(rigs(), st.binary(max_size=20))
def test_only_the_right_size_is_a_frame(rig, data):
    frames = FrameFormat(rig[0].receive, rig[0])
    assert (frames.unpack(data) is not None) == (len(data) == frames.size)


def test_the_envelope_has_the_standard_crc32():
    assert envelop(b"123456789") == b"\xa5\x5a123456789" + struct.pack("<I", 0xCBF43926)


noise = st.lists(st.sampled_from([b"\xa5", b"\x5a", b"\xa5\x5a", b"\0", b"x"])).map(b"".join)


@seeded
@given(st.lists(st.tuples(noise, st.binary(min_size=5, max_size=5))), st.integers(1, 40))
def test_every_frame_is_found_in_noise_however_it_is_cut(parts, chunk):
    stream = b"".join(junk + envelop(frame) for junk, frame in parts)
    counters = Counter()
    deframer = Deframer(5, counters)
    found = [
        f for at in range(0, len(stream), chunk) for f in deframer.feed(stream[at : at + chunk])
    ]
    assert found == [frame for _, frame in parts]
    assert counters["malformed"] == sum(bool(junk) for junk, _ in parts)


@seeded
@given(st.binary(min_size=8, max_size=8), st.integers(0, 13), st.integers(1, 255))
def test_a_damaged_frame_is_dropped_and_the_next_one_kept(frame, position, flip):
    damaged = bytearray(envelop(frame))
    damaged[position] ^= flip
    assert Deframer(8, Counter()).feed(damaged + envelop(b"the next")) == [b"the next"]


@pytest.mark.parametrize("size", [4, 12])
def test_a_serial_frame_of_the_wrong_size_is_dropped(size):
    assert Deframer(8, Counter()).feed(envelop(bytes(size)) * 5) == []


def test_sequence_numbers_wrap():
    counters = Counter()
    order = Order(256, counters)
    kept = [each for each in (254, 254, 255, 1, 0, 255, 2) if order.admits(each)]
    assert kept == [254, 255, 1, 2]
    assert counters == {"received": 4, "out_of_order": 3, "missed": 1}
    order.may_restart = True
    assert [order.admits(each) for each in (1, 0, 1)] == [False, True, True]
