"""Whole runs, with real target processes on loopback sockets and a pseudo-terminal."""

import json
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from petc_master import load, read_result, simulate
from petc_master.errors import InputError
from tests.hil.support import (
    COSIM,
    PATIENCE,
    EchoRig,
    clock_rate,
    running,
    target,
    until,
)

REPLAY = Path(__file__).parents[1] / "data" / "consensus"
SAFE = -0.25


def test_the_replay_case_is_the_same_with_two_plants_in_lock_step(slave, tmp_path):
    with target(tmp_path, "--listen=0", "-o", "a5.dcpx"):
        overrides = {
            f"agents.{name}.dcp": {"description": str(path), "timeout": PATIENCE}
            for name, path in (("a1", slave.description), ("a5", tmp_path / "a5.dcpx"))
        }
        remote = simulate(load(REPLAY, overrides))
    local = simulate(load(REPLAY))
    pd.testing.assert_frame_equal(remote.samples, local.samples, check_exact=True)
    pd.testing.assert_frame_equal(remote.packets, local.packets, check_exact=True)
    expected = pd.read_csv(REPLAY / "expected_transmissions.csv")
    sent = remote.samples[remote.samples.sent == 1]
    assert sorted(zip(sent.time, sent.agent, strict=True)) == sorted(
        zip(expected.time, expected.agent, strict=True)
    )
    assert set(remote.summary["counters"]) == {"a1", "a5"}


def test_the_shipped_scenario_converges_in_real_time(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    patient = [f"--set=agents.{key}.timeout={PATIENCE}" for key in ("a1.dcp", "a4.rig", "a7.rig")]
    options = ["--realtime", "--rehearse", "--stop-time=6", "--no-plot", "-o", "out", *patient]
    options.append(f"--set=realtime.speed={1 / clock_rate()}")  # the stand-ins must keep up
    subprocess.run([*COSIM, "run", "consensus_hil", *options], cwd=tmp_path, check=True)
    result = read_result(tmp_path / "out")
    samples, summary = result.samples, result.summary
    first = samples[samples.time == 0].set_index("agent").y
    assert list(first) == [8, 6, 4, 2, -2, -4, -6, -8]
    final = [outputs["y"] for outputs in summary["final"].values()]
    assert max(final) - min(final) < 1
    ages = samples.groupby("agent").age
    assert set(ages.min().loc[lambda age: age > 0].index) == {"a1", "a4", "a7"}
    assert summary["realtime"]["lateness"]["worst"] == samples.lateness.max() > 0
    for name in ("a1", "a4", "a7"):
        assert summary["counters"][name]["sent"] >= (samples.agent == name).sum()
    assert list(scratch.iterdir()) == []


def scenario(folder, **plants):
    """Agents that each drive their own plant with u = 1."""
    shared = {
        "outputs": ["y"],
        "control": {"u": "1"},
        "clock": {"kind": "periodic", "period": 0.01},
        "trigger": {"kind": "every_sample"},
    }
    document = {"stop_time": 600, "defaults": shared, "agents": plants}
    (folder / "scenario.toml").write_text(tomli_w.dumps(document))
    return [*COSIM, "run", "scenario.toml", "--realtime", "--no-plot", "-o", "out"]


def assert_left_safe(rig):
    until(lambda: rig.inputs[-3:] == [SAFE] * 3)
    assert 1 in rig.inputs


@pytest.mark.parametrize("kind", ["dcp", "rig"])
def test_a_killed_target_is_named_and_the_others_are_left_safe(tmp_path, monkeypatch, kind):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed process cannot tidy up
    frames = {"listen": "0", "send": ["u:float64"], "receive": ["y:float64"]}
    played = '--rig={udp = "0", listen = "0", send = ["u:float64"], receive = ["y:float64"]}'
    timeout = 2 * clock_rate()
    with EchoRig(y=0) as rig, target(tmp_path, played if kind == "rig" else "--listen=0") as victim:
        table = (
            frames if kind == "rig" else {"description": "Integrator.dcpx", "mode": "free-running"}
        )
        command = scenario(
            tmp_path,
            victim={kind: table | {"udp": victim.address, "timeout": timeout}},
            other={"rig": rig.table(safe={"u": SAFE})},
        )
        with running(command, tmp_path) as master:
            until(lambda: rig.inputs.count(1) >= 5)
            victim.kill()
            victim.wait()
            killed_at = rig.inputs.count(1) * 0.01
            assert master.wait(PATIENCE) == 1
            message = master.stderr.read()
        assert_left_safe(rig)
    assert "plant 'victim' at t = " in message
    assert f"no frame from {victim.address} within {timeout} s" in message
    result = read_result(tmp_path / "out")
    assert result.status == "failed"
    assert (
        0.04
        <= result.samples.time.max()
        <= killed_at + result.samples.lateness.max() + 1.5 * timeout
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_its_rig_safe(tmp_path, number):
    with EchoRig(y=0) as rig:
        command = scenario(tmp_path, a={"rig": rig.table(safe={"u": SAFE})})
        with running(command, tmp_path) as master:
            until(lambda: 1 in rig.inputs)
            master.send_signal(number)
            assert master.wait(PATIENCE) == 1
        assert_left_safe(rig)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "interrupted"


def test_a_stand_in_ends_when_its_master_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))

    def stand_in_lives():
        commands = subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True)
        return f"--output={tmp_path}" in commands.stdout

    with EchoRig(y=0) as rig:
        command = scenario(
            tmp_path,
            a={"dcp": {"stand_in": "Integrator", "timeout": PATIENCE}},
            b={"rig": rig.table()},
        )
        with running([*command, "--rehearse"], tmp_path) as master:
            assert "Plant 'b' has no stand-in" in master.stderr.readline()
            until(lambda: 1 in rig.inputs)
            assert stand_in_lives()
            master.kill()
            until(lambda: not stand_in_lives())


def test_a_stand_in_that_cannot_start_says_why():
    broken = load("consensus_hil", {"agents.a1.parameters": {"x1": 0}})
    with pytest.raises(InputError, match=r"(?s)stand-in of plant 'a1' did not start.*'x1'"):
        simulate(broken, realtime=True, rehearse=True)


def broken_assumptions(result):
    assert result.summary["guarantee"]["level"] == "none"
    return {each["assumption"] for each in result.summary["guarantee"]["broken"]}


def test_a_late_run_does_not_claim_the_guarantee():
    assert simulate(load(REPLAY)).summary["guarantee"]["level"] == "proved"
    too_fast = simulate(load(REPLAY, {"realtime.speed": 1e6}), realtime=True)
    assert broken_assumptions(too_fast) >= {"sampling gap ≤ τ_MASP", "total delay ≤ τ_MAD"}


def test_an_old_measurement_ends_the_guarantee():
    class MuteRig(EchoRig):
        def handle(self, udp, data, sender):
            if not self.inputs:
                super().handle(udp, data, sender)

    with MuteRig(y=8) as rig:
        overrides = {"agents.a1": {"rig": rig.table(), "trigger": {"tau_miet": 0.07}}}
        result = simulate(load(REPLAY, overrides | {"stop_time": 0.2}), realtime=True)
    assert result.samples.age.max() > 0.18
    assert "sampling gap ≤ τ_MASP" in broken_assumptions(result)


def test_stand_ins_see_the_start_time(tmp_path):
    (tmp_path / "Clock.mo").write_text(
        "model Clock input Real u; output Real y(start = 0, fixed = true); output Real t;"
        "equation der(y) = u * time; t = time; end Clock;"
    )
    shared = {"stand_in": "Clock.mo", "timeout": PATIENCE}
    frames = {"udp": "1", "listen": "2", "send": ["u:float64"], "receive": ["t:float64"]}
    scenario(tmp_path, a={"dcp": shared}, b={"rig": shared | frames, "outputs": ["t"]})
    times = {"start_time": 1000, "stop_time": 1000.1}
    result = simulate(load(tmp_path / "scenario.toml", times), realtime=True, rehearse=True)
    assert result.summary["final"]["a"]["y"] == pytest.approx((1000.1**2 - 1000**2) / 2)
    assert 1000 <= result.summary["final"]["b"]["t"] < 1000 + PATIENCE
    assert "own clock" not in "".join(result.summary["notes"])
