"""A refusal names its true cause, and a default fits the loop."""

import pytest

from petc_master import InputError, load, simulate
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.parts import open_parts
from petc_master.results.analysis.performance import measure
from petc_master.results.result import record_of
from petc_master.studies.synthesis.design import synthesise
from tests.support import cosim, modelica
from tests.synthesis.support import one_loop, write


def test_a_delay_is_named_and_not_taken_for_a_change_with_time(tmp_path):
    declarations = "parameter Real k = 0.1; input Real u; output Real y(start = 1); Real old;"
    model = modelica(
        tmp_path, "Late", declarations, "der(y) = u - k * old;\nold = 2 * delay(y, 1);"
    )
    with pytest.raises(InputError, match=r"old \(Late.mo:5\) reads a delay\(\)"):
        synthesise(one_loop(model))
    assert synthesise(one_loop(model, parameters={"k": 0})).scope == "global"


def turning(law, speeds, **keys):
    agents = {
        f"k{i}": {"control": {"u": f"{speed} + {law}"}, "parameters": {"x0": 0.4 - 0.3 * i}}
        for i, speed in enumerate(speeds)
    }
    document = {"stop_time": 1.0, "network": {"topology": {"kind": "ring"}}, "agents": agents}
    return document | {"defaults": one_loop("Integrator")["agents"]["a"]} | keys


@pytest.mark.parametrize("law", ["sum(sin(other.y - own.y))", "sum(other.y - own.y)"])
def test_phases_that_keep_turning_are_sent_to_a_rotating_frame(law):
    with pytest.raises(InputError, match=r"k3.x keep moving, at about 1 a second") as refusal:
        synthesise(turning(law, [1.2, 0.9, 1.1, 0.8]))
    assert "frame that moves or rotates" in refusal.value.remedy
    with open_parts(load(turning(law, [0.2, -0.1, 0.1, -0.2]))) as parts:
        ideal = IdealLoop(parts)
        assert ideal.evaluate(ideal.operating_point())[0] == pytest.approx([0] * 4, abs=1e-12)


def test_a_slow_drift_is_not_lost_beside_a_large_set_point():
    document = turning("sum(other.y - own.y)", [1e-3, 1e-3], network={"edges": [["k0", "k1"]]})
    document["agents"]["far"] = {"control": {"u": "1e9 - own.y"}}
    with pytest.raises(InputError, match="no equilibrium"):
        synthesise(document)


def test_the_default_z_is_the_distance_from_rest():
    document = one_loop("Integrator", "10 - own.y") | {"stop_time": 12.0}
    found = synthesise(document)
    assert found.scenario.spec.performance.z == ("a.y - 10",)
    errors = measure(record_of(simulate(found.scenario)).history)
    assert errors.final_error < 1e-3 and errors.settling_time < 6
    own = synthesise(document | {"performance": {"z": "a.y"}})
    assert any("where a.y = 10." in note for note in own.notes)


def test_the_default_z_of_a_formation_leaves_out_its_spacing():
    document = turning("sum(other.y - own.y)", [3, -3], network={"edges": [["k0", "k1"]]})
    assert synthesise(document).scenario.spec.performance.z == (
        "k0.y - k1.y - 3",
        "k1.y - k0.y + 3",
    )


def room(folder, lag, **keys):
    """lag·y' = u − y + v. By hand, u = −10·y fails only at a period of lag·ln(11/9)."""
    parameters = {"A": [[-1 / lag, 0], [0, -1 / lag]], "B": [1 / lag, 0], "E": [1 / lag, 0]}
    clock = {"kind": "periodic", "period": 0.003 * lag}
    document = one_loop(law="-10 * own.y", parameters=parameters, clock=clock, signals={"v": "0"})
    return synthesise(write(folder, document | {"stop_time": 2 * lag, "synthesis": keys}))


def test_a_loops_design_keeps_its_shape_on_any_time_scale(tmp_path):
    shapes = []
    for lag in (2e4, 2e-2):
        found = room(tmp_path, lag)
        assert found.scenario.spec.agents["a"].clock.period == 0.003 * lag
        shapes.append((found.timing.designs["a"].tau_max / lag, found.l2_gain))
    assert shapes[1] == pytest.approx(shapes[0], rel=0.02)


def test_the_default_rho_leaves_a_gain_in_reach_and_a_given_one_is_named_for_its_cost(tmp_path):
    assert room(tmp_path, 2e4, l2_gain=0.1).l2_gain == 0.1
    assert "a rho below 3e-07 would allow longer times" in room(tmp_path, 2e4, rho=0.05).notes


@pytest.mark.parametrize(
    "change",
    ["network.medium.kind=ieee802154", "defaults.noise.y=0.1", "defaults.payload.y=float32"],
)
def test_no_guarantee_is_announced_where_the_verdict_gives_none(tmp_path, change):
    document = turning("sum(other.y - own.y)", [0, 0], network={"edges": [["k0", "k1"]]})
    said = cosim("design", write(tmp_path, document), "--synthesize", "--set", change).stdout
    assert "the scope would be global" in said
    assert "The guarantee is" not in said and "Verdict: proved" not in said


def test_a_small_rest_keeps_its_digits_beside_a_large_one():
    document = turning("-own.y - own.y**3", [2], network={})
    document["agents"]["far"] = {"control": {"u": "1e10 - own.y"}}
    found = synthesise(document | {"synthesis": {"scope": "local"}})
    assert found.proof.problem.loop.at_rest == pytest.approx([1, 1e10], rel=1e-9)
