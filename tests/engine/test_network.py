import numpy as np
import pytest

from petc_master import InputError, RunError, load
from tests.support import ENGINES, broken, observer, of, pair, run


def ramp(engine="python", stop_time=1.0, period=0.001, **network):
    """`a` sends the time at every sample, and `b` shows what it holds as its input."""
    agents = {
        "a": observer("Integrator", period=period, control={"u": "1"}),
        "b": observer("Integrator", period=period, control={"u": "sum(weight * other.y)"}),
    }
    network = {"arcs": [["a", "b"]]} | network
    return run({"stop_time": stop_time, "network": network, "agents": agents}, engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (1e-9, 1), (0.003, 3), (0.003000001, 4)])
def test_a_packet_acts_at_the_next_sample_and_ties_count(delay, lag, engine):
    receiver = of(ramp(engine, 0.02, delay={"kind": "constant", "value": delay}), "b")
    np.testing.assert_allclose(receiver.u, np.maximum(receiver.time - lag * 0.001, 0), atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_older_packet_never_replaces_a_newer_one(engine):
    result = ramp(engine, delay={"kind": "uniform", "max": 0.05})
    receiver, packets = of(result, "b"), result.packets
    newest = [packets.sent[packets.arrived <= time].max() for time in receiver.time]
    np.testing.assert_allclose(receiver.u, np.nan_to_num(newest), atol=1e-12)
    assert 0.5 < packets.processed.isna().mean() < 0.95
    is_overtaken = packets.arrived > packets.arrived[::-1].cummin()[::-1]
    is_replaced = packets.processed.isna() & ~is_overtaken
    assert broken(result)["packets are used in order"]["time"] == packets.sent[is_overtaken].min()
    assert broken(result)["every packet is used"]["time"] == packets.sent[is_replaced].min()


@pytest.mark.parametrize("engine", ENGINES)
def test_packets_that_arrive_in_order_between_two_samples_are_replaced_not_reordered(engine):
    agents = {"fast": observer("Integrator"), "slow": observer("Integrator", period=0.02)}
    document = {"stop_time": 0.1, "network": {"arcs": [["fast", "slow"]]}, "agents": agents}
    found = broken(run(document, engine=engine))
    assert "packets are used in order" not in found
    assert found["every packet is used"]["time"] == 0.01


def test_independent_loss():
    lost = ramp(
        stop_time=20, loss={"kind": "independent", "probability": 0.2}
    ).packets.arrived.isna()
    assert lost.mean() == pytest.approx(0.2, abs=0.01)
    assert lost[lost.shift(fill_value=False)].mean() == pytest.approx(0.2, abs=0.03)


def test_burst_loss_has_the_chains_rate_and_burst_length():
    result = ramp(stop_time=30, loss={"kind": "burst", "to_bad": 0.02, "to_good": 0.2})
    lost = result.packets.arrived.isna()
    assert lost.mean() == pytest.approx(0.02 / 0.22, abs=0.015)
    assert lost[lost.shift(fill_value=False)].mean() == pytest.approx(0.8, abs=0.03)
    assert result.summary["metrics"]["lost_packets"] == lost.sum()


def test_an_outage_loses_what_is_sent_in_its_window():
    packets = ramp(outages=[[0.2, 0.3]]).packets
    assert list(packets.arrived.isna()) == list((packets.sent >= 0.2) & (packets.sent < 0.3))


def test_a_links_own_weight_and_delay():
    own = {"sender": "a", "receiver": "b", "weight": 3, "delay": {"kind": "constant", "value": 0.1}}
    assert of(ramp(links=[own]), "b").u.iloc[-1] == pytest.approx(3 * 0.9)


def test_a_drifting_clock_runs_its_sampler_and_its_timers():
    agent = observer("Integrator", trigger={"kind": "periodic", "period": 0.1})
    agent["clock"]["drift"] = 0.25
    samples = run({"stop_time": 1.0, "agents": {"a": agent}}).samples
    np.testing.assert_allclose(np.diff(samples.time), 0.008)
    np.testing.assert_allclose(np.diff(samples.time[samples.sent == 1]), 0.08)


def test_a_periodic_clock_with_an_offset_still_samples_at_zero():
    agent = observer("Integrator", clock={"kind": "periodic", "period": 0.1, "offset": 0.03})
    assert list(run({"stop_time": 0.23, "agents": {"a": agent}}).samples.time) == [
        0,
        0.03,
        0.13,
        0.23,
    ]


def test_noise_reaches_the_controller_and_not_the_true_output():
    agent = observer("Integrator", period=0.001, noise={"y": 0.1}, control={"u": "own.y"})
    samples = run({"stop_time": 5.0, "agents": {"a": agent}}).samples
    assert (samples["measured.y"] - samples.y).std() == pytest.approx(0.1, rel=0.05)
    assert list(samples.u) == list(samples["measured.y"])


@pytest.mark.parametrize(("estimates", "first_input"), [("exact", -2), ("zero", -1)])
def test_initial_estimates(estimates, first_input):
    overrides = {
        "initial_estimates": estimates,
        "network.delay": {"kind": "constant", "value": 0.001},
    }
    assert of(run(pair(), overrides), "a").u[0] == first_input


@pytest.mark.parametrize("engine", ENGINES)
def test_a_delay_replay_that_runs_out_stops_the_run(tmp_path, engine):
    (tmp_path / "d.csv").write_text("sender,receiver,delay\n" + "a,b,0\n" * 5)
    with pytest.raises(RunError, match=r"a → b ran out at t = 0.005 s") as failure:
        ramp(engine, delay={"kind": "replay", "file": str(tmp_path / "d.csv")})
    result = failure.value.result
    assert (result.status, len(result.samples), len(result.packets)) == ("failed", 10, 5)


def links(topology, count):
    document = {"stop_time": 1, "agents": {"a": observer("Integrator", count=count)}}
    scenario = load(document, {"network.topology": topology})
    assert load(scenario.to_dict()).links == scenario.links
    return {(int(each.sender[1:]), int(each.receiver[1:])): each.weight for each in scenario.links}


@pytest.mark.parametrize(
    ("topology", "count", "edges"),
    [
        ({"kind": "ring"}, 4, {(1, 2), (2, 3), (3, 4), (1, 4)}),
        ({"kind": "ring"}, 2, {(1, 2)}),
        ({"kind": "path"}, 3, {(1, 2), (2, 3)}),
        ({"kind": "grid", "columns": 3}, 5, {(1, 2), (2, 3), (4, 5), (1, 4), (2, 5)}),
        ({"kind": "complete"}, 3, {(1, 2), (1, 3), (2, 3)}),
    ],
)
def test_topologies(topology, count, edges):
    assert set(links(topology, count)) == edges | {edge[::-1] for edge in edges}


def test_directed_ring_and_edge_list(tmp_path):
    assert set(links({"kind": "ring", "directed": True}, 3)) == {(1, 2), (2, 3), (3, 1)}
    (tmp_path / "e.csv").write_text("sender,receiver,weight\na1,a2,0.5\n")
    assert links({"kind": "file", "file": str(tmp_path / "e.csv")}, 2) == {(1, 2): 0.5, (2, 1): 0.5}
    (tmp_path / "e.csv").write_text("sender,receiver,wieght\na1,a2,0.5\n")
    with pytest.raises(InputError, match="none named 'weight'"):
        links({"kind": "file", "file": str(tmp_path / "e.csv")}, 2)


def test_a_thousand_agents_on_a_random_graph_are_connected_and_proved():
    document = pair() | {
        "stop_time": 0.05,
        "network": {"topology": {"kind": "random", "degree": 2.2}},
    }
    document["agents"] = {"a": {"count": 1000, "parameters": {"x0": {"formula": "i / n"}}}}
    result = run(document, {"defaults.trigger.a": 0.05, "defaults.clock.max": 0.002})
    assert result.summary["guarantee"]["level"] == "proved"
    assert len(result.packets.query("sent == 0")) == 2200
    np.testing.assert_allclose(result.samples.y[:1000], np.arange(1, 1001) / 1000)
