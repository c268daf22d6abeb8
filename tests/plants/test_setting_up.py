"""FMUs that are packed oddly, name files, or start at a time of their own."""

import zipfile

import numpy as np
import pytest
import tomli_w

import petc_master
from tests import third_party
from tests.plants.hooked import agent, binaries, build, compile_c, ends, said, simulate
from tests.plants.support import exact, pack, unpacked
from tests.support import ENGINES, cosim, modelica, observer, run


def test_a_lone_binary_of_another_name_is_taken(tmp_path):
    model = build(tmp_path, binary="renamed")
    compile_c("int other;", binaries(tmp_path) / "libother.so")
    result = simulate(agent(model, trial=False))
    assert ends(result) == pytest.approx([exact(1)]) and "so renamed.so is used" in said(result)


def test_a_function_that_is_needed_and_missing_is_named(tmp_path):
    model = build(tmp_path, link=["-Dfmi2SetupExperiment=hidden"])
    with pytest.raises(petc_master.InputError, match="no function fmi2SetupExperiment"):
        simulate(agent(model, trial=False))


def test_a_python_fmus_exception_is_shown(tmp_path):
    files = unpacked(third_party.fmu("FMU3Model"))
    script = files["resources/fmu3_model.py"].replace(
        b"self.output += self", b"raise ValueError('the valve is stuck') #"
    )
    model = pack(tmp_path / "stuck.fmu", files | {"resources/fmu3_model.py": script})
    with pytest.raises(petc_master.RunError, match="the valve is stuck"):
        simulate(observer(str(model), ["output"], trial=False))


def test_a_file_parameter_starts_at_the_scenario_and_is_stored(tmp_path, monkeypatch):
    more = """<ScalarVariable name="table" valueReference="0" causality="parameter"
    variability="fixed"><String start=""/></ScalarVariable>"""
    begin = (
        'FILE *f = fopen(m->text, "r"); if (!f) return ERROR; fscanf(f, "%lf", m->v + Y); fclose(f)'
    )
    model = build(tmp_path / "fmu", begin=begin, xml={"more": more})
    study = tmp_path / "study"
    (study / "data").mkdir(parents=True)
    (study / "data" / "start.txt").write_text("7")
    agents = {"p": agent(model, parameters={"table": "data/start.txt"}, trial=False)}
    (study / "scenario.toml").write_text(tomli_w.dumps({"stop_time": 1, "agents": agents}))
    monkeypatch.chdir(tmp_path)
    assert cosim("run", "study", "-o", "out", "--no-plot").exit_code == 0
    assert any(name.endswith("start.txt") for name in zipfile.ZipFile("out/inputs.zip").namelist())
    (study / "data").rename(tmp_path / "data")
    (tmp_path / "data" / "start.txt").write_text("3")
    assert ends(run("out")) == pytest.approx([exact(1, x0=7)])
    from_shell = run("study")
    assert ends(from_shell) == pytest.approx([exact(1, x0=3)])
    assert "data/start.txt is not beside the scenario" in said(from_shell)


def test_a_folder_parameter_is_stored_too(tmp_path):
    more = """<ScalarVariable name="dataDir" valueReference="0" causality="parameter"
    variability="fixed"><String start=""/></ScalarVariable>"""
    begin = """FILE *f = fopen(strcat(m->text, "/inner/y"), "r"); if (!f) return ERROR;
    fscanf(f, "%lf", m->v + Y); fclose(f)"""
    model = build(tmp_path / "fmu", begin=begin, xml={"more": more})
    (tmp_path / "data" / "inner").mkdir(parents=True)
    (tmp_path / "data" / "inner" / "y").write_text("7")
    agents = {"p": agent(model, parameters={"dataDir": "data"}, trial=False)}
    (tmp_path / "s.toml").write_text(tomli_w.dumps({"stop_time": 1, "agents": agents}))
    assert cosim("run", tmp_path / "s.toml", "-o", tmp_path / "out", "--no-plot").exit_code == 0
    (tmp_path / "data" / "inner" / "y").unlink()
    assert ends(run(tmp_path / "out")) == pytest.approx([exact(1, x0=7)])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_declared_start_time_is_noted_until_it_is_used(tmp_path, engine):
    head = '<DefaultExperiment startTime="3600" stopTime="3601"/>'
    model = build(tmp_path, step="m->v[U] = 2 * (t >= 3600); flow(m, h)", xml={"head": head})
    assert "own experiment starts at 3600 s" in said(simulate(agent(model, trial=False)))
    result = simulate(agent(model, trial=False), engine=engine, start_time=3600.0, stop_time=3601.0)
    assert ends(result) == pytest.approx([exact(1, u=2)]) and "experiment" not in said(result)
    assert result.samples.time.iloc[[0, -1]].tolist() == [3600, 3601]
    assert "start_time = 3600" in cosim("inspect", model).stdout


def tank_and_switch(tmp_path, role):
    tank = "input Real u; output Real y(start = 1, fixed = true);", "der(y) = 1 - 2 * u;"
    step = "if (m->v[U] > 2) m->v[Z] = 1; if (m->v[U] < 1) m->v[Z] = 0"
    switch = build(tmp_path / "switch", step=step, xml={"z": role})
    return {
        "stop_time": 5.0,
        "agents": {"tank": observer(modelica(tmp_path, "Tank", *tank))},
        "plants": {"switch": {"model": switch, "trial": False}},
        "coupling": {"step": 0.07, "connections": [["tank.y", "switch.u"], ["switch.z", "tank.u"]]},
    }


@pytest.mark.parametrize("engine", ENGINES)
def test_an_input_that_switches_a_discrete_output_is_held(tmp_path, engine):
    document = tank_and_switch(tmp_path, 'causality="output" variability="discrete"')
    default, held = (
        run(document, keys, engine=engine) for keys in ({}, {"coupling.method": "hold"})
    )
    np.testing.assert_array_equal(default.samples.y, held.samples.y)
    assert "switch.u may switch z, so it is held" in said(default)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sampled_controller_takes_the_true_value_at_its_instants(tmp_path, engine):
    lag = "input Real u; output Real y(start = 0, fixed = true);", "der(y) = u - y;"
    law = "when sample(0, 0.1) then e = 1 - u; end when; y = 2 * e;"
    controller = modelica(tmp_path, "Law", "input Real u; output Real y; Real e;", law)
    document = {
        "stop_time": 1.0,
        "agents": {"lag": observer(modelica(tmp_path, "Lag", *lag))},
        "plants": {"law": {"model": controller}},
        "coupling": {"step": 0.02, "connections": [["lag.y", "law.u"], ["law.y", "lag.u"]]},
    }
    ratio = 3 * np.exp(-0.1) - 2
    assert ends(run(document, engine=engine)) == pytest.approx([(1 - ratio**10) * 2 / 3], abs=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_value_that_jumps_from_rest_is_not_extrapolated(tmp_path, engine):
    stairs = build(tmp_path / "stairs", step="m->v[Y] = floor(4 * (t + h))")
    peak = build(tmp_path / "peak", step="m->v[Z] = fmax(m->v[Z], m->v[U])")
    coupling = {"step": 0.01, "connections": [["p.y", "q.u"]]}
    agents = (agent(model, trial=False, parameters={"y0": 0}) for model in (stairs, peak))
    assert ends(simulate(*agents, engine=engine, coupling=coupling, stop_time=0.9), "z")[1] == 3


def test_an_fmu_that_may_switch_unseen_gets_a_warning(tmp_path):
    document = tank_and_switch(tmp_path, 'causality="output"')
    assert "switch.u gets extrapolated values" in said(run(document))
    assert "extrapolated" not in said(run(document, {"coupling.method": "hold"}))
