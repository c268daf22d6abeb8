"""Payloads, DBC files, and what is refused."""

import cantools
import pytest

from petc_master import InputError, load, read_result
from petc_master.network.payload import as_received, payload_of
from tests.bus.support import CAN, crowd, message, timing_of
from tests.support import run

DBC = """VERSION ""

BU_: Engine Brake

BO_ 256 Speed: 8 Engine
 SG_ rpm : 0|16@1+ (0.25,0) [0|16000] "1/min" Brake

BO_ 2147487744 Pressure: 2 Brake
 SG_ bar : 0|16@1+ (0.1,0) [0|300] "bar" Engine

BO_ 1 Door: 1 Brake

CM_ BO_ 256 "Température";
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_DEF_DEF_ "GenMsgCycleTime" 0;
BA_ "GenMsgCycleTime" BO_ 256 10;
BA_ "GenMsgCycleTime" BO_ 2147487744 25;
"""
TWO_OUTPUTS = {"defaults.outputs": {"y": "y", "twin": "y"}}
TDMA = {"kind": "tdma", "bit_rate": 500000}


@pytest.fixture
def dbc(tmp_path):
    (path := tmp_path / "car.dbc").write_text(DBC, encoding="cp1252")
    return path


def traffic(medium):
    senders = timing_of(crowd(CAN | medium, 1)).bus.senders
    return {each.name: (each.identifier, each.duration, each.period) for each in senders}


@pytest.mark.parametrize("slip", ["", 'CM_ 256 "no kind";', ' SG_ 1st : 0|1@1+ (.5,0) [0|1] "" X'])
def test_a_dbc_file_gives_the_other_traffic(dbc, slip):
    dbc.write_text(DBC + slip, encoding="utf-16", newline="\r\n")
    assert traffic({"dbc": {"file": str(dbc), "period": 0.5}}) == {
        "a1": (2, 1_080_000, 0),
        "Speed": (256, 1_080_000, 10_000_000),
        "Pressure": (4096, 800_000, 25_000_000),
        "Door": (1, 520_000, 500_000_000),
    }


def test_a_message_with_no_cycle_time_needs_a_decision(dbc):
    with pytest.raises(InputError, match=r"(?s)car.dbc: gives no cycle time .*: Door.*period"):
        traffic({"dbc": str(dbc)})
    assert list(traffic({"dbc": {"file": str(dbc), "ignore": ["Brake"]}})) == ["a1", "Speed"]
    assert traffic({"dbc": str(dbc), "traffic": [message("Door", 7, 0, 2)]})["Door"][0] == 7
    with pytest.raises(InputError, match="Did you mean 'Door'"):
        traffic({"dbc": {"file": str(dbc), "ignore": ["door"]}})


def test_a_dbc_files_fd_frames_switch_their_bit_rate_as_it_says(dbc):
    attributes = 'BA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";\nBA_DEF_DEF_ "CANFD_BRS" "1";\n'
    text = f'VERSION ""\nBO_ 5 Fast: 64 X\nBO_ 6 Slow: 64 X\n{attributes}BA_ "CANFD_BRS" BO_ 6 0;\n'
    dbc.write_text(text)
    medium = {"dbc": {"file": str(dbc), "period": 1}, "bit_rate": 5e5}
    found = traffic(medium | {"kind": "can_fd", "data_bit_rate": 2e6})
    assert (found["Fast"][1], found["Slow"][1]) == (407_000, (34 + 678) * 2000)
    with pytest.raises(InputError, match="CAN FD frame on a classical bus"):
        traffic(medium)


def test_a_result_outlives_its_dbc_file(dbc, tmp_path):
    medium = CAN | {"dbc": {"file": str(dbc), "period": 0.5}}
    first = run(crowd(medium, 2, 0.05), output=tmp_path / "out", plot=False)
    dbc.unlink()
    assert run(tmp_path / "out" / "results.h5").frames.equals(first.frames)
    assert (read_result(tmp_path / "out").frames.sender == "Speed").sum() == 6


def test_receivers_hold_what_cantools_decodes_from_the_layout():
    outputs = dict.fromkeys("pqr", "y")
    forms = {"p": {"kind": "int8", "scale": 0.3, "offset": 2}, "q": "float32"}
    forms["r"] = {"kind": "uint16", "scale": 0.01, "offset": -100}
    document = crowd(CAN, 1, outputs=outputs, payload=forms, control={})
    payload = payload_of(load(document).spec.agents["a1"])
    assert [(f.start_bit, f.bits) for f in payload.fields] == [(0, 8), (8, 32), (40, 16)]
    signals = [
        cantools.database.Signal(
            f.output,
            f.start_bit,
            f.bits,
            is_signed=f.type.startswith("int"),
            conversion=cantools.database.conversion.BaseConversion.factory(
                f.rounding.scale, f.rounding.offset, is_float=f.type == "float32"
            ),
        )
        for f in payload.fields
    ]
    frame = cantools.database.Message(1, "a1", payload.bytes, signals)
    for value in (-7.123456789, 0.0, 31.4159):
        held = {f.output: as_received(f.rounding, value) for f in payload.fields}
        assert held == frame.decode(frame.encode(dict.fromkeys(outputs, value)))


def test_an_agents_payload_changes_or_replaces_the_default():
    document = crowd(CAN, 3, payload={"kind": "int16", "scale": 0.1})
    document["agents"] |= {"a2": {"payload": {"scale": 2}}, "a3": {"payload": {"y": "float32"}}}
    fields = [payload_of(agent).fields[0] for agent in load(document).spec.agents.values()]
    forms = [(field.type, field.rounding.scale) for field in fields]
    assert forms == [("int16", 0.1), ("int16", 2), ("float32", 1)]


@pytest.mark.parametrize(
    ("medium", "changes", "words"),
    [
        (CAN, TWO_OUTPUTS, r'defaults.outputs.*16 bytes.*holds 8\n.*"can_fd".*"float32"'),
        (TDMA | {"slot": 0.00027}, TWO_OUTPUTS, r"slot: the frame of a1.*\n.*at least 0.00043"),
        (CAN, {"defaults.payload": "int16"}, r"payload.scale.*is missing"),
        (CAN, {"defaults.payload": "float16"}, r"unknown kind 'float16'"),
        (CAN, {"defaults.payload": {"z": "float32"}}, r"a payload for 'z', not an output"),
        (CAN | {"identifiers": {"a1": 3, "a2": 3}}, {}, r"a1 and a2 both have the identifier 3"),
        (CAN | {"identifiers": {"A1": 3}}, {}, r"unknown agent 'A1'\nDid you mean 'a1'"),
        (CAN | {"identifiers": {"a1": 2047}}, {}, r"identifiers.a2.*11 bits\n.*extended = true"),
        (CAN | {"traffic": [message("a1", 9, 1, 1)]}, {}, r"'a1' names a message and also an"),
        (CAN | {"traffic": [message("m", 9, 9, 1)]}, {}, r"\(m\): it has 9 bytes"),
        (CAN | {"traffic": [message("m", 9, 8, 1e-4)]}, {}, r"more than its period"),
        (CAN | {"dbc": "none.dbc"}, {}, r"network.medium.dbc: there is no file"),
        (
            TDMA | {"traffic": [{"name": "m", "bytes": 1, "period": 5e-4}]},
            {},
            r"m is due more often",
        ),
        (TDMA | {"slots": ["a1"]}, {}, r"slots: a2 has no slot"),
        (TDMA | {"slots": ["a1", "a2", "b"]}, {}, r"unknown agent or message 'b'"),
    ],
)
def test_bad_input_names_its_cause_and_remedy(medium, changes, words):
    with pytest.raises(InputError, match=words):
        timing_of(crowd(medium, 2), changes)
