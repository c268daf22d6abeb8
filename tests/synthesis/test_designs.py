from dataclasses import replace

import numpy as np
import pytest

from petc_master.errors import InputError
from petc_master.studies.synthesis import dense
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import (
    CLOCK,
    designed,
    gammas,
    largest_rise,
    one_loop,
    random_network,
    read,
    run,
    written,
)

SERVO = {"A": [[0, 1], [0, -2]], "E": [0, 1]}


@pytest.fixture(scope="module")
def consensus():
    return synthesise("consensus")


def servo_peak(column, rho, kappa):
    """The largest gain to (√ρ·y, y', √κ·u) of y'' = -2y' + u + v under u = -(y + e)."""
    s = 1j * np.geomspace(1e-4, 1e3, 20_000)
    y = (-1 if column == "e" else 1) / (s**2 + 2 * s + 1)
    u = -(y + (column == "e"))
    return np.sqrt((rho + abs(s) ** 2) * abs(y) ** 2 + kappa * abs(u) ** 2).max()


def test_the_papers_graph_gives_every_agent_more_time_than_the_papers_worst(consensus):
    assert consensus.scope == "global"
    for design in consensus.timing.designs.values():
        assert (design.spec.lambda_, design.spec.epsilon) == (0.2, 0.5)
        assert design.tau_max >= 0.11e9
        assert design.gammas[0] ** 2 / design.mu == pytest.approx(28.2, rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_u_never_rises_on_the_papers_graph(consensus, tmp_path, seed):
    # The longest τ_MIET and the longest delays that the design allows.
    result = run(
        written(consensus, tmp_path), seed=seed, stop_time=6, **{"agents.*.trigger.tau_miet": None}
    )
    assert result.summary["guarantee"]["level"] == "proved"
    assert largest_rise(result) < 1e-12
    assert np.ptp([each["y"] for each in result.summary["final"].values()]) < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_u_obeys_its_inequality_on_random_stable_plants(tmp_path, seed):
    synthesis, path = designed(tmp_path, random_network(seed, disturbed=seed % 2))
    result = run(path)
    assert result.summary["guarantee"]["level"] == "proved"
    assert result.summary["transmissions"] > 3
    assert largest_rise(result) < 1e-12
    assert (synthesis.l2_gain is not None) == bool(seed % 2)


@pytest.mark.parametrize("kappa", [0, 0.3])
def test_gamma_of_one_loop_is_its_peak_gain(tmp_path, kappa):
    document = one_loop(parameters=SERVO) | {"synthesis": {"rho": 0.4, "kappa": kappa}}
    gamma = gammas(designed(tmp_path, document)[0])["a"]
    # Never below it. The margin that the solver keeps puts it a little above.
    assert 1 <= gamma / servo_peak("e", 0.4, kappa) < 1.01


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_states_unit_does_not_change_the_design(tmp_path, unit):
    document = one_loop(parameters={"A": [[0, unit], [0, -2]], "B": [0, 1 / unit]})
    solved = designed(tmp_path, document)[0].proof.solved
    assert 1 <= solved.gammas["a"] / servo_peak("e", 0.05, solved.kappa) < 1.003


def test_a_wanted_gain_is_met_at_a_price_or_refused_with_the_least(tmp_path):
    def design(gain):
        document = one_loop(parameters=SERVO, signals={"v": "sin(t)"})
        return designed(tmp_path, document | {"synthesis": {"rho": 1, "kappa": 0, "l2_gain": gain}})

    assert servo_peak("v", 1, 0) == pytest.approx(1)
    (tight, path), (loose, _) = design(1.2), design(10)
    assert tight.l2_gain == 1.2
    assert tight.timing.designs["a"].tau_max < 0.8 * loose.timing.designs["a"].tau_max
    assert "1.44 * a.v**2" in tight.timing.scenario.spec.certificate.supply
    assert largest_rise(run(written(tight, path.parent))) < 1e-12
    with pytest.raises(InputError, match="l2_gain: no gain below 1 can be proved"):
        design(0.9)


def test_a_smaller_gamma_fails_the_check(consensus):
    inequality, solution = consensus.proof.solved.inequality, consensus.proof.solved.solution
    assert inequality.holds(solution)
    for agent in range(8):
        wrong = solution.multipliers.copy()
        wrong[[agent, 8 + agent]] *= 0.95
        assert not inequality.holds(replace(solution, multipliers=wrong))


def test_a_wrong_answer_from_the_solver_is_not_passed_on(monkeypatch):
    solve = dense.solve

    def too_good(*arguments, **options):
        found = solve(*arguments, **options)
        return replace(found, multipliers=0.9 * found.multipliers)

    monkeypatch.setattr(dense, "solve", too_good)
    with pytest.raises(InputError, match="no solution that passes the check"):
        synthesise("consensus")


def test_a_wrong_gamma_makes_u_rise_and_loses_the_proof(consensus, tmp_path):
    wrong = {"agents.*.trigger.gamma": 0.5, "agents.*.trigger.tau_miet": None}
    result = run(written(consensus, tmp_path), stop_time=3, **wrong)
    assert not result.summary["certificate"]["held"]
    assert result.summary["guarantee"]["level"] != "proved"


def test_an_equilibrium_away_from_the_origin_is_found(tmp_path):
    agent = {"law": "ref.goal - own.y", "references": {"goal": "3"}}
    document = one_loop(parameters=SERVO | {"load": 2}, **agent) | {"stop_time": 15.0}
    synthesis, path = designed(tmp_path, document)
    result = run(path)
    assert synthesis.scope == "global"
    assert result.summary["final"]["a"]["y"] == pytest.approx(5, abs=0.01)
    assert largest_rise(result) < 1e-12
    assert result.storage()["U"].iloc[-1] < 0.1 * result.storage()["U"].iloc[0]


def test_double_integrators_agree_on_a_mode_that_z_leaves_out(tmp_path):
    law = "-sum(weight * (own.y - other.y + 2 * (own.speed - other.speed)))"
    agent = {"model": "Linear.mo", "outputs": {"y": "y", "speed": "x[2]"}, "clock": CLOCK}
    document = {
        "stop_time": 3.0,
        "network": {"edges": [["a", "b", 0.5], ["b", "c", 1.5]]},
        "defaults": agent | {"parameters": {"A": [[0, 1], [0, -1]]}, "control": {"u": law}},
        "agents": {name: {"parameters": {"x0": [i * i, 1 - i]}} for i, name in enumerate("abc")},
    }
    synthesis, path = designed(tmp_path, document)
    assert synthesis.proof.solved.inequality.order == 5
    assert "2 * b.y - 0.5 * a.y - 1.5 * c.y" in read(path)["performance"]["z"]
    assert "weight" in synthesis.timing.designs["b"].spec.varsigma
    assert largest_rise(run(path)) < 1e-12


def test_agents_on_one_shared_plant_get_the_design_of_coupled_ones():
    coupled, shared = (synthesise(name) for name in ("reactors", "reactors_shared"))
    assert shared.scope == coupled.scope == "global"
    assert gammas(shared) == pytest.approx(gammas(coupled), 2e-3)


def test_a_connection_through_a_plant_without_states_converts_its_unit(tmp_path):
    (tmp_path / "Echo.mo").write_text(
        """model Echo
          parameter Real gain = 1;
          input Real u(unit = "mm", start = 0);
          output Real y;
        equation
          y = gain * u;
        end Echo;"""
    )
    document = {
        "stop_time": 1.0,
        "plants": {"echo": {"model": "Echo.mo", "parameters": {"gain": 0.002}}},
        "coupling": {"step": 0.001, "connections": [["car.gap", "echo.u"], ["echo.y", "a.w"]]},
        "agents": {
            "a": one_loop(parameters=SERVO | {"G": [0, 1]})["agents"]["a"],
            "car": {"model": "Vehicle", "outputs": ["command"], "clock": CLOCK},
        },
    }
    # The car keeps 17 m, which is 17,000 mm and so pushes y to 34.
    path = designed(tmp_path, document)[1]
    result = run(path, **{"agents.a.parameters.x0": [34, 0]})
    assert result.storage()["U"].max() < 1e-15
    assert largest_rise(run(path)) < 1e-12
