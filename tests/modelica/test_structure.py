"""Components, connectors, modifications and initialisation, against closed forms and rumoca."""

import itertools
import math

import pytest
import rumoca
from fmpy.fmi1 import FMICallException

CIRCUIT = """
connector Pin Real v; flow Real i; end Pin;
partial model OnePort
  Pin p, n; Real v, i;
equation
  v = p.v - n.v; 0 = p.i + n.i; i = p.i;
end OnePort;
model Resistor extends OnePort; parameter Real R = 1; equation v = R * i; end Resistor;
model Capacitor
  extends OnePort(v(start = 0.5, fixed = true)); parameter Real C = 1;
equation
  C * der(v) = i;
end Capacitor;
model Cubic extends OnePort; equation i = v + v ^ 3; end Cubic;
model Source extends OnePort; equation v = 2 + sin(3 * time); end Source;
model Ground Pin p; equation p.v = 0; end Ground;
model Section
  parameter Real R = 1;
  Pin a, b, g;
  Resistor r(R = R);
  Capacitor c(C = 0.2);
equation
  connect(a, r.p); connect(r.n, b); connect(r.n, c.p); connect(c.n, g);
end Section;
model M
  Source source; Ground ground; Resistor series(R = 0.3); Cubic load;
  Section s[3](R = {1, 2, 3});
equation
  connect(source.n, ground.p);
  connect(source.p, series.p); connect(series.n, load.p); connect(load.n, ground.p);
  connect(series.n, s[1].a);
  for k in 1:2 loop connect(s[k].b, s[k + 1].a); end for;
  for k in 1:3 loop connect(s[k].g, ground.p); end for;
end M;
"""
PENDULUMS = """
model M
  parameter Integer n = 3;
  parameter Real m[n] = {1, 2, 3};
  parameter Real K[n, n] = [2, -1, 0; -1, 2, -1; 0, -1, 1];
  Real q[n](start = {0.5, 0, -0.3}, each fixed = true), w[n](each start = 0, each fixed = true);
  Real drive;
equation
  if time < 0.4 then drive = 1; elseif time < 0.9 then drive = -q[1]; else drive = 0; end if;
  der(q) = w;
  m .* der(w) = -K * q - sin(q) + {drive, 0, 0};
end M;
"""


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (CIRCUIT, ["s[1].c.v", "s[3].c.v", "load.i", "s[2].a.i", "source.i"]),
        (PENDULUMS, ["q[1]", "q[2]", "w[3]"]),
    ],
    ids=["circuit", "pendulums"],
)
def test_agrees_with_an_independent_simulator(load, text, names):
    settings = rumoca.SimConfig(rtol=1e-10, atol=1e-12, dt=0.5)
    expected = rumoca.Session().loads(text, model="M").simulate((0, 1.5), config=settings)
    model = load(text).initialise().step(1.5)
    assert [model[name] for name in names] == pytest.approx(
        [expected[name][-1] for name in names], rel=1e-6
    )


def test_modifications_reach_the_right_variable(load):
    model = load("""
        package Base constant Real c = 1; function f output Real y = c; end f; end Base;
        package Changed = Base(c = 7);
        type Level = Real(start = 4, unit = "m");
        record Data parameter Real a = 1, b = 2 * a; end Data;
        model Leaf
          parameter Real p = 1, q = 2, v[2] = {0, 0};
          parameter Data data;
          Level x(fixed = true);
        equation
          der(x) = 0;
        end Leaf;
        model Middle
          parameter Real p = 10;
          Leaf leaf(p = p, q = 20, x.start = 30);
        end Middle;
        model Derived extends Middle(p = 100, leaf(q = 200)); end Derived;
        model Short = Leaf(q = 5);
        model M
          import C = Changed;
          import Modelica.Units.SI.*;
          parameter Real p = 1000;
          parameter Data data(a = 3);
          parameter Boolean extra = false;
          Middle middle;
          Derived derived(leaf.x(start = p), leaf.data = data);
          Short short;
          Leaf row[2](p = {6, 7}, each v = {8, 9}, x(start = {11, 12}));
          Leaf grid[2, 2](each q = p, v = {{{1, 2}, {3, 4}}, {{5, 6}, {7, 8}}});
          Leaf absent if extra;
          Real[2] both[3] = {{1, 2}, {3, 4}, {5, 6}};
          Real sliced = row.p * row[:].x + size(row, 1);
          Real packaged = C.f() + 10 * Base.f() + 100 * Changed.c;
          Temperature T;
        equation
          der(T) = 0;
        end M;
    """).initialise({"p": 2000, "data.a": 4})
    expected = {
        **{"middle.leaf.p": 10, "middle.leaf.q": 20, "middle.leaf.x": 30},
        **{"derived.leaf.p": 100, "derived.leaf.q": 200, "derived.leaf.x": 2000},
        **{"derived.leaf.data.a": 4, "derived.leaf.data.b": 8, "middle.leaf.data.b": 2},
        **{"short.q": 5, "short.x": 4, "row[2].p": 7, "row[2].v[1]": 8, "row[1].x": 11},
        **{"grid[2,1].q": 2000, "grid[2,1].v[2]": 6, "both[3,1]": 5},
        **{"sliced": 66 + 84 + 2, "packaged": 717, "T": 288.15},
    }
    assert {name: model[name] for name in expected} == expected
    assert model.variables["short.x"].unit == "m"
    assert "absent.x" not in model.variables


def test_signal_connectors_and_unconnected_flows(load):
    model = load("""
        connector Port Real T; flow Real Q; end Port;
        block Gain
          extends Modelica.Blocks.Interfaces.SISO; parameter Real k = 2;
        equation
          y = k * u;
        end Gain;
        model Body Port port; equation der(port.T) = port.Q + 1; end Body;
        model M
          extends Modelica.Icons.Example;
          Modelica.Blocks.Interfaces.RealInput u[2] annotation(Placement(extent = {{-1, 1}}));
          Modelica.Blocks.Interfaces.RealOutput y[2];
          Gain g[2](k = {3, 5}), spare if false;
          Body body;
        equation
          connect(u, g.u) annotation(Line(points = {{0, 0}, {1, 1}}));
          connect(g.y, y);
          connect(u[1], spare.u);
          annotation(Documentation(info = "<html>a \\"quoted\\" ) word</html>"));
        end M; // no line end follows""").initialise({"u[1]": 1, "u[2]": 10})
    model.step(2)
    assert [model[name] for name in ("y[1]", "y[2]", "body.port.T")] == [3, 50, 2]
    causalities = {name: model.variables[name].causality for name in ("u[1]", "y[1]", "g[1].u")}
    assert causalities == {"u[1]": "input", "y[1]": "output", "g[1].u": "local"}


INITIAL = """
model M
  parameter Real c = b + 1, b = 2 * a, a = 1, side = 1;
  parameter Real found(fixed = false);
  parameter Integer n = 2, copies = n + 1;
  parameter Boolean doubled = false;
  input Real u(start = 1);
  output Real y;
  Real steady, fromStart(start = c), plain(start = 5), notFixed(start = 9), viaOutput, sorted;
  Real root(start = side), z[copies], scaled(start = 8, fixed = true);
initial equation
  der(steady) = 0;
  notFixed = found;
  found ^ 3 = 8 * a ^ 3;
initial algorithm
  sorted := a; sorted := sorted + u;
equation
  der(steady) = c * u - steady;
  der(fromStart) = 0; der(plain) = 0; der(notFixed) = 0; der(viaOutput) = 0; der(sorted) = 0;
  scaled = 4 * viaOutput;
  root ^ 2 = 4 * a ^ 2;
  if doubled then y = 2 * u; else y = u; end if;
  for i in 1:copies loop z[i] = if i < copies then z[i + 1] + 1 else 0; end for;
end M;
"""


def test_initial_values_follow_what_was_set_in_any_order(load):
    model = load(INITIAL)
    settings = {"a": 3, "u": 2, "side": -1, "doubled": True, "plain": 6}
    expected = {"c": 7, "steady": 14, "fromStart": 7, "plain": 6, "notFixed": 6, "viaOutput": 2}
    expected |= {"root": -6, "y": 4, "sorted": 5, "z[1]": 2}
    for order in itertools.permutations(settings):
        model.initialise(finish=False)
        for name in order:
            model["steady"]
            model[name] = settings[name]
        assert {name: model[name] for name in expected} == pytest.approx(expected, rel=1e-14)
    model.slave.exitInitializationMode()
    model.step(1)
    assert {name: model[name] for name in expected} == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["n", "copies", "b", "found", "steady", "fromStart", "y"])
def test_what_would_be_ignored_cannot_be_set(load, name):
    model = load(INITIAL)
    with pytest.raises(FMICallException):
        model.initialise({name: 4})
    assert model.log == [f"{name} may not be set at any time"]


def test_algebraic_loops_and_conditional_equations(load):
    model = load("""
        model M
          input Real u(start = 1);
          Real a, b, diode, current, p, q, x(start = 1), momentum(start = 0), flow_;
          output Boolean high = u > 2;
          output Integer level = integer(u);
        equation
          a + b = u; a - 2 * b = x;
          current = 1e-12 * (exp(diode / 0.025) - 1); 10 * u = diode + 100 * current;
          if high then p = 1; q + p = u; else q = 2; 2 * p = q + u; end if;
          der(2 * x) = -2 * x;
          der(momentum * exp(time)) = 1;
          flow_ * abs(flow_) = u - 2;
        end M;
    """).initialise()
    assert [model[name] for name in ("p", "q", "high", "flow_")] == pytest.approx([1.5, 2, 0, -1])
    model["u"] = 6
    model.step(1)
    x = math.exp(-1)
    expected = {"a": (12 + x) / 3, "b": (6 - x) / 3, "p": 1, "q": 5, "momentum": x, "flow_": 2}
    expected |= {"high": 1, "level": 6}
    assert {name: model[name] for name in expected} == pytest.approx(expected, rel=1e-8)
    assert model["diode"] == pytest.approx(0.025 * math.log1p((60 - model["diode"]) / 1e-10))


def test_a_relative_position_is_no_state_of_its_own(load):
    model = load("""
        connector Flange Real s; flow Real f; end Flange;
        model Mass
          Flange flange; Real s, v;
        equation
          flange.s = s; v = der(s); der(v) = flange.f;
        end Mass;
        model SpringDamper
          Flange a, b; Real stretch;
        equation
          stretch = b.s - a.s; b.f = 2.5 * stretch + der(stretch); a.f + b.f = 0;
        end SpringDamper;
        model M
          Mass left, right(s(start = 1)); SpringDamper link;
        equation
          connect(left.flange, link.a); connect(link.b, right.flange);
        end M;
    """)
    model.initialise().step(1)
    stretch = math.exp(-1) * (math.cos(2) + math.sin(2) / 2)
    expected = {"link.stretch": stretch, "left.s": (1 - stretch) / 2, "right.s": (1 + stretch) / 2}
    assert {name: model[name] for name in expected} == pytest.approx(expected, abs=1e-8)
