"""Both engines give the same transmissions, and values equal to rounding."""

import sys

import numpy as np
import pandas as pd
import pytest

from petc_master import InputError
from petc_master.scenario.expressions import FUNCTIONS
from tests.support import ENGINES, modelica, observer, random_consensus, run


def assert_engines_agree(source, overrides=None):
    python, compiled = (run(source, overrides, engine=engine) for engine in ENGINES)
    assert (python.summary["engine"], compiled.summary["engine"]) == ("python", "compiled")
    pd.testing.assert_frame_equal(python.packets, compiled.packets, check_exact=True)
    for table in ("samples", "grid"):
        both = getattr(python, table), getattr(compiled, table)
        pd.testing.assert_frame_equal(*both, rtol=1e-9, atol=1e-11)
    assert python.summary["guarantee"] == compiled.summary["guarantee"]
    assert python.summary.get("coupling", {}) == pytest.approx(compiled.summary.get("coupling", {}))
    for agent, outputs in python.summary["final"].items():
        assert compiled.summary["final"][agent] == pytest.approx(outputs, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_random_consensus(seed):
    assert_engines_agree(random_consensus(seed))


@pytest.mark.parametrize("seed", range(10))
def test_random_scenario_outside_the_guarantee(seed, tmp_path_factory):
    random = np.random.default_rng(seed)
    document = random_consensus(seed, stop_time=1.0)
    mass = modelica(
        tmp_path_factory.mktemp("mass"),
        "Mass",
        "parameter Real x0 = 0; input Real u, d;"
        "output Real y(start = x0, fixed = true), v(start = 0, fixed = true);",
        "der(y) = v; der(v) = u + d - 3 * v;",
    )
    triggers = [
        {"kind": "every_sample"},
        {"kind": "periodic", "period": 0.03},
        {"kind": "send_on_delta", "delta": 0.05},
        {"kind": "relative", "ratio": 0.1, "to": "input"},
        {"kind": "dynamic", "gamma": 4, "mu": 0.5, "lipschitz": 1, "varsigma": "sum(other.y**2)"},
    ]
    names = list(document["agents"])
    for agent in document["agents"].values():
        agent["trigger"] = triggers[random.integers(len(triggers))]
        agent["clock"]["drift"] = float(random.choice([0, 0.02]))
        agent["noise"] = {"y": 0.01} if random.random() < 0.3 else {}
        agent["control"] = {"u": "-sum(weight * (own.y - other.y))"}
        if random.random() < 0.5:
            agent |= {"model": mass, "outputs": ["v", "y"], "signals": {"d": "sin(5 * t)"}}
            agent["control"]["u"] += " - own.v - 0.1 * local.y + 0.1 * local.d"
        if random.random() < 0.3:
            agent["max_step"], agent["min_step"] = 0.001, 0.0004
    document["network"] |= {
        "edges": [
            [*edge, float(random.uniform(0.5, 1.5))] for edge in document["network"]["edges"]
        ],
        "arcs": [[names[0], names[0]]],
        "delay": {"kind": "uniform", "max": 0.03},
        "loss": {"kind": "burst", "to_bad": 0.05, "to_good": 0.3, "loss_good": 0.05},
        "outages": [[0.3, 0.35]],
    }
    assert_engines_agree(
        document, {"guarantee": False, "initial_estimates": "zero" if seed % 2 else "exact"}
    )


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("reactors", {}),
        ("reactors", {"coupling.method": "hold"}),
        ("reactors", {"coupling.step": None, "coupling.tolerance": 1e-6}),
        ("reactors_shared", {}),
        ("pendulums", {}),
        ("platoon", {}),
    ],
)
def test_shipped_coupled_scenarios(name, overrides):
    assert_engines_agree(name, {"stop_time": 1.0} | overrides)


def test_more_packets_than_the_kernels_buffers_hold():
    network = {"topology": {"kind": "complete"}, "delay": {"kind": "uniform", "max": 0.3}}
    agent = observer("Integrator", period=0.001, count=6, control={"u": "sum(other.y - own.y) / 9"})
    agent["parameters"] = {"x0": {"formula": "i"}}
    assert_engines_agree({"stop_time": 4.0, "network": network, "agents": {"a": agent}})


def test_every_operation_of_the_expressions():
    operators = ["+", "-", "*", "/", "%", "<", "<=", ">", ">=", "==", "!="]
    arguments = ["0.1 + t / 2", "0.3", "0.5"]
    laws = [f"{name}({', '.join(arguments[:count])})" for name, count in FUNCTIONS.items()]
    laws += [f"(t - 0.5) {operator} 0.25" for operator in operators]
    laws += ["t**1.5", "1 if t < 0.5 else -t", "not t or 0.2 < t < 0.4 and t != 0.3", "sum(1) + pi"]
    agents = {f"a{k}": observer("Integrator", control={"u": law}) for k, law in enumerate(laws)}
    assert_engines_agree({"stop_time": 1.0, "agents": agents})


def engine_for(overrides):
    return run("consensus", overrides).summary["engine"]


def test_auto_compiles_only_what_repays_it_and_what_it_can(monkeypatch):
    run("consensus", {"stop_time": 0.1}, engine="compiled")
    assert (engine_for({"stop_time": 1.0}), engine_for({"stop_time": 300.0})) == tuple(ENGINES)
    assert engine_for({"stop_time": 1.0, "agents.a1.max_step": 1e-6}) == "compiled"
    monkeypatch.setattr("petc_master.engine.choice._SECONDS_TO_LOAD", 0)
    assert engine_for({"stop_time": 0.1, "agents.a1.interface": "model-exchange"}) == "compiled"
    assert engine_for({"stop_time": 0.1, "agents.a1.isolate": True}) == "python"
    monkeypatch.setitem(sys.modules, "numba", None)
    assert engine_for({"stop_time": 0.1}) == "python"
    with pytest.raises(InputError, match=r"pip install '\.\[fast\]'"):
        run("consensus", engine="compiled")


def test_auto_compiles_the_engine_once_the_runs_have_lost_as_much_time(monkeypatch, tmp_path):
    monkeypatch.setattr("petc_master.engine.compiled.engine.needs_compiling", lambda: True)
    monkeypatch.setattr("petc_master.engine.choice.cache_folder", lambda _: tmp_path)
    monkeypatch.setattr("petc_master.engine.choice.seconds_saved", lambda _: 8.0)
    assert [engine_for({"stop_time": 0.1}) for _ in range(3)] == ["python", "python", "compiled"]
