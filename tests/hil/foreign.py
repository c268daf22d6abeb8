"""A slave of another vendor, written from the specification without the package's codecs.

Its model is y' = u, with t its time and n = 3 + the whole tenths of a second. It reports in
`faults` whatever the specification forbids its master.
"""

import socket
import struct
import threading
import time
from collections import defaultdict

from tests.hil.support import PATIENCE, Server, bound_socket

ALIVE, CONFIGURATION, PREPARED, CONFIGURED, INITIALIZED = 0, 1, 3, 5, 7
SYNCHRONIZING, SYNCHRONIZED, RUNNING, COMPUTED, STOPPED = 9, 10, 11, 13, 16
VARIABLES = """
<Variable name="y" valueReference="0" declaredType="Length"><Output><Float64/></Output></Variable>
<Variable name="u" valueReference="1"><Input><Float64 start="0" max="50"/></Input></Variable>
<Variable name="t" valueReference="2"><Output defaultSteps="20"><Float64/></Output></Variable>
<Variable name="n" valueReference="3" variability="discrete">
  <Output><Float64 start="3"/></Output></Variable>
<Variable name="size" valueReference="4" variability="fixed">
  <StructuralParameter><Uint8 start="2"/></StructuralParameter></Variable>
<Variable name="gain" valueReference="5" variability="fixed">
  <Parameter><Float64 start="1"/>{size}</Parameter></Variable>
<Variable name="a" valueReference="6"><Input><Float64 start="5"/>{size}</Input></Variable>
<Variable name="b" valueReference="7"><Output><Float64/>{size}</Output></Variable>
""".format(size='<Dimensions><Dimension linkedVR="4"/></Dimensions>')
DESCRIPTION = """<dcpSlaveDescription dcpMajorVersion="1" dcpMinorVersion="0" dcpSlaveName="s"
  uuid="00112233-4455-6677-8899-aabbccddeeff">
<OpMode><SoftRealTime/><NonRealTime fixedSteps="false"/></OpMode>
<UnitDefinitions><Unit name="notch"><BaseUnit m="1" factor="0.004"/></Unit></UnitDefinitions>
<TypeDefinitions><SimpleType name="Length"><Float64 unit="notch"/></SimpleType></TypeDefinitions>
<TimeRes><Resolution/></TimeRes>{heartbeat}
<TransportProtocols><UDP_IPv4><Control host="127.0.0.1" port="{port}"/>
<DAT_input_output>{data_ports}</DAT_input_output></UDP_IPv4></TransportProtocols>
<CapabilityFlags canAcceptConfigPdus="true" canHandleVariableSteps="true"/>
<Variables>{variables}</Variables></dcpSlaveDescription>"""
Y, U, T, N, SIZE, GAIN, A, B = range(8)


class ForeignSlave(Server):
    """It answers each datagram from a new port. In real time it steps only when told to `tick`."""

    heartbeat = ""
    data_ports = ""
    sync_steps = 0
    demands_steps = False  # in lock-step too, as DCPLib does
    counts_frames = True

    def __init__(self, folder, **habits):
        vars(self).update(habits)
        self.udp = bound_socket()
        super().__init__(self.udp)
        port = self.udp.getsockname()[1]
        self.description = folder / f"{port}.dcpx"
        keys = {"heartbeat": self.heartbeat, "data_ports": self.data_ports}
        self.description.write_text(DESCRIPTION.format(port=port, variables=VARIABLES, **keys))
        self.state, self.faults, self.requests, self.inputs = ALIVE, [], [], []
        self.values = {Y: [0], U: [0], T: [0], N: [3], SIZE: [2], GAIN: [1, 1], A: [5, 5]}
        self.groups, self.steps, self.targets = defaultdict(list), {}, {}
        self._frames, self._sent, self._ticks = defaultdict(int), {(3,)}, 0
        self._lock = threading.Lock()

    def table(self, **keys):
        return {"description": str(self.description), "timeout": PATIENCE} | keys

    def handle(self, udp, data, sender):
        with self._lock:
            kind, sequence, number = struct.unpack_from("<BHB", data)
            if kind == 0xF0:
                self._take(data)
                return
            if kind == 0x01:
                self.master, self.number, self.is_stepped = sender, number, data[21] == 2
            elif sequence != (self._sequence + 1) % 65536:
                self.faults.append("a sequence id out of turn")
            self._sequence = sequence
            self.requests.append(kind)
            if kind == 0x80:
                self.send(b"\xb2" + data[1:4] + bytes([self.state]))
            elif fault := self._refusal(kind, data[4:]):
                self.send(b"\xb1" + data[1:4] + struct.pack("<HH", (sequence + 1) % 65536, fault))
            else:
                self.acknowledge(data)
                (self._configure if kind >= 0x20 else self._change_state)(kind, data[4:])

    def acknowledge(self, request):
        self.send(b"\xb0" + request[1:4])

    def send(self, data, to=None):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            udp.sendto(data, to or self.master)

    def tick(self, count):
        with self._lock:
            for _ in range(count):
                self._compute(1)
                self._send_outputs(i for i in self.targets if self._ticks % self.steps[i] == 0)

    def _refusal(self, kind, body):
        if kind == 0x21:
            steps, data_id = struct.unpack("<IH", body)
            if self.is_stepped and not self.demands_steps:
                self.faults.append("CFG_steps in lock-step")
            if any(steps != (20 if each == T else 1) for each in self.groups[data_id]):
                return 0x200E
        if kind == 0x03 and (self.demands_steps or not self.is_stepped):
            return 0 if self.steps.keys() == self.targets.keys() else 0x3008
        return 0x200D if kind < 0x20 and body[0] != self.state else 0

    def _configure(self, kind, body):
        if kind == 0x21:
            steps, data_id = struct.unpack("<IH", body)
            self.steps[data_id] = steps
        elif kind in (0x22, 0x23):
            data_id, position, reference = struct.unpack_from("<HHQ", body)
            self.groups[data_id].insert(position, reference)
        elif kind == 0x25:
            data_id, _, port = struct.unpack_from("<HBH", body)
            self.targets[data_id] = ("127.0.0.1", port)
        elif kind == 0x26:
            (self.data_port,) = struct.unpack_from("<H", body, 3)
        elif kind == 0x27:
            layout = "B" if body[0] == SIZE else f"<{self.values[SIZE][0]}d"
            self.values[body[0]] = struct.unpack(layout, body[9:])

    def _change_state(self, kind, body):
        plain = {0x01: CONFIGURATION, 0x02: ALIVE, 0x03: PREPARED, 0x04: CONFIGURED, 0x09: STOPPED}
        if kind in (0x05, 0x07):
            self._resumes = self.state
            self._compute(struct.unpack_from("<I", body, 1)[0] if kind == 0x07 else 0)
            self.sync_steps -= kind == 0x07
            self.enter(COMPUTED if kind == 0x07 else INITIALIZED)
        elif kind == 0x06:
            self.enter(SYNCHRONIZING if self.state == CONFIGURED else RUNNING)
        elif kind == 0x08:
            self._send_outputs(self.targets)
            self.enter(self._resumes)
        else:
            self.enter(plain[kind])

    def enter(self, state):
        self.state = SYNCHRONIZED if state == SYNCHRONIZING and self.sync_steps <= 0 else state
        self.send(bytes([0xE0, self.number, self.state]))

    def _take(self, data):
        numbers = list(struct.unpack_from(f"<{(len(data) - 5) // 8}d", data, 5))
        self.inputs.append(list(numbers))
        for each in self.groups[struct.unpack_from("<H", data, 3)[0]]:
            size = self.values[SIZE][0] if each == A else 1
            self.values[each], numbers = numbers[:size], numbers[size:]
        if self.state == SYNCHRONIZING and not self.is_stepped:
            self.sync_steps -= 1
            self.enter(SYNCHRONIZING)

    def _compute(self, steps):
        values, self._ticks = self.values, self._ticks + steps
        values[Y] = [values[Y][0] + values[U][0] * steps / 1000]
        values[T], values[N] = [self._ticks / 1000], [3 + self._ticks // 100]
        values[B] = [gain * a for gain, a in zip(values[GAIN], values[A], strict=False)]

    def _send_outputs(self, data_ids):
        for data_id in data_ids:
            numbers = tuple(x for each in self.groups[data_id] for x in self.values[each])
            if self.groups[data_id] != [N] or numbers not in self._sent:
                self._sent.add(numbers)
                header = struct.pack("<BHH", 0xF0, self._frames[data_id], data_id)
                self._frames[data_id] += self.counts_frames
                self.send(
                    header + struct.pack(f"<{len(numbers)}d", *numbers), self.targets[data_id]
                )


class SlowSlave(ForeignSlave):
    def acknowledge(self, request):
        time.sleep(0.05 if request[0] == 0x07 else 0)
        super().acknowledge(request)
