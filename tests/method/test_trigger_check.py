"""The trigger check against faults in the engine's own source, which stay there while it runs."""

import inspect
import sys

import pytest

from petc_master.engine import triggers
from petc_master.etm import baselines, design, dynamic, riccati
from petc_master.results.analysis.window import windows
from petc_master.results.record import read_records
from petc_master.results.result import record_of
from petc_master.studies.validation.trigger import TriggerLaw
from tests.export.random_agents import random_scenario
from tests.support import DATA, LAW, pair, run

CONSENSUS = {"kind": "consensus", "decay": 2}
CONSERVATIVE = CONSENSUS | {"conservative": True}
DYNAMIC = {"kind": "dynamic", "gamma": 4, "mu": 0.5, "lipschitz": 1, "slack": 0.01}
DYNAMIC |= {"varsigma": "0.1 * own.y**2", "h_lower": LAW}
STEEP = DYNAMIC | {"lipschitz": 20}
DELTA = {"kind": "send_on_delta", "delta": 0.02}
FADING = {"kind": "send_on_delta", "delta": "0.05 * exp(-3 * t)"}
RELATIVE = {"kind": "relative", "ratio": 0.03, "floor": 0.001}
PERIODIC = {"kind": "periodic", "period": 0.02}
AT_REST = {"agents.b.parameters.x0": 1}
ON_A_GRID = {"defaults.clock": {"kind": "periodic", "period": 0.005}}
SLIGHTLY = "(1 + 1e-7) *"
FAULTS = [
    (CONSENSUS, {}, dynamic.dynamic_sample, "rule.tau_miet + sigma", "rule.tau_miet + sigma + 10"),
    (CONSENSUS, {}, dynamic.dynamic_sample, "nu = rule", f"nu = {SLIGHTLY} rule"),
    (CONSENSUS, {}, dynamic.dynamic_sample, "(-rule.decay", f"(-{SLIGHTLY} rule.decay"),
    (CONSENSUS, {}, dynamic.dynamic_sample, "eta + nu > 0", "eta + 3 * nu > 0"),
    (CONSENSUS, AT_REST, dynamic.dynamic_sample, "eta + nu > 0", "eta + nu >= 0"),
    (CONSENSUS, {}, dynamic.dynamic_sample, "- rule.level", f"- {SLIGHTLY} rule.level"),
    (CONSENSUS | {"decay": 0}, {}, dynamic.dynamic_sample, "+= psi", f"+= {SLIGHTLY} psi"),
    (CONSERVATIVE, {}, dynamic.dynamic_sample, "if rule.conservative", "if False"),
    (CONSENSUS, {}, dynamic.dynamic_rule, "h_gain=", f"h_gain={SLIGHTLY}"),
    (CONSENSUS, {}, design.consensus_constants, "+ spec.alpha", "+ 1.0001 * spec.alpha"),
    (CONSENSUS, {}, design.design_trigger, "tau_max - tau_masp", "tau_max - tau_masp - 1"),
    (CONSENSUS, {}, riccati.time_to_fall, "return math.atan(", f"return {SLIGHTLY} math.atan("),
    (CONSENSUS, {}, riccati.phi, "math.tan(", f"{SLIGHTLY} math.tan("),
    (STEEP, {}, riccati.phi, "math.tanh(", f"{SLIGHTLY} math.tanh("),
    (DYNAMIC, {}, riccati.phi_of_span, "start + b)", "start + 1.00001 * b)"),
    (DYNAMIC, {}, dynamic.inflow, "+ rule.slack", "+ 1.00001 * rule.slack"),
    (DYNAMIC, {}, dynamic.inflow, "return varsigma", f"return {SLIGHTLY} varsigma"),
    (DELTA, {}, baselines.static_rule, "=spec.delta", "=1.02 * spec.delta"),
    (FADING, {}, triggers.make_trigger, "(rule, threshold,", "(rule, threshold + '* 0.98',"),
    (RELATIVE, {}, baselines.static_sample, "* y_size", "* y_size * 1.02"),
    (RELATIVE | {"to": "input"}, {}, baselines.static_sample, "* u_size", "* u_size * 0.98"),
    (PERIODIC, ON_A_GRID, baselines.static_sample, "tau >=", "tau >"),
    ({"kind": "every_sample"}, AT_REST, baselines.static_rule, "Rule()", "Rule(threshold=0)"),
]


def finding(record):
    check = TriggerLaw(record.history)
    for window in windows(record.history):
        check.add(window)
    return check.finding()


def outcome(trigger, changes):
    for cached in (design.design_trigger, dynamic.dynamic_rule):
        cached.cache_clear()
    changes = {"defaults.trigger": trigger, "guarantee": False} | changes
    return finding(record_of(run(pair(), changes, engine="python"))).outcome


@pytest.fixture
def plant(monkeypatch):
    """Change a function's source, for all who have imported it."""

    def planted(function, right, wrong):
        function = inspect.unwrap(function)
        source, made = inspect.getsource(function), {}
        assert right in source
        exec(source.replace(right, wrong), vars(sys.modules[function.__module__]), made)
        monkeypatch.setattr(function, "__code__", inspect.unwrap(made[function.__name__]).__code__)

    yield planted
    design.design_trigger.cache_clear()
    dynamic.dynamic_rule.cache_clear()


@pytest.mark.parametrize(("trigger", "changes", "function", "right", "wrong"), FAULTS)
def test_a_fault_in_the_engine_fails(trigger, changes, function, right, wrong, plant):
    assert outcome(trigger, changes) == "pass"
    plant(function, right, wrong)
    assert outcome(trigger, changes) == "FAIL"


def test_random_triggers_clocks_and_payloads_pass(tmp_path):
    assert finding(record_of(run(random_scenario(0, tmp_path)))).outcome == "pass"


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_released_results_pass(name):
    assert finding(read_records(DATA / name / "results.h5")[0]).outcome == "pass"
