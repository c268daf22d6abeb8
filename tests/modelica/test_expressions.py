"""Each accepted operator and function, against its value worked out in Python."""

import math

import pytest

X, Z = 3.0, -0.4
FUNCTIONS = """
  function scaled
    input Real a; input Real gain = 2 * offset; input Real offset = 5; output Real y;
  algorithm
    y := gain * a + offset;
  end scaled;
  function tripled = scaled(gain = 3);
  function clipped
    input Real a; output Real y;
  algorithm
    if a > 1 then y := 1; return; elseif a < -1 then y := -1; return; end if;
    y := a;
  end clipped;
  function horner
    input Real c[:]; input Real a; output Real y = 0;
  protected
    Integer n = size(c, 1);
  algorithm
    for i in n:-1:1 loop y := y * a + c[i]; end for;
  end horner;
  function firstAbove
    input Real v[:]; input Real level; output Real found = -1;
  algorithm
    for i in 1:size(v, 1) loop
      for j in 1:2 loop if j == 2 then break; end if; end for;
      if v[i] > level then found := i; break; end if;
    end for;
    found := found * 10;
  end firstAbove;
  function factorial
    input Integer k; output Integer f;
  algorithm
    if k <= 1 then f := 1; else f := k * factorial(k - 1); end if;
  end factorial;
  function halvings
    input Real a; output Integer count = 0;
  protected
    Real rest = a;
  algorithm
    while rest > 1 loop rest := rest / 2; count := count + 1; end while;
  end halvings;
  function sorted
    input Real a, b; output Real low, high;
  algorithm
    low := min(a, b); high := max(a, b);
  end sorted;
  function swapped
    input Real v[2]; output Real w[2];
  algorithm
    w := v; w[{2, 1}] := w; (, w[1]) := sorted(w[1], 0);
  end swapped;
  function guarded
    input Real a; output Real y;
  algorithm
    assert(a > 0, "not positive"); y := log(a);
  end guarded;
"""
CASES = {
    "-x^2": -9,
    "-2^2": -4,
    "-x^2 + 1": -8,
    "12/x*2": 8,
    "12/x/2": 2,
    "10 - x - 2": 5,
    "-x - 2": -5,
    "2*x^2": 18,
    "x^(-2)": 1 / 9,
    "x^0.5 + x^z": X**0.5 + X**Z,
    "z^3": Z**3,
    "1/2": 0.5,
    "1.5e-1 + 2. + 1E2": 102.15,
    "if not x > 5 and z > 0 then 1 else 2": 2,
    "if x > 0 or x > 5 and z > 0 then 1 else 2": 1,
    "if x < 1 then 1 elseif x < 4 then 2 elseif x < 9 then 3 else 4": 2,
    "if x >= 3 and x <= 3 and not x > 3 and not x < 3 then 1 else 0": 1,
    "if n == 4 and n <> 5 and on then 1 else 0": 1,
    "if z > 0 then sqrt(z) else 7": 7,
    "if z > 0 and sqrt(z) > 1 then 1 else 7": 7,
    "if z > 0 then guarded(z) else guarded(x)": math.log(X),
    "if z > 0 and guarded(z) > 1 then 1 else 7": 7,
    "sum(if i > 1 and v[i - 1] > 2 then i else 0 for i in 1:3)": 3,
    "noEvent(smooth(1, abs(z))) + sign(z)": -0.6,
    "homotopy(actual = x, simplified = 0)": 3,
    "semiLinear(z, 2, 10)": -4,
    "div(-7, x) + 10*mod(-7, x) + 100*rem(-7, x)": -2 + 20 - 100,
    "floor(z) + 10*ceil(z) + 100*integer(x + z)": 199,
    "atan2(z, -x)": math.atan2(Z, -X),
    "log10(x) + floor(log10(1000))": math.log10(X) + 3,
    **{
        f"{name}(z)": getattr(math, name)(Z)
        for name in "sin cos tan asin acos atan sinh cosh tanh exp".split()  # noqa: SIM905
    },
    "Modelica.Math.asinh(z) + Modelica.Math.acosh(x)": math.asinh(Z) + math.acosh(X),
    "Modelica.Constants.pi + g_n": math.pi + 9.80665,
    "1e8 * Modelica.Constants.sigma": 5.670374419184429,
    "sum(1:2:8)": 16,
    "sum(5:-2:0)": 9,
    "sum(3:2) + size(0:0.1:0.3, 1)": 4,
    "v[end] + 10*v[end - 1]": 4 + 10 * X,
    "sum(v[2:end]) + sum(v[{1, 1}])": X + 4 + 2,
    "v * v": 26,
    "A[2, :] * v": 4 + 5 * X + 24,
    "A[:, 2] * {1, 10}": 52,
    "{1, 10} * A * v": 41 + 52 * X + 63 * 4,
    "{1, 10} * (A * transpose(A)) * {1, 0}": 14 + 320,
    "{1, 10} * [v[1], 2; x, 7] * {100, 1}": 3100 + 72,
    "sum([v, 2 * v] * {0, 1})": 16,
    "sum(v .* v ./ (v .+ 1) .- v .^ 2)": sum(a * a / (a + 1) - a**2 for a in (1, X, 4)),
    "sum(2 * v / 4) + product(v)": 4 + 12,
    "min(v) + 10*max(v) + min(x, z)": 40.6,
    "sum(v[i] * j for i in 1:2, j in 1:i)": 1 + X * 3,
    "max(-v[i] for i in 2:3)": -3,
    "{i^2 for i in 1:3} * v": 1 + 4 * X + 36,
    "cross(v, {0, 1, 2}) * {1, 10, 100}": (2 * X - 4) - 20 + 100,
    "linspace(1, x, 3) * v": 1 + 2 * X + 12,
    "sum(identity(3) * diagonal(v)) + sum(zeros(2, 2)) + sum(ones(2, 3))": 14,
    "cat(1, v, fill(x, 2)) * (1:5)": 1 + 2 * X + 12 + 9 * X,
    "{0, 1} * outerProduct({1, 2}, v) * {0, 1, 0} + ndims(A) + size(A) * {1, 10}": 6 + 2 + 32,
    "sum(sin(v))": math.sin(1) + math.sin(X) + math.sin(4),
    "scaled(x)": 35,
    "scaled(x, 4)": 17,
    "scaled(x, offset = 1)": 7,
    "scaled(offset = 1, a = x, gain = 0.5)": 2.5,
    "tripled(x)": 14,
    "clipped(x) + 10*clipped(z) + 100*clipped(-x)": 1 - 4 - 100,
    "clipped({x, z}) * {1, 10}": -3,
    "horner({1, 2, 3}, x)": 34,
    "firstAbove(v, 2) + firstAbove(v, 9)": 10,
    "factorial(5) + factorial(m)": 126,
    "halvings(20)": 5,
    "sorted(x, z)": Z,
    "swapped({x, z}) * {1, 10}": 30,
    "low + 10 * high": Z + 10 * X,
    "fromAlgorithm": 2 * (X + 1),
}


def test_every_expression_has_its_value(load):
    results = "\n".join(f"Real r{i} = {text};" for i, text in enumerate(CASES))
    model = load(f"""
        model M
          import Modelica.Constants.g_n;
          {FUNCTIONS}
          input Real x, z;
          parameter Integer n = 4, m = 3;
          parameter Boolean on = true;
          parameter Real A[2, 3] = {{{{1, 2, 3}}, {{4, 5, 6}}}};
          Real v[3] = {{1, x, 4}};
          Real low, high, fromAlgorithm(start = 1);
          {results}
        equation
          (low, high) = sorted(x, z);
        algorithm
          fromAlgorithm := fromAlgorithm + x;
          if z < 0 then fromAlgorithm := 2 * fromAlgorithm; end if;
        end M;
    """).initialise({"x": X, "z": Z})
    found = {text: model[f"r{i}"] for i, text in enumerate(CASES)}
    assert found == pytest.approx(CASES, rel=1e-14)
