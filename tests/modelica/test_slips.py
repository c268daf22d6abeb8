"""Slips that would give a wrong number are refused or warned of, and their harmless kin are not."""

import json
import math

import pytest
from click.testing import CliRunner
from fmpy.fmi1 import FMICallException
from scipy.optimize import brentq

import petc_master
from petc_master.cli import main
from petc_master.errors import InputError
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import read_sources
from petc_master.modelica.structure.system import System
from tests.modelica.harness import build, exchanged, write


def warnings_of(folder, text):
    write(folder, {"M.mo": text})
    return [c.text for c in System(flatten(read_sources(folder / "M.mo"), None)).model.cautions]


def model(elements, equations=""):
    return f"""model M input Real u; Real x(start = 1); {elements}
        equation der(x) = u - 1; {equations} end M;"""


def latch(condition, elements="", equations=""):
    return model(f"Real y; {elements}", f"when {condition} then y = 1; end when; {equations}")


BLOCKS = """connector In = input Real; connector Out = output Real;
    block Gain In u; Out y; equation y = 2 * u; end Gain; block Source Out y = time; end Source;"""
PAIR = "operator record C Real re; encapsulated operator 'constructor' import M.C;"
RESET = "when time > 1 then reinit(x, 0); end when;"

REFUSED = [
    (latch("x == 0"), "would not fire"),
    (latch("time == 1.25"), "would not fire"),
    (latch("{x > 5, 0.5 == sin(2 * x)}"), "would not fire"),
    (latch("empty", "Real h = 2 * x; Boolean empty = h == 0;"), "would not fire"),
    (model("Real y;", "algorithm when x == 0 then y := 1; end when;"), "would not fire"),
    (model("output Real d = x - pre(x);"), "pre(x)"),
    (model("Real v = 2 * x, old = pre(v), z;", "der(z) = v - old;"), "pre(v)"),
    (model("Real d;", "algorithm d := x - pre(x);"), "pre(x)"),
]
WARNED = [
    (model("Real y = if x == 0 then 1 else sin(x) / x;"), "compares x"),
    (model("Real y = if time <> 1 then 1 else 0;"), "compares time"),
    (latch("x == 0 and sample(0, 1)"), "compares x"),
    (latch("h == 0", "Real h = max(x, 0);"), "compares h"),
    (latch("x == 0", equations=RESET), "compares x"),
    (latch("time == 1", "Boolean tick = sample(0, 0.5);"), "compares time"),
    (latch("noEvent(x < 0)"), "between events"),
    (latch("low(x)", "function low input Real a; output Boolean b = a < 0; end low;"), "between"),
    (latch("change(x)"), "pre(x)"),
    (latch("x < 0 and pre(x) < 1"), "pre(x)"),
    (model("Real peak = max(pre(peak), x);"), "pre(peak)"),
    (model("Real held = if sample(0, 1) then x else pre(held);"), "pre(held)"),
    (model("Real old = pre(x);", "when x < 0 then reinit(x, 1 - old); end when;"), "pre(x)"),
    (model("discrete Real y = x;"), "not held"),
    (latch("x < 0", "Real rate = der(y);"), "always 0"),
    (model("Integer n = integer(x); Real rate = der(n);"), "always 0"),
    (model("parameter Real k(start = 2);"), "k has no value, so its start value, 2,"),
    (model("type T = Real(start = 288); model P parameter T t; end P; P p[1];"), "p[1].t has no"),
    (model(f"{BLOCKS} Gain g; Source s;", "connect(s.y, g.y);"), "each gives the signal"),
    (model(f"{BLOCKS} Gain g; In r;", "connect(g.y, r);"), "each gives the signal"),
    (
        model(f"{BLOCKS} Gain g, h; Source s;", "connect(s.y, h.u); connect(h.u, g.y);"),
        "each gives",
    ),
    (model("connector P Real v, i; end P; P a(v = 1, i = 1), b;", "connect(a, b);"), "0 flow"),
    (model("model P outer W w; end P; model W parameter Real g = 1; end W; P p;"), "no inner w"),
    (model("model P outer Integer n; end P; inner Real n = 1.5; P p;"), "differs in type"),
    (model("model P outer Real n[2]; end P; inner Real n[3] = 1:3; P p;"), "differs in type"),
    (model("partial package P constant Real c = 1; end P; Real y = P.c;"), "partial"),
    (model("partial model P Real z = 1; end P; model Q = P; Q q;"), "partial"),
    (model("Real a[Boolean] = {5, 6}, y = a[1];"), "false is taken"),
    (model("Real y = max(0, sqrt(-1));"), "no finite value"),
    (model("Integer n = cardinality(x);"), "not a connector"),
    (
        model("model A replaceable model B end B; B b; end A; extends A; model extends B end B;"),
        "Write 'redeclare'",
    ),
    (
        model(
            f"{PAIR} function f input Integer i; output C c(re = i); end f;"
            "function g input Integer i; output C c(re = -i); end g;"
            "end 'constructor'; end C; C c = C(1);"
        ),
        "any of f, g",
    ),
]
SOUND = [
    model("parameter Real k = 0; Real y = if k == 0 then x else x / k;"),
    model("Real y = if noEvent(x == 0) then 1 else sin(x) / x;"),
    model(
        "function f input Real a; output Real b = if a == 0 then 1 else a; end f; Real y = f(x);"
    ),
    latch("mode == 1", "Real mode = if x < 0 then 1 else 0;"),
    latch("u == 1"),
    model("Real y;", "when sample(0, 1) then y = if x == 0 then 0 else x - pre(x); end when;"),
    model("Real on = if x > 1 then 1 elseif x < 0 then 0 else pre(on);"),
    model("discrete Real y = if x < 0 then 1 else 0;"),
    model("parameter Real k(start = 2, fixed = false);", "initial equation k = x;"),
    model(
        f"{BLOCKS} Gain g, h; In r; Out y;", "connect(r, g.u); connect(r, h.u); connect(g.y, y);"
    ),
    model(f"{BLOCKS} In r; protected In copy;", "connect(r, copy);"),
    model(
        f"{BLOCKS} expandable connector Bus end Bus; Bus bus; Source s; Gain g;",
        "connect(s.y, bus.a); connect(bus.a, g.u);",
    ),
    model("Real a[Boolean] = {5, 6}, y = a[true];"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED)
def test_what_cannot_give_the_number_that_was_meant_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        warnings_of(tmp_path, text)
    assert cause in caught.value.problem
    assert caught.value.line


@pytest.mark.parametrize(("text", "cause"), WARNED)
def test_what_may_give_it_is_built_with_a_warning(tmp_path, text, cause):
    assert any(cause in w and w.startswith("M.mo:") for w in warnings_of(tmp_path, text))


@pytest.mark.parametrize("text", SOUND)
def test_their_sound_kin_get_no_warning(tmp_path, text):
    assert warnings_of(tmp_path, text) == []


def test_a_warning_reaches_every_use_of_the_fmu(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    source = "model M parameter Real m(start = 1); output Real v; equation m * der(v) = 6; end M;"
    scenario = """stop_time = 1.0
        [defaults]
        model = "M.mo"
        outputs = ["v"]
        clock = { kind = "periodic", period = 0.5 }
        trigger = { kind = "send_on_delta", delta = 0.1 }
        [agents]
        source = {}
        built = { model = "M.fmu" }
        mended = { parameters = { m = 2 } }"""
    write(tmp_path, {"M.mo": source, "run.toml": scenario})
    warning = "M.mo:1: the parameter m has no value"
    for _ in ("built", "from the cache"):
        assert warning in CliRunner().invoke(main, ["build", "M.mo", "--force"]).output
    caplog.clear()
    petc_master.simulate(petc_master.load("run.toml"), output="out")
    assert caplog.text.count(warning) == 1
    notes = json.loads((tmp_path / "out" / "summary.json").read_text())["notes"]
    assert [note.partition(":")[0] for note in notes if warning in note] == ["source", "built"]


def test_reinits_may_share_a_state_but_not_contradict_each_other(load):
    running = load("""model M
      parameter Real second = 2, value = 5;
      Real x, y = -x;
    equation
      der(x) = 1;
      when time >= 1 then reinit(x, 10); end when;
      when time >= second then reinit(y, -value); end when;
    end M;""")
    assert running.initialise().step(3)["x"] == pytest.approx(6)
    assert running.initialise({"second": 1, "value": 10}).step(3)["x"] == pytest.approx(12)
    with pytest.raises(FMICallException):
        running.initialise({"second": 1}).step(3)
    assert "(M.mo:7): this reinit() and another (M.mo:6) give x two values" in running.log[-1]


def test_a_guess_may_come_from_the_initial_equations(load):
    running = load("""model M
      Real root(start = guess), v(start = v0), own(start = own0);
      parameter Real side = 1, guess = 2 * half;
      parameter Real half(fixed = false), v0(fixed = false), own0(fixed = false, start = -1);
      Real x(start = 1, fixed = true), drive = 2 * x;
    initial equation
      half = side * x; v0 = drive / 2; own0 = own;
    equation
      root ^ 2 = 4 * x; v + v ^ 3 = drive; own ^ 2 = 9 * x;
      der(x) = -x;
    end M;""")
    v = brentq(lambda v: v + v**3 - 2 * math.exp(-2), 0, 1)
    for side in (1, -1):
        expected = {"root": side * 2 / math.e, "v": v, "own": -3 / math.e}
        found = running.initialise({"side": side}).step(2).read(expected)
        assert found == pytest.approx(expected, rel=1e-7)


def test_a_junction_of_pipes_has_an_enthalpy_at_zero_flow(tmp_path, load):
    fmu = build(
        tmp_path,
        """model M
      input Real m[2];
      parameter Real tank[3] = {10, 40, 70};
      Real h, H[3], closed, gained, plain = semiLinear(m[1], h, 3);
    equation
      H = semiLinear({m[1], m[2], -sum(m)}, h, tank); sum(H) = 0;
      0 = semiLinear(0, closed, tank[2]);
      der(gained) = H[3] + 0 * h;
    end M;""",
    )
    running = load(fmu).initialise().step(1)
    assert running.read(["h", "closed"]) == pytest.approx({"h": 40, "closed": 40})
    assert running["plain"] == 0
    for scale in (1, 1e-12):
        running["m[1]"], running["m[2]"] = -2 * scale, -scale
        assert running.step(1)["h"] == pytest.approx(20, rel=1e-12)
    assert running["gained"] == pytest.approx(60)
    assert exchanged(fmu, 1, ["h"]) == pytest.approx({"h": 40})


@pytest.mark.parametrize("name", ["Modelica", "Grids"])
def test_a_library_of_another_version_is_named(tmp_path, name):
    library = f"""package {name}
      model Part parameter Real k = 1; Real y = k; end Part;
      annotation(version = "4.0.0");
    end {name};"""
    write(tmp_path, {f"{name}/package.mo": library})
    text = 'model M {0}.Part p({1} = 2); annotation(uses({0}(version = "{2}"))); end M;'.format
    conflict = f"M.mo asks for version 3.2.3 of {name}, and 4.0.0 was found"
    with pytest.raises(InputError, match=conflict) as caught:
        warnings_of(tmp_path, text(name, "old", "3.2.3"))
    assert "full Modelica tool" not in str(caught.value)
    assert conflict in warnings_of(tmp_path, text(name, "k", "3.2.3"))[0]
    assert warnings_of(tmp_path, text(name, "k", "4.0.0")) == []
