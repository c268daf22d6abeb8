"""The replay cases, whose answers come from a separate model of the paper's hybrid system."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.support import DATA, ENGINES, run


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("case", "columns", "tolerance"),
    [("consensus", ["y", "u", "eta"], 1e-9), ("reactors", ["y"], 1e-5)],
)
def test_replay_case(case, columns, tolerance, engine):
    result = run(DATA / case / "scenario.toml", engine=engine)
    expected = pd.read_csv(DATA / case / "expected_transmissions.csv")
    summary = json.loads((DATA / case / "expected_summary.json").read_text())
    sent = result.samples.query("sent == 1")
    assert result.summary["engine"] == engine
    assert list(sent.agent) == list(expected.agent)
    np.testing.assert_allclose(sent.time, expected.time, rtol=0, atol=1e-12)
    np.testing.assert_allclose(sent[columns], expected[columns], rtol=0, atol=tolerance)
    assert result.summary["samples"] == summary["samples"]
    assert result.summary["transmissions"] == summary["transmissions"]
    for agent, outputs in summary["final"].items():
        assert result.summary["final"][agent] == pytest.approx(outputs, rel=0, abs=tolerance)


def test_storage_never_rises_in_the_reactors_case():
    chain = [f"a{i}.y" for i in range(1, 5)]
    terms = [f"2 * {x}**2 + {x}**4 / 2" for x in chain]
    certificate = {"V": terms + [f"0.5 * ({a} - {b})**2" for a, b in pairwise(chain)]}
    result = run(DATA / "reactors" / "scenario.toml", {"certificate": certificate})
    assert result.summary["transmissions"] == 29
    assert np.diff(result.storage().U).max() <= 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_shipped_case_is_in_the_ranges_of_the_separate_model(seed):
    summary = run("consensus", {"seed": seed}).summary
    assert 28_900 <= summary["samples"] <= 29_300
    assert 315 <= summary["transmissions"] <= 596
    assert summary["metrics"]["shortest_inter_event_time"] >= 0.1
    assert summary["metrics"]["outputs"]["final"]["y"]["spread"] <= 2e-4
    assert abs(np.mean([outputs["y"] for outputs in summary["final"].values()])) <= 0.01
    assert summary["guarantee"]["level"] == "proved"


def test_shipped_reactors_agree_as_four_fmus_and_as_one():
    coupled, shared = (
        run(name, {"stop_time": 1.5, "coupling.step": 2e-4})
        for name in ("reactors", "reactors_shared")
    )
    for result in (coupled, shared):
        assert result.summary["certificate"]["held"]
        assert result.summary["metrics"]["outputs"]["final"]["y"]["largest"] < 0.05
    assert list(coupled.samples.sent) == list(shared.samples.sent)
    np.testing.assert_allclose(coupled.samples.y, shared.samples.y, atol=1e-4)


def test_certificate_shows_constants_that_do_not_fit_the_plant():
    result = run("reactors", {"stop_time": 1.0, "defaults.control.u": "own.y"})
    assert not result.summary["certificate"]["held"]
    assert result.summary["guarantee"]["level"] == "none"
    assert result.plot().axes[-1].get_ylabel() == "U"


def test_the_first_rise_does_not_depend_on_what_comes_later():
    unstable = {"defaults.control.u": "9 * own.y", "defaults.model": "Integrator"}
    unstable |= {"coupling.connections": [], "agents.*.parameters": {"x0": 1}}
    short, long = (run("reactors", unstable | {"stop_time": t}).summary for t in (0.5, 4.0))
    assert not short["certificate"]["held"]
    assert short["certificate"] == long["certificate"]


def test_a_negative_v_is_no_certificate():
    overrides = {
        "stop_time": 0.2,
        "defaults.control.u": "9 * own.y",
        "certificate.V": "-99 * a3.y**2",
    }
    assert run("reactors", overrides).summary["certificate"]["problem"] == "V is negative"


def test_certificate_counts_what_a_disturbance_supplies():
    def held(supply):
        document = {
            "stop_time": 2.0,
            "coupling": {"step": 0.001},
            "plants": {"p": {"model": "Integrator", "signals": {"u": "cos(t)"}}},
            "certificate": {"V": "p.y**2", "supply": supply},
        }
        return run(document).summary["certificate"]["held"]

    assert held("2 * p.y * p.u")
    assert not held("1.9 * p.y * p.u")
