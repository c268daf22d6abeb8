"""The expected bytes are laid out from the tables of the DCP 1.0 specification, section 3.3.7."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petc_master.hil.dcp.pdu import DataFormat, Kind, decode, encode, host_to_number
from tests.hil.support import seeded

UUID = bytes(range(16))
HOST = host_to_number("127.0.0.1")


@pytest.mark.parametrize(
    ("kind", "fields", "expected"),
    [
        (Kind.STC_register, (0, UUID, 2, 1, 0), f"01 3412 05 00 {UUID.hex()} 02 01 00"),
        (Kind.STC_run, (5, 258), "06 3412 05 05 0201000000000000"),
        (Kind.STC_do_step, (11, 1000), "07 3412 05 0b e8030000"),
        (Kind.STC_stop, (11,), "09 3412 05 0b"),
        (Kind.CFG_time_res, (1, 100), "20 3412 05 01000000 64000000"),
        (Kind.CFG_steps, (3, 2), "21 3412 05 03000000 0200"),
        (Kind.CFG_input, (1, 2, 3, 9), "22 3412 05 0100 0200 0300000000000000 09"),
        (Kind.CFG_output, (1, 2, 3), "23 3412 05 0100 0200 0300000000000000"),
        (
            Kind.CFG_target_network_information,
            (1, 0, 8080, HOST),
            "25 3412 05 0100 00 901f 0100007f",
        ),
        (Kind.CFG_parameter, (3, 8, 7256.2568359375), "27 3412 05 0300000000000000 08 0ec2e245"),
        (Kind.CFG_scope, (1, 2), "2b 3412 05 0100 02"),
        (Kind.INF_state, (), "80 3412 05"),
        (Kind.RSP_nack, (0x1235, 0x2013), "b1 3412 05 3512 1320"),
        (Kind.RSP_state_ack, (11,), "b2 3412 05 0b"),
    ],
)
def test_pdus_have_the_bytes_of_the_specification(kind, fields, expected):
    assert encode(kind, 0x1234, 5, *fields) == bytes.fromhex(expected)
    assert decode(bytes.fromhex(expected)) == (kind, 0x1234, 5, fields)


def test_notifications_and_data_have_the_bytes_of_the_specification():
    assert encode(Kind.NTF_state_changed, 0, 5, 11) == bytes.fromhex("e0 05 0b")
    data = DataFormat(2, ["float32", "int16"]).pack(0x11234, [7256.2568359375, -2])
    assert data == bytes.fromhex("f0 3412 0200 0ec2e245 feff")


@seeded
@given(st.sampled_from(Kind) | st.integers(0, 255), st.binary(min_size=30, max_size=30))
def test_any_bytes_are_refused_or_read_exactly(first, rest):
    for length in range(32):
        data = (bytes([first]) + rest)[:length]
        pdu = decode(data)
        if pdu and pdu.fields is not None and all(each == each is not None for each in pdu.fields):
            assert encode(pdu.kind, pdu.sequence, pdu.slave, *pdu.fields) == data


@seeded
@given(st.sampled_from([b"", b"\xf0\0\0\x02\0", b"\xf0\0\0\x03\0"]), st.binary(max_size=4))
def test_only_its_own_id_and_size_make_a_data_pdu(head, rest):
    frame = DataFormat(2, ["uint16"]).unpack(head + rest)
    is_valid = head[3:4] == b"\x02" and len(rest) == 2
    assert frame == ((0, (int.from_bytes(rest, "little"),)) if is_valid else None)
