import math

import numpy as np
import pytest

from petc_master import load
from petc_master.results.analysis.performance import Performance, l2_gain, measure
from petc_master.runner import RunOptions, run

STEP, COUNT = 0.05, 60


def history_of(document):
    return run(load(document), RunOptions())[0].history


def pair(law, starts, **more):
    """Two integrators that act on fresh values at every step."""
    defaults = {
        "model": "Integrator",
        "outputs": ["y"],
        "control": {"u": law},
        "clock": {"kind": "periodic", "period": STEP},
        "trigger": {"kind": "every_sample"},
    }
    agents = {f"a{k}": {"parameters": {"x0": x0}} for k, x0 in enumerate(starts, start=1)}
    document = {"stop_time": STEP * COUNT, "defaults": defaults, "agents": agents}
    return history_of(document | {"network": {"edges": [["a1", "a2"]]}} | more)


def driven(signal, x0=0.0, z="p.y"):
    plant = {"model": "Integrator", "parameters": {"x0": x0}, "signals": {"u": signal}}
    return history_of({"stop_time": math.pi, "plants": {"p": plant}, "performance": {"z": z}})


@pytest.mark.parametrize(
    ("law", "starts", "more", "kind", "start", "rate"),
    [
        ("-sum(own.y - other.y)", (3, 1), {}, "disagreement", math.sqrt(2), 2),
        ("sum(other.y) - own.y", (1e6 + 1, 1e6 - 1), {}, "disagreement", math.sqrt(2), 2),
        ("-2 * own.y", (3, 4), {}, "outputs", 5, 2),
        ("-2 * own.y - sum(own.y - other.y)", (3, 3), {}, "outputs", 3 * math.sqrt(2), 2),
        ("-3 * own.y", (3, 2), {"performance": {"z": ["a1.y", "2 * a2.y"]}}, "z", 5, 3),
    ],
)
def test_a_geometric_decay(law, starts, more, kind, start, rate):
    """The error falls by one ratio in each step, on a straight line."""
    found, ratio = measure(pair(law, starts, **more)), 1 - rate * STEP
    steps = math.floor(math.log(0.02, ratio))
    settling = STEP * (steps + (1 - 0.02 / ratio**steps) / (1 - ratio))
    area = start * STEP * (1 + ratio) / 2 * (1 - ratio**COUNT) / (1 - ratio)
    assert found.error_of == kind
    assert found.settling_time == pytest.approx(settling, rel=1e-6)
    assert found.integrated_error == pytest.approx(area, rel=1e-6)
    assert found.final_error == pytest.approx(start * ratio**COUNT, rel=1e-6)
    assert found.l2_gain is None


def test_a_held_input_is_integrated_as_steps():
    found = measure(pair("-2 * own.y", (1, 0), performance={"z": "a1.u"}))
    assert found.integrated_error == pytest.approx(1 - 0.9**COUNT, rel=1e-12)


def test_settling_at_once_and_never():
    assert measure(pair("-sum(own.y - other.y)", (2, 2))).settling_time == 0
    assert measure(pair("-0.1 * own.y", (2, 2))).settling_time is None


def test_agents_that_move_together_do_not_disagree_for_sampling_apart():
    clock = {"kind": "uniform", "min": 0.01, "max": 0.1}
    agent = {"count": 3, "model": "Integrator", "outputs": ["y"], "clock": clock}
    agent |= {"trigger": {"kind": "every_sample"}, "control": {"u": "100 + 0 * sum(other.y)"}}
    network = {"topology": {"kind": "ring"}}
    found = measure(history_of({"stop_time": 1, "agents": {"a": agent}, "network": network}))
    assert found.error_of == "disagreement"
    assert found.final_error < 1e-10


@pytest.mark.parametrize("frequency", [1, 4])
def test_an_integrator_has_the_gain_one_over_the_frequency(frequency):
    assert l2_gain(driven(f"3 * cos({frequency} * t)")) == pytest.approx(1 / frequency, rel=1e-5)


def test_the_gain_for_a_signal_from_a_table(tmp_path):
    (tmp_path / "v.csv").write_text("time,v\n0,0\n4,4\n")
    history = driven({"file": str(tmp_path / "v.csv"), "column": "v"})
    # v = t and z = t²/2.
    assert l2_gain(history) == pytest.approx(np.sqrt(math.pi**2 * 3 / 20), rel=1e-3)


def test_the_gain_counts_every_signal():
    plants = {name: {"model": "Integrator", "signals": {"u": "1"}} for name in ("p", "q")}
    more = {"performance": {"z": "p.y"}, "coupling": {"step": 0.1}}
    history = history_of({"stop_time": 3, "plants": plants} | more)
    assert l2_gain(history) == pytest.approx(math.sqrt(9 / 6), rel=1e-12)


def test_there_is_no_gain_from_a_start_off_rest_or_without_a_disturbance():
    assert l2_gain(driven("cos(t)", x0=0.01)) is None
    assert l2_gain(driven("0 * t")) is None


def test_a_failed_run_and_an_undefined_error_have_no_figures():
    assert measure(pair("1e6 * own.y", (1, 1))) == Performance()
    assert measure(driven("cos(t)", z="log(p.y - 0.5)")) == Performance()
