"""Our master against a real `cosim target`, whose integrator has a known exact answer."""

import random
import re
from contextlib import closing
from itertools import count

import pytest

from petc_master.errors import PlantError
from petc_master.hil.dcp.description import read_description
from petc_master.hil.dcp.plan import model_info
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from tests.hil.support import (
    MILLISECOND,
    PATIENCE,
    BadNetwork,
    Relay,
    clock_rate,
    hardware,
    target,
    until,
)
from tests.third_party import fmu


@pytest.fixture(autouse=True)
def patient_release(monkeypatch):
    monkeypatch.setattr("petc_master.hil.dcp.master._RELEASE_SECONDS", clock_rate())


def table(slave, **keys):
    return {"description": str(slave.description), "timeout": PATIENCE} | keys


def edited(slave, folder, pattern, replacement):
    """The same slave, as one from another vendor would describe itself."""
    text, changes = re.subn(pattern, replacement, slave.description.read_text(), flags=re.S)
    assert changes
    (folder / "edited.dcpx").write_text(text)
    return str(folder / "edited.dcpx")


def unstamped(slave, folder):
    return edited(slave, folder, r'<Variable name="cosim.computation".*?</Variable>', "")


def integrate(plant, gaps, y=0.0):
    draw = random.Random(1)
    read, write = plant.reader(["y"]), plant.writer(["u"])
    assert read() == [y]
    plant.start()
    now = 0
    for gap in gaps:
        write([u := draw.uniform(-5, 5)])
        now, y = now + gap, y + u * gap * 1e-9
        plant.advance(now)
        assert read() == pytest.approx([y], abs=1e-10)


def test_lock_step_takes_any_gap_and_serves_run_after_run(slave):
    for x0 in (8, -2.5):
        with hardware(dcp=table(slave), parameters={"x0": x0}, speed=None) as plant:
            integrate(plant, [1, 3_201_007, 0, 10_000 * MILLISECOND, 999], y=x0)
        assert plant.staleness == 0
        assert plant.report().notes == ()


@pytest.mark.parametrize("seed", range(3))
def test_lock_step_is_exact_over_a_bad_network(slave, seed):
    draw = random.Random(seed)
    gaps = [draw.randrange(MILLISECOND, 10 * MILLISECOND) for _ in range(80)]
    with (
        Relay(slave.address, BadNetwork(draw, 0.04)) as relay,
        hardware(dcp=table(slave, udp=relay.address)) as plant,
    ):
        integrate(plant, gaps)
    assert all(plant.report().counters[kind] for kind in ("repeated", "malformed", "out_of_order"))


@pytest.mark.parametrize("lost", ["requests", "answers", "notifications", "data"])
def test_every_step_of_the_protocol_survives_a_loss(slave, lost):
    seen, requests = set(), []

    def lose_the_first_of_each(data, route):
        families = {0xB: "answers", 0xE: "notifications", 0xF: "data"}
        family = families.get(data[0] >> 4, "requests")
        if family == "requests":
            requests.append(data[0])
        key = {"notifications": data, "data": data[3:4]}.get(family, data[0]), requests[-1]
        is_lost = family == lost and key not in seen
        seen.add(key)
        return [] if is_lost else [(data, route)]

    with (
        Relay(slave.address, lose_the_first_of_each) as relay,
        hardware(dcp=table(slave, udp=relay.address)) as plant,
    ):
        integrate(plant, [MILLISECOND] * 4)


@pytest.mark.parametrize(
    ("data_id", "message"),
    [(1, "refusing STC_do_step|no answer"), (2, "no outputs from|no answer")],
)
def test_data_that_never_arrives_stops_the_run(slave, monkeypatch, data_id, message):
    # The next test needs the slave.
    monkeypatch.setattr("petc_master.hil.dcp.master._RELEASE_AFTER_FAILURE_SECONDS", PATIENCE)
    lost = []

    def fate(data, route):
        return [] if data[0] == 0xF0 and data[3] in lost else [(data, route)]

    with (
        Relay(slave.address, fate) as relay,
        hardware(dcp=table(slave, udp=relay.address)) as plant,
    ):
        integrate(plant, [MILLISECOND])
        lost.append(data_id)
        plant.control.patience = 0.3  # only now, so that a slow start cannot run into it
        with pytest.raises(PlantError, match=f"plant 'p' at t = 0.002 s: .*({message})"):
            plant.advance(2 * MILLISECOND)


def test_a_slave_that_cannot_confirm_inputs_gets_copies_and_a_note(slave, tmp_path):
    inputs = count()

    def lose_two_in_three(data, route):
        return [] if data[0] == 0xF0 and data[3] == 1 and next(inputs) % 3 else [(data, route)]

    with Relay(slave.address, lose_two_in_three) as relay:
        keys = table(slave, description=unstamped(slave, tmp_path), udp=relay.address)
        with hardware(dcp=keys) as plant:
            integrate(plant, [MILLISECOND] * 5)
    assert "cannot confirm its inputs" in plant.report().notes[0]


def test_a_slave_with_a_fixed_step_lags_and_says_so(slave, tmp_path):
    fixed = edited(slave, tmp_path, "<NonRealTime [^>]*>", '<NonRealTime defaultSteps="2000000"/>')
    with hardware(dcp=table(slave, description=fixed)) as plant:
        read = plant.reader(["y"])
        plant.writer(["u"])([1000])
        plant.start()
        for now, y in [(1.9, 0), (2, 2), (7.5, 6)]:
            plant.advance(round(now * MILLISECOND))
            assert read() == pytest.approx([y])
    assert plant.staleness == 2 * MILLISECOND


def test_the_description_of_another_slave_is_refused(slave, tmp_path):
    other = edited(slave, tmp_path, r'uuid="\w{8}', 'uuid="00000000')
    with hardware(dcp=table(slave, description=other)) as plant:  # noqa: SIM117
        with pytest.raises(PlantError, match="refused STC_register with INVALID_UUID"):
            plant.start()


def test_a_free_running_slave_applies_safe_values_and_outlives_a_lost_master(slave):
    with hardware(dcp=table(slave, mode="free-running")) as plant:
        read, write, ticks = plant.reader(["y"]), plant.writer(["u"]), count()

        def sample():
            plant.advance(next(ticks))
            return read()[0]

        plant.start()
        assert "safe values applied" in slave.stderr.readline()
        until(lambda: sample() < 0)  # only the safe value, -1, can lower it
        until(lambda: write([10]) or sample() > 0.1)
        with hardware(dcp=table(slave)) as successor:
            integrate(successor, [MILLISECOND])


def test_a_free_running_slave_is_never_read_backwards_over_a_bad_network(slave):
    with (
        Relay(slave.address, BadNetwork(random.Random(7), 0.04)) as relay,
        hardware(dcp=table(slave, mode="free-running", udp=relay.address)) as plant,
    ):
        read, ticks, times = plant.reader(["time"]), count(), []
        plant.start()

        def has_seen_enough():
            plant.advance(next(ticks))
            times.extend(read())
            return plant.report().counters.get("out_of_order", 0) > 20 and len(set(times)) > 20

        until(has_seen_enough)
    assert times == sorted(times)


def test_a_failing_model_and_a_target_that_ends_are_reported(tmp_path):
    (tmp_path / "Root.mo").write_text(
        "model Root input Real u(start = 1); output Real y(start = 0, fixed = true);"
        "equation der(y) = sqrt(u); end Root;"
    )
    with target(tmp_path, "--listen=0", model="Root.mo") as process:
        keys = {"description": str(tmp_path / "Root.dcpx"), "timeout": PATIENCE}
        with hardware(dcp=keys) as plant:
            plant.reader(["y"])
            write = plant.writer(["u"])
            plant.start()
            write([-1])
            with pytest.raises(PlantError, match="failed with PROTOCOL_ERROR_GENERIC"):
                plant.advance(MILLISECOND)
        with hardware(dcp=keys) as plant:
            plant.start()
            plant.control.patience = 0.1
            process.terminate()
            assert process.wait(PATIENCE) == 0
            with pytest.raises(PlantError, match=f"no answer to .* from {process.address}"):
                plant.advance(MILLISECOND)


def test_a_slave_is_the_fmu_in_process_with_its_arrays_and_its_lag(tmp_path):
    path = str(fmu("StateSpace", 3))
    keys = {"interface": "co-simulation", "inner_step": 0.001}
    parameters = {"x0": [1, 2, 3]}
    options = ["--listen=0", *(f"--set={key}={value}" for key, value in keys.items())]
    seen = []
    with target(tmp_path, *options, model=path), PlantLoader(Files(tmp_path), 10**9) as loader:
        dcp = {"description": str(tmp_path / "StateSpace.dcpx"), "timeout": PATIENCE}
        here = closing(loader.open("p", FmuSpec(model=path, parameters=parameters, **keys)))
        for opened in (here, hardware(dcp=dcp, parameters=parameters)):
            with opened as plant:
                read, write = plant.reader(["y[1]", "y[3]"]), plant.writer(["u[3]"])
                rows = [read()]
                plant.start()
                for step in range(1, 20):
                    write([step % 3])
                    plant.advance(step * 13_700_001)
                    rows.append(read())
                seen.append((rows, plant.staleness, plant.info.variables["y[1]"].feedthrough))
    assert seen[0] == seen[1]
    assert seen[0][1] > 0


def test_feedthrough_and_units_are_described(tmp_path):
    (tmp_path / "Direct.mo").write_text(
        'model Direct input Real u(unit = "mm"); input Real v;'
        "output Real x(start = 0, fixed = true); output Real y;"
        "equation der(x) = u; y = 2 * v; end Direct;"
    )
    with target(tmp_path, "--listen=0", model="Direct.mo"):
        variables = model_info(read_description(tmp_path / "Direct.dcpx")).variables
    assert (variables["x"].feedthrough, variables["y"].feedthrough) == (set(), {"v"})
    assert variables["u"].unit == "mm"
