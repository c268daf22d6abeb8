import numpy as np
import pandas as pd
import pytest

from petc_master import InputError, RunError
from tests.support import ENGINES, observer, pair, run


def sent_times(trigger, engine="python", **keys):
    """y = 1 + 2t, sampled every 10 ms."""
    keys = {"control": {"u": "2"}, "parameters": {"x0": 1}, "trigger": trigger} | keys
    document = {"stop_time": 1.0, "agents": {"a": observer("Integrator", **keys)}}
    return list(run(document, engine=engine).samples.query("sent == 1").time)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        ({"kind": "every_sample"}, np.arange(101) / 100),
        ({"kind": "periodic", "period": 0.25}, [0, 0.25, 0.5, 0.75, 1]),
        ({"kind": "send_on_delta", "delta": 0.59}, [0, 0.3, 0.6, 0.9]),
        ({"kind": "relative", "ratio": 0.3}, [0, 0.22, 0.53, 0.98]),
        ({"kind": "relative", "ratio": 0.3, "to": "input", "floor": 0.19}, [0, 0.4, 0.8]),
    ],
)
def test_baselines(trigger, expected, engine):
    assert sent_times(trigger, engine) == pytest.approx(expected)


def test_a_users_trigger_from_a_file_matches_the_built_in_one(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dataclasses import dataclass\n"
        "@dataclass\n"
        "class Delta:\n"
        "    size: float\n"
        "    def should_send(self, agent):\n"
        "        return abs(agent.local['y'] - agent.last_sent['y']) > self.size\n"
    )
    trigger = {
        "kind": "python",
        "class": f"{tmp_path / 'mine.py'}:Delta",
        "options": {"size": 0.59},
    }
    assert sent_times(trigger) == pytest.approx([0, 0.3, 0.6, 0.9])
    with pytest.raises(InputError, match=r"trigger.options.*unexpected keyword"):
        sent_times(trigger | {"options": {"sise": 1}})
    with pytest.raises(InputError, match="is Python code"):
        sent_times(trigger, "compiled")


def test_a_python_law_matches_the_expression():
    def law(agent):
        return -sum(
            agent.weights[name] * (agent.own["y"] - held["y"])
            for name, held in agent.others.items()
        )

    pd.testing.assert_frame_equal(
        run(pair(), {"defaults.control.u": law}).samples, run(pair()).samples
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_references_from_an_expression_and_a_table(tmp_path, engine):
    (tmp_path / "r.csv").write_text("time,r\n0,0\n0.5,1\n0.5,3\n1,3\n")
    references = {"wave": "sin(t)", "table": {"file": str(tmp_path / "r.csv"), "column": "r"}}
    agent = observer("Integrator", references=references, control={"u": "ref.wave + ref.table"})
    samples = run({"stop_time": 1.0, "agents": {"a": agent}}, engine=engine).samples
    expected = np.sin(samples.time) + np.where(samples.time < 0.5, 2 * samples.time, 3)
    np.testing.assert_allclose(samples.u, expected, atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "law",
    [
        "sqrt(0.495 - t)",
        "max(0, log(0.495 - t))",
        "1 / (t < 0.495)",
        "9**(t > 0.495)**1 * exp(999 * (t > 0.495))",
    ],
)
def test_a_law_with_no_value_stops_the_run(law, engine):
    document = {"stop_time": 1.0, "agents": {"a": observer("Integrator", control={"u": law})}}
    with pytest.raises(
        RunError, match=r"agent 'a' at t = 0.5 s: control.u has no finite"
    ) as failure:
        run(document, engine=engine)
    assert failure.value.result.samples.time.max() == 0.49


@pytest.mark.parametrize("engine", ENGINES)
def test_a_negative_varsigma_stops_the_run(engine):
    trigger = {"kind": "dynamic", "gamma": 3, "mu": 1, "varsigma": "own.y"}
    with pytest.raises(RunError, match="agent 'b' at t = 0 s: Ψ is negative"):
        run(pair(), {"defaults.trigger": trigger}, engine=engine)


@pytest.mark.parametrize(
    "law", [lambda agent: agent.own["x"], lambda agent: None, lambda agent: "high"]
)
def test_a_python_law_that_fails_stops_the_run(law):
    with pytest.raises(RunError, match=r"agent 'a' at t = 0 s: .*failed"):
        run(pair(), {"defaults.control.u": law})
