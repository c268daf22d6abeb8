"""The forms that libraries are written in. Each result is worked out by hand."""

import pytest
from fmpy.fmi1 import FMICallException

LIBRARY = r"""
package Lib
  extends Lib.Icons.Package;
  package Icons partial package Package end Package; end Icons;
  type Gear = enumeration(low "slow", middle, high);
  type Triple = Real[3](each unit = "m");

  partial model Law parameter Real k = 1; input Real u; Real y; end Law;
  model Linear extends Law; equation y = k * u; end Linear;
  model Square extends Law; parameter Real c = 0; equation y = k * u ^ 2 + c; end Square;
  model Kept replaceable Linear law(k = 2, u = 3); end Kept;
  model Constrained replaceable Linear law(k = 2) constrainedby Law(u = 3); end Constrained;
  model Twice extends Kept(redeclare replaceable Square law(c = 100)); end Twice;
  model InBody extends Kept; redeclare Square law(c = 1); end InBody;
  model ByClass replaceable model L = Linear(k = 5); L a(u = 1), b(u = 2); end ByClass;

  partial package Medium
    constant Real density;
    replaceable model State Real volume = 2, mass; end State;
    replaceable partial function heat input Real T; output Real Q; end heat;
  end Medium;
  package Water
    extends Medium(density = 10);
    redeclare model extends State equation mass = density * volume; end State;
    redeclare function extends heat algorithm Q := density * T; end heat;
  end Water;
  model Tank
    replaceable package Fluid = Medium;
    Fluid.State state;
    Real Q = Fluid.heat(3);
  end Tank;

  model World parameter Real g = 1; end World;
  model Stone outer World world; Real weight = 2 * world.g; end Stone;
  model Moon inner World world(g = 0.5); Stone stone; end Moon;

  record Point Real x, y = 2 * x; end Point;
  function moved
    input Point p; input Real by[:]; output Point q = p;
  algorithm
    for i loop q.x := q.x + by[i]; end for;
  end moved;
  operator record Pair
    Real a, b;
    encapsulated operator function '*'
      import Lib.Pair;
      input Pair p, q; output Pair r = Pair(p.a * q.a - p.b * q.b, p.a * q.b + p.b * q.a);
    end '*';
  end Pair;
  partial function Curve input Real x; output Real y; end Curve;
  function line extends Curve; input Real slope; algorithm y := slope * x; end line;
  function rise input Curve f; output Real y = f(3) - f(1); end rise;
  function cosine input Real x; output Real y; external "C" y = cos(x); end cosine;
  function rank "How many entries are at most x"
    input Real v[:], x; output Integer i = 0;
  algorithm
    while i < size(v, 1) and v[i + 1] <= x loop i := i + 1; end while;
  end rank;
  function next "The first entry from this place on that is above x"
    input Real v[:], x; input Integer from; output Integer i = from;
  algorithm
    while i < size(v, 1) and v[i] <= x loop i := i + 1; end while;
  end next;
  function halvings
    input Real x; output Integer n = 0;
  protected
    Real rest = x;
  algorithm
    while rest > 1 loop rest := rest / 2; n := n + 1; end while;
  end halvings;
  function positive
    input Real v[:]; output Real w[:];
  algorithm
    for x in v loop if x > 0 then w := cat(1, w, {x}); end if; end for;
  end positive;

  connector In = input Real;
  connector Out = output Real;
  expandable connector Bus Real unused; end Bus;
  model Sender Bus bus; Out y = 8; equation connect(y, bus.speed); end Sender;
  model Receiver
    Bus bus; In u, spare;
  equation
    connect(bus.speed, u);
    if cardinality(spare) == 0 then spare = -1; end if;
  end Receiver;
end Lib;

model M
  import Lib.*;
  import Lib.Gear.high;
  parameter Gear gear = Gear.middle;
  parameter String name = "pump" + String(2) "Ends in a backslash: \\";
  parameter Real ratio[Gear] = {3, 2, 1}, x0 = 0;
  input Real u(start = 2.5);
  input Integer pick(start = 2);
  Kept kept(redeclare Square law);
  Constrained constrained(redeclare Square law);
  Twice twice(redeclare Square law(k = 3));
  InBody inBody;
  ByClass byClass(redeclare model L = Square(c = 1));
  Tank tank(redeclare package Fluid = Water);
  inner World world(g = 10);
  Stone stone;
  Moon moon;
  Point point = moved(Point(u), {1, 2});
  Pair product = Pair(1, 2) * Pair(u, 1);
  Triple triple = {4, 5, 6};
  Sender sender;
  Receiver receiver;
  Real 'a"<b>.c' = 3, half(start = x0) = state / 2, state;
  Real results[:] = {VALUES};
equation
  connect(sender.bus, receiver.bus);
  der(state) = 1;
end M;
"""
VALUES = {
    **{"kept.law.y": 18, "constrained.law.y": 9, "twice.law.y": 27, "inBody.law.y": 19},
    **{"byClass.a.y + byClass.b.y": 27, "tank.state.mass + tank.Q": 50},
    **{"stone.weight": 20, "moon.stone.weight": 1, "receiver.u": 8, "receiver.spare": -1},
    **{"point.x": 5.5, "point.y": 5, "product.a": 0.5, "product.b": 6, "'a\"<b>.c'": 3},
    "ratio[gear] + 10 * ratio[high]": 12,
    "sum(Integer(g) for g in Gear) + (if gear < high then 10 else 0)": 16,
    'if name == "pump2" and String(high) == "high" then 1 else 0': 1,
    "triple[pick]": 5,
    "rise(function line(slope = u))": 5,
    "cosine(0)": 1,
    "rank({1, 2, 3, 4}, u)": 2,
    "next({9, 1, 2, 3, 4}, u, pick)": 4,
    "halvings(8 * u)": 5,
    "sum(positive({1, -2, 3}))": 4,
    "sum([1, 1; 0, 1] ^ 3)": 5,
    "sum({i * j for i in 1:2, j in 1:3} * {0, 1})": 12,
}
MODEL = LIBRARY.replace("VALUES", ", ".join(VALUES))


def test_every_form_has_its_value(load):
    model = load(MODEL).initialise()
    assert {text: model[f"results[{i}]"] for i, text in enumerate(VALUES, 1)} == VALUES
    assert model.variables["triple[2]"].unit == "m"
    assert "sender.bus.unused" not in model.variables


def test_an_enumeration_of_the_users_is_set_by_its_number(load):
    text = """model M
      type Gear = enumeration(low, high);
      parameter Gear gear = Gear.low;
      output Real y = if gear == Gear.high then 2 else 1;
    end M;"""
    model = load(text)
    assert model.initialise({"gear": 2})["y"] == 2
    with pytest.raises(FMICallException):
        model.initialise({"gear": 3})
    assert "gear has no literal" in model.log[-1]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"pick": 4}, "a subscript is outside 1:3"),
        ({"u": 1e40}, "the while loop runs beyond the limit of 100"),
        ({"x0": 1}, "the start value of half would have no effect"),
    ],
)
def test_what_is_only_known_at_run_time_is_checked_then(load, values, cause):
    model = load(MODEL)
    with pytest.raises(FMICallException):
        model.initialise(values)
    assert cause in model.log[-1]
