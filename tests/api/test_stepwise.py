"""A stepwise run, against the batch run and against exact solutions."""

import signal

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.linalg import expm

import petc_master
from petc_master import InputError, RunError, load, simulate, start
from tests.support import ENGINES, pair

A, B = np.array([[-1, 2], [-3, -0.5]]), np.array([[1, 0.5], [2, -1]])
each_engine = pytest.mark.parametrize("engine", ENGINES)


def windy(changes=None):
    """u[2] is free, and nobody hears the agent `alone`. It is the model of test_linear.py."""
    model = {"A": A, "B": B, "C": [[1, -1], [0.5, 2]], "D": [[0, 0], [0.25, -2]]}
    document = pair() | {"start_time": 2, "stop_time": 3}
    document["network"]["delay"] = {"kind": "uniform", "max": 0.02}
    document["defaults"] |= {"model": model, "outputs": ["x"]}
    document["defaults"]["control"] = {"u[1]": "-[1, 1] @ sum(own.x - other.x)"}
    document["defaults"]["trigger"] = {"kind": "send_on_delta", "delta": 0.01}
    clock = {"kind": "periodic", "period": 0.3}
    document["agents"]["alone"] = {"parameters": {"x0": [1, 2]}, "clock": clock}
    return load(document, changes)


def assert_same(one, other):
    for table in ("samples", "packets", "grid", "frames"):
        assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
    assert one.summary == other.summary


@each_engine
@pytest.mark.parametrize(
    "changes",
    [
        {"defaults.noise.x": 0.001, "network.loss": {"kind": "independent", "probability": 0.2}},
        {"coupling": {"step": 0.013, "connections": [["alone.y[1]", "a.u[2]"]]}},
        {"network.medium": {"kind": "can", "bit_rate": 50_000}, "defaults.payload": "float32"},
    ],
    ids=["lossy", "coupled", "on a bus"],
)
def test_pausing_and_reading_change_no_bit(engine, changes):
    scenario = windy(changes)
    with start(scenario, engine=engine) as run:
        for time in [*np.sort(np.random.default_rng(0).uniform(2, 3, 40)), 3]:
            run.advance(time)
            assert run.time == pytest.approx(time, abs=1e-9)
            assert np.isfinite([*run.read("a.x"), run.read("b.y[2]"), run.read("alone.u[1]")]).all()
    assert_same(run.result, simulate(scenario, engine=engine))


@each_engine
def test_reads_and_writes_are_at_the_very_time_and_can_be_repeated(engine, tmp_path, caplog):
    with start(windy(), engine=engine, output=tmp_path, plot=False) as run:
        run.advance(2.25)
        at_write = expm(A * 0.25) @ [1, 2]
        np.testing.assert_allclose(run.read("alone.x"), at_write, atol=1e-7)
        run.write("alone.u[2]", 4)
        run.write("a.u[2]", -1)
        assert run.read("alone.y[2]") == pytest.approx([0.5, 2] @ at_write - 8, abs=1e-6)
        run.advance(2.8)
        run.write("alone.u[2]", 4)
        rest = -np.linalg.solve(A, 4 * B[:, 1])
        expected = rest + expm(A * 0.55) @ (at_write - rest)
        np.testing.assert_allclose(run.read("alone.x"), expected, atol=1e-7)
        run.advance(3)
    stored = petc_master.read_result(tmp_path)
    assert stored.summary["writes"]["alone.u[2]"] == {"time": [2.25], "value": [4]}
    with start(stored.scenario, engine=engine) as again:
        again.advance(2.25)
        for name, writes in stored.summary["writes"].items():
            again.write(name, writes["value"][0])
        again.advance(3)
        assert_same(again.result, stored)
    assert "does not repeat" in caplog.text


def test_mistakes_leave_the_run_as_it_was():
    handler, scenario = signal.getsignal(signal.SIGINT), windy({"agents.b.signals": {"u[2]": 1}})
    run = start(scenario)
    run.advance(2.5)
    assert signal.getsignal(signal.SIGINT) is handler
    for call, words in [
        (lambda: run.advance(2.4), "from 2.5 s, where it is"),
        (lambda: run.advance(3.1), "stop time 3 s"),
        (lambda: run.advance(float("nan")), "cannot advance"),
        (lambda: run.read("a"), "Write AGENT.name"),
        (lambda: run.read("alne.x"), "Did you mean 'alone'"),
        (lambda: run.read("a.z"), "has no variable 'z'"),
        (lambda: run.write("a.x[1]", 1), "not as input"),
        (lambda: run.write("a.u", [1, 2]), "the control law of a sets it"),
        (lambda: run.write("b.u[2]", 2), "a signal or connection sets it"),
        (lambda: run.write("a.u[2]", np.inf), "finite numbers"),
        (lambda: run.write("a.u[2]", "1"), "finite numbers"),
        (lambda: run.write("a.u[2]", [1, 2]), "is given a vector of 2"),
        (lambda: run.result, "no result yet"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
    run.advance(3)
    assert_same(run.result, simulate(scenario))
    with pytest.raises(InputError, match="the run is closed"):
        run.read("a.x")


def test_a_run_that_is_left_early_keeps_what_it_has(tmp_path):
    with pytest.raises(KeyError), start(load(pair()), output=tmp_path, plot=False) as run:
        run.advance(0.5)
        raise KeyError
    summary = petc_master.read_result(tmp_path).summary
    assert (summary["status"], summary["reached_time"]) == ("interrupted", 0.5)
    assert_frame_equal(run.result.samples, simulate(load(pair(), {"stop_time": 0.5})).samples)


def test_a_failure_closes_the_run():
    run = start(load(pair(), {"agents.a.control.u": "sqrt(0.5 - t)"}))
    with pytest.raises(RunError, match="no finite value") as failure:
        run.advance(0.9)
    assert failure.value.result is run.result
    assert run.result.status == "failed"


def test_hardware_is_read_in_real_time_and_never_written():
    with start(load("consensus_hil", {"stop_time": 0.2}), realtime=True, rehearse=True) as run:
        rig = next(name for name, plant in run._scenario.spec.plants.items() if plant.rig)
        run.advance(0.1)
        assert np.isfinite(run.read(f"{rig}.y"))
        with pytest.raises(InputError, match="hardware"):
            run.write(f"{rig}.u", 1)
        run.advance(0.2)
    assert run.result.status == "complete"
