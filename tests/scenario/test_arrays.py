"""Vectors, matrices and constants, against numpy and against the same scenario spelt out."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import petc_master
from petc_master import InputError, load
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import parse
from tests.support import modelica, pair, run

K = np.array([[1.0, 0, -2.5], [-1, 3, 0.25]])
OWN, FIRST, SECOND = np.array([[0.5, -1.5, 2], [1, 2, -3], [-0.25, 4, 0.75]])


def trio(law="0", **keys):
    model = {"A": -np.eye(3), "B": [[1, 0], [0, 1], [1, 1]]}
    agent = {"model": model, "outputs": ["x"], "control": {"u": law}, "count": 3}
    agent |= {"clock": {"kind": "periodic", "period": 0.01}, "trigger": {"kind": "every_sample"}}
    return {
        "stop_time": 0.2,
        "network": {"edges": [["a1", "a2", 2], ["a1", "a3"], ["a2", "a3"]]},
        "constants": {"G": "k * K", "K": K, "k": 0.5},
        "agents": {"a": agent | keys},
    }


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("-K @ sum(own.x - other.x)", -K @ (2 * OWN - FIRST - SECOND)),
        ("sum(weight * G @ other.x) / k", K @ (2 * FIRST + SECOND)),
        ("K @ (a3.x - a1.x) - [1, pi]", K @ (SECOND - OWN) - [1, np.pi]),
        ("own.x @ transpose(K) * K[2, 2]", 3 * K @ OWN),
        ("clip(K @ own.x, -k, [9, 1])", np.clip(K @ OWN, -0.5, [9, 1])),
        ("[K[1] @ own.x, norm(own.x - a2.x)]", [K[0] @ OWN, np.linalg.norm(OWN - FIRST)]),
        ("(-K @ own.x)**2 - -k**2", (K @ OWN) ** 2 + 0.25),
        ("1 / (K @ own.x) / (k * own.x[3]) % 3", 1 / (K @ OWN) % 3),
        ("k - (K @ own.x - (K @ a2.x)[2])", 0.5 - (K @ OWN - (K @ FIRST)[1])),
        ("[1, 2] if -5 < K @ own.x < 0 and not k == 1 else -k", [1, 2]),
        ("block([[eye(2), zeros(2, 1)]]) @ own.x", OWN[:2]),
        ("-own.x @ transpose(K) @ K @ own.x", [-np.sum((K @ OWN) ** 2)] * 2),
        (["own.x[2]", "k"], [OWN[1], 0.5]),
    ],
    ids=str,
)
def test_a_law_means_what_numpy_means(law, expected):
    def held(values):
        return {f"x[{k}]": value for k, value in enumerate(values, start=1)}

    scopes = {"own": held(OWN), "a2": held(FIRST), "a3": held(SECOND)}
    others = [(2, scopes["a2"]), (1, scopes["a3"])]
    document = trio()
    document["agents"]["a1"] = {"control": {"u": law}}
    control = load(document).to_dict()["agents"]["a1"]["control"]
    assert list(control) == ["u[1]", "u[2]"]
    found = [formula(parse(text))(scopes, others) for text in control.values()]
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"agents.a.control.u": "K * own.x"}, "control.u: a 2×3 matrix meets a vector of 3"),
        ({"agents.a.control.u": "own.x @ K"}, "a vector of 3 cannot multiply a 2×3 matrix"),
        ({"agents.a.control.u": "own.x"}, "gives a vector of 3, and 'u' is a vector of 2"),
        ({"agents.a.control.u": "[K[1]] @ own.x"}, "gives a vector of 1"),
        ({"agents.a.control.u": "K[0, 1]"}, "the first is 1"),
        ({"agents.a.control.u": "own.x[4]"}, r"own.x\[4\] is not among the outputs"),
        ({"agents.a.control.u": "K @ other.x"}, "outside sum"),
        ({"agents.a.control.u": "J @ own.x"}, "cannot multiply|'J' cannot be read"),
        ({"agents.a.control.u": "eye(5000)"}, "too large"),
        ({"agents.a.control.u": {"python": "a.py:f"}}, "a table or function for each element"),
        ({"agents.a.control": {"u": "0", "u[1]": "1"}}, "given twice"),
        ({"agents.a.control.u": "K @ a2.x", "network.edges": []}, "a1 does not hear a2"),
        ({"agents.a.control.u": "onw.x[1]"}, "Did you mean 'own'"),
        (
            {"agents.a2.outputs": ["x[1]", "x[2]"], "agents.a.control.u": "K @ sum(other.x)"},
            "sizes",
        ),
        ({"agents.a.trigger": {"kind": "send_on_delta", "delta": "K"}}, "needs one value"),
        ({"agents.a.trigger": {"kind": "send_on_delta", "delta": "-k"}}, "greater than 0"),
        ({"constants.k": "G[1, 1]"}, "circle"),
        ({"constants.k": "t"}, "constants.k: 't' cannot be read here"),
        ({"constants.K": [[1, 2], [3]]}, "constants.K: its rows differ"),
        ({"constants.weight": 1}, "cannot name a constant"),
        ({"constants.kk": 1}, "nothing reads this constant\nDid you mean 'k'"),
        ({"coupling": {"step": 1, "connections": [["a1.y", "a2.u"]]}}, "3 element"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        load(trio(), changes)


def test_every_table_takes_an_array_by_its_name():
    document = trio(outputs={"p": "x"}, record={"force": "y"})
    document["agents"]["a"] |= {
        "control": {"u": "K @ (ref.r - local.force)"},
        "references": {"r": "[k, 0, 1] * sin(t)"},
        "noise": {"p": [0.1, 0, 0.3]},
        "payload": {"p": "float32"},
    }
    document["plants"] = {
        "gain": {"model": {"D": "K"}, "record": ["y"]},
        "source": {"model": {"D": "eye(3)"}, "signals": {"u": ["t", 1, "k"]}},
    }
    document["coupling"] = {"step": 0.01, "connections": [["source.y", "gain.u"]]}
    document["performance"] = {"z": ["a1.p - a2.p", "norm(gain.y)"]}
    scenario = load(document)
    resolved = scenario.to_dict()
    agent = resolved["agents"]["a1"]
    assert agent["outputs"] == {"p[1]": "x[1]", "p[2]": "x[2]", "p[3]": "x[3]"}
    assert agent["noise"] == {"p[1]": 0.1, "p[2]": 0, "p[3]": 0.3}
    assert list(agent["payload"]) == list(agent["outputs"])
    assert agent["references"]["r[1]"] == "0.5 * sin(t)"
    assert resolved["plants"]["gain"]["record"] == ["y[1]", "y[2]"]
    assert resolved["plants"]["source"]["signals"] == {"u[1]": "t", "u[2]": "1", "u[3]": "0.5"}
    assert resolved["coupling"]["connections"][2] == ["source.y[3]", "gain.u[3]"]
    assert resolved["performance"]["z"][2:] == [
        "a1.p[3] - a2.p[3]",
        "sqrt(gain.y[1]**2 + gain.y[2]**2)",
    ]
    assert load(resolved).spec == scenario.spec


def test_a_modelica_array_runs_as_its_elements_do_and_is_stored_spelt_out(tmp_path):
    model = modelica(
        tmp_path,
        "Point",
        "parameter Real x0[2] = {0, 0}; input Real u[2]; Real x[2](start = x0, each fixed = true);",
        "der(x) = u;",
    )
    common = {"defaults.model": model, "agents.*.parameters.x0": {"min": -1, "max": 1}}
    laws = {f"u[{k}]": f"-sum(own.x[{k}] - other.x[{k}])" for k in (1, 2)}
    spelt = run(pair(), common | {"defaults.outputs": ["x[1]", "x[2]"], "defaults.control": laws})
    whole = {"defaults.outputs": ["x"], "defaults.control.u": "-sum(own.x - other.x)"}
    result = run(pair(), common | whole, output=tmp_path / "out", plot=False)
    assert_frame_equal(result.samples, spelt.samples)
    assert result.samples[["x[1]", "x[2]"]][:2].stack().nunique() == 4
    assert_frame_equal(petc_master.simulate(load(tmp_path / "out")).packets, spelt.packets)
    with pytest.raises(InputError, match="A result keeps only the values"):
        load(tmp_path / "out", {"constants.k": 2})


def test_a_model_that_cannot_be_read_explains_a_size():
    with pytest.raises(InputError, match="there is no file"):
        load(trio("K @ own.x", model="absent.mo"))


def test_what_is_spelt_out_stays_as_it_was_written():
    """Fingerprints rest on it."""
    written = {
        "outputs": {"x[1]": "x[1]", "x[2]": "x[2]"},
        "inputs": {"u[1]": "u[1]"},
        "record": {"x": "x[3]"},
        "control": {"u[1]": "-sum( own.x[1]-other.x[1] )*1.0 + local.x"},
    }
    agent = load(trio(**written)).to_dict()["agents"]["a1"]
    assert {key: agent[key] for key in written} == written


@pytest.mark.parametrize(
    ("key", "value"), [("network.dely", 1), ("network.edges", [["a1", "absent"]])]
)
def test_a_fault_of_the_network_is_not_laid_to_a_vector_law(key, value):
    with pytest.raises(InputError) as refusal:
        load(trio("K @ sum(other.x)"), {key: value})
    assert refusal.value.key.startswith(key)
