"""What models from textbooks and other tools take for granted."""

import math

import pytest

VALUES = {
    "2 * .5e1 - .25": 9.75,
    "scalar([1, 0] * A * {1, 1})": 3,
    "{1, 10, 100} * (skew({1, 2, 3}) * {4, 5, 7})": -1 + 50 - 300,
    "Modelica.Math.Vectors.norm({3, 4}) + Modelica.Math.Vectors.length({5, 12})": 18,
    "from_deg(angle) + from_rpm(30) + from_Hz(1)": 3.5 * math.pi,
    "to_degF(from_degC(100))": 212,
    "Modelica.SIunits.Conversions.to_kmh(10)": 36,
    "to_minute(from_day(1)) + from_hour(1) + to_litre(1) + to_bar(2e5)": 6042,
    "named.k + 10 * named.m + 100 * ordered.k + 1000 * ordered.m": 7563,
}


def test_library_functions_constructors_and_short_numbers(load):
    model = load(f"""model M
      import Modelica.Units.Conversions.*;
      record Data Real k = 1; constant Real c = 2; Real m = c * k; end Data;
      parameter Data named = Data(k = 3), ordered = Data(5, 7);
      parameter Modelica.Units.NonSI.Angle_deg angle = 90;
      parameter Real A[:, size(A, 1)] = [1, 2; 3, 4];
      output Real y[:] = {{{", ".join(VALUES)}}};
    end M;""").initialise()
    found = {text: model[f"y[{i}]"] for i, text in enumerate(VALUES, 1)}
    assert found == pytest.approx(VALUES, rel=1e-14)
    assert model.variables["angle"].unit == "deg"


def test_a_state_starts_at_the_outermost_start_value_of_its_aliases(load):
    model = load("""model M
      model Lag Real x(start = 1); equation der(x) = -x; end Lag;
      Lag outermost, tied(x(start = 4)), held(x(fixed = true));
      Real a(start = 2) = outermost.x, b(start = 5) = tied.x, c(start = 6) = held.x;
      parameter Real d0 = 3;
      Real d(start = d0), link, bare;
      Real T(start = 300, fixed = true), U;
    equation
      0 = d + link; bare = link; der(bare) = 1;
      U = 10 * T; der(U) = 1;
    end M;""").initialise({"d0": 7})
    assert [model[name] for name in ("a", "b", "c", "d", "bare", "U")] == [2, 4, 1, 7, -7, 3000]
