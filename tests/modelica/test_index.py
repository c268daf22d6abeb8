"""Models whose differentiated variables are tied together, against their reduced equations."""

import math

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from scipy.special import ellipj, ellipk

from tests.modelica.harness import build, exchanged

TIED = """
connector Flange Real phi; flow Real tau; end Flange;
model Inertia
  parameter Real J = 1; Flange a, b; Real phi, w;
equation
  a.phi = phi; b.phi = phi; w = der(phi); J * der(w) = a.tau + b.tau;
end Inertia;
model Gear
  parameter Real ratio = 2; Flange a, b;
equation
  a.phi = ratio * b.phi; 0 = ratio * a.tau + b.tau;
end Gear;
model Drive input Real tau; Flange f; equation f.tau = -tau; end Drive;
model M
  input Real u(start = 3);
  Drive drive(tau = u);
  Inertia rotor, load(J = 2, phi(start = 1, fixed = true), w(stateSelect = StateSelect.prefer));
  Gear gear;
  Real far(start = 3), near, gap(stateSelect = StateSelect.prefer), same(start = 2, fixed = true);
  Real s = sin(time), force, q(start = 1), v1(start = 1, fixed = true), v2;
  Real energy, T(start = 2, fixed = true), heating, widening;
equation
  connect(drive.f, rotor.a); connect(rotor.b, gear.a); connect(gear.b, load.a);
  force = 2 * der(der(s));
  der(der(q)) = -q;
  der(far) = 1; near = time; gap = far - near; der(gap) = widening; same = 2 * v1;
  der(v1) + 3 * der(v2) = -v1; v2 = v1;
  energy = T ^ 3; der(energy) = 1; der(T) = heating;
end M;
"""


@pytest.mark.parametrize("ratio", [2, 5])
def test_linear_and_explicit_constraints_leave_the_fewest_states(load, tmp_path, ratio):
    model = load(TIED).initialise({"gear.ratio": ratio}).step(2)
    rate = 3 * ratio / (2 + ratio**2)
    expected = {"load.phi": 1 + 2 * rate, "rotor.w": 2 * rate * ratio, "force": -2 * math.sin(2)}
    expected |= {"q": math.cos(2), "v2": math.exp(-0.5), "T": 10 ** (1 / 3), "gap": 3}
    assert model.read(expected) == pytest.approx(expected, rel=1e-8)
    rates = fmpy.read_model_description(build(tmp_path, TIED)).derivatives
    states = {rate.variable.derivative.name for rate in rates}
    assert states == {"load.phi", "load.w", "q", "'der(q)'", "v1", "T", "gap"}


def test_a_redundant_start_condition_must_agree(load):
    model = load(TIED)
    with pytest.raises(FMICallException):
        model.initialise({"v1": 3})
    assert "the others contradict that on same" in model.log[-1]


PENDULUM = """
model M
  Real x(start = 0.8, fixed = true), y(start = 0.5), vx(start = 0, fixed = true), vy, f;
equation
  der(x) = vx; der(y) = vy;
  der(vx) = -f * x; der(vy) = -f * y - 1;
  x ^ 2 + y ^ 2 = 1;
end M;
"""


def swung(time):
    """Let go above the horizontal, so that it passes both x = 0 and y = 0."""
    modulus = math.sin(math.atan2(0.8, -0.6) / 2)
    angle = 2 * math.asin(modulus * ellipj(ellipk(modulus**2) - time, modulus**2)[0])
    return {"x": math.sin(angle), "y": -math.cos(angle)}


@pytest.mark.parametrize("steps", [1, 200])
def test_the_cartesian_pendulum_swings_through_both_axes(load, steps):
    model = load(PENDULUM).initialise().run(40, steps)
    assert model.read("xy") == pytest.approx(swung(40), abs=2e-7)
    assert math.hypot(model["x"], model["y"]) == pytest.approx(1, abs=1e-13)


def test_and_in_model_exchange(tmp_path):
    assert exchanged(build(tmp_path, PENDULUM), 40, "xy") == pytest.approx(swung(40), abs=1e-5)
