import shutil

import numpy as np
import pytest

from petc_master import InputError
from petc_master.modelica.cache import cached_fmu
from petc_master.results.record import read_records
from petc_master.studies.synthesis.design import synthesise
from petc_master.studies.validation.suite import validate
from tests.support import modelica
from tests.synthesis.at_the_bounds import assert_u_never_rises
from tests.synthesis.support import CLOCK, designed, largest_rise, one_loop, run, written

# Each parameter switches one term on, so that one build serves every test.
SWING = """
model Swing
  parameter Real x0 = 1, v0 = 0, spring = 0, gravity = 0, cubic = 0, friction = 0, drag = 0;
  parameter Real gap = 0, pumping = 0, tilt = 0, limit = 1e9, turning = 0;
  input Real u(start = 0), w(start = 0);
  output Real x(start = x0, fixed = true), v(start = v0, fixed = true);
  Real heading(start = 0, fixed = true);
  Real force = if limit >= 1e9 then u elseif u > limit then limit
    elseif u < -limit then -limit else u;
equation
  der(x) = v;
  der(v) = (1 - tilt * (1 - cos(x))) * force + w - spring * x - gravity * sin(x) - cubic * x ^ 3
    - friction * tanh(4 * v) - drag * v * abs(v) - gap * (x - min(max(x, -0.3), 0.3))
    + pumping * (1 - x ^ 2) * v - turning * sin(heading) * x;
  der(heading) = turning * x - (1 - turning) * heading;
end Swing;
"""
TERMS = ["gravity", "cubic", "friction", "drag", "gap", "pumping", "tilt"]
DAMPED = "-2 * own.x - 2 * own.v"
LAWS = [DAMPED, "-3 * tanh(own.x + own.v)", "-clip(2 * own.x + 2 * own.v, -1.5, 2)"]
NO_KAPPA = {"synthesis": {"kappa": 0}}


@pytest.fixture(scope="module")
def swing(tmp_path_factory):
    source = tmp_path_factory.mktemp("swing") / "Swing.mo"
    source.write_text(SWING)

    def scenario(law=DAMPED, *, as_fmu=False, signals=(), **parameters):
        model = shutil.copy(cached_fmu(source), source.with_suffix(".fmu")) if as_fmu else source
        keys = {"outputs": ["x", "v"], "parameters": parameters, "signals": dict(signals)}
        return one_loop(str(model), law, clock=CLOCK | {"max": 0.003}, **keys)

    return scenario


def level(result):
    return result.summary["guarantee"]["level"]


def test_the_reactors_are_proved_globally_with_the_fourth_power_in_v(tmp_path):
    synthesis = synthesise("reactors", {"synthesis.kappa": 0})
    assert synthesis.scope == "global"
    assert min(each.tau_max for each in synthesis.timing.designs.values()) >= 0.19e9
    far = {"agents.a1.parameters.x0": 8, "stop_time": 1, "coupling.step": 2e-4}
    result = run(written(synthesis, tmp_path), **far)
    assert level(result) == "proved" and largest_rise(result) < 1e-12


def test_a_law_that_cancels_the_plants_sine_is_proved_globally(tmp_path, swing):
    law = "4.905 * sin(own.x) - own.x - own.v"
    synthesis, path = designed(tmp_path, swing(law, gravity=4.905, x0=3) | NO_KAPPA)
    assert synthesis.scope == "global" and synthesis.timing.designs["a"].tau_max >= 0.065e9
    assert_u_never_rises(path, 0)


@pytest.mark.parametrize("seed", range(8))
def test_u_never_rises_in_a_random_nonlinear_loop(tmp_path, swing, seed):
    random = np.random.default_rng(seed)
    terms = {TERMS[seed % len(TERMS)], str(random.choice(TERMS))}
    parameters = {name: random.uniform(0.2, 0.6) for name in sorted(terms)}
    parameters |= {"x0": random.uniform(0.5, 1), "limit": float(random.choice([1.2, 1e9]))}
    synthesis, path = designed(tmp_path, swing(LAWS[seed % len(LAWS)], spring=0.3, **parameters))
    assert synthesis.scope != "local"
    assert_u_never_rises(path, seed)


def test_agents_that_pull_by_the_sine_of_their_differences(tmp_path):
    starts = {"x0": {"formula": "0.4 * i"}}
    document = one_loop("Integrator", "-sum(sin(own.y - other.y))", count=3, parameters=starts)
    synthesis, path = designed(tmp_path, document | {"network": {"topology": {"kind": "path"}}})
    limits = synthesis.timing.scenario.spec.certificate.region.limits
    assert [each.of for each in limits] == ["a1.y - a2.y", "a2.y - a3.y"]
    assert all(0.4 < each.max < np.pi for each in limits)
    assert_u_never_rises(path, 1)


def test_a_second_equilibrium_is_outside_the_region_and_its_start_is_not_proved(tmp_path, swing):
    # The force cannot hold this plant beyond x = 1.
    synthesis, path = designed(tmp_path, swing(spring=-1, limit=1, x0=0.3))
    assert synthesis.scope == "regional" and "≤ a.x + a.v ≤" in synthesis.basis
    assert level(run(path)) == "proved"
    far = run(path, **{"agents.a.parameters.x0": 1.2})
    assert far.summary["final"]["a"]["x"] > 1.5
    assert level(far) == "timing only" and "starts outside" in far.summary["guarantee"]["basis"]
    finding = validate(read_records(far.save(tmp_path / "far", plot=False)))["U never rises"]
    assert finding.outcome != "FAIL" and "nothing is claimed" in finding.detail
    # Within the limits, but it will leave them.
    late = run(
        path, **{"agents.a.parameters.x0": 3, "agents.a.parameters.v0": -3, "stop_time": 0.02}
    )
    assert level(late) == "timing only" and "only up to" in late.summary["guarantee"]["basis"]


def test_a_region_holds_the_supply_or_the_run_is_not_proved(tmp_path, swing):
    _, path = designed(tmp_path, swing(spring=-1, limit=1, x0=0, signals={"w": "0.02 * sin(t)"}))
    assert level(run(path)) == "proved"
    pushed = run(path, **{"agents.a.signals.w": "2"})
    assert level(pushed) == "timing only" and "region" in pushed.summary["guarantee"]["basis"]


def test_no_certificate_is_written_where_a_mode_that_is_left_out_matters(tmp_path, swing):
    synthesis, path = designed(tmp_path, swing(turning=1))
    assert synthesis.scope == "local" and "nothing is claimed of the real one" in synthesis.basis
    assert "a.heading" in synthesis.basis
    assert "certificate" not in run(path, stop_time=0.1).summary


def test_a_gain_that_the_start_takes_from_an_input_leaves_the_proof_local(tmp_path):
    declarations = "parameter Real k(fixed = false); input Real u; output Real y(start = 1);"
    model = modelica(tmp_path, "Taken", declarations, "der(y) = k * u; initial equation k = 1 + u;")
    synthesis, _ = designed(tmp_path, one_loop(model))
    assert synthesis.scope == "local" and "take from a driven input" in synthesis.basis


def stated(low, high, **keys):
    bound = {"plant": "a", "rate": "v", "by": "x", "min": low, "max": high}
    return {"synthesis": {"bounds": [bound | keys]}}


def test_an_fmu_is_proved_on_stated_bounds_and_says_so(tmp_path, swing):
    document = swing(as_fmu=True, gravity=1, x0=5)
    assert "[[synthesis.bounds]]" in designed(tmp_path, document)[0].basis
    synthesis, path = designed(tmp_path, document | stated(-1, 0.22))
    assert synthesis.scope == "global"
    result = assert_u_never_rises(path, 2)
    assert "stated for a were assumed" in result.summary["guarantee"]["basis"]
    assert (
        level(run(path, **{"synthesis.bounds": stated(-1, 0)["synthesis"]["bounds"]})) != "proved"
    )


def test_stated_bounds_that_hold_only_nearby_give_that_region(tmp_path, swing):
    document = swing(as_fmu=True, cubic=1, x0=0.5) | stated(-4, 0, within={"x": 2})
    synthesis, path = designed(tmp_path, document)
    assert synthesis.scope == "regional" and "-2 ≤ a.x ≤ 2" in synthesis.basis
    assert level(run(path)) == "proved"


@pytest.mark.parametrize(
    ("bounds", "problem"),
    [
        (stated(-1, 0), "breaks its stated bounds: at .* the rate of v moves"),
        (stated(-1, 1, rate="speed"), r"bounds\[0\].rate: 'speed' is not a state"),
        (stated(-1, 1, plant="b"), "no plant is called 'b'"),
        (stated(1, -1), "min 1 is above max -1"),
    ],
)
def test_wrong_bounds_are_refused(tmp_path, swing, bounds, problem):
    with pytest.raises(InputError, match=problem):
        designed(tmp_path, swing(as_fmu=True, gravity=1) | bounds)
