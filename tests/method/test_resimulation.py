"""`validate --resimulate` passes right results, fails wrong ones, or says that it cannot tell."""

import math

import pytest

import petc_master
from petc_master.errors import InputError
from tests import third_party
from tests.plants import hooked
from tests.support import DATA, cosim, modelica, observer, pair, run

DECLARATIONS = """parameter Real speed = 0, lorenz = 0, hertz = 0;
input Real u(start = 0);
output Real wave(start = 1), x(start = 1), sampled(start = 0), ramp(start = 0);
output Integer turns(start = 0, fixed = true);
Real v(start = 0), y(start = 1), z(start = 20), angle(start = 0);"""
EQUATIONS = """der(wave) = speed * v; der(v) = -speed * wave; der(ramp) = u;
der(x) = lorenz * 10 * (y - x); der(y) = lorenz * (x * (28 - z) - y);
der(z) = lorenz * (x * y - 8 / 3 * z);
when sample(0, 0.1) then sampled = u; end when;
der(angle) = hertz; when angle >= pre(turns) + 1 then turns = pre(turns) + 1; end when;"""


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    model = modelica(tmp_path_factory.mktemp("resimulated"), "Mixed", DECLARATIONS, EQUATIONS)

    def observe(output, folder=None, **keys):
        agents = {"a": observer(model, [output], **keys)}
        return run({"stop_time": 1, "agents": agents}, output=folder, plot=False)

    return observe


def second(result, output, **options):
    validation = petc_master.validate(result, resimulate=True, **options)
    outcome, detail = validation.table.loc[f"{output} on the second path"]
    assert validation.passed == (outcome != "FAIL")
    return outcome, detail


def share(detail):
    return float(detail.split(" of its swing")[0].split()[-1])


def test_the_recorded_transmissions_are_repeated_through_losses_and_noise():
    changes = {
        "network.loss": {"kind": "independent", "probability": 0.3},
        "defaults.noise": {"y": 0.01},
    }
    result = run(pair(), changes | {"stop_time": 0.5, "guarantee": False})
    validation = petc_master.validate(result, resimulate=True)
    assert share(validation.table.detail["y on the second path"]) < 1e-8


def test_a_loose_solver_fails_by_its_true_error(observed, tmp_path):
    result = observed("wave", tmp_path, period=0.1, parameters={"speed": 40}, tolerance=0.01)
    samples = result.samples
    error = (samples.wave - (40 * samples.time).map(math.cos)).abs().max()
    outcome, detail = second(result, "wave")
    assert outcome == "FAIL" and share(detail) == pytest.approx(error / 2, rel=0.1)
    assert cosim("validate", tmp_path).exit_code == 0
    assert cosim("validate", tmp_path, "--resimulate").exit_code == 1
    assert cosim("validate", tmp_path, "--resimulate", "--max-difference", 0.5).exit_code == 0
    assert second(observed("wave", period=0.1, parameters={"speed": 40}), "wave")[0] == "pass"


def test_chaos_is_too_sensitive_to_tell(observed):
    result = observed("x", parameters={"lorenz": 30})
    validation = petc_master.validate(result, resimulate=True)
    outcome, detail = validation.table.loc["x on the second path"]
    assert outcome == "skip" and "too sensitive to tell" in detail
    assert validation.passed and "too sensitive" in validation.caveat


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_a_sampler_inside_the_plant_sees_the_input_that_it_saw(observed, interface):
    result = observed("sampled", control={"u": "1 + t"}, interface=interface)
    outcome, detail = second(result, "sampled")
    assert outcome == "pass" and share(detail) == 0


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_a_discrete_system_follows_its_recursion_on_either_path(interface):
    model = {"A": [[0.9]], "B": [[1]], "period": 0.02}
    agent = observer(model, period=0.02, control={"u": "1 - 0.3 * own.y"}, interface=interface)
    result = run({"stop_time": 0.4, "agents": {"a": agent}})
    assert list(result.samples.y) == pytest.approx([2.5 * (1 - 0.6**k) for k in range(21)])
    outcome, detail = second(result, "y")
    assert outcome == "pass" and share(detail) < 1e-12


def test_a_jump_on_a_sample_may_fall_on_either_side(observed):
    assert second(observed("turns", parameters={"hertz": 20}), "turns")[0] == "pass"


def test_a_law_that_switches_on_a_tie_is_no_failure(observed):
    outcomes = set()
    for level in (0.25, 0.375, 0.5, 0.625):
        law = {"u": f"1 if local.ramp < {level} else 0"}
        outcome, detail = second(observed("ramp", period=0.125, control=law), "ramp")
        assert outcome == "pass" or "switches on a tie" in detail
        outcomes.add(outcome)
    assert "skip" in outcomes


def reactors(step):
    plant = {"model": "Reactor", "record": ["y"], "parameters": {"x0": 2, "k_left": 0}}
    coupling = {"step": step, "connections": [["hot.y", "cold.left"], ["cold.y", "hot.right"]]}
    cold = plant | {"parameters": {"k_right": 0}}
    return run({"stop_time": 1, "plants": {"hot": plant, "cold": cold}, "coupling": coupling})


def test_a_coarse_grid_is_doubted_and_fails():
    coarse, fine = reactors(0.2), reactors(0.002)
    assert "--resimulate" in coarse.summary["notes"][-1] and not fine.summary["notes"]
    assert [second(each, "cold.y")[0] for each in (coarse, fine)] == ["FAIL", "pass"]


def test_an_fmus_own_solver_gets_shorter_steps_and_that_is_said():
    keys = {"interface": "co-simulation", "trial": False, "max_step": 1e-3, "signals": {"f": 1}}
    agent = observer(str(third_party.fmu("Mass_Damper")), **keys)
    result = run({"stop_time": 0.5, "agents": {"a": agent}})
    validation = petc_master.validate(result, resimulate=True)
    assert validation.failed == ["y on the second path"]
    assert "a keeps its FMU's own solver" in validation.table.detail["the second path"]


def test_a_fixed_step_has_no_second_path(tmp_path):
    result = hooked.simulate(hooked.agent(hooked.build(tmp_path), inner_step=0.01, trial=False))
    validation = petc_master.validate(result, resimulate=True)
    assert validation.table.result["the second path"] == "skip"
    assert "had no second opinion" in validation.caveat


def test_what_a_caller_wrote_cannot_be_repeated():
    document = {"stop_time": 0.1, "agents": {"a": observer("Integrator")}}
    with petc_master.start(petc_master.load(document)) as running:
        running.write("a.u", 1)
        running.advance(0.1)
    validation = petc_master.validate(running.result, resimulate=True)
    assert "Nothing was resimulated: a.u was written" in validation.caveat


@pytest.mark.parametrize("stored", ["format_1/results.h5", "format_2/csv"])
def test_the_results_of_earlier_releases_are_confirmed(stored):
    validation = petc_master.validate(DATA / stored, resimulate=True)
    assert validation.passed and (validation.table.result["the second path":] == "pass").all()


def test_bad_arguments():
    with pytest.raises(InputError, match="no result to resimulate"):
        petc_master.validate(resimulate=True)
    with pytest.raises(InputError, match="cannot be nan"):
        petc_master.validate(DATA / "format_2/csv", resimulate=True, max_difference=math.nan)
    assert "needs --resimulate" in cosim("validate", "out", "--max-difference", 1).output
