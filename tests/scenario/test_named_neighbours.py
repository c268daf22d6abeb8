"""A law that reads one agent by its name, and a threshold that depends on time."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from petc_master import RunError, simulate
from petc_master.results.result import record_of
from petc_master.studies.synthesis.design import synthesise
from petc_master.studies.validation.suite import validate
from tests.support import ENGINES, of, pair, run


def path(law):
    """The middle agent hears the two ends."""
    document = pair()
    document["network"] = {
        "edges": [["a", "b"], ["b", "c"]],
        "delay": {"kind": "uniform", "max": 0.002},
    }
    document["agents"] |= {"c": {"parameters": {"x0": 4}}}
    document["agents"]["b"]["control"] = {"u": law}
    return document


def failures(result):
    findings = validate([record_of(result)])
    assert findings["inputs follow the control laws"].outcome == "pass"
    return [name for name, each in findings.items() if each.outcome == "FAIL"]


@pytest.mark.parametrize("engine", ENGINES)
def test_names_give_what_weights_give(engine):
    named = run(path("(a.y - b.y) + 3 * (c.y - own.y)"), engine=engine)
    weights = {"network.links": [{"sender": "c", "receiver": "b", "weight": 3}]}
    weighted = run(path("sum(weight * (other.y - own.y))"), weights, engine=engine)
    assert_frame_equal(named.samples, weighted.samples)
    assert not failures(named)
    assert named.summary["guarantee"]["level"] == "timing only"


def test_the_consensus_law_is_known_by_names_too():
    assert run(path("a.y + c.y - 2 * own.y")).summary["guarantee"]["level"] == "proved"
    assert run(path("2 * a.y - 2 * own.y")).summary["guarantee"]["level"] == "timing only"


def test_it_is_proved():
    document = path("(a.y - own.y) + 3 * (c.y - own.y)") | {
        "performance": {"z": ["a.y - b.y", "b.y - c.y"]}
    }
    scenario = synthesise(document).timing.scenario
    assert "3 * c.y" in scenario.spec.agents["b"].trigger.h_lower
    result = simulate(scenario)
    assert result.summary["guarantee"]["level"] == "proved"
    assert not failures(result)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("trigger", "ratio"),
    [
        ({"kind": "send_on_delta", "delta": "c * exp(-3 * (t - 2))"}, 0),
        ({"kind": "relative", "floor": "c * exp(-3 * (t - 2))", "ratio": 0.05}, 0.05),
    ],
)
def test_a_threshold_follows_the_time(engine, trigger, ratio):
    changes = {"defaults.trigger": trigger, "constants.c": 0.2, "start_time": 2, "stop_time": 3}
    samples = of(run(pair(), changes, engine=engine), "a")
    last_sent = samples.y.where(samples.sent == 1).ffill().shift()
    allowed = 0.2 * np.exp(-3 * (samples.time - 2)) + ratio * samples.y.abs()
    assert (samples.sent == ((samples.y - last_sent).abs() > allowed))[1:].all()
    assert samples.sent.sum() > 10


@pytest.mark.parametrize("engine", ENGINES)
def test_a_threshold_below_zero_ends_the_run(engine):
    trigger = {"kind": "send_on_delta", "delta": "0.5 - t"}
    with pytest.raises(RunError, match=r"t = 0\.50\d* s: its trigger's threshold is negative"):
        run(pair(), {"defaults.trigger": trigger}, engine=engine)
