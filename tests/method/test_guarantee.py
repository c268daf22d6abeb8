"""Say no more than is known."""

import pytest

from petc_master.locations import shipped_models
from tests.support import broken, modelica, pair, run

SHORT = {"stop_time": 0.5}


def guarantee(overrides):
    return run(pair(), SHORT | overrides).summary["guarantee"]


@pytest.mark.parametrize(
    "law",
    ["sum(other.y - own.y)", "sum(weight * other.y) - own.y", "-2 * sum(own.y - other.y) / 2"],
)
def test_the_consensus_law_is_proved_however_it_is_spelt(law):
    assert guarantee({"defaults.control.u": law})["level"] == "proved"


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"defaults.control.u": "-10 * sum(own.y - other.y)"}, "control law"),
        ({"defaults.control.u": "1 - sum(own.y - other.y)"}, "control law"),
        ({"defaults.control.u": "-clip(sum(own.y - other.y), -9, 9)"}, "control law"),
        ({"defaults.control.u": lambda agent: 0.0}, "control law"),
        ({"network.edges": [["a", "b", 2]]}, "weight"),
        ({"network.edges": [], "network.arcs": [["a", "b"]]}, "one way"),
        ({"network.arcs": [["a", "a"]]}, "self link"),
        ({"agents.a.model": "Reactor"}, "not the shipped Integrator"),
        ({"agents.a.min_step": 0.002}, "can be stale"),
        ({"agents.a.trigger.a": 0.2}, "the same a"),
        ({"defaults.trigger": {"kind": "dynamic", "gamma": 3, "mu": 1}}, "has not checked"),
    ],
)
def test_timing_only(overrides, cause):
    found = guarantee(overrides)
    assert found["level"] == "timing only"
    assert cause in found["basis"]


def test_each_agent_may_have_its_own_alpha():
    result = run(pair(), {"agents.a.trigger.alpha": 1e-6, "agents.b.trigger.alpha": 3})
    assert result.summary["guarantee"]["level"] == "proved"
    assert result.storage()["U"].diff().max() < 1e-12


def test_a_model_is_known_by_its_text_and_not_by_its_name(tmp_path):
    copy = tmp_path / "Integrator.mo"
    copy.write_bytes(shipped_models()["Integrator"].read_bytes().replace(b"\n", b"\r\n"))
    assert guarantee({"defaults.model": str(copy)})["level"] == "proved"
    declarations = "parameter Real x0 = 0; input Real u; output Real y(start = x0, fixed = true);"
    impostor = modelica(tmp_path, "Integrator", declarations, "der(y) = 10 * u;")
    assert guarantee({"defaults.model": impostor})["level"] == "timing only"


@pytest.mark.parametrize(
    ("overrides", "assumption", "where"),
    [
        ({"agents.b.control.u": "-sum(local.y - other.y)"}, "control from held values", "b"),
        ({"agents.b.control.u": lambda agent: -agent.local["y"]}, "control from held values", "b"),
        (
            {"agents.b.inner_step": 0.2, "network": {}, "guarantee": False},
            "total delay ≤ τ_MAD",
            "b",
        ),
        ({"agents.b.noise.y": 0.01}, "exact measurements", "b"),
        ({"agents.b.clock.drift": -0.1}, "sampling gap ≤ τ_MASP", "b"),
        ({"agents.b.trigger": {"kind": "every_sample"}}, "the paper's trigger", "b"),
        ({"network.loss": {"kind": "independent", "probability": 1}}, "no packet is lost", None),
        (
            {"network.delay": {"kind": "constant", "value": 0.1}, "guarantee": False},
            "total delay ≤ τ_MAD",
            None,
        ),
    ],
)
def test_none_names_the_assumption(overrides, assumption, where):
    result = run(pair(), SHORT | overrides)
    assert result.summary["guarantee"]["level"] == "none"
    assert where in (None, broken(result)[assumption]["where"])


def test_a_breach_is_placed_where_and_when_it_first_happened():
    links = [{"sender": "b", "receiver": "a", "outages": [[0.2, 5]]}]
    result = run(pair(), {"stop_time": 3.0, "network.links": links})
    first = result.packets[result.packets.arrived.isna()].iloc[0]
    breach = broken(result)["no packet is lost"]
    assert (breach["where"], breach["time"]) == ("b → a", first.sent)


def test_an_outage_that_hits_no_packet_breaks_nothing():
    assert guarantee({"network.outages": [[0.001, 0.002]]})["level"] == "proved"
