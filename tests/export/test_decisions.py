"""The exported C against the engine, by the self-test that comes with it."""

import random
import re
import subprocess

import pytest

from petc_master.etm.dynamic import dynamic_sample
from petc_master.results.result import record_of
from petc_master.studies.validation.suite import validate
from tests.export.random_agents import random_scenario
from tests.export.support import EXACT, build, export, self_tests
from tests.support import DATA, of, pair, run


@pytest.mark.parametrize(
    ("case", "names"),
    [("consensus", ["a1", "a2"]), ("platoon", ["leader", "car4"]), ("pendulums", ["p1", "p2"])],
)
def test_a_shipped_case_makes_every_decision(case, names, tmp_path):
    printed = self_tests(tmp_path, export(case, tmp_path, names))
    assert [name for name in names if EXACT not in printed[name]] == []


@pytest.mark.parametrize("seed", range(2))
def test_random_laws_and_tunings_make_every_decision(seed, tmp_path):
    printed = self_tests(tmp_path, export(random_scenario(seed, tmp_path), tmp_path), options=[])
    assert {name: text for name, text in printed.items() if EXACT not in text} == {}


def test_float_passes_sample_by_sample_and_parts_from_the_run_on_its_own(tmp_path):
    prefixes = export("consensus_can", tmp_path, ["a2"], floats=["a2"], overrides={"stop_time": 12})
    printed = self_tests(tmp_path, prefixes)["a2"]
    assert printed.startswith("passed")
    assert "first decides otherwise" in printed


def test_float_passes_where_a_law_cancels(tmp_path):
    """By symmetry b stays where it is, so its u and η are nothing but rounding."""
    document = pair() | {"network": {"edges": [["a", "b"], ["b", "c"]]}}
    document["defaults"]["clock"] = {"kind": "periodic", "period": 0.005}
    starts = {"a": 0.1, "b": 1.2, "c": 2.3}
    document["agents"] = {name: {"parameters": {"x0": x0}} for name, x0 in starts.items()}
    printed = self_tests(tmp_path, export(document, tmp_path, ["b"], floats=["b"]), options=[])["b"]
    assert 0 < float(re.match(r"passed: 201 samples, u within (\S+),", printed)[1]) < 1e-6


def test_the_self_test_finds_what_is_wrong(tmp_path):
    source = DATA / "consensus" / "scenario.toml"
    export(source, tmp_path, ["a1"])
    laws = (tmp_path / "a1_laws.h").read_text()
    times = of(run(source), "a1").time
    for right, wrong, finding in [
        ("", "", f"passed: {len(times)} samples"),
        (".slack = 0.0", ".slack = 1e-5", "FAILED: eta differs at sample 2,"),
        ("return -(0.0 +", "return -(1e-7 +", "FAILED: u differs at sample 1,"),
        (".tau_miet = INT64_C(7", ".tau_miet = INT64_C(97", "FAILED"),
    ]:
        assert right in laws
        (tmp_path / "a1_laws.h").write_text(laws.replace(right, wrong))
        done = subprocess.run([build(tmp_path, *tmp_path.glob("*.c"))], capture_output=True)
        assert done.stdout.decode().startswith(finding)
        assert done.returncode == bool(wrong)


def test_sending_unasked_from_tau_miet_on_does_not_raise_u(monkeypatch):
    """Heartbeats and answers rest on this. With no η left to spend, the trigger sends."""
    draw = random.Random(0)

    def hasty(rule, eta, psi, sigma, tau, error):
        if tau < rule.tau_miet or draw.random() < 0.9:
            return dynamic_sample(rule, eta, psi, sigma, tau, error)
        flowed, _ = dynamic_sample(rule, eta, psi, sigma, 0, error)
        jump, sends = dynamic_sample(rule, 0, 0, sigma, tau, error)
        return flowed + jump, sends

    monkeypatch.setattr("petc_master.engine.triggers.dynamic_sample", hasty)
    found = validate([record_of(run("consensus_can", {"stop_time": 2.0}, engine="python"))])
    failed = [name for name, each in found.items() if each.outcome == "FAIL"]
    assert failed == ["η and decisions follow the trigger"]
    assert found["U never rises"].outcome == found["frame delay ≤ worst delay"].outcome == "pass"
