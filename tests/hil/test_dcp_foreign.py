"""Our master against slaves that use the freedoms which the specification gives them."""

from itertools import count

import pytest
import tomli_w

from petc_master import load, simulate
from petc_master.errors import InputError, PlantError
from petc_master.hil.connect import join_hardware
from petc_master.hil.starting import start_plants
from tests.hil.foreign import ALIVE, CONFIGURED, RUNNING, STOPPED, ForeignSlave, SlowSlave
from tests.hil.support import MILLISECOND, PATIENCE, EchoRig, bound_socket, hardware, until

AGENT = {
    "outputs": ["y"],
    "control": {"u": "1"},
    "clock": {"kind": "periodic", "period": 0.01},
    "trigger": {"kind": "every_sample"},
}


@pytest.fixture(autouse=True)
def patient_master(monkeypatch):
    """These slaves lose no request, and would report a repeated one as a fault."""
    monkeypatch.setattr("petc_master.hil.dcp.control._FOREIGN_PAUSE", PATIENCE)
    monkeypatch.setattr("petc_master.hil.dcp.master._RELEASE_SECONDS", PATIENCE)


def run(folder, realtime=False, **keys):
    document = {"stop_time": 0.1, "defaults": AGENT} | keys
    (folder / "scenario.toml").write_text(tomli_w.dumps(document))
    return simulate(load(folder / "scenario.toml"), realtime=realtime)


def stepped(slave, outputs, milliseconds, **keys):
    """The outputs at these times with u = 1, and the plant's report."""
    with slave, hardware(dcp=slave.table(**keys)) as plant:
        read, rows = plant.reader(outputs), []
        plant.writer(["u"])([1])
        plant.start()
        for now in milliseconds:
            plant.advance(now * MILLISECOND)
            rows += read()
    assert (slave.faults, slave.state) == ([], ALIVE)
    return rows, plant.report()


def test_a_coupled_agent_gets_its_input_and_passes_on_its_declared_unit(tmp_path):
    (tmp_path / "Sink.mo").write_text(
        'model Sink input Real u(unit = "m"); output Real y(start = 0, fixed = true);'
        "equation der(y) = u; end Sink;"
    )
    with ForeignSlave(tmp_path) as slave:
        result = run(
            tmp_path,
            agents={"a": {"dcp": slave.table(), "outputs": ["y", "t"]}},
            plants={"sink": {"model": "Sink.mo", "record": ["u"]}},
            coupling={"step": 0.01, "connections": [["a.y", "sink.u"]]},
        )
    assert result.summary["final"]["a"] == pytest.approx({"y": 0.1, "t": 0.1})
    assert result.grid["sink.u"].iloc[-1] == pytest.approx(0.1 * 0.004)
    assert slave.inputs[-3:] == [[0]] * 3


def test_a_coupled_rig_gets_its_input(tmp_path):
    with EchoRig(y=2) as rig:
        result = run(
            tmp_path,
            realtime=True,
            agents={"a": {"rig": rig.table(safe={"u": -1})}},
            plants={"sink": {"model": "Integrator", "record": ["y"]}},
            coupling={"step": 0.01, "connections": [["a.y", "sink.u"]]},
        )
    assert result.grid["sink.y"].iloc[-1] == pytest.approx(0.2)
    assert (rig.inputs.count(1) >= 10, rig.inputs[-3:]) == (True, [-1] * 3)


def test_all_hardware_is_safe_before_any_is_released_whatever_fails(tmp_path, monkeypatch):
    def fail(*_):
        raise ZeroDivisionError

    with (
        EchoRig(y=0) as rig,
        hardware(rig=rig.table(safe={"u": -1})) as first,
        hardware(rig=rig.table(safe={"u": -2})) as second,
    ):
        join_hardware({"first": first, "second": second}, [])
        monkeypatch.setattr(second, "_frame", fail)
        with pytest.raises(ZeroDivisionError):
            second.close()
        until(lambda: rig.inputs == [-1] * 3)


@pytest.mark.parametrize("demands_steps", [False, True])
def test_lock_step_names_steps_only_to_a_slave_that_demands_them(tmp_path, demands_steps):
    slave = ForeignSlave(tmp_path, demands_steps=demands_steps)
    rows, _ = stepped(slave, ["t", "y"], [3, 50])
    assert rows == pytest.approx([0.003, 0.003, 0.05, 0.05])
    assert sorted(slave.steps.values()) == ([1, 20] if demands_steps else [])


def test_a_slow_slave_sees_no_sequence_id_twice(tmp_path):
    _, report = stepped(SlowSlave(tmp_path), ["y"], [1, 2])
    assert "repeated" not in report.counters


def test_a_slave_need_not_count_its_frames(tmp_path):
    rows, _ = stepped(ForeignSlave(tmp_path, counts_frames=False), ["y"], [1, 2, 7])
    assert rows == pytest.approx([0.001, 0.002, 0.007])


@pytest.mark.parametrize(
    ("steps", "remark"), [(2, "until t = 0.02 s were taken in SYNCHRONIZING"), (9, "never left")]
)
def test_steps_in_synchronizing_are_steps_of_the_run(tmp_path, steps, remark):
    slave = ForeignSlave(tmp_path, sync_steps=steps)
    rows, report = stepped(slave, ["y"], [10, 20, 30], sync_wait=0.01)
    assert rows == pytest.approx([0.01, 0.02, 0.03])
    assert remark in "".join(report.notes + report.outside_proof)


def test_a_discrete_output_may_come_only_on_change(tmp_path):
    rows, report = stepped(ForeignSlave(tmp_path), ["n"], [0, 50, 100, 150, 320])
    assert rows == [3, 3, 4, 4, 6]
    assert (report.counters["received"], report.outside_proof) == (2, ())


def test_a_lost_change_is_reported(tmp_path):
    class Lossy(ForeignSlave):
        def send(self, data, to=None):
            if data[:2] != b"\xf0\x01":
                super().send(data, to)

    rows, report = stepped(Lossy(tmp_path), ["n"], [100, 200, 300])
    assert (rows, report.outside_proof) == ([4, 4, 6], ("a change of 'n' was lost",))


def test_an_input_outside_its_declared_range_is_reported(tmp_path):
    with ForeignSlave(tmp_path) as slave, hardware(dcp=slave.table()) as plant:
        plant.writer(["u"])([51])
    assert plant.report().outside_proof == ("'u' was set outside its range [-inf, 50]",)


def test_arrays_take_their_size_from_a_structural_parameter(tmp_path):
    parameters = {"gain": [2, 3], "size": 3}
    with ForeignSlave(tmp_path) as slave, hardware(dcp=slave.table(), parameters=parameters) as p:
        read = p.reader(["b[3]", "y", "b[1]", "b[2]"])
        p.writer(["a[2]"])([-1])
        assert read() == [5, 0, 10, -3]


def test_the_heartbeat_goes_on_while_the_master_does_other_things(tmp_path):
    beat = '<Heartbeat><MaximumPeriodicInterval denominator="50"/></Heartbeat>'
    with ForeignSlave(tmp_path, heartbeat=beat) as slave, hardware(dcp=slave.table()) as plant:
        plant.reader(["y"])()
        slave.requests.clear()
        until(lambda: slave.requests.count(0x80) > 5)
        plant.start()
        slave.state = STOPPED  # with no notification
        ticks = count()
        with pytest.raises(PlantError, match="has left the run"):
            until(lambda: plant.advance(next(ticks)))


def test_free_running_outputs_come_at_their_own_rates(tmp_path):
    slave = ForeignSlave(tmp_path, sync_steps=3)  # it waits for that many inputs
    with slave, hardware(dcp=slave.table(mode="free-running")) as plant:
        read, ticks = plant.reader(["t", "n", "y"]), count()
        plant.writer(["u"])([2])
        plant.start()
        slave.tick(119)
        until(lambda: plant.advance(next(ticks)) or read() == pytest.approx([0.1, 4, 0.238]))
    assert slave.faults == []


def test_a_free_running_slave_with_no_change_is_alive_while_it_answers(tmp_path):
    class Fading(ForeignSlave):
        is_gone = False

        def handle(self, *datagram):
            if not self.is_gone:
                super().handle(*datagram)

    slave = Fading(tmp_path)
    with slave, hardware(dcp=slave.table(mode="free-running", timeout=0.6)) as plant:
        read, ticks = plant.reader(["n"]), count()
        plant.control.patience = PATIENCE  # the timeout is only to set the pace of its questions
        plant.start()
        plant.control.patience = PATIENCE
        slave.requests.clear()
        until(lambda: plant.advance(next(ticks)) or slave.requests.count(0x80) > 5)
        assert read() == [3]
        slave.is_gone, plant.control.patience = True, 0.1
        with pytest.raises(PlantError, match="no answer to INF_state"):
            until(lambda: plant.advance(next(ticks)))


def test_a_free_running_slave_waits_until_the_others_are_set_up(tmp_path):
    states = []

    class Watcher(ForeignSlave):
        def enter(self, state):
            if state == CONFIGURED:
                states.append(early.state)
            super().enter(state)

    with (
        ForeignSlave(tmp_path) as early,
        Watcher(tmp_path) as late,
        hardware(dcp=early.table(mode="free-running")) as first,
        hardware(dcp=late.table(mode="free-running")) as second,
    ):
        start_plants([first, second])
        assert (set(states), early.state, late.state) == ({CONFIGURED}, RUNNING, RUNNING)


def test_slaves_get_ids_and_data_ports_of_their_own(tmp_path):
    with bound_socket() as one, bound_socket() as two:
        ports = [each.getsockname()[1] for each in (one, two)]
        offers = [f'<AvailablePort port="{port}"/>' for port in ports]
        with (
            ForeignSlave(tmp_path, data_ports="".join(offers)) as a,
            ForeignSlave(tmp_path, data_ports=offers[0]) as b,
            ForeignSlave(tmp_path, data_ports=offers[0]) as c,
        ):
            run(tmp_path, stop_time=0.01, agents={"a": {"dcp": a.table()}, "b": {"dcp": b.table()}})
            assert [(each.number, each.data_port) for each in (a, b)] == [
                (1, ports[1]),
                (2, ports[0]),
            ]
            assert a.groups.keys().isdisjoint(b.groups)
            agents = {"b": {"dcp": b.table()}, "c": {"dcp": c.table()}}
            with pytest.raises(InputError, match="would both take their inputs at"):
                run(tmp_path, agents=agents)
            with pytest.raises(InputError, match="are both the slave at"):
                run(tmp_path, agents={"b": agents["b"], "c": agents["b"]})
            agents["c"]["dcp"]["data"] = str(c.udp.getsockname()[1])
            assert run(tmp_path, agents=agents).summary["final"]["c"]["y"] == pytest.approx(0.1)


def test_a_slave_steps_from_the_start_time_and_its_own_clock_is_noted(tmp_path):
    with ForeignSlave(tmp_path) as slave:
        agents = {"a": {"dcp": slave.table()}}
        summary = run(tmp_path, start_time=5, stop_time=5.1, agents=agents).summary
    assert summary["final"]["a"]["y"] == pytest.approx(0.1)
    assert "its own clock starts at 0 s, and the run's at 5 s" in "".join(summary["notes"])
