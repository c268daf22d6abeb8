"""Real targets, and the other ends of links written without the package's own codecs."""

import select
import socket
import struct
import subprocess
import sys
import threading
import time
import timeit
from contextlib import closing, contextmanager
from pathlib import Path

from hypothesis import HealthCheck, settings

from petc_master.hil.connect import open_hardware
from petc_master.scenario.files import Files
from petc_master.scenario.hardware import RealtimeSpec
from petc_master.scenario.plant import PlantSpec

COSIM = [sys.executable, "-m", "petc_master"]
# Far longer than anything takes, so that only a real fault runs into it.
PATIENCE = 600.0
MILLISECOND = 1_000_000
seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)


def clock_rate():
    """How many seconds Python's clocks read in one: 10 under `make test-slow-clocks`."""
    return max(round(min(timeit.repeat(lambda: time.sleep(0.01), number=1)) / 0.01), 1)


def until(condition):
    began = time.monotonic()
    while not (result := condition()):
        assert time.monotonic() - began < PATIENCE
        time.sleep(0.002)
    return result


def bound_socket():
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(("127.0.0.1", 0))
    udp.settimeout(PATIENCE)
    return udp


def address_of(udp):
    return "{}:{}".format(*udp.getsockname())


def endpoint(address):
    host, port = address.split(":")
    return host, int(port)


def hardware(speed=1.0, **keys):
    realtime = speed and RealtimeSpec(speed=speed)
    spec = PlantSpec.model_validate(keys)
    return closing(open_hardware("p", spec, Files(Path.cwd()), start=0, realtime=realtime))


@contextmanager
def running(command, folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


@contextmanager
def target(folder, *options, model="Integrator"):
    """A `cosim target` process, with the `address` that it serves at."""
    with running([*COSIM, "target", model, *options], folder) as process:
        line = process.stdout.readline()
        assert line.startswith("Serving"), line + process.stderr.read()
        process.address = line.split()[-1]
        yield process


class Server:
    """A thread that hands each datagram on its sockets to `handle`."""

    def __init__(self, *sockets):
        self._sockets = sockets
        self._is_done = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_done = True
        self._thread.join()
        for udp in self._sockets:
            udp.close()

    def _serve(self):
        while (ready := select.select(self._sockets, [], [], 0.01)[0]) or not self._is_done:
            for udp in ready:
                self.handle(udp, *udp.recvfrom(65535))


class EchoRig(Server):
    """Keeps each input u, and answers it with a constant y."""

    def __init__(self, y):
        self.udp = bound_socket()
        super().__init__(self.udp)
        self.y = y
        self.inputs = []

    def table(self, **keys):
        link = {"udp": address_of(self.udp), "listen": "127.0.0.1:0", "timeout": PATIENCE}
        return link | {"send": ["u:float64"], "receive": ["y:float64"]} | keys

    def handle(self, udp, data, sender):
        self.inputs += struct.unpack("<d", data)
        udp.sendto(struct.pack("<d", self.y), sender)


class Relay(Server):
    """Stands between a DCP master and a slave. `fate` turns each datagram into a list of them."""

    def __init__(self, slave, fate):
        self._front, self._back = bound_socket(), bound_socket()
        super().__init__(self._front, self._back)
        self.address = address_of(self._front)
        self._slave = endpoint(slave)
        self._fate = fate

    def handle(self, udp, data, sender):
        if udp is self._back:
            route = self._front, self._outputs if data[0] == 0xF0 else self._control
        else:
            route = self._back, self._slave
            if data[0] == 0x01:
                self._control = sender
            elif data[0] == 0x25:
                self._outputs = ("127.0.0.1", *struct.unpack_from("<H", data, 7))
                data = data[:7] + struct.pack("<H", self._back.getsockname()[1]) + data[9:]
            elif data[0] == 0x26:
                data = data[:7] + struct.pack("<H", self._slave[1]) + data[9:]
        for content, (out, to) in self._fate(data, route):
            out.sendto(content, to)


class BadNetwork:
    """Loses, doubles, holds back and adds damaged datagrams, each with the same chance."""

    def __init__(self, random, chance):
        self._random = random
        self._chance = chance
        self._held = []

    def __call__(self, data, route):
        random, held = self._random, self._held
        out = [held.pop(random.randrange(len(held)))] if held and random.random() < 0.1 else []
        match int(random.random() / self._chance):
            case 0:
                return out
            case 1:
                held.append((data, route))
                return out
            case 2:
                out.append((data, route))
            case 3:
                held.append((data, route))
            case 4:
                out.append((random.choice([b"", data[:2], b"\x7f" + data[1:]]), route))
        return [(data, route), *out]
