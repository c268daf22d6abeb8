"""What the commands do, from Python, on a scenario that is in no file."""

import html
import json
import shutil

import control
import numpy as np
import pandas as pd
import pytest

import petc_master as pm
from petc_master import InputError
from tests.support import cosim, pair


def law(agent):
    return -sum(agent.own["y"] - other["y"] for other in agent.others.values())


@pytest.fixture(scope="module")
def designed():
    """Enough states for V to need a file. Each cart's second input is free."""
    cart = control.ss([[0, 1], [0, -2]], [[0, 0], [1, 1]], [[1, 0]], 0)
    document = pair() | {"stop_time": 2, "constants": {"k": 0.5}}
    document["network"] = {"topology": {"kind": "ring"}}
    document["defaults"] |= {"model": cart, "control": {"u[1]": "-k * sum(own.y - other.y)"}}
    document["agents"] = {"c": {"count": 8, "parameters": {"x0": [{"min": -1, "max": 1}, 0]}}}
    document["defaults"]["clock"] = {"kind": "periodic", "period": 0.5}
    return pm.synthesize(pm.load(document))


def level(scenario):
    return pm.design(scenario).attrs["verdict"]["level"]


def test_a_synthesised_scenario_is_proved_wherever_it_is_kept(designed, tmp_path):
    assert any("too slow" in note for note in designed.notes)
    result = pm.simulate(designed, output=tmp_path / "out", plot=False)
    assert result.summary["guarantee"]["level"] == "proved"
    assert pm.validate(result).passed
    written = designed.save(tmp_path / "designed.toml")
    assert [path.name for path in written] == ["designed.toml", "designed.V.npy"]
    with pytest.raises(InputError, match="already exists"):
        designed.save(written[0])
    for kept in (written[0], tmp_path / "out", json.loads(json.dumps(designed.to_dict()))):
        assert level(kept) == "proved"
        pd.testing.assert_frame_equal(pm.simulate(pm.load(kept)).packets, result.packets)
    assert level(pm.load(designed, {"agents.c.parameters.x0": [9, 9]})) == "proved"
    assert level(pm.load(designed, {"defaults.model.A": [[0, 1], [0, -1]]})) == "timing only"
    assert level(pm.load(designed, {"constants.k": 0.6})) == "timing only"
    for key, value in [("trigger", {"kind": "every_sample"}), ("model.x0", [1, 1])]:
        with pytest.raises(InputError, match=rf"changes nothing.*\nSet \w+\.\*\.{key}"):
            pm.load(tmp_path / "out", {f"defaults.{key}": value})


def test_a_write_ends_the_proof_and_fails_no_check(designed):
    with pm.start(designed) as run:
        run.advance(0.5)
        run.write("c1.u[2]", 20)
        run.advance(2)
    guarantee = run.result.summary["guarantee"]
    assert guarantee["level"] == "timing only" and "c1.u[2]" in guarantee["basis"]
    validation = pm.validate(run.result)
    assert validation.passed and "c1.u[2]" in validation.caveat
    assert validation.table.result["U never rises"] == "skip"


def test_a_stored_result_is_synthesised_for_and_saved_with_its_files(tmp_path, monkeypatch):
    assert cosim("init", "consensus", tmp_path / "source").exit_code == 0
    short = pm.load(tmp_path / "source", {"stop_time": 0.1})
    result = pm.simulate(short, output=tmp_path / "out", plot=False)
    shutil.rmtree(tmp_path / "source")
    pm.synthesize(result.scenario).save(tmp_path / "designed.toml")
    assert 'model = "designed.files/Integrator.mo"' in (tmp_path / "designed.toml").read_text()
    assert level(tmp_path / "designed.toml") == "proved"


@pytest.mark.parametrize("name", ["consensus", "consensus_can"])
def test_design_gives_what_the_command_prints(name):
    table, printed = pm.design(name), json.loads(cosim("design", name, "--json").stdout)
    assert table.to_dict("index") == printed.pop("agents")
    assert table.attrs == printed
    assert "Verdict: proved" in table._repr_html_()


def test_design_shows_violations_and_does_not_raise():
    table = pm.design(pm.load("consensus", {"defaults.clock.max": 0.5}))
    assert table.attrs["violations"] and table.attrs["verdict"]["level"] == "none"


def test_validate_finds_a_changed_row_in_either_format(tmp_path):
    pm.simulate(pm.load(pair()), output=tmp_path, plot=False)
    assert pm.validate(tmp_path)
    lines = (tmp_path / "samples.csv").read_text().splitlines(keepends=True)
    (tmp_path / "samples.csv").write_text("".join(lines[:50] + lines[51:]))
    for result in (tmp_path, pm.read_result(tmp_path)):
        validation = pm.validate(result)
        assert not validation and not validation.passed
        assert "CSV and HDF5 agree" in validation.failed


def test_a_sweep_has_the_rows_of_single_runs(designed):
    table = pm.sweep(designed, {"constants.k": np.array([0.5, 0.7])}, seeds=2, jobs=1)
    assert table[["constants.k", "seed"]].to_numpy().tolist() == [
        [0.5, 0],
        [0.5, 1],
        [0.7, 0],
        [0.7, 1],
    ]
    assert table.guarantee_level[1] == "proved" != table.guarantee_level[3]
    single = pm.simulate(pm.load(designed, {"constants.k": 0.7, "seed": 1}))
    assert table.transmissions[3] == single.summary["transmissions"]
    assert table.l2_gain.dtype == float


def test_what_only_this_process_has_is_refused_in_words(tmp_path):
    scenario = pm.load(pair(), {"defaults.control.u": lambda agent: law(agent)})
    for call in (lambda: pm.sweep(scenario), lambda: scenario.save(tmp_path / "s.toml")):
        with pytest.raises(InputError, match="Put it into a file"):
            call()
    with pytest.raises(InputError, match="has no list of values"):
        pm.sweep("consensus", {"stop_time": 5})
    with pytest.raises(InputError, match="not a result"):
        pm.validate(scenario)


def test_users_text_stays_text_in_a_notebook():
    name = "<b onclick=x>$1$"
    document = pair() | {"description": name, "stop_time": 0.1, "network": {}}
    document["agents"] = {name: {"trigger": {"kind": "every_sample"}}}
    result = pm.simulate(scenario := pm.load(document))
    for shown in (scenario, pm.design(scenario), result):
        assert "<b " not in shown._repr_html_()
        assert "&lt;b onclick=x&gt;" in shown._repr_html_()
    report = pm.report(result)
    assert html.unescape(report._repr_html_().split('srcdoc="')[1].split('"')[0]) == report.html
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_an_unstable_plant_with_its_pi_controller_is_proved():
    loop = control.tf(1, [1, -1]) * control.tf([4, 2], [1, 0])
    agent = {"model": loop, "outputs": ["y"], "control": {"u": "-own.y"}, "parameters": {"x0": 1}}
    agent["clock"] = {"kind": "periodic", "period": 0.005}
    result = pm.simulate(pm.synthesize({"stop_time": 10, "agents": {"a": agent}}))
    assert result.summary["guarantee"]["level"] == "proved"
    assert abs(result.summary["final"]["a"]["y"]) < 0.01 * result.samples.y[0]
