"""The co-simulation solver is right, or fails and says why."""

import math
from pathlib import Path

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from scipy.integrate import solve_ivp

from petc_master.locations import MODELS
from petc_master.modelica.cache import cached_fmu
from tests.modelica.harness import build, exchanged

REACTOR = Path(__file__).parents[1] / "data/reactors/Reactor.mo"


def test_the_integrator_is_exact_to_rounding(load):
    model = load(cached_fmu(MODELS / "Integrator.mo")).initialise({"x0": 8})
    random, expected = np.random.default_rng(1), 8.0
    for rate, length in zip(random.normal(size=500), 10 ** random.uniform(-9, 1, 500), strict=True):
        model["u"] = rate
        expected += length * rate
        assert model.step(length)["y"] == expected


def test_the_error_follows_the_tolerance_whatever_the_steps(load):
    model = load(cached_fmu(REACTOR))
    exact = solve_ivp(lambda t, x: 0.3 - x**3, (0, 2), [3], "DOP853", rtol=1e-13, atol=1e-13)

    def error(steps, tolerance=None):
        model.initialise({"x0": 3, "u": 0.3}, tolerance)
        for length in steps:
            model.step(length)
        return abs(model["y"] - exact.y[0, -1])

    assert error([2]) < 1e-9
    assert error([1e-9, 1 - 2e-9, 1e-9, *[1e-3] * 1000]) < 1e-9
    assert error([2], 1e-12) < 1e-12
    assert 1e-8 < error([2], 1e-4) < 1e-4


STIFF = """
model Optimised
  parameter Real rate = 1e9, mu = 0, reacting = 0;
  Real follower, a(start = 1), b(nominal = 1e-5), c, x(start = 2), v;
equation
  der(follower) = -rate * (follower - sin(time)) + (if rate > 0 then cos(time) else 0);
  der(a) = reacting * (-0.04 * a + 1e4 * b * c);
  der(c) = reacting * 3e7 * b ^ 2;
  der(b) = -der(a) - der(c);
  der(x) = v;
  der(v) = if mu > 0 then mu * (1 - x ^ 2) * v - x else 0;
end Optimised;
"""


@pytest.mark.parametrize("rate", [1e2, 1e4, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("steps", [1, 1000])
def test_a_stiff_follower(load, rate, steps):
    model = load(STIFF).initialise({"rate": rate, "follower": 1})
    for _ in range(steps):
        model.step(10 / steps)
    assert model["follower"] == pytest.approx(math.sin(10), abs=2e-9)


def test_stiff_kinetics_and_relaxation(load):
    def robertson(t, y):
        slow, fast = -0.04 * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [slow, -slow - fast, fast]

    def van_der_pol(t, y):
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    model = load(STIFF)
    for rates, start, stop, names, settings in (
        (robertson, [1, 0, 0], 1e4, "abc", {"reacting": 1}),
        (van_der_pol, [2, 0], 1000, "xv", {"mu": 1000}),
    ):
        exact = solve_ivp(rates, (0, stop), start, "LSODA", rtol=1e-12, atol=1e-16).y[:, -1]
        model.initialise({"rate": 0} | settings).step(stop)
        assert [model[name] for name in names] == pytest.approx(exact, rel=1e-7)


# Each pulse is alone in its model run, so that no other's switch can give it away.
PULSES = {
    "1e7 * exp(-1e7 * time) * sin(1e7 * time)": 0.5,
    "if time > 0.37 and time < 0.370001 then 1e6 else 0": 1,
    "if abs(time - 0.37) < 1e-6 then 1e6 else 0": 2,
    "if (time - 0.37) * (time - 0.370001) < 0 then 1e6 else 0": 1,
    "if mod(time, 0.1) > 0.05 and mod(time, 0.1) < 0.05001 then 1e3 else 0": 1,
    "if sin(20 * 3.141592653589793 * time) > 0.9999 then 1 else 0": math.acos(0.9999)
    / math.pi
    * 10,
    "1e5 * exp(-((time - 0.37) / 1e-5) ^ 2)": math.sqrt(math.pi),
    "1e5 * exp(-((clock - 0.37) / 1e-5) ^ 2)": math.sqrt(math.pi),
    "if clock * (1 - clock) > 0.249999 then 1e3 else 0": 2,
    "if clock > 0.37 and clock < 0.370001 then 1e6 else 0": 1,
}


@pytest.mark.parametrize("pulse", PULSES)
def test_a_short_pulse_inside_a_long_step(load, pulse):
    text = f"model M Real x, clock; equation der(x) = {pulse}; der(clock) = 1; end M;"
    assert load(text).initialise().step(10)["x"] == pytest.approx(PULSES[pulse], rel=1e-7)


SWITCHING = """
model Optimised
  output Real saturated(start = 5), tank(start = 1), large(start = 1000), pulse, q(start = 1), w;
  output Real edge = if time >= 0.8 then 1 else 0;
  Real after;
equation
  der(saturated) = -max(-1, min(1, saturated));
  der(tank) = if tank > 0 then -sqrt(tank) else 0;
  der(large) = 1e-3;
  der(after) = if large > 1000.002 then 1 else 0;
  der(pulse) = if time >= 0.8 and time < 0.8001 then 1e4 else 0;
  der(q) = w;
  der(w) = -2 * sign(q);
end Optimised;
"""
SWITCHED = {"saturated": math.exp(-2), "tank": 0, "after": 4, "pulse": 1, "q": -1, "w": 0}


@pytest.mark.parametrize("steps", [1, 60])
def test_switches_are_located(load, steps):
    model = load(SWITCHING).initialise()
    for _ in range(steps):
        model.step(6 / steps)
    assert {name: model[name] for name in SWITCHED} == pytest.approx(SWITCHED, abs=1e-8)


def test_a_step_ends_on_the_decimal_time(load):
    assert 0.7 + 0.1 < 0.8
    assert load(SWITCHING).initialise().step(0.7).step(0.1)["edge"] == 1


def test_model_exchange_finds_the_switches_too(tmp_path):
    assert exchanged(build(tmp_path, SWITCHING), 6, SWITCHED) == pytest.approx(SWITCHED, abs=1e-5)


FAILING = """model M
  parameter Integer mode = 0;
  parameter Real mass(min = 0) = 1;
  Real x(start = 1), root(start = 1), logarithm = log(x), level(max = 0.5) = time;
equation
  der(x) = if mode == 1 then x ^ 2 elseif mode == 2 then -2 * sign(x)
    elseif mode == 3 then -1 + 0.1 * sqrt(x) elseif mode == 4 then -root
    elseif mode == 5 then 1e3 * x elseif mode == 6 then (if sqrt(x - 2) > 1 then 1 else 0)
    elseif mode == 7 then -1 / x else -1;
  root ^ 2 = if mode == 4 then 1 - time else 1;
  assert(mode <> 8 or x > 0.25, "100% empty: " + String(x));
end M;
"""


@pytest.mark.parametrize(
    ("mode", "cause"),
    [
        (1, "diverges"),
        (2, "at t = 0.5 the model chatters: the switch at M.mo:6"),
        (3, "der(x) is not a number"),
        (4, "solution was found for root (M.mo:10)"),
        (5, "at t = 0.70"),
        (6, "at t = 0 der(x) is not a number"),
        (7, "at t = 0.5"),
        (8, "at t = 0.75 an assertion failed (M.mo:11): 100%% empty"),
    ],
)
def test_a_failure_is_an_error_with_its_cause(load, mode, cause):
    model = load(FAILING).initialise({"mode": mode})
    with pytest.raises(FMICallException):
        model.step(3)
    assert cause in model.log[-1]


def test_bounds_and_outputs_that_are_no_number(load):
    model = load(FAILING).initialise().step(1).step(1)
    assert len(model.log) == 1
    assert "level is beyond its max" in model.log[0]
    assert model["x"] == pytest.approx(-1)
    with pytest.raises(FMICallException):
        model["logarithm"]
    assert "logarithm is not a number" in model.log[-1]
    with pytest.raises(FMICallException):
        model.initialise({"mass": -1})
    assert "mass is beyond its min" in model.log[-1]


def test_a_rejected_trial_leaves_a_loop_on_its_solution(load):
    text = """model M Real x(start = 1), angle(start = 1);
        equation der(x) = -50 * x; sin(angle - x) = 0; end M;"""
    assert load(text).initialise().step(1)["angle"] == pytest.approx(0, abs=1e-9)


def test_a_stiff_solution_may_rest_on_a_kink(load):
    text = """model M Real v(start = 1), x;
        equation der(v) = -v * abs(v) - 1e6 * v; der(x) = cos(time); end M;"""
    model = load(text).initialise().step(100)
    assert [model["v"], model["x"]] == pytest.approx([0, math.sin(100)], abs=1e-8)


def test_a_rectifier_is_stiff_on_one_side_of_its_switch(load):
    def rate(t, v):
        return 1e7 * np.maximum(np.sin(300 * t) - v, 0) - 10 * v

    text = """model M Real v, drop = sin(300 * time) - v;
        equation der(v) = (if drop > 0 then 1e7 * drop else 0) - 10 * v; end M;"""
    exact = solve_ivp(rate, (0, 0.04), [0], "LSODA", rtol=1e-12, atol=1e-14, max_step=1e-5)
    assert load(text).initialise().step(0.04)["v"] == pytest.approx(exact.y[0, -1], rel=1e-8)


def test_nanosecond_steps_count_late_in_a_run(load):
    model = load(cached_fmu(REACTOR)).initialise().step(1e6)
    model["u"] = 1
    for _ in range(1000):
        model.step(1e-9)
    assert model["y"] == pytest.approx(1e-6, rel=1e-9)


def test_a_switch_on_nothing_but_rounding_does_not_hold_the_steps_down(load):
    text = """model M Real x, phases[3] = {1e3 * sin(314 * time + 1 + k * 2 / 3 * pi) for k in 1:3};
        constant Real pi = Modelica.Constants.pi;
        equation der(x) = if sum(phases) > 1e-11 then 0 else 1; end M;"""
    assert load(text).initialise().run(0.1, 100)["x"] == pytest.approx(0.1, rel=1e-3)
