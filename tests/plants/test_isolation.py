import logging
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from petc_master.errors import InputError, PlantError
from petc_master.plants.processes.child import Child
from tests import third_party
from tests.plants.support import exact, final, irregular, notes, opener, pack, unpacked

SECOND = 10**9
TENTHS = range(0, SECOND + 1, SECOND // 10)
# No `if __name__` guard, as in a user's first script.
SCRIPT = """
import signal, sys
from tests.plants.support import final, opener
signal.signal(signal.SIGINT, lambda *_: None)
with opener() as open_plant:
    plant = open_plant(sys.argv[1], isolate=True, trial=False, timeout=300)
    print("open", flush=True)
    sys.stdin.readline()
    print(final(plant, [10**8]), flush=True)
    plant.advance(10**9)
"""


@pytest.fixture
def warm_trials():
    """Not here, where the processes themselves are the matter."""


def test_an_isolated_plant_gives_the_same_numbers_and_leaves_no_process(quirky):
    before = psutil.Process().children()
    with opener() as open_plant:
        here, apart = (open_plant(quirky("prints"), trial=False, isolate=i) for i in (False, True))
        assert final(apart, irregular(1), u=2.0) == final(here, irregular(1), u=2.0)
        assert (apart.staleness, apart.report()) == (here.staleness, here.report())
    assert psutil.Process().children() == before


@pytest.mark.parametrize(
    ("quirk", "message"),
    [
        ("crash", "it crashed with SIGSEGV on the way to t = 0.3 s"),
        ("exit", "it ended its process with the exit code 7"),
        ("error", "the tank is empty"),
    ],
)
def test_its_death_names_the_plant_and_the_time(quirky, open_plant, quirk, message):
    plant = open_plant(quirky(quirk), name="tank", isolate=True, trial=False)
    with pytest.raises(PlantError, match=f"plant 'tank' at t = 0.2 s: .*{message}"):
        final(plant, TENTHS)


@pytest.mark.parametrize("keys", [{}, {"max_step": 0.004}], ids=["in C", "in parts"])
def test_a_sample_is_one_round_trip_and_a_step_or_a_write_none(
    quirky, open_plant, monkeypatch, keys
):
    trips, order = [], Child.order
    monkeypatch.setattr(Child, "order", lambda *each: trips.append(0) or order(*each))
    traces = []
    for isolate in (False, True):
        plant = open_plant(quirky("grumbles"), isolate=isolate, trial=False, **keys)
        read, write = plant.reader(["y", "u"]), plant.writer(["u"])
        plant.start()
        traces.append(trace := [])
        for tick in irregular(0.9):
            plant.advance(tick)
            write([float(tick % 3)])
            if tick % 2:
                trace.append(read())
        assert len(trips) == isolate * len(trace)
        plant.close()
        trace.append(plant.report())
    assert traces[0] == traces[1] and traces[0][-1].counters["fmu_warnings"] > 100


def test_more_values_than_a_pipe_takes_at_once(quirky, open_plant):
    model = quirky(model_exchange=True)
    plant = open_plant(model, isolate=True, interface="model-exchange")
    read, write = plant.reader(["y", "z"] * 5000), plant.writer(["u"] * 10_000)
    plant.start()
    write([2.0] * 10_000)
    plant.advance(SECOND // 2)
    assert read() == pytest.approx([exact(0.5, u=2), 2] * 5000)


def test_the_watchdog_ends_a_hang(quirky, open_plant):
    before = psutil.Process().children()
    plant = open_plant(quirky("hang"), isolate=True, trial=False, timeout=3)
    with pytest.raises(PlantError, match=r"at t = 0\.2 s: it gave no answer within .* 3 s"):
        final(plant, TENTHS)
    assert psutil.Process().children() == before


def test_failures_at_set_up(quirky, open_plant):
    with pytest.raises(PlantError, match="SIGSEGV while it was set up"):
        open_plant(quirky("crash_at_once"), isolate=True, trial=False)
    with pytest.raises(InputError, match="no licence"):
        open_plant(quirky("unlicensed"), isolate=True, trial=False)


def test_a_crash_after_the_run_costs_no_result(quirky, open_plant):
    plant = open_plant(quirky("crash_at_end"), isolate=True, trial=False)
    assert final(plant, TENTHS) == pytest.approx(exact(1))
    plant.close()
    assert "after the run it crashed" in notes(plant)


def test_an_fmu_that_crashes_in_its_trial_is_isolated(quirky, open_plant):
    plant = open_plant(quirky("crash"))
    assert "isolated, because in the trial it crashed" in notes(plant)
    with pytest.raises(PlantError, match="SIGSEGV"):
        final(plant, TENTHS)


def test_messages_and_the_report_cross_over(quirky, open_plant, caplog):
    plant = open_plant(quirky("freezes"), name="pump", isolate=True, trial=False)
    with caplog.at_level(logging.WARNING):
        final(plant, TENTHS)
        plant.close()
    assert "plant 'pump' says: stuck (code 42)" in caplog.messages
    assert "may have stopped computing" in notes(plant)


def test_two_python_fmus_with_one_class_name_each_run_their_own_code(tmp_path, open_plant):
    first = third_party.fmu("FMU3Model")
    files = unpacked(first)
    script = files["resources/fmu3_model.py"].replace(b"output += self", b"output -= self")
    second = pack(tmp_path / "second.fmu", files | {"resources/fmu3_model.py": script})
    plants = [open_plant(model, inner_step=0.1) for model in (first, second)]
    assert [final(plant, TENTHS, "output") for plant in plants] == [13, -7]
    assert "isolated, because it runs in a tool or interpreter" in notes(plants[0])


def test_the_child_survives_ctrl_c_and_dies_with_a_killed_master(quirky, pytestconfig):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, quirky("hang")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=pytestconfig.rootpath,
        start_new_session=True,
    ) as master:
        try:
            assert master.stdout.readline() == "open\n"
            (child,) = psutil.Process(master.pid).children()
            os.killpg(master.pid, signal.SIGINT)
            print(file=master.stdin, flush=True)
            assert float(master.stdout.readline()) == pytest.approx(exact(0.1))
            time.sleep(0.2)  # so that it is most likely inside the call that hangs
        finally:
            master.kill()
    deadline = time.monotonic() + 300
    while _lives(child) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not _lives(child)


def _lives(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
