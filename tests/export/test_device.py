"""The C as firmware uses it."""

import ctypes
import subprocess
from pathlib import Path

import cantools
import numpy as np
import pytest

from tests.export.support import SANITIZERS, build, export, output_of
from tests.support import LAW, pair

KINDS = {"int8": 0.5, "uint8": 0.1, "int16": 1e-3, "uint16": 1e-3, "int32": 1e-7, "uint32": 1e-7}


class Frame(ctypes.Structure):
    _fields_ = (
        ("identifier", ctypes.c_uint32),
        ("extended", ctypes.c_bool),
        ("length", ctypes.c_uint8),
        ("data", ctypes.c_uint8 * 64),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, document = tmp_path_factory.mktemp("device"), pair() | {"stop_time": 0.1}
    document["agents"]["a"] |= {
        # The minimum would hide the division by 0.
        "control": {"u": f"{LAW} + min(0, 1 / abs(sum(other.y) - 50))"},
        "payload": {"kind": "int16", "scale": 0.001},
    }
    export(document, folder, ["a"])
    return folder


def test_flags_timers_and_packets(folder):
    driver = Path(__file__).with_name("on_a_device.c")
    assert output_of(build(folder, *SANITIZERS, driver, "a_agent.c")) == ""


def test_it_has_no_state_of_its_own_and_needs_only_libm(folder):
    listed = subprocess.check_output(["nm", build(folder, "-c", "a_agent.c")], text=True)
    symbols = [line.split()[-2:] for line in listed.splitlines()]
    assert {kind for kind, _ in symbols} == {"T", "t", "r", "U"}
    assert all(name.startswith("a_") for kind, name in symbols if kind == "T")
    needed = {name for kind, name in symbols if kind == "U"} - {"__stack_chk_fail"}
    assert needed <= {"expm1", "tan", "tanh", "hypot", "fabs", "rint", "memset", "memcpy"}


def test_frames_and_the_dbc_file_agree_with_cantools(tmp_path):
    payload = {kind: {"kind": kind, "scale": scale, "offset": -3} for kind, scale in KINDS.items()}
    payload |= {"θ": "float32", "y": "float64"}
    document = pair() | {"stop_time": 0.1}
    document["defaults"] |= {"outputs": dict.fromkeys(payload, "y"), "payload": payload}
    document["network"]["medium"] = {"kind": "can_fd", "bit_rate": 5e5, "data_bit_rate": 2e6}
    document["network"]["medium"] |= {"extended": True, "identifiers": {"a": 0x1ABCDE, "b": 7}}
    export(document, tmp_path, ["a"])
    library = ctypes.CDLL(build(tmp_path, "-shared", "-fPIC", "a_agent.c", "a_can.c"))
    database = cantools.database.load_file(tmp_path / "scenario.dbc")
    own, heard = database.messages
    assert (own.name, own.senders, own.receivers, own.is_fd) == ("a", ["a"], {"b"}, True)
    assert [signal.name for signal in own.signals] == [*KINDS, "theta", "y"]

    for values in ([-7.3, 20.1, -30.0004, 60.0, -200.0, 400.0, 0.1, -np.pi], [1.26] * 8):
        agent, frame = ctypes.create_string_buffer(4096), Frame()
        library.a_init(agent)
        library.a_sample(agent, ctypes.c_int64(0), (ctypes.c_double * 8)(*values))
        library.a_pack(agent, ctypes.byref(frame))
        signals = {signal.name: value for signal, value in zip(own.signals, values, strict=True)}
        assert (frame.identifier, frame.extended, frame.length) == (own.frame_id, True, 32)
        assert bytes(frame.data[:32]) == own.encode(signals)

        data, found = heard.encode(signals), (ctypes.c_double * 8)()
        frame = Frame(heard.frame_id, heard.is_extended_frame, len(data), (*data,))
        assert library.a_unpack(ctypes.byref(frame), found) == 0
        assert list(found) == list(heard.decode(data).values())

    library.a_receive_frame.restype = library.a_hears_all.restype = ctypes.c_bool
    for identifier, extended, length in [(8, True, 32), (7, False, 32), (7, True, 8)]:
        assert not library.a_receive_frame(agent, ctypes.byref(Frame(identifier, extended, length)))
    assert not library.a_hears_all(agent)
    assert library.a_receive_frame(agent, ctypes.byref(frame))
    assert library.a_hears_all(agent)
