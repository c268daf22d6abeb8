"""What must hold on any graph and any schedule."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from petc_master.results.result import record_of
from petc_master.studies.validation.suite import validate
from tests.support import of, pair, random_consensus, run


@pytest.mark.parametrize("seed", range(12))
def test_storage_never_rises_and_every_check_passes(seed):
    estimates = "zero" if seed % 3 == 0 else "exact"
    result = run(random_consensus(seed), {"initial_estimates": estimates})
    findings = validate([record_of(result)])
    assert result.summary["guarantee"]["level"] == "proved"
    assert findings["U never rises"].outcome == "pass"
    assert not {name: each for name, each in findings.items() if each.outcome == "FAIL"}


@pytest.mark.parametrize("seed", range(5))
def test_order_of_agents_and_edges_does_not_matter(seed):
    forward, backward = random_consensus(seed), random_consensus(seed)
    backward["agents"] = dict(reversed(forward["agents"].items()))
    backward["network"]["edges"] = [edge[::-1] for edge in reversed(forward["network"]["edges"])]
    if seed % 2:
        forward["network"]["delay"] = backward["network"]["delay"] = {
            "kind": "constant",
            "value": 0,
        }
    first, second = (
        run(each).samples.sort_values(["time", "agent"], ignore_index=True)
        for each in (forward, backward)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("seed", range(5))
def test_average_is_conserved_with_one_clock_and_no_delay(seed):
    overrides = {"agents.*.clock": {"kind": "periodic", "period": 0.002}, "network.delay": None}
    means = run(random_consensus(seed), overrides).samples.groupby("time").y.mean()
    assert np.ptp(means) < 1e-12


def test_adding_an_agent_leaves_the_others_draws_alone():
    delays = {
        "network.delay": {"kind": "uniform", "max": 0.002},
        "defaults.trigger": {"kind": "every_sample"},
    }
    larger = pair()
    larger["agents"] = {"new": {}} | larger["agents"]
    larger["network"]["edges"].insert(0, ["new", "b"])
    before, after = run(pair(), delays), run(larger, delays)
    assert list(of(before, "a").time) == list(of(after, "a").time)
    link = "sender == 'b' and receiver == 'a'"
    assert list(before.packets.query(link).arrived) == list(after.packets.query(link).arrived)


def test_a_longer_run_begins_with_the_shorter_one():
    short, long = (run("consensus", {"stop_time": time}).samples for time in (1.0, 50.0))
    pd.testing.assert_frame_equal(short, long[: len(short)], check_exact=True)
    gaps = long.groupby("agent").time.diff().dropna()
    assert 0.001 - 1e-12 <= gaps.min() < 0.00101 and 0.00999 < gaps.max() <= 0.01 + 1e-12


@pytest.mark.parametrize("conservative", [False, True])
def test_full_trigger_against_a_direct_reading_of_the_method(conservative):
    """One integrator with a self link, L > 0, ς and H̲; φ and η are integrated numerically."""
    gamma, mu, slope, lam, eps, decay, miet, period, delay = 3, 0.5, 2, 0.2, 0.5, 0.7, 4, 0.01, 0.0
    trigger = {"kind": "dynamic", "gamma": gamma, "mu": mu, "lipschitz": slope, "decay": decay}
    trigger |= {
        "varsigma": "0.3 * own.y**2",
        "h_lower": "2 * abs(own.y)",
        "tau_miet": miet * period,
    }
    agent = {
        "model": "Integrator",
        "parameters": {"x0": 2},
        "outputs": ["y"],
        "control": {"u": "-2 * own.y"},
        "clock": {"kind": "periodic", "period": period},
        "trigger": trigger | {"conservative": conservative},
    }
    network = {"arcs": [["a", "a"]], "delay": {"kind": "constant", "value": delay + 0.001}}
    samples = run({"stop_time": 2.0, "network": network, "agents": {"a": agent}}).samples

    floor = lam**2 * (gamma / lam) * 2
    curve = solve_ivp(
        lambda _, p: -(2 * slope * p + gamma * (p**2 / (mu * eps) + 1)),
        (0, 0.12),
        [5.0],
        events=lambda _, p: gamma * p[0] - floor,
        dense_output=True,
        rtol=1e-12,
        atol=1e-12,
    )
    early = curve.sol(miet * period)[0]
    late = curve.sol(curve.t_events[0][0] if conservative else (miet + 1) * period)[0]
    x = held = sent = 2.0
    eta, since, rows = 0.0, 0, [(1, 0.0, x)]
    for _ in range(200):
        x, since = x - 2 * held * period, since + 1
        psi = 0.3 * held**2 + (1 - eps) * mu * (2 * held) ** 2
        eta = solve_ivp(
            lambda _, e, p=psi: p - decay * e, (0, period), [eta], rtol=1e-12, atol=1e-14
        ).y[0, -1]
        held, error = sent, (sent - x) ** 2
        nu = gamma * (late - early) * error if since > miet else 0
        if sends := since >= miet and eta + nu <= 0:
            eta, sent, since = eta + (gamma * late - floor) * error, x, 0
        else:
            eta += nu
        rows.append((sends, eta, x))
    assert samples.sent.sum() > 5
    np.testing.assert_allclose(samples[["sent", "eta", "y"]], np.array(rows), atol=1e-6)
