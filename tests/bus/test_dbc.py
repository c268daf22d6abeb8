"""What a DBC file says of its messages' least spacing, and what that leaves of the proof."""

import pytest

from petc_master import InputError, design, load
from petc_master.results.guarantee.claim import verdict_before_running
from tests.bus.support import CAN, timing_of
from tests.support import pair, run

HEAD = """VERSION ""
NS_ :
    BA_DEF_
    BA_
    BO_TX_BU_
BU_: Panel
BO_ 16 Alarm: 8 Panel
 SG_ Level : 0|8@1+ (1,0) [0|255] "" Vector__XXX
 SG_ Code m1 : 8|8@1+ (1,0) [0|255] "" Vector__XXX
BA_DEF_ BO_ "GenMsgSendType" ENUM "cyclic","triggered","NotUsed",
  "NoMsgSendType";
BA_DEF_ SG_ "GenSigSendType" ENUM "Cyclic","OnChange","IfActive";
BA_DEF_DEF_ "GenMsgCycleTime" 100;
"""
SIGNALS_ON_CHANGE = 'BA_DEF_DEF_ "GenSigSendType" "OnChange";'


def own(name, value):
    return f'BA_ "{name}" BO_ 16 {value};'


def of_signal(signal, value, name="GenSigSendType"):
    return f'BA_ "{name}" SG_ 16 {signal} {value};'


CYCLIC, TRIGGERED = own("GenMsgSendType", 0), own("GenMsgSendType", 1)
DELAY = own("GenMsgDelayTime", 5)


@pytest.fixture
def scenario(tmp_path):
    def with_file(*lines, head=HEAD, first=256, **keys):
        (path := tmp_path / "bus.dbc").write_text("\n".join([head, *lines]))
        document = pair() | {"stop_time": 0.25}
        medium = {"identifiers": {"a": first}, "dbc": {"file": str(path)} | keys}
        document["network"]["medium"] = CAN | medium
        return document

    return with_file


def times(document):
    (message,) = load(document).spec.network.medium.traffic
    return message.period, message.least_spacing


@pytest.mark.parametrize(
    ("lines", "least"),
    [
        ([], None),
        ([CYCLIC, DELAY], None),
        ([own("GenMsgSendType", 3), own("GenMsgNrOfRepetition", 0)], None),
        ([DELAY], 0.005),
        ([TRIGGERED, DELAY], 0.005),
        ([TRIGGERED, 'BA_DEF_DEF_ "GenMsgDelayTime" 20;'], 0.02),
        ([TRIGGERED, 'BA_DEF_DEF_ "GenMsgDelayTime" 20;', own("GenMsgDelayTime", 0)], 0),
        ([TRIGGERED, own("GenMsgStartDelayTime", 5)], 0),
        ([TRIGGERED, own("GenMsgCycleTimeFast", 10)], 0),
        ([own("GenMsgSendType", 2)], 0),
        ([own("GenMsgSendType", 9)], 0),
        ([own("GenMsgSendType", '"azyklisch"')], 0),
        (['BA_DEF_DEF_ "GenMsgSendType" "triggered";'], 0),
        (['BA_DEF_DEF_ "GenMsgSendType" "triggered";', CYCLIC], None),
        ([own("GenMsgCycleTimeFast", 2.5)], 0.0025),
        ([own("GenMsgCycleTimeActive", '"10"')], 0.01),
        ([of_signal("Code", 20, "GenSigCycleTime")], 0.02),
        ([CYCLIC, of_signal("Code", 1)], 0),
        ([CYCLIC, of_signal("Code", 2), DELAY, own("GenMsgCycleTimeFast", 10)], 0.005),
        ([SIGNALS_ON_CHANGE, of_signal("Level", 0)], 0),
        ([SIGNALS_ON_CHANGE, of_signal("Level", 0), of_signal("Code", 0)], None),
        ([CYCLIC, own("GenMsgNrOfRepetition", 3), DELAY], 0.005),
        ([own("DiagResponse", 1)], 0),
        # However it is laid out, a statement counts, and a remark does not.
        ([f"{TRIGGERED} {DELAY} // {own('GenMsgDelayTime', 1)}"], 0.005),
        (['BA_\n"GenMsgSendType"\nBO_ 16\n1\n;', DELAY.rstrip(";")], 0.005),
        (["BA_ GenMsgSendType BO_ 16 1;"], 0),
        (['CM_ BO_ 16 "was \\"\nBO_ 3 Old: 8 X\n\\" once";'], None),
        (['CM_ BO_ 16 "never closed;', TRIGGERED], 0),
        ([f'CM_ BO_ 16 "in C:\\"; {TRIGGERED}'], 0),
    ],
)
def test_the_least_spacing_follows_from_all_that_the_file_says(scenario, lines, least):
    assert times(scenario(*lines)) == (0.1, least)


def test_the_scenario_fills_in_only_what_the_file_leaves_open(scenario):
    assert times(scenario(TRIGGERED, period=0.05)) == (0.1, 0)
    assert times(scenario(TRIGGERED, least_spacing=0.05)) == (0.1, 0.05)
    assert times(scenario(TRIGGERED, DELAY, least_spacing=0.05)) == (0.1, 0.005)
    no_cycle = own("GenMsgCycleTime", 0), TRIGGERED
    assert times(scenario(*no_cycle, DELAY)) == (0.005, None)
    assert times(scenario(*no_cycle, DELAY, period=0.05)) == (0.05, 0.005)
    assert times(scenario(*no_cycle, period=0.05)) == (0.05, None)


def test_a_message_that_can_fill_the_bus_is_named_unless_the_agents_outrank_it(scenario):
    hasty = TRIGGERED, own("GenMsgDelayTime", 1)
    with pytest.raises(InputError, match=r"(?s)can fill the bus.*Alarm \(0.001 s\)"):
        run(scenario(*hasty))
    assert verdict_before_running(timing_of(scenario(*hasty, first=1)))[0] == "proved"
    # With frames of 1.08 ms every 2 ms, b waits for a's and two of Alarm's.
    delays = timing_of(scenario(TRIGGERED, own("GenMsgDelayTime", 2))).worst_delays
    assert delays["b"] == 4 * 1_080_000


def test_an_unknown_spacing_withholds_the_proof_also_from_the_stored_scenario(scenario, tmp_path):
    first = run(scenario(TRIGGERED), output=tmp_path / "out", plot=False)
    for result in (first, run(tmp_path / "out")):
        guarantee = result.summary["guarantee"]
        assert (guarantee["level"], "Alarm" in guarantee["basis"]) == ("timing only", True)
    medium = design(load(scenario(TRIGGERED, first=15))).attrs["medium"]
    assert not medium["fits"]
    assert max(medium["identifiers"].values()) < 16
    assert verdict_before_running(timing_of(scenario(TRIGGERED, first=14)))[0] == "proved"


@pytest.mark.parametrize(
    "text",
    [
        'BO_ 16 4WD_Mode: 8 Panel\nBA_DEF_DEF_ "GenMsgCycleTime" 100;',
        'BO_ 16 A : 8\nBA_DEF_ BO_ "GenMsgCycleTime" STRING ;BA_DEF_DEF_ "GenMsgCycleTime" "100";',
        'BO_ 16 Alarm: 8 Panel\nBA_ "GenMsgCycleTime" BO_ 16 100;',
        'BO_ 2147483664 Alarm: 8 Panel\nBA_ "GenMsgCycleTime" BO_ 16 1e2;',
    ],
)
def test_ordinary_slips_are_read(scenario, text):
    assert times(scenario(head=text)) == (0.1, None)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (own("GenMsgCycleTime", '"often"'), "GenMsgCycleTime is 'often'"),
        (own("GenMsgDelayTime", -1), "GenMsgDelayTime is '-1'"),
        ('BA_ "GenMsgSendType" BO_ Alarm 1;', "no statement"),
        ("BO_ 0x11 Other: 8 Panel", "no statement"),
        ("BO_ 17 Other 8 Panel", "no statement"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(scenario, line, words):
    with pytest.raises(InputError, match=rf"bus.dbc:15: .*{words}"):
        load(scenario(line))


def test_another_bit_rate_gives_a_warning(scenario, caplog):
    default = 'BA_DEF_DEF_ "Baudrate" 20000;'
    load(scenario(default, 'BA_ "Baudrate" 125000;'))
    assert not caplog.text
    load(scenario(default))
    assert "Baudrate is 20000, and the scenario's bit_rate is 125000" in caplog.text
