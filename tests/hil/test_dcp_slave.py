"""`cosim target` as any master sees it: requests in, answers out."""

import random
import struct
import time
import uuid

import pytest
from click.testing import CliRunner
from lxml import etree

from petc_master.cli import main
from petc_master.hil.dcp.pdu import Fault, Kind, Mode, State, encode, host_to_number
from tests.hil.support import bound_socket, endpoint, target, until

HOST = host_to_number("127.0.0.1")


class Master:
    def __init__(self, slave, udp):
        self.udp, self.slave = udp, endpoint(slave.address)
        root = etree.parse(slave.description).getroot()
        self.uuid = uuid.UUID(root.get("uuid")).bytes
        self.references = {
            v.get("name"): int(v.get("valueReference")) for v in root.iter("Variable")
        }
        self.sequence = 65530  # so that it wraps

    def exchange(self, request):
        """The answer's bytes after its header."""
        self.udp.sendto(request, self.slave)
        while (answer := self.udp.recv(65535))[0] >= 0xE0 or answer[1:3] != request[1:3]:
            pass
        is_refused = answer[0] == 0xB1
        self.sequence = struct.unpack_from("<H", answer, 4)[0] if is_refused else self.sequence + 1
        return answer[4:]

    def ask(self, kind, *fields):
        answer = self.exchange(encode(kind, self.sequence, 1, *fields))
        return Fault(int.from_bytes(answer[2:], "little"))

    def state(self):
        return State(self.exchange(encode(Kind.INF_state, self.sequence, 1))[0])

    def register(self, mode=Mode.NonRealTime):
        return self.ask(Kind.STC_register, State.ALIVE, self.uuid, mode, 1, 0)

    def release(self):
        while (state := self.state()) != State.ALIVE:
            self.ask(Kind.STC_stop, state)
            self.ask(Kind.STC_deregister, self.state())


@pytest.fixture
def master(slave):
    with bound_socket() as udp:
        master = Master(slave, udp)
        yield master
        master.release()


def test_refusals_have_the_codes_of_the_specification(master):
    u, y = master.references["u"], master.references["y"]
    ask, prepare = master.ask, (Kind.STC_prepare, State.CONFIGURATION)
    assert master.register(Mode.HardRealTime) == Fault.INVALID_OP_MODE
    assert master.register(Mode.SoftRealTime) == Fault.NONE
    master.sequence += 5
    script = [
        (Fault.INVALID_SEQUENCE_ID, Kind.CFG_clear),
        (Fault.NOT_SUPPORTED_PDU, Kind.STC_do_step, State.CONFIGURATION, 1),
        (Fault.PROTOCOL_ERROR_PDU_NOT_ALLOWED_IN_THIS_STATE, Kind.STC_run, State.CONFIGURATION, 0),
        (Fault.INVALID_STATE_ID, Kind.STC_prepare, State.RUNNING),
        (Fault.INVALID_TIME_RESOLUTION, Kind.CFG_time_res, 1, 3),
        (Fault.INVALID_VALUE_REFERENCE, Kind.CFG_input, 1, 0, y, 9),
        (Fault.INVALID_SOURCE_DATA_TYPE, Kind.CFG_input, 1, 0, u, 7),
        (Fault.INVALID_NETWORK_INFORMATION, Kind.CFG_source_network_information, 1, 0, 1, HOST),
        (Fault.NONE, Kind.CFG_output, 2, 1, y),
        (Fault.INCOMPLETE_CONFIG_GAP_OUTPUT_POS, *prepare),
        (Fault.NONE, Kind.CFG_output, 2, 0, y),
        (Fault.INCOMPLETE_CONFIG_NW_INFO_OUTPUT, *prepare),
        (Fault.NONE, Kind.CFG_clear),
        (Fault.NONE, *prepare),
        (Fault.NONE, Kind.STC_configure, State.PREPARED),
        (Fault.INVALID_START_TIME, Kind.STC_run, State.CONFIGURED, int(time.time()) - 9),
        (Fault.NONE, Kind.STC_stop, State.CONFIGURED),
        (Fault.NONE, Kind.STC_reset, State.STOPPED),
    ]
    assert [ask(*request) for _, *request in script] == [fault for fault, *_ in script]
    too_long = encode(Kind.CFG_clear, master.sequence, 1) + b"?"
    assert master.exchange(too_long)[2:] == struct.pack("<H", Fault.INVALID_LENGTH)


def test_a_registered_slave_obeys_no_other_address(master):
    master.register()
    with bound_socket() as stranger:
        request = encode(Kind.STC_deregister, master.sequence, 1, State.CONFIGURATION)
        stranger.sendto(request, master.slave)
    assert master.state() == State.CONFIGURATION


def test_it_survives_random_requests_in_every_state(master):
    draw = random.Random(5)
    # No random network information: the slave would send to it.
    kinds = [kind for kind in Kind if kind < 0xB0 and "network" not in kind.name]
    states = set()
    for _ in range(2500):
        states.add(state := master.state())
        kind = draw.choice(kinds)
        if state == State.ALIVE:
            master.register(draw.choice([Mode.NonRealTime] * 3 + [Mode.SoftRealTime]))
        elif kind in (Kind.STC_stop, Kind.STC_deregister) and draw.random() < 0.8:
            continue
        elif kind <= Kind.STC_reset and kind != Kind.STC_register:
            master.ask(kind, state, *{Kind.STC_run: [0], Kind.STC_do_step: [1]}.get(kind, []))
        else:
            body = bytes(
                draw.choices([0, 0, 0, 1, 9, 255], k=draw.choice([0, 3, 6, 8, 12, 13, 17]))
            )
            master.exchange(struct.pack("<BHB", kind, master.sequence % 65536, 1) + body)
            master.udp.sendto(b"\xf0" + body, master.slave)
    assert states >= {State.INITIALIZED, State.RUNNING, State.COMPUTED, State.STOPPED}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen=0", "-o", "mine.txt"], "replace it with --force"),
        (["--listen=0", "--safe", "y=1"], "safe.y: 'y' is not an input"),
        (["--set", "parameters.X0=1"], "x0"),
        (["--listen", "nowhere"], "Write HOST:PORT"),
        (["--speed", "nan"], "speed"),
        (["--pty"], "--pty is for a rig"),
        (["--rig", "{}", "--listen=0"], "are for a DCP slave"),
        (["--rig", '{udp = "0", listen = "0", receive = ["Y:int8"]}'], "Did you mean 'y'"),
    ],
)
def test_bad_options_are_explained(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.txt").write_text("mine")
    result = CliRunner().invoke(main, ["target", "Integrator", *options])
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def start(master, mode=Mode.NonRealTime, input_type=9, output="y"):
    """RUNNING, with u in data id 1, and the output sent to the master in data id 2."""
    own = master.udp.getsockname()[1]
    assert master.register(mode) == Fault.NONE
    for request in [
        (Kind.CFG_input, 1, 0, master.references["u"], input_type),
        (Kind.CFG_output, 2, 0, master.references[output]),
        (Kind.CFG_steps, 5, 2),
        (Kind.CFG_source_network_information, 1, 0, master.slave[1], HOST),
        (Kind.CFG_target_network_information, 2, 0, own, HOST),
        (Kind.CFG_scope, 1, 0),
        (Kind.CFG_scope, 2, 0),
        (Kind.STC_prepare, State.CONFIGURATION),
        (Kind.STC_configure, State.PREPARED),
        (Kind.STC_run, State.CONFIGURED, 0),
        (Kind.STC_run, State.SYNCHRONIZED, 0),
    ]:
        assert master.ask(*request) == Fault.NONE


def step(master, sequence, u):
    with bound_socket() as any_port:
        any_port.sendto(struct.pack("<BHHd", 0xF0, sequence, 1, u), master.slave)
    if fault := master.ask(Kind.STC_do_step, State.RUNNING, 1000):
        return fault
    master.ask(Kind.STC_send_outputs, State.COMPUTED)
    return next_output(master)


def next_output(master):
    while (data := master.udp.recv(99))[0] != 0xF0:
        pass
    return struct.unpack_from("<d", data, 5)[0]


@pytest.mark.parametrize("sequences", [(0, 1, 2), (7, 7, 7)])
def test_inputs_may_come_from_any_port_and_need_not_be_counted(master, sequences):
    start(master)
    outputs = [step(master, *each) for each in zip(sequences, (1, 2, 4), strict=True)]
    assert outputs == pytest.approx([1, 3, 7])


def test_no_step_is_taken_on_earlier_inputs_in_place_of_one_that_is_no_number(master):
    start(master)
    outputs = [step(master, *each) for each in enumerate([1, float("nan"), 4])]
    assert outputs == pytest.approx([1, Fault.PROTOCOL_ERROR_PROPERTY_VIOLATED, 5])


def test_a_master_may_count_from_its_registration_after_clearing(master):
    master.register()
    first = master.sequence
    assert master.state() == State.CONFIGURATION
    master.ask(Kind.CFG_clear)
    master.sequence = first
    assert master.ask(Kind.STC_prepare, State.CONFIGURATION) == Fault.NONE


def test_a_heartbeat_stands_in_for_discrete_inputs_that_do_not_change(tmp_path):
    (tmp_path / "Gear.mo").write_text(
        "model Gear input Integer u; output Real y(start = 0, fixed = true); output Real seen;"
        "equation der(y) = 1; seen = u; end Gear;"
    )
    with (
        target(tmp_path, "--listen=0", "--timeout=0.05", model="Gear.mo") as slave,
        bound_socket() as udp,
    ):
        slave.description = tmp_path / "Gear.dcpx"
        master = Master(slave, udp)
        start(master, Mode.SoftRealTime, input_type=6, output="seen")
        udp.sendto(struct.pack("<BHHi", 0xF0, 0, 1, 4), master.slave)
        assert "safe values applied" in slave.stderr.readline()
        until(lambda: master.state() == State.RUNNING and next_output(master) == 4)


def test_a_description_of_the_same_slave_is_kept(tmp_path):
    with target(tmp_path, "--listen=0") as first:
        pass
    path = tmp_path / "Integrator.dcpx"
    path.write_text(annotated := path.read_text() + "<!-- mine -->")
    with target(tmp_path, f"--listen={first.address}"):
        assert path.read_text() == annotated
