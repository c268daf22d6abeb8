import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from petc_master import InputError, RunError, load
from petc_master.plants.base import BaseUnit, Variable
from petc_master.plants.coupling.units import conversion
from petc_master.results.guarantee.fingerprint import fingerprint
from tests.support import ENGINES, broken, modelica, observer, of, run

OPEN_LOOP = {
    "stop_time": 1.0,
    "certificate": None,
    "defaults.control": None,
    "defaults.trigger": {"kind": "every_sample"},
    "network.delay": None,
}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    state = "output Real y(start = 1, fixed = true);"
    return {
        "gain": modelica(
            folder,
            "Gain",
            "parameter Real k = 1; input Real u, v; output Real y;",
            "y = k * u + v;",
        ),
        "units": modelica(
            folder,
            "Units",
            'input Real u(unit = "mm"), f(unit = "N"); output Real y(unit = "m");'
            "output Real z(start = 0, fixed = true);",
            "y = 2; der(z) = u + 0 * f;",
        ),
        "gear": modelica(
            folder,
            "Gear",
            "input Integer n(start = 1); input Boolean off; input Real u;"
            "output Integer gear, next; output Boolean late; output Real y;",
            "late = time > 0.5; gear = if late then 2 else 1; next = n + 1;"
            "y = u + (if off then 100 else 0);",
        ),
        "copy": modelica(
            folder, "Copy", "input Real u; output Real y;\ninitial equation y = u;", "der(y) = 0;"
        ),
        "escape": modelica(folder, "Escape", state, "der(y) = y ^ 2;"),
        "grow": modelica(folder, "Grow", state, "der(y) = 400 * y;"),
        "nan": modelica(folder, "Root", "output Real y;", "y = sqrt(0.555 - time);"),
    }


def final(result):
    return np.array([outputs["y"] for outputs in result.summary["final"].values()])


@pytest.fixture(scope="module")
def monolithic():
    def flow(_, x):
        return x - x**3 + 0.5 * np.diff(np.diff(x), prepend=0, append=0)

    exact = solve_ivp(flow, (0, 1), [1.5, -1, 0.5, -2], rtol=1e-12, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(final(run("reactors_shared", OPEN_LOOP)), exact, atol=1e-8)
    return exact


@pytest.mark.parametrize(("method", "order"), [("hold", 1), ("extrapolate", 2)])
def test_order_of_convergence(monolithic, method, order):
    steps, errors, estimates = [0.008, 0.004, 0.002, 0.001], [], []
    for step in steps:
        result = run("reactors", OPEN_LOOP | {"coupling.step": step, "coupling.method": method})
        errors.append(np.abs(final(result) - monolithic).max())
        estimates.append(result.summary["coupling"]["mean_error"])
    for values in (errors, estimates):
        assert np.polyfit(np.log(steps), np.log(values), 1)[0] == pytest.approx(order, abs=0.1)


def test_a_tolerance_adapts_the_grid(monolithic):
    exchanges = []
    for tolerance in (1e-5, 1e-7):
        result = run(
            "reactors", OPEN_LOOP | {"coupling.step": None, "coupling.tolerance": tolerance}
        )
        assert np.abs(final(result) - monolithic).max() < 3 * tolerance
        assert result.summary["coupling"]["mean_error"] < tolerance
        exchanges.append(result.summary["coupling"]["exchanges"])
    assert 4 < exchanges[1] / exchanges[0] < 12


def test_recording_changes_nothing():
    plain = run("reactors", {"stop_time": 0.5, "certificate": None})
    recorded = run("reactors", {"stop_time": 0.5, "defaults.record": {"state": "x"}})
    pd.testing.assert_frame_equal(
        recorded.samples.drop(columns="state"), plain.samples, check_exact=True
    )
    assert list(recorded.samples.state) == list(plain.samples.y)


def network_of(plants, connections, **options):
    coupling = {"step": 0.001, "connections": connections}
    return run({"stop_time": 1.0, "plants": plants, "coupling": coupling}, **options)


@pytest.mark.parametrize("engine", ENGINES)
def test_feedthrough_is_ordered_whatever_the_names(models, engine):
    plants = {
        "a": {"model": models["gain"], "parameters": {"k": 2}, "record": ["y"]},
        "b": {"model": models["gain"], "parameters": {"k": 3}},
        "c": {"model": models["gain"], "signals": {"u": "sin(9 * t)"}},
    }
    grid = network_of(plants, [["b.y", "a.u"], ["c.y", "b.u"]], engine=engine).grid
    np.testing.assert_allclose(grid["a.y"], 6 * np.sin(9 * grid.time), atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sampled_sensor_sees_its_inputs_at_the_sample(models, engine):
    agents = {
        "direct": observer(models["gain"], period=0.0037, signals={"u": "sin(9 * t)"}),
        "coupled": observer(models["gain"], period=0.0037),
    }
    document = {
        "stop_time": 1.0,
        "agents": agents,
        "plants": {"ramp": {"model": "Integrator", "signals": {"u": 2}}},
        "coupling": {"step": 0.01, "connections": [["ramp.y", "coupled.u"]]},
    }
    result = run(document, engine=engine)
    direct, coupled = of(result, "direct"), of(result, "coupled").query("time >= 0.01")
    np.testing.assert_allclose(direct.y, np.sin(9 * direct.time), atol=1e-12)
    np.testing.assert_allclose(coupled.y, 2 * coupled.time, atol=1e-12)
    assert "outputs that depend on the state alone" in broken(result)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_control_input_passed_through_an_actuator_does_not_overshoot(models, engine):
    document = {
        "stop_time": 1.0,
        "agents": {
            "actuator": observer(models["gain"], control={"u": "t >= 0.5"}),
            "load": observer("Integrator", period=0.001, record=["u"]),
        },
        "plants": {"gear": {"model": models["gain"]}},
        "coupling": {
            "step": 0.004,
            "connections": [["actuator.y", "gear.u"], ["gear.y", "load.u"]],
        },
    }
    result = run(document, engine=engine)
    assert set(of(result, "load").u) == {0, 1}
    assert any("load.u jumps with a control input" in note for note in result.summary["notes"])


def test_an_algebraic_loop_is_solved_even_with_a_gain_above_one(models):
    plants = {
        "a": {
            "model": models["gain"],
            "parameters": {"k": 3},
            "signals": {"v": "1 + t"},
            "record": ["y"],
        },
        "b": {"model": models["gain"]},
    }
    loop = [["a.y", "b.u"], ["b.y", "a.u"]]
    grid = network_of(plants, loop).grid
    np.testing.assert_allclose(grid["a.y"], -(1 + grid.time) / 2, atol=1e-9)
    plants["a"]["parameters"]["k"] = 1
    with pytest.raises(RunError, match=r"no solution of the algebraic loop through a\.y, b\.y"):
        network_of(plants, loop)


def test_initial_equations_see_the_coupled_inputs(models):
    plants = {
        "a": {"model": models["copy"], "record": ["y"]},
        "b": {"model": models["copy"]},
        "c": {"model": "Integrator", "parameters": {"x0": 7}},
    }
    assert set(network_of(plants, [["b.y", "a.u"], ["c.y", "b.u"]]).grid["a.y"]) == {7}


@pytest.mark.parametrize("engine", ENGINES)
def test_units_are_converted_or_refused(models, engine):
    plants = {"a": {"model": models["units"]}, "b": {"model": models["units"], "record": ["z"]}}
    assert network_of(plants, [["a.y", "b.u"]], engine=engine).grid["b.z"].iloc[
        -1
    ] == pytest.approx(2000)
    with pytest.raises(InputError, match=r"a\.y → b\.f.*'m' cannot be converted to 'N'"):
        network_of(plants, [["a.y", "b.f"]])


def wire(source, target, **keys):
    return {"from": source, "to": target} | keys


@pytest.mark.parametrize("engine", ENGINES)
def test_a_factor_and_an_offset_come_after_the_units(models, engine):
    plants = {name: {"model": models["units"], "record": ["z"]} for name in "abc"}
    wires = [
        wire("a.y", "b.u", factor=3, offset=-7),
        wire("a.y", "c.u", factor=3, offset=-7, convert_units=False),
        wire("a.y", "c.f", convert_units=False),
    ]
    last = network_of(plants, wires, engine=engine).grid.iloc[-1]
    assert [last["b.z"], last["c.z"]] == pytest.approx([3 * 2000 - 7, 3 * 2 - 7])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_factor_and_an_offset_on_discrete_variables(models, engine):
    plants = {name: {"model": models["gear"], "record": ["y", "next"]} for name in "ab"}
    wires = [
        wire("a.gear", "b.n", factor=10, offset=1),
        wire("a.late", "b.off", factor=-1, offset=1),
        wire("a.late", "b.u", factor=2.5),
    ]
    grid = network_of(plants, wires, engine=engine).grid
    assert grid[["b.next", "b.y"]].iloc[[0, -1]].to_numpy().tolist() == [[12, 100], [22, 2.5]]
    with pytest.raises(RunError, match=r"'n' cannot be 0\.5: it must be a whole number"):
        network_of(plants, [wire("a.gear", "b.n", factor=0.5)], engine=engine)


def test_a_factor_is_stored_and_can_be_set(models, tmp_path):
    plants = {name: {"model": models["units"], "record": ["z"]} for name in "ab"}
    wires = [wire("a.y", "b.u", factor=3.0), ["b.y", "a.u"]]
    stored = network_of(plants, wires, output=tmp_path / "out", plot=False)
    again = run(tmp_path / "out", {"coupling.connections.0.offset": 5})
    assert load(tmp_path / "out").to_dict()["coupling"]["connections"] == wires
    assert [each.grid["b.z"].iloc[-1] for each in (stored, again)] == pytest.approx([6000, 6005])


@pytest.mark.parametrize(
    ("connection", "message"),
    [
        (["a.y", "b.u", 3], r"connections\[0\]: this is not a connection\n.*factor = 2"),
        (wire("a.y", "b.u", facter=3), "Did you mean 'factor'"),
        (wire("a.y", "b.u", factor="3"), r"connections\[0\].factor"),
        ({"from": "a.y"}, r"connections\[0\].to: is missing"),
    ],
)
def test_a_bad_connection_is_explained(connection, message):
    with pytest.raises(InputError, match=message):
        network_of({name: {"model": "Integrator"} for name in "ab"}, [connection])


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("degC", "K", (1, 273.15)),
        ("km/h", "m.s-1", (1 / 3.6, 0)),
        ("kg.m2/s2", "kJ", (0.001, 0)),
        ("rev/min", "rad/s", (np.pi / 30, 0)),
        ("deg", "rad", (np.pi / 180, 0)),
        ("", "N", (1, 0)),
        ("Hz", "rad/s", None),
        ("florps", "m", None),
    ],
)
def test_units_by_name(source, target, expected):
    ends = Variable("y", "output", unit=source), Variable("u", "input", unit=target)
    if expected:
        assert conversion(*ends) == pytest.approx(expected)
    else:
        with pytest.raises(InputError, match=source):
            conversion(*ends)


def test_a_unit_that_the_fmu_defines():
    chain = Variable("y", "output", unit="ch", base_unit=BaseUnit((0, 1, 0, 0, 0, 0, 0), 20.1168))
    assert conversion(chain, Variable("u", "input", unit="m")) == (20.1168, 0)


@pytest.mark.parametrize(
    "second",
    [
        {"coupling.connections": [["a1.y", "a2.left"], ["a3.y", "a2.left"]]},
        {"agents.a2.signals.left": "sin(t)"},
        {"agents.a2.control.left": "0"},
    ],
)
def test_an_input_with_two_drivers_is_refused(second):
    with pytest.raises(InputError, match=r"a2\.left has two drivers"):
        run("reactors", second)


@pytest.mark.parametrize("engine", ENGINES)
def test_disturbances_are_second_order_and_a_step_is_exact(tmp_path, engine):
    (tmp_path / "d.csv").write_text("time,d\n0,0\n0.25,4\n")
    table = {"file": str(tmp_path / "d.csv"), "column": "d", "interpolation": "hold"}
    signals = {"wave": "cos(t)", "table": table, "constant": 2}
    agents = {name: observer("Integrator", signals={"u": each}) for name, each in signals.items()}
    result = run({"stop_time": 1.0, "agents": agents}, engine=engine)
    assert final(result) == pytest.approx([np.sin(1), 3, 2], abs=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("model", "time"), [("escape", 1.0), ("grow", 0.58), ("nan", 0.56)])
def test_a_diverging_plant_is_named_and_the_results_are_kept(models, tmp_path, model, time, engine):
    agents = {"calm": observer("Integrator"), "wild": observer(models[model])}
    with pytest.raises(RunError, match="plant 'wild' at t = ") as failure:
        run({"stop_time": 2.0, "agents": agents}, output=tmp_path, engine=engine, plot=False)
    assert failure.value.time == pytest.approx(time, abs=0.011)
    kept = pd.read_csv(tmp_path / "samples.csv")
    assert kept.time.max() == pytest.approx(time, abs=0.011)
    assert kept.agent.value_counts().nunique() == 1
    assert failure.value.result.summary["status"] == "failed"


def test_a_proof_s_fingerprint_holds_what_a_connection_does():
    def changed(**keys):
        first = wire("leader.speed", "car1.speed_ahead", **keys)
        return fingerprint(load("platoon", {"coupling.connections.0": first}), "global")

    assert changed(factor=1) == load("platoon").spec.certificate.proof.fingerprint
    others = [{}, {"factor": 2}, {"offset": 2}, {"convert_units": False}]
    assert len({changed(**keys) for keys in others}) == 4
