import math
import os
import struct
import time
import tty
import zlib
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from petc_master.errors import PlantError
from tests.hil.support import (
    MILLISECOND,
    PATIENCE,
    EchoRig,
    address_of,
    bound_socket,
    endpoint,
    hardware,
    target,
    until,
)


def start_with(plant, udp, frame):
    """Start the plant by answering its greeting, and give the master's address."""
    with ThreadPoolExecutor() as pool:
        starting = pool.submit(plant.start)
        _, master = udp.recvfrom(99)
        udp.sendto(frame, master)
        starting.result()
    return master


def sampler(plant, *names):
    read, ticks = plant.reader(names), count()

    def sample():
        plant.advance(next(ticks))
        return read()

    return sample


def test_inputs_are_limited_sent_at_each_write_and_left_safe():
    with EchoRig(y=3.0) as rig:
        with hardware(rig=rig.table(limits={"u": [-2, 2]}, safe={"u": 0.5})) as plant:
            read, write = plant.reader(["y", "u"]), plant.writer(["u"])
            write([1.5])
            assert read() == [3.0, 1.5]
            plant.start()
            for value in (1, 1, 9, -9):
                write([value])
            with pytest.raises(PlantError, match="'u' is nan, which is never sent"):
                write([math.nan])
        until(lambda: len(rig.inputs) == plant.report().counters["sent"])
    assert rig.inputs[-7:] == [1, 1, 2, -2, 0.5, 0.5, 0.5]
    assert set(rig.inputs[:-7]) == {0.5}
    assert plant.report().counters["clipped"] == 2
    assert plant.report().outside_proof == ("input 'u' was clipped to [-2, 2]",)


def test_inputs_that_are_set_once_are_sent_at_every_sample():
    with EchoRig(y=0) as rig, hardware(rig=rig.table()) as plant:
        sample = sampler(plant, "y")
        plant.writer(["u"])([2])
        plant.start()
        for _ in range(4):
            sample()
    assert rig.inputs.count(2) == 4


def test_bad_datagrams_are_counted_and_never_read():
    with bound_socket() as udp, bound_socket() as stranger:
        link = {"udp": address_of(udp), "listen": "0", "timeout": PATIENCE, "sequence": "uint16"}
        frames = {"send": ["u:int16"], "receive": ["y:float32"], "byte_order": "big"}
        with hardware(rig=link | frames) as plant:
            sample = sampler(plant, "y")
            master = start_with(plant, udp, struct.pack(">Hf", 65535, 1))
            udp.sendto(struct.pack(">Hf", 2, 4), master)
            for sequence in (2, 1, 65535):
                udp.sendto(struct.pack(">Hf", sequence, 99), master)
            for data in (b"", struct.pack(">Hd", 3, 99)):
                udp.sendto(data, master)
            stranger.sendto(struct.pack(">Hf", 3, 99), master)
            expected = {"received": 2, "missed": 2, "out_of_order": 3, "malformed": 2, "foreign": 1}
            until(lambda: plant.report().counters.items() >= expected.items())
            assert sample() == [4]
            plant.writer(["u"])([258.4])
            until(lambda: udp.recv(99)[2:] == b"\x01\x02")
    assert plant.report().outside_proof == ("input 'u' was rounded to a whole number",)


def test_a_rig_that_sends_from_another_port_needs_a_source():
    with bound_socket() as udp, bound_socket() as other:
        table = {"udp": address_of(udp), "listen": "0", "send": ["u:int8"], "receive": ["y:int8"]}
        with hardware(rig=table | {"source": address_of(other), "timeout": PATIENCE}) as plant:
            with ThreadPoolExecutor() as pool:
                reading = pool.submit(plant.reader(["y"]))
                master = udp.recvfrom(99)[1]
                udp.sendto(b"\x01", master)
                other.sendto(b"\x02", master)
            assert reading.result() == [2]


def test_age_lapses_and_speed_are_reported_and_silence_is_an_error(monkeypatch):
    with EchoRig(y=3.0) as rig, hardware(rig=rig.table(), speed=2) as plant:
        sample, write = sampler(plant, "y"), plant.writer(["u"])
        plant.start()
        sample()
        write([1])
        until(lambda: plant.report().counters["received"] == plant.report().counters["sent"])
        time.sleep(0.05)
        sample()
        assert plant.age() >= 2 * 50 * MILLISECOND
        later = "petc_master.hil.stream.perf_counter"
        monkeypatch.setattr(later, lambda: time.perf_counter() + 2 * PATIENCE)
        with pytest.raises(PlantError, match=f"plant 'p' .* no frame from {address_of(rig.udp)}"):
            sample()
        write([1])
    speed, lapse = plant.report().outside_proof
    assert "speed 2" in speed
    assert "may have applied its safe values" in lapse


def test_a_rig_that_never_speaks_is_named():
    with bound_socket() as udp:
        table = {"udp": address_of(udp), "listen": "0", "receive": ["y:int8"], "timeout": 0.05}
        with hardware(rig=table) as plant, pytest.raises(PlantError, match=r"within 0\.05 s"):
            plant.start()


def enveloped(layout, *values):
    frame = struct.pack(layout, *values)
    return b"\xa5\x5a" + frame + struct.pack("<I", zlib.crc32(frame))


def test_a_serial_rig_survives_noise_and_counts_its_time_on_the_wire():
    near, far = os.openpty()
    tty.setraw(far)
    table = {"serial": os.ttyname(far), "send": ["u:float32"], "receive": ["y:float64"]}
    with hardware(rig=table | {"baud": 1200, "timeout": PATIENCE, "safe": {"u": 2}}) as plant:
        sample = sampler(plant, "y")
        with ThreadPoolExecutor() as pool:
            pool.submit(plant.start)
            assert os.read(near, 10) == enveloped("<f", 2)
            os.write(near, b"\xa5noise" + enveloped("<d", 1.5) + enveloped("<d", 9)[:-1] + b"?")
        assert sample() == [1.5]
        assert plant.age() >= 14 * 10 / 1200 * 1e9
        until(lambda: plant.report().counters["malformed"] == 2)
        os.close(near)
        with pytest.raises(PlantError, match="cannot read from /dev/"):
            sample()
    os.close(far)


def test_a_target_follows_its_master_and_applies_safe_values_when_it_goes_quiet(tmp_path):
    with bound_socket() as master, bound_socket() as stranger:
        table = (
            f'{{udp = "0", listen = "{address_of(master)}", send = ["u:float64"], timeout = 0.1,'
            'receive = ["y:float64", "echo:float64"], safe = {u = -1}, period = 0.005}'
        )
        (tmp_path / "Echo.mo").write_text(
            "model Echo input Real u; output Real y(start = 8, fixed = true); output Real echo;"
            "equation der(y) = u; echo = u; end Echo;"
        )
        with target(tmp_path, f"--rig={table}", model="Echo.mo") as rig:

            def measure():
                return struct.unpack("<dd", master.recv(99))

            def send(udp, u):
                udp.sendto(struct.pack("<d", u), endpoint(rig.address))

            send(stranger, 7)
            send(master, math.inf)
            assert {measure() for _ in range(5)} == {(8, -1)}
            until(lambda: send(master, 3) or measure()[1] == 3)
            until(lambda: measure()[1] == -1)
            assert "safe values applied" in rig.stderr.readline()
            rig.terminate()
            assert rig.wait(PATIENCE) == 0
            assert "1 foreign, 1 malformed" in rig.stdout.read()


@pytest.mark.parametrize(
    ("frame", "is_from_elsewhere", "cause"),
    [
        (None, False, "Start it first"),
        (b"1234", False, "has 8 bytes"),
        (b"8" * 8, True, "'source'"),
    ],
)
def test_silence_names_its_likely_cause(frame, is_from_elsewhere, cause):
    with bound_socket() as udp, bound_socket() as other:
        with bound_socket() as free:
            listen = address_of(free)
        table = {"udp": address_of(udp), "listen": listen, "receive": ["y:float64"]}
        with hardware(rig=table | {"timeout": 0.05}) as plant:
            if frame:
                (other if is_from_elsewhere else udp).sendto(frame, endpoint(listen))
            with pytest.raises(PlantError, match=cause):
                plant.start()


def test_a_rig_that_falls_silent_just_before_the_end_is_noted(monkeypatch):
    with EchoRig(y=3.0) as rig, hardware(rig=rig.table()) as plant:
        sample = sampler(plant, "y")
        plant.start()
        sample()
        assert not plant.report().notes
        later = "petc_master.hil.stream.perf_counter"
        monkeypatch.setattr(later, lambda: time.perf_counter() + PATIENCE / 2)
        sample()
    assert "its outputs are stale" in plant.report().notes[0]
