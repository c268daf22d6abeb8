"""Frames on each medium, in both engines."""

import numpy as np
import pandas as pd
import pytest

import petc_master
from petc_master.engine import stretches
from petc_master.engine.compiled import assembly
from tests.bus.support import CAN, crowd, failures, message, ticks
from tests.support import ENGINES, broken, of, run

NOISE = {"name": "noise", "bytes": 3, "period": 0.007, "offset": 0.001, "jitter": 0.002}
MEDIA = {
    "can": CAN | {"bit_rate": 250000, "traffic": [NOISE | {"identifier": 4}]},
    "overloaded can": CAN | {"queue": 3},
    "can_fd": CAN | {"kind": "can_fd", "data_bit_rate": 500000, "extended": True},
    "tdma": {"kind": "tdma", "bit_rate": 250000, "guard": 1e-5, "traffic": [NOISE]},
    "radio": {"kind": "ieee802154", "traffic": [NOISE], "queue": 2},
    "radio with capture": {"kind": "ieee802154", "capture": True},
}


def mixed(medium):
    """With a self link, an agent that nobody hears, drift, a late start and links of their own."""
    document = crowd(medium) | {"start_time": 3.0001, "stop_time": 3.4, "initial_estimates": "zero"}
    document["agents"] |= {
        "a2": {"payload": {"kind": "int16", "scale": 0.001}, "clock": {"drift": 0.01}},
        "a3": {"payload": "float32", "noise": {"y": 0.01}},
        "last": {"parameters": {"x0": 1}},
    }
    names = [f"a{k}" for k in range(1, 9)]
    del document["network"]["topology"]
    document["network"] |= {
        "edges": [[a, b] for a, b in zip(names, names[1:] + names[:1], strict=True)],
        "arcs": [["a1", "a1"], ["a4", "last"]],
        "delay": {"kind": "uniform", "max": 0.004},
        "links": [
            {"sender": "a1", "receiver": "a2", "loss": {"kind": "independent", "probability": 0.3}},
            {"sender": "a2", "receiver": "a1", "outages": [[3.1, 3.2]]},
        ],
    }
    return document


@pytest.fixture(scope="module", params=MEDIA)
def results(request):
    return {engine: run(mixed(MEDIA[request.param]), engine=engine) for engine in ENGINES}


def assert_same(one, other, tables=("samples", "packets", "frames")):
    for table in tables:
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


def test_the_engines_agree_and_pass_validation(results):
    assert_same(*results.values())
    assert results["python"].summary["metrics"] == results["compiled"].summary["metrics"]
    assert (results["python"].frames.wait > 0).sum() > 100
    assert failures(results["python"]) == {}


@pytest.mark.parametrize("engine", ENGINES)
def test_delays_replayed_on_plain_links_give_the_same_run(results, engine, tmp_path):
    packets, document = results[engine].packets, results[engine].scenario.to_dict()
    # A packet that comes after the end is as good as lost.
    delays = packets.assign(delay=(packets.arrived - packets.sent).fillna(100))
    delays[["sender", "receiver", "delay"]].to_csv(tmp_path / "delays.csv", index=False)
    network = {key: document["network"][key] for key in ("edges", "arcs")}
    document["network"] = network | {"delay": {"kind": "replay", "file": f"{tmp_path}/delays.csv"}}
    replayed = run(document, engine=engine)
    assert_same(replayed, results[engine], ["samples"])
    np.testing.assert_array_equal(replayed.packets.processed, packets.processed)


def test_frames_outlast_stretches_and_full_buffers(results, monkeypatch):
    monkeypatch.setattr(stretches, "_SECONDS_EACH", 1e9)
    monkeypatch.setattr(stretches, "_GROWTH", 1)
    monkeypatch.setattr(stretches, "_FIRST_SPAN", 5_000_000)
    monkeypatch.setattr(assembly, "_PACKETS_PER_SERVICE", 3)
    assert_same(
        petc_master.simulate(results["python"].scenario, engine="compiled"), results["python"]
    )


def test_the_bus_of_davis_and_others_carries_a_b_c_a_b_a_c():
    traffic = [message("A", 1, 7, 0.0025), message("B", 2, 7, 0.0035), message("C", 3, 7, 0.0035)]
    medium = CAN | {"traffic": traffic, "identifiers": {"a1": 9}}
    frames = run(crowd(medium, count=1, stop_time=0.0069)).frames.dropna()
    assert "".join(frames.sender[:7]) == "ABCABAC"
    assert ticks(frames.ended[:7]) == [k * 1_000_000 for k in range(1, 8)]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_frame_takes_part_in_the_arbitration_of_its_instant_and_acts_at_its_end(engine):
    """a2 has waited longer when the bus falls idle at 2.16 ms. Just then a1 queues its second."""
    document = crowd(CAN, count=3, stop_time=0.0044, clock={"kind": "periodic", "period": 1.0})
    document["network"]["medium"]["identifiers"] = {"a3": 1, "a1": 2, "a2": 3}
    document["agents"]["a1"] = {"clock": {"period": 0.00216}}
    result = run(document, engine=engine)
    assert list(result.frames.sender) == ["a3", "a1", "a1", "a2", "a1"]
    assert ticks(result.frames.ended) == [k * 1_080_000 for k in range(1, 6)]
    packet = result.packets.query("sender == 'a2' and receiver == 'a1'").iloc[0]
    assert packet.arrived == packet.processed == 0.00432


def test_a_base_frame_beats_an_extended_one_with_the_same_first_bits():
    traffic = [
        message("long, same", 5 << 18, 0, 1, extended=True),
        message("short", 5, 0, 1),
        message("long, lower", (5 << 18) - 1, 0, 1, extended=True),
    ]
    medium = CAN | {"traffic": traffic, "identifiers": {"a1": 6}}
    frames = run(crowd(medium, count=1, stop_time=0.0005)).frames
    assert list(frames.sender) == ["long, lower", "short", "long, same", "a1"]


@pytest.mark.parametrize(
    ("queue", "sent"), [(1, [0, 2, 5, 8, 10]), (2, [0, 1, 4, 7, 9, 10]), (99, list(range(11)))]
)
def test_a_full_queue_loses_its_oldest_frame(queue, sent):
    """A frame takes 2.7 ms, and one is queued every millisecond."""
    medium = CAN | {"bit_rate": 50000, "queue": queue}
    result = run(crowd(medium, 1, 0.0105, clock={"kind": "periodic", "period": 0.001}))
    frames = result.frames
    assert ticks(frames.queued[frames.outcome == "delivered"]) == [k * 10**6 for k in sent]
    assert result.summary["metrics"]["medium"]["replaced"] == 11 - len(sent)


def test_tdma_starts_frames_with_their_slots_counted_from_the_start():
    medium = {"kind": "tdma", "bit_rate": 500000, "slot": 0.001, "slots": ["a2", "", "a1", "a2"]}
    document = crowd(medium, 2, 7.0103, clock={"kind": "periodic", "period": 0.005})
    frames = run(document | {"start_time": 7.0003}).frames
    starts = {name: ticks(rows.started - 7.0003) for name, rows in frames.groupby("sender")}
    assert starts == {"a1": [2e6, 6e6, 10e6], "a2": [0, 7e6, 11e6]}


def test_sending_every_sample_overloads_the_bus_that_the_trigger_hardly_uses():
    slow = {"network.medium.bit_rate": 125000, "guarantee": False, "stop_time": 5.0}
    triggered = run("consensus_can", slow).summary["metrics"]["medium"]
    result = run("consensus_can", slow | {"agents.*.trigger": {"kind": "every_sample"}})
    flooded = result.summary["metrics"]["medium"]
    assert triggered["load"] == pytest.approx(triggered["frames"] * 0.00108 / 5, rel=0.01)
    assert (triggered["load"] < 0.03, triggered["replaced"]) == (True, 0)
    assert flooded["offered_load"] == pytest.approx(1.58, abs=0.02)
    assert flooded["load"] > 0.99
    assert flooded["replaced"] == (result.frames.outcome == "replaced").sum() > 2000
    assert "no packet is lost" in broken(result)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failed_run_keeps_its_frames_and_counts_no_queued_one_as_lost(engine):
    document = crowd(CAN | {"queue": 100}, control={"u": "sqrt(0.05 - t)"})
    with pytest.raises(petc_master.RunError) as failure:
        run(document, engine=engine)
    result = failure.value.result
    assert 40 < len(result.frames) < result.summary["transmissions"]
    assert len(result.packets) == 2 * len(result.frames) == result.summary["metrics"]["packets"]
    assert result.summary["metrics"]["lost_packets"] == 0
    assert list(failures(result)) == ["the result is whole"]


def shares_delivered(senders, capture):
    """Eight nodes that all hear one another; some send at once, each time on a quiet channel."""
    medium = {"kind": "ieee802154", "capture": capture}
    document = crowd(medium, stop_time=200.0, clock={"kind": "periodic", "period": 1000.0})
    document["network"]["topology"] = {"kind": "complete"}
    document["defaults"]["control"] = {"u": "0"}
    document["agents"] |= {f"a{k + 1}": {"clock": {"period": 0.05}} for k in range(senders)}
    return run(document, engine="compiled").packets.query("sent > 0")


@pytest.mark.parametrize(
    ("senders", "plain", "with_capture"), [(2, 0.875, 0.929), (4, 0.730, 0.827), (8, 0.588, 0.698)]
)
def test_the_radio_delivers_the_known_shares(senders, plain, with_capture):
    """The shares with capture are also those of ns-3.37, to 0.01. 4,000 rounds give ±0.005."""
    for capture, share in ((False, plain), (True, with_capture)):
        delivered = shares_delivered(senders, capture).arrived.notna().mean()
        assert delivered == pytest.approx(share, abs=0.012)


def test_a_lone_radio_has_eight_delays():
    packets = shares_delivered(1, capture=False)
    delays, counts = np.unique(ticks(packets.arrived - packets.sent), return_counts=True)
    assert delays.tolist() == [1_120_000 + 320_000 * k for k in range(8)]
    assert counts / counts.sum() == pytest.approx(1 / 8, abs=0.02)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("payload", "held"),
    [
        ("float32", float(np.float32(1.2345678912))),
        ({"kind": "int16", "scale": 0.25, "offset": 0.125}, 1.125),
        ({"y": {"kind": "uint8", "scale": 0.001}}, 0.255),
    ],
)
def test_the_sender_and_its_receivers_hold_the_rounded_value(engine, payload, held):
    document = crowd(CAN, 2, 0.001, control={"u": "sum(other.y)"})
    document["agents"]["a1"] = {"parameters": {"x0": 1.2345678912}, "payload": payload}
    document["agents"]["a1"]["control"] = {"u": "own.y"}
    result = run(document, engine=engine)
    assert of(result, "a1").y[0] == 1.2345678912
    assert of(result, "a1").u[0] == of(result, "a2").u[0] == held
