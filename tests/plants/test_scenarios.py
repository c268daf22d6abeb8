"""FMUs from other tools, in whole runs with default settings."""

import math

import numpy as np
import pytest

import petc_master
from petc_master.errors import PlantError
from tests import third_party

RANDOM_CLOCK = {"kind": "uniform", "min": 0.001, "max": 0.01}
EVERY_SAMPLE = {"clock": RANDOM_CLOCK, "trigger": {"kind": "every_sample"}}


def simulate(**scenario):
    return petc_master.simulate(petc_master.load(scenario))


def path(*name):
    return str(third_party.fmu(*name))


def test_openmodelicas_mass_damper_under_random_sampling():
    agent = {"model": path("Mass_Damper"), "outputs": ["y"], "control": {"f": "1"}}
    summary = simulate(stop_time=0.5, agents={"mass": agent | EVERY_SAMPLE}).summary
    assert summary["final"]["mass"]["y"] == pytest.approx(-0.46172, abs=1e-4)
    assert any("model exchange, because" in note for note in summary["notes"])


def test_two_coupled_halves_match_the_whole():
    plants = {
        "left": {"model": path("MassSpringSubSystem1"), "record": ["x1", "v1"]},
        "right": {"model": path("MassSpringSubSystem2"), "record": ["x2", "v2"]},
        "whole": {"model": path("MassSpringSystem"), "record": ["x1", "v1", "x2", "v2"]},
    }
    connections = [["left.x1", "right.x1"], ["right.x2", "left.x2"]]
    coupling = {"step": 0.002, "connections": connections}
    grid = simulate(stop_time=5, plants=plants, coupling=coupling).grid
    for half in ("left.x1", "left.v1", "right.x2", "right.v2"):
        whole = grid[f"whole.{half[-2:]}"]
        assert np.ptp(whole) > 1
        assert np.abs(grid[half] - whole).max() < 1e-4


def test_three_exporters_reach_consensus_on_events():
    law = "-sum(own.y - other.y)"
    integrator = {"n": 1, "m": 1, "r": 1, "A": [0], "B": [1], "C": [1], "D": [0]}
    agents = {
        "reference": {
            "model": path("StateSpace", 3),
            "parameters": integrator,
            "outputs": {"y": "y[1]"},
            "inputs": {"u": "u[1]"},
            "control": {"u": law},
        },
        # With next to no spring and a light mass, the force on a unit damper is its speed.
        "openmodelica": {
            "model": path("Mass_Damper"),
            "parameters": {"mass.m": 0.01, "damper.d": 1, "spring.c": 0},
            "outputs": ["y"],
            "control": {"f": law},
        },
        "ours": {
            "model": "Integrator",
            "parameters": {"x0": 3},
            "outputs": ["y"],
            "control": {"u": law},
        },
    }
    summary = simulate(
        stop_time=9,
        network={"edges": [["reference", "openmodelica"], ["openmodelica", "ours"]]},
        defaults={"clock": RANDOM_CLOCK, "trigger": {"kind": "consensus"}},
        agents=agents,
    ).summary
    final = [outputs["y"] for outputs in summary["final"].values()]
    assert np.ptp(final) < 0.005
    assert np.mean(final) == pytest.approx((0 + 0 + 3) / 3, abs=0.05)
    assert summary["transmissions"] < summary["samples"] / 10


def test_a_crash_keeps_the_results_so_far(quirky, tmp_path):
    agent = {"model": str(quirky("crash")), "outputs": ["y"], "isolate": True, "trial": False}
    scenario = petc_master.load({"stop_time": 1, "agents": {"tank": agent | EVERY_SAMPLE}})
    with pytest.raises(PlantError, match=r"plant 'tank' at t = 0\.24\d* s: it crashed"):
        petc_master.simulate(scenario, output=tmp_path / "out", plot=False)
    result = petc_master.read_result(tmp_path / "out")
    last = result.samples.iloc[-1]
    assert result.status == "failed"
    assert 0.24 <= last["time"] <= 0.25 and last["y"] == pytest.approx(math.exp(-last["time"]))
