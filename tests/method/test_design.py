import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from petc_master.etm.design import design_trigger
from petc_master.etm.riccati import phi, phi_at_each, riccati, time_to_fall
from petc_master.scenario.triggers import DynamicTrigger
from tests.support import DATA, cosim


def designed(*arguments):
    return json.loads(cosim("design", *arguments, "--json").stdout)["agents"]


def test_consensus_design_is_the_papers():
    agents = designed("consensus")
    for name, bounds in (("a1", (0.120121, 0.016152)), ("a2", (0.089359, 0.012390))):
        assert (agents[name]["tau_max"], agents[name]["tau_mad"]) == pytest.approx(bounds, abs=5e-7)
        assert agents[name]["delay_room"] == pytest.approx(bounds[1] - 0.01, abs=5e-7)
    assert "0.120121  0.016152" in cosim("design", "consensus").stdout


def test_reactor_design():
    first = designed(DATA / "reactors" / "scenario.toml")["a1"]
    assert (first["tau_max"], first["tau_mad"]) == pytest.approx((0.093518, 0.011433), abs=5e-7)


def test_default_miet_is_the_largest_allowed():
    first = designed("consensus", "--set", "agents.a1.trigger={}")["a1"]
    assert first["tau_miet"] == pytest.approx(first["tau_max"] - 0.01, abs=1e-12)


@pytest.mark.parametrize(
    "b", [0.0, 1.0, 6.0, 6.0 + 1e-9, 20.0], ids=["L=0", "tan", "line", "edge", "tanh"]
)
def test_closed_form_matches_integration(b):
    curve = riccati(5.0, 9.0, b, 4.0)
    times = np.linspace(0, curve.zero_time, 20)
    solved = solve_ivp(
        lambda _, p: -(9 * p**2 + 2 * b * p + 4),
        times[[0, -1]],
        [5.0],
        t_eval=times,
        rtol=1e-12,
        atol=1e-13,
    ).y[0]
    np.testing.assert_allclose([phi(curve, time) for time in times], solved, atol=1e-9)
    np.testing.assert_allclose(phi_at_each(curve, times), solved, atol=1e-9)
    assert time_to_fall(curve, solved[7]) == pytest.approx(times[7], abs=1e-9)


def test_phi_does_not_come_back_from_behind_its_pole():
    curve = riccati(5.0, 9.0, 0.0, 4.0)
    assert {phi(curve, time) for time in np.linspace(curve.zero_time, 5, 100)} == {0.0}


@pytest.mark.parametrize("lipschitz", [0.0, 2.0, 30.0])
def test_bounds_match_integration(lipschitz):
    gamma, mu, lam, count = 4.0, 0.4, 0.25, 3
    gains = np.array([gamma, gamma / lam])
    slopes = np.sqrt(count) * lipschitz * np.array([1, 1 / lam])

    def flow(_, p):
        return -(2 * slopes * p + gains * (p**2 / (mu * 0.5) + 1)) * (p > -1)

    events = [
        lambda _, p: gains[0] * p[0] - lam**2 * gains[1] * 2,
        lambda _, p: gains[0] * p[0] - gains[1] * p[1],
    ]
    crossings = solve_ivp(
        flow, (0, 0.2), [5.0, 2.0], events=events, rtol=1e-12, atol=1e-12
    ).t_events
    keys = {"kind": "dynamic", "gamma": gamma, "mu": mu, "lipschitz": lipschitz, "lambda": lam}
    design = design_trigger(DynamicTrigger.model_validate(keys), count, 1000)
    assert design.tau_max * 1e-9 == pytest.approx(crossings[0][0], abs=2e-9)
    assert design.tau_mad_bound * 1e-9 == pytest.approx(crossings[1][0], abs=2e-9)


@pytest.mark.parametrize(
    ("key", "too_much"), [("agents.a1.trigger.tau_miet", 0.115), ("network.delay.max", 0.0025)]
)
def test_the_value_that_a_refusal_names_fits_to_the_tick(key, too_much):
    refusal = cosim("design", "consensus", "--set", f"{key}={too_much}")
    assert refusal.exit_code == 2
    fitting = float(refusal.stderr.split("at most ")[1].split()[0].rstrip(","))
    assert cosim("design", "consensus", "--set", f"{key}={fitting}").exit_code == 0
    assert cosim("design", "consensus", "--set", f"{key}={fitting + 1e-9}").exit_code == 2


def test_tradeoff_plot_is_not_overwritten(tmp_path):
    path = tmp_path / "tradeoff.png"
    assert cosim("design", "consensus", "--plot", path).exit_code == 0
    assert path.read_bytes().startswith(b"\x89PNG")
    assert cosim("design", "consensus", "--plot", path).exit_code == 2
