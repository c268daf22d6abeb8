"""No claim that a run can break, in whatever units the model is written."""

import shutil

import numpy as np
import pytest

from petc_master import InputError, design, load, simulate
from petc_master.studies.synthesis.design import synthesise
from tests.support import DATA, ENGINES, cosim, modelica, pair
from tests.synthesis.support import designed, one_loop, random_network, write

CHAIN = """parameter Real A[3, 3] = zeros(3, 3); parameter Real unit[3] = {1, 1, 1};
input Real u; output Real y; Real x[3](start = unit, each fixed = true);"""
EQUATIONS = """for i in 1:3 loop
  der(x[i]) = unit[i] * (sum(A[i, j] * x[j] / unit[j] for j in 1:3) + (if i == 1 then u else 0));
end for; y = x[1] / unit[1];"""


def verdict(folder, matrix, unit):
    model = modelica(folder, "Chain", CHAIN, EQUATIONS)
    document = one_loop(model, "-2 * own.y", parameters={"A": matrix, "unit": list(unit)})
    try:
        found = synthesise(write(folder, document))
    except InputError as error:
        return error.problem
    return found.proof.solved.inequality.order, round(found.timing.designs["a"].tau_max / 3e6)


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[-1, 0, 0], [1, 1.5, 0], [0, 1, 0]], "a pole at 1.5"),
        ([[-1, 0, 0], [1, 0.001, 0], [0, 1, -1e4]], "a pole at 0.001"),
        ([[-1, 0, 0], [1, 0, 1], [0, 2.25, 0]], "a pole at 1.5"),
        ([[-1, 0, 0], [1, 0, 0], [0, 1, 0]], 1),
        ([[-1, 0, 0], [1, -0.5, 0], [0, 1, 0]], 2),
        ([[-1, 1, 0], [0, -2, 1], [0, 0, -0.01]], 3),
    ],
)
def test_no_unit_changes_a_verdict(tmp_path, matrix, expected):
    plain = verdict(tmp_path, matrix, np.ones(3))
    assert expected in plain if isinstance(expected, str) else plain[0] == expected
    for unit in 10.0 ** np.random.default_rng(1).uniform(-7, 7, (4, 3)):
        assert verdict(tmp_path, matrix, unit) == plain


def test_the_modes_that_are_left_out_are_named(tmp_path):
    synthesis, _ = designed(tmp_path, pair())
    assert "leaves out 1 mode(s) of a.x, b.x" in synthesis.basis


@pytest.mark.parametrize(
    ("estimates", "law", "is_claimed"),
    [("exact", "100 - own.y", True), ("zero", "-own.y", True), ("zero", "100 - own.y", False)],
)
def test_a_gain_is_claimed_only_for_a_loop_that_can_start_at_rest(
    tmp_path, estimates, law, is_claimed
):
    parameters = {"A": [[0, 1], [0, -2]], "E": [0, 1]}
    document = one_loop(law=law, parameters=parameters, signals={"v": "sin(t)"})
    synthesis, _ = designed(tmp_path, document | {"initial_estimates": estimates})
    assert (synthesis.l2_gain is not None) == is_claimed
    assert any("no L2 gain is claimed" in note for note in synthesis.notes) != is_claimed


@pytest.mark.parametrize("engine", ENGINES)
def test_a_coupling_that_is_not_shown_to_be_fine_is_not_proved(tmp_path, engine):
    _, path = designed(tmp_path, random_network(1))

    def guarantee(**keys):
        found = simulate(load(path, keys), engine=engine).summary["guarantee"]
        return found["level"], found["basis"]

    assert guarantee()[0] == "proved"
    level, basis = guarantee(**{"coupling.step": 100})
    assert level == "timing only" and "too long to show its own error" in basis
    short = {"stop_time": 0.01, "coupling.step": 0.002, "coupling.method": "hold"}
    level, basis = guarantee(**short)
    assert level == "timing only" and "10% of its swing" in basis


def test_validate_does_not_end_on_a_pass_where_the_run_grew(tmp_path):
    document = pair() | {"stop_time": 3}
    document["defaults"]["control"] = {"u": "sum(own.y - other.y)"}
    document["defaults"]["trigger"] = {"kind": "dynamic", "gamma": 4, "mu": 0.5}
    simulate(load(document), output=tmp_path / "out", plot=False)
    last = cosim("validate", tmp_path / "out").stdout.splitlines()[-1]
    assert "does not show the loop to be stable: y grew from 1 to" in last


@pytest.mark.parametrize(("name", "level"), [("true", "proved"), ("false", "timing only")])
def test_a_proof_from_the_first_release_keeps_its_level_unless_it_was_false(name, level):
    found = simulate(load(DATA / "early_proofs" / f"{name}.toml")).summary["guarantee"]
    assert found["level"] == level
    assert ("a pole at 1.5" in found["basis"]) == (name == "false")


def test_outputs_that_keep_moving_are_named_as_the_cause(tmp_path):
    law = "-sum(own.y - other.y + own.v - other.v)"
    document = one_loop(
        law=law, count=2, outputs={"y": "y", "v": "x[2]"}, parameters={"A": [[0, 1], [0, 0]]}
    )
    with pytest.raises(InputError, match=r"pole at 0\), and a zero-order hold cannot follow"):
        designed(tmp_path, document | {"network": {"edges": [["a1", "a2"]]}})


def test_the_remedy_for_feedthrough_gives_the_outputs_equation(tmp_path):
    document = one_loop(outputs={"y": "through"}, parameters={"D": 0.1, "C": [2, 0]})
    with pytest.raises(InputError) as refusal:
        designed(tmp_path, document)
    assert "y = 2 * x[1] + 0.1 * u. Transmit x[1] in its place" in refusal.value.remedy


@pytest.mark.parametrize(
    ("source", "keys", "verdict"),
    [
        ("consensus", [], "proved: integrators"),
        ("consensus", ["defaults.noise.y=0.1"], "none: a1: its outputs are measured with noise"),
        ("reactors", ["defaults.trigger.gamma=3"], "timing only: the scenario has changed"),
        ("consensus", ["defaults.model=Later.mo"], "timing only: no more can be told"),
    ],
)
def test_design_prints_the_constants_and_a_verdict(source, keys, verdict):
    head, *_, last = cosim("design", source, *(f"--set={key}" for key in keys)).stdout.splitlines()
    assert head.split()[:4] == ["agent", "N", "γ", "μ"]
    assert last.startswith(f"Verdict: {verdict}")


def test_a_connection_that_passes_on_a_control_input_gets_no_verdict_of_proved(tmp_path):
    document = one_loop(parameters={"A": [[0, 1], [0, -2]], "G": [0, 1], "D": 0.5})
    document["coupling"] = {"step": 0.001, "connections": [["a.through", "a.w"]]}
    verdict = design(designed(tmp_path, document)[0].scenario).attrs["verdict"]
    assert verdict["level"] == "timing only" and "a.w follows a control input" in verdict["basis"]


def test_a_small_result_with_a_certificate_outlasts_its_folder(tmp_path):
    _, path = designed(tmp_path, one_loop(parameters={"A": [[0, 1], [0, -2]]}))
    result = simulate(load(path), output=tmp_path / "out", plot=False)
    shutil.rmtree(tmp_path / "out")
    assert len(result.samples) == result.summary["samples"] and len(result.storage())


def integrator(law, x0):
    return one_loop("Integrator", law, parameters={"x0": x0}) | {"stop_time": 0.5}


def test_rest_under_a_nonlinear_law_is_sought_from_the_start():
    """From the origin, Newton's method finds the unstable rest at 5 − √(10/3)."""
    found = synthesise(integrator("-(own.y - 5) + 0.3 * (own.y - 5)**3", 5.1))
    assert found.proof.problem.loop.at_rest == pytest.approx([5])
    assert simulate(found.scenario).summary["guarantee"]["level"] == "proved"


def test_the_bound_with_slack_is_not_claimed_for_another_z():
    found = synthesise(integrator("2 - own.y", 1), {"synthesis.accuracy": 0.001})
    basis = design(load(found.scenario, {"performance.z": "1000 * a.y"})).attrs["verdict"]["basis"]
    assert "the distance from rest of the z that it was synthesised for" in basis
    assert basis.endswith("at most 0.001")
