import numpy as np
import pytest

from petc_master import load
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import largest_rise, run

CARS = ["car1", "car2", "car3", "car4"]


@pytest.mark.parametrize(
    ("name", "scope"),
    [
        ("pendulums", "regional"),
        ("platoon", "global"),
        ("reactors", "global"),
        ("reactors_shared", "global"),
    ],
)
def test_the_shipped_constants_are_what_synthesis_gives(name, scope):
    shipped, found = load(name), synthesise(name).timing.scenario
    certificate = shipped.spec.certificate
    assert certificate.proof.fingerprint == fingerprint(shipped, scope)
    assert found.spec.certificate.proof.scope == certificate.proof.scope
    assert found.spec.certificate.proof.start_values == certificate.proof.start_values
    assert found.spec.certificate.region or not certificate.region
    assert found.spec.certificate.supply == certificate.supply
    for agent, fresh in zip(shipped.spec.agents.values(), found.spec.agents.values(), strict=True):
        # Another machine's solver may round the last digit the other way.
        assert fresh.trigger.gamma == pytest.approx(agent.trigger.gamma, rel=1e-3)
        assert fresh.trigger.model_copy(update={"gamma": agent.trigger.gamma}) == agent.trigger
        assert fresh.clock == agent.clock


def test_the_pendulums_come_to_rest_and_u_never_rises():
    result = run("pendulums")
    assert result.samples["angle"].abs().max() >= 0.8
    for final in result.summary["final"].values():
        assert abs(final["angle"]) < 0.005
        assert abs(final["speed"]) < 0.005
    assert largest_rise(result) < 1e-12
    assert result.summary["guarantee"]["level"] == "proved"


@pytest.fixture(scope="module")
def platoon():
    return run("platoon")


def test_the_platoon_slows_down_with_its_leader_and_keeps_its_gaps(platoon):
    last = platoon.samples.groupby("agent").last()
    np.testing.assert_allclose(last["speed"], 25 - 3 * 4, atol=0.05)
    np.testing.assert_allclose(last.loc[CARS, "gap"], 2 + 0.6 * 13, atol=0.05)
    assert platoon.samples["gap"].min() > 9
    assert platoon.summary["guarantee"]["level"] == "proved"
    assert largest_rise(platoon) < 1e-12


def test_the_platoons_l2_gain_is_within_its_bound(platoon):
    grid = platoon.grid
    z = grid[[*(f"{car}.gap_error" for car in CARS), "car4.acceleration"]]
    energies = [
        np.trapezoid(each, grid["time"])
        for each in ((z**2).sum(axis=1), grid["leader.demand"] ** 2)
    ]
    supply = platoon.scenario.spec.certificate.supply
    theta_squared, rho = (abs(float(term.split(" * ")[0])) for term in supply[:2])
    bound = np.sqrt(theta_squared / rho)
    assert bound == pytest.approx(1.16)
    assert 0.7 * bound < np.sqrt(energies[0] / energies[1]) < bound
