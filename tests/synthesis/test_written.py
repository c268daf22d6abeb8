"""The command, the scenario that it writes, and when that scenario's proof lapses."""

import json

import pytest
from click.testing import CliRunner

from petc_master import load
from petc_master.cli import main
from petc_master.engine.timing import plan_timing
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import designed, largest_rise, one_loop, read, run, write, written

SERVO = {"A": [[0, 1], [0, -2]], "E": [0, 1]}


def design(*arguments):
    return CliRunner().invoke(main, ["design", *map(str, arguments)])


def matches(path, overrides=None):
    scenario = load(path, overrides)
    proof = scenario.spec.certificate.proof
    return proof.fingerprint == fingerprint(scenario, proof.scope)


def test_json_is_what_design_prints_for_the_written_file(tmp_path):
    path = tmp_path / "new" / "c.toml"
    found = json.loads(design("consensus", "--synthesize", "--json", "-o", path).stdout)
    assert found["agents"] == json.loads(design(path, "--json").stdout)["agents"]
    assert min(each["tau_max"] for each in found["agents"].values()) >= 0.11
    assert (found["violations"], found["synthesis"]["scope"]) == ([], "global")


def test_a_file_is_replaced_only_with_force(tmp_path):
    path = write(tmp_path, one_loop(parameters=SERVO))
    before = path.read_bytes()
    refused = design(path, "--synthesize", "-o", path)
    assert (refused.exit_code, path.read_bytes()) == (2, before)
    done = design(path, "--synthesize", "-o", path, "--force")
    assert "The guarantee is global" in done.stdout
    assert matches(path)


def test_output_needs_synthesize(tmp_path):
    refused = design("consensus", "-o", tmp_path / "c.toml")
    assert (refused.exit_code, list(tmp_path.iterdir())) == (2, [])


def test_a_result_is_refused_in_place_of_a_scenario(tmp_path):
    run("consensus", stop_time=0.1).save(tmp_path / "result", plot=False)
    refused = design(tmp_path / "result", "--synthesize")
    assert refused.exit_code == 2
    assert "is a result" in refused.stderr


def test_the_file_runs_from_another_folder_with_all_its_paths(tmp_path):
    (tmp_path / "law.py").write_text("def law(agent):\n    return -agent.own['y']\n")
    (tmp_path / "v.csv").write_text("time,v\n0,0\n2,1\n")
    (tmp_path / "links.csv").write_text("sender,receiver\na,a\n")
    signals = {"v": {"file": "v.csv", "column": "v"}}
    document = one_loop(law={"python": "law.py:law"}, parameters=SERVO, signals=signals)
    document["network"] = {"topology": {"kind": "file", "file": "links.csv"}}
    path = tmp_path / "far" / "away" / "designed.toml"
    done = design(write(tmp_path, document), "--synthesize", "-o", path, "--set", "seed=4")
    assert "The guarantee is local" in done.stdout
    assert (read(path)["seed"], read(path)["agents"]["a"]["model"]) == (4, "../../Linear.mo")
    assert largest_rise(run(path)) < 1e-12
    assert matches(path)
    (tmp_path / "law.py").write_text("def law(agent):\n    return -9 * agent.own['y']\n")
    assert not matches(path)


@pytest.mark.parametrize("name", ["a-1", 'say "hi" \\', "lambda", "ﬁ", "own", "pi"])
def test_any_name_is_spelt_so_that_it_parses_back(tmp_path, name):
    agent = one_loop(law='-var("own.the y")', parameters=SERVO, outputs={"the y": "y"})["agents"][
        "a"
    ]
    path = designed(tmp_path, {"stop_time": 0.5, "agents": {name: agent}})[1]
    assert run(path).summary["certificate"]["held"]


def test_a_state_that_an_alias_hides_goes_by_another_name(tmp_path):
    path = designed(tmp_path, one_loop("Integrator", "-own.x", outputs={"x": "y"}))[1]
    assert largest_rise(run(path, **{"agents.a.parameters.x0": 1})) < 1e-12


@pytest.mark.parametrize(
    ("overrides", "changed"),
    [
        ({}, []),
        ({"defaults.clock.max": 0.5}, ["searched", "sampling", "tau_miet"]),
        (
            {"agents.a3.clock": {"kind": "periodic", "period": 0.2, "offset": 0.2}},
            ["searched", "sampling of a3 was", "tau_miet"],
        ),
        ({"network.delay": {"kind": "constant", "value": 0.1}}, ["searched", "delay", "tau_miet"]),
        ({"network.delay.max": 0.007}, ["searched"]),
        ({"network.delay.min": 0.1, "defaults.clock.max": 0.002}, ["searched", "delay"]),
        (
            {
                "defaults.clock.max": 0.002,
                "network.links": [
                    {"sender": "a1", "receiver": "a2", "delay": {"kind": "uniform", "max": 1}}
                ],
            },
            ["of a1 were searched", "delay on a1 → a2 was"],
        ),
        ({"agents.a1.trigger.tau_miet": 0.5}, ["tau_miet of a1 did"]),
        ({"defaults.trigger.tau_masp": 0.05}, ["tau_masp"]),
        ({"defaults.trigger.lambda": 0.7}, ["tau_miet"]),
        (
            {"agents.a2.trigger": {"kind": "every_sample"}, "network.outages": [[1, 2]]},
            ["trigger of a2 is replaced", "lost packets"],
        ),
    ],
)
def test_timing_that_does_not_fit_is_fitted_and_reported(tmp_path, overrides, changed):
    synthesis = synthesise("consensus", overrides)
    assert not plan_timing(load(written(synthesis, tmp_path))).violations
    assert len(synthesis.notes) == len(changed)
    for note, words in zip(synthesis.notes, changed, strict=True):
        assert words in note


def test_replayed_timing_that_does_not_fit_is_replaced(tmp_path):
    (tmp_path / "clock.csv").write_text("agent,time\na,0\na,1\na,2\n")
    document = one_loop(parameters=SERVO, clock={"kind": "replay", "file": "clock.csv"})
    synthesis, path = designed(tmp_path, document)
    assert "sampling of a was too slow" in synthesis.notes[1]
    assert run(path).summary["guarantee"]["level"] == "proved"


@pytest.fixture(scope="module")
def proved(tmp_path_factory):
    agent = {"references": {"goal": "1"}, "signals": {"v": "sin(t)"}, "record": {"rate": "x[2]"}}
    document = one_loop(law="ref.goal - own.y", parameters=SERVO | {"load": 1}, **agent)
    return designed(tmp_path_factory.mktemp("proved"), document | {"performance": {"z": "a.rate"}})[
        1
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"agents.a.parameters.x0": [5, 6]},
        {"agents.a.parameters.x0[2]": 6},
        {"agents.a.parameters.load": 1.0},
        {"agents.a.signals.v": "t"},
        {"agents.a.clock.max": 0.005, "seed": 3, "stop_time": 1},
        {"defaults.trigger.lambda": 0.1, "defaults.trigger.epsilon": 0.9},
        {"coupling.step": 0.0005},
    ],
    ids=str,
)
def test_the_proof_outlasts_what_it_does_not_rest_on(proved, change):
    assert matches(proved, change)


@pytest.mark.parametrize(
    "change",
    [
        {"agents.a.parameters.load": 2},
        {"agents.a.parameters.B": [0, 2]},
        {"agents.a.control.u": "ref.goal - 2 * own.y"},
        {"agents.a.references.goal": "sin(t)"},
        {"agents.a.outputs": {"y": "x[2]"}},
        {"agents.a.record.rate": "x[1]"},
        {"agents.a.signals.w": "1"},
        {"network.arcs": []},
        {"coupling.connections": [["a.y", "a.w"]]},
        {"defaults.trigger.gamma": 0.01},
        {"defaults.trigger.mu": 2},
        {"defaults.trigger.varsigma": "own.y**2"},
        {"defaults.trigger.h_lower": "1"},
        {"certificate.V": "a.y**2"},
        {"certificate.supply": "a.v**2"},
        {"certificate.proof.scope": "local"},
        {"certificate.proof.start_values": ["x0", "B"]},
    ],
    ids=str,
)
def test_the_proof_lapses_with_what_it_rests_on(proved, change):
    assert not matches(proved, change)


def test_the_proof_follows_the_models_text_but_not_its_line_ends(tmp_path):
    path = designed(tmp_path, one_loop(parameters=SERVO))[1]
    text = (model := tmp_path / "Linear.mo").read_text()
    model.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert matches(path)
    model.write_text(text.replace("u + load", "u - load"))
    assert not matches(path)


def test_a_start_value_that_also_sets_a_gain_is_not_free(tmp_path):
    (tmp_path / "Sly.mo").write_text(
        """model Sly
          parameter Real x0 = 2;
          parameter Real z0 = 1;
          parameter Real gain(fixed = false);
          input Real u(start = 0);
          output Real y(start = x0, fixed = true);
          Real z(start = z0, fixed = true);
        initial equation
          gain = 2 * y;
        equation
          der(y) = gain * u + z;
          der(z) = -z;
        end Sly;"""
    )
    path = designed(tmp_path, one_loop("Sly.mo"))[1]
    assert matches(path, {"agents.a.parameters.z0": 3})
    assert not matches(path, {"agents.a.parameters.x0": 3})
