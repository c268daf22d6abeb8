"""The designs in data/false_proofs are as an earlier release wrote them, with its faults."""

from pathlib import Path

import pytest

from petc_master import InputError, load
from petc_master.checker import checking, findings
from petc_master.checker.checking import check
from petc_master.results.guarantee.level import level_of
from petc_master.studies.synthesis import fitting
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop, run, write

FALSE = Path(__file__).parents[1] / "data" / "false_proofs"
FAULTS = {
    "quantised-output": "the output m.y jumps from",
    "tan-pole": "V' and the costs come to",
    "tank-region": "the loop has no value",
    "hidden-growing-mode": "grows: the loop has a pole at 1",
    "start-time": "V' and the costs come to",
}


@pytest.mark.parametrize("case", FAULTS)
def test_a_false_proof_is_refuted_and_lapses(case):
    scenario = load(FALSE / case / "design.toml")
    assert FAULTS[case] in findings.findings_on(scenario).fault
    stop = scenario.spec.start_time + 0.1
    guarantee = run(FALSE / case / "design.toml", stop_time=stop).summary["guarantee"]
    assert guarantee["level"] != "proved" and level_of(scenario)[0] == "timing only"


def test_a_region_that_cannot_hold_its_slack_has_no_long_run_bound():
    found = check(load(path := FALSE / "slack-long-run" / "design.toml"))
    assert not found.fault and "the slack lets U rise" in found.long_run_fault
    guarantee = run(path).summary["guarantee"]
    assert guarantee["level"] == "proved" and "at most 0.4" not in guarantee["basis"]


def test_a_proof_is_checked_once_for_each_start_time(monkeypatch):
    path, calls = FALSE / "start-time" / "design.toml", []
    monkeypatch.setattr(checking, "check", lambda *a, **k: calls.append(a) or check(*a, **k))
    for start_time in [150, 1e-6] * 2:
        monkeypatch.setattr(findings, "_known", {})  # as in a new process
        found = findings.findings_on(load(path, {"start_time": start_time}))
        assert bool(found.fault) == (start_time == 150)
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("source", "keys", "fault"),
    [
        ("platoon", {"agents.car2.trigger.gamma": 3.7}, "V' and the costs"),
        ("platoon", {"agents.car1.trigger.h_lower": "9 * sum(other.command)"}, "V' and the costs"),
        ("reactors", {"defaults.trigger.gamma": 3.25}, "V' and the costs"),
        ("reactors", {"defaults.trigger.mu": 1.03}, "V' and the costs"),
        ("pendulums", {"agents.p2.trigger.gamma": 4.0}, "V' and the costs"),
        ("pendulums", {"certificate.region.level": 330}, "below the level 330"),
    ],
)
def test_a_constant_that_is_a_little_off_is_refuted(source, keys, fault):
    assert fault in check(load(source, keys)).fault


def test_synthesis_refuses_what_a_faulty_prover_finds(tmp_path, monkeypatch):
    def too_bold(proof):
        found = constants(proof)
        return {name: each | {"gamma": 0.98 * each["gamma"]} for name, each in found.items()}

    constants = fitting.constants
    monkeypatch.setattr(fitting, "constants", too_bold)
    with pytest.raises(InputError, match=r"is false, and the prover erred: at a\.x = "):
        synthesise(write(tmp_path, one_loop("Integrator")))


def test_a_value_that_only_overflows_far_out_is_no_fault(tmp_path):
    declarations = "input Real u; output Real y(start = 1, fixed = true);"
    model = modelica(tmp_path, "Steep", declarations, "der(y) = u - sinh(y);")
    assert synthesise(write(tmp_path, one_loop(model))).scope == "global"
