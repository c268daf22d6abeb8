"""What cannot be translated is refused with its line. The line that is marked //! is expected."""

import pytest

from petc_master.errors import InputError
from tests.modelica.harness import build


def inside(body):
    return f"model M\n  Real x;\n  input Real u;\n{body}\nend M;"


def beside(clause):
    return inside(f"equation\n  der(x) = u;\n  {clause} //!")


def declared(element):
    return inside(f"  {element} //!\nequation\n  der(x) = u;")


def rate(expression, elements=""):
    return inside(f"{elements}\nequation\n  der(x) = {expression}; //!")


PART = "model P parameter Real a = 1, v[2] = {1, 2}; final parameter Real b = 2; end P;"
PIN = "connector C Real v; flow Real i; end C;"
CASES = [
    (beside("reinit(x, 0);"), "reinit()"),
    (beside("when x > 1 then x + 1 = 2; end when;"), "variable = expression"),
    (beside("when x > 1 then when x > 2 then end when; end when;"), "another 'when'"),
    (beside("if x > 0 then when x > 2 then end when; end if;"), "depends on a variable"),
    (
        inside("Real y = 2 * u; equation der(x) = u;\nwhen x > 1 then reinit(y, 0); end when; //!"),
        "takes a state",
    ),
    (rate("if sample(0, x) then 1 else 0"), "that are parameters"),
    (rate("sample(u, Clock(1))"), "Clock"),
    (rate("previous(x)"), "previous()"),
    (rate("delay(u, x)"), "its largest value"),
    (rate("der(delay(x, 1))"), "derivative of delay()"),
    (rate("pre(2 * x)"), "take a variable"),
    (rate("sum([1, 2; 3, 4] ^ 0.5)"), "matrix power"),
    (rate("sum(1:integer(x))"), "must be known when the FMU is built"),
    (rate("f(true)", "function f input Real a; output Real y = a; end f;"), "expected a number"),
    (declared("parameter Integer n = 5; Integer k = n / 2;"), "Use div()"),
    (
        inside("parameter Integer n = 5; Integer k; equation der(x) = u;\nk = n / 2; //!"),
        "Use div()",
    ),
    (inside("Integer k; equation der(x) = u;\nalgorithm k := x; //!"), "cannot hold a Real"),
    (declared("Boolean on = not on;"), "pre(name)"),
    (declared("Boolean on = u > 1 and off, off = u > 2 or on;"), "Integer or Boolean"),
    (declared("String name;"), "where it is declared"),
    (declared("type E = enumeration(a, b); E e = 1;"), "expected a E"),
    (declared("type E = enumeration(a, b); E e = E.c;"), "only a, b"),
    (declared("record R Real a; end R; R r = sin(1);"), "has no 'a'"),
    (declared("model P end P; P p, q = p;"), "whole component"),
    (declared("M a, b, c[3];"), "contains or extends itself"),
    (
        declared(
            "function f input Real a; output Real y = if a > 0 then f(a - 1) + f(a - 2) else 1;"
            "end f; Real y = f(x);"
        ),
        "limit of 30",
    ),
    (beside("Connections.root(x);"), "Connections"),
    (inside("Real y, z; equation der(x) = u; y = x;\ny = 2 * x; //!"), "singular"),
    (beside("algorithm break;"), "not in a loop"),
    (beside("algorithm return;"), "not in a function"),
    (declared("model P outer Real g = 2; end P; inner Real g = 1; P p;"), "Modify the inner"),
    (beside("x = 1;"), "2 equations for 1 unknowns"),
    (beside('assert(false, "never");'), "never"),
    (beside("connect(x, u);"), "not a connector"),
    (beside("initial equation x = 1; x = 2;"), "too many initial conditions"),
    (beside("for i loop x = i; end for;"), "without a range"),
    (beside("if x > 0 then x = 1; end if;"), "1 and 0 equations"),
    (beside("(x, u) = sin(1);"), "a result for each"),
    (rate("der(u)"), "der(u) is not supported"),
    (rate("gian", "parameter Real gain = 1;"), "Did you mean 'gain'"),
    (rate("sine(x)"), "unknown name 'sine'"),
    (rate("sin(x, u)"), "does not take these arguments"),
    (rate("sin"), "not a variable"),
    (rate("x.y"), "x has no 'y'"),
    (rate("Modelica.Math.Matrices.det([x])"), "no standard library"),
    (rate("Modelica.Math.Vectors.norm({x}, 1)"), "norm() does not take"),
    (rate("from_deg(x)"), "unknown name 'from_deg'"),
    (rate("scalar({x, u})"), "size [1]"),
    (rate("10^-3"), "10^(-3)"),
    (rate("2 ^ 3 ^ 2"), "syntax error"),
    (rate("1.2.3"), "not a number"),
    (rate("1e999"), "too large"),
    (rate("x # 2"), "syntax error"),
    (rate('"text"'), "expected a number"),
    (rate("if x then 1 else 0"), "expected a Boolean"),
    (rate("x > 0"), "expected a number"),
    (rate("if 0 < x < 1 then 1 else 0"), "expected a Boolean"),
    (rate("{1, 2}"), "expected a scalar"),
    (rate("sum({1, 2} + 1)"), "'.+' works element by element"),
    (rate("{1, 2} * {1, 2, 3}"), "cannot be multiplied"),
    (rate("sum({{1, 2}, {3}})"), "expected an array of size [2]"),
    (rate("v[0]", "Real v[2] = {1, 2};"), "outside 1:2"),
    (rate("v[1.5]", "Real v[2] = {1, 2};"), "expected an integer"),
    (rate("sum(1:0:3)"), "step that is not zero"),
    (rate("sum(1:1e12)"), "limit"),
    (rate("sum(fill(1, 1e5, 1e5))"), "limit"),
    (rate("(" * 60 + "x" + ")" * 60), "limit of 40"),
    (rate("p.a", f"{PART} P p if false;"), "switched off"),
    (rate("f(1, 2)", "function f input Real a; output Real y = a; end f;"), "at most 1"),
    (rate("f(b = 2)", "function f input Real a; output Real y = a; end f;"), "no input 'b'"),
    (rate("f()", "function f input Real a; output Real y = a; end f;"), "needs the argument a"),
    (declared("Real y;"), "none is left for y"),
    (declared("Real x;"), "declared twice"),
    (declared("Real time;"), "taken"),
    (declared("Real y(strat = 1) = 1;"), "Did you mean 'start'"),
    (declared("Real y(start = x) = 1;"), "parameters only"),
    (declared("Real y(start = 1, start = 2) = 1;"), "modified twice"),
    (declared("Real y(nominal = 0) = 1;"), "not zero"),
    (declared("Real y[2](start = {1, 2, 3}) = {1, 2};"), "size [2]"),
    (declared("Real y[1000000];"), "limit"),
    (declared("Real y[size(y, 1)];"), "depends on itself"),
    (declared("parameter Real k;"), "has no value"),
    (declared("parameter Real k = x;"), "depends on a variable"),
    (declared("parameter Real k = 1 / 0;"), "gets the value"),
    (declared("parameter Real k(fixed = false);"), "no initial equation determines k"),
    (declared("parameter Real k = 2 * k;"), "depends on itself"),
    (declared("parameter Real a = b, b = a;"), "depends on itself"),
    (declared("parameter Integer n = 2.5;"), "cannot hold"),
    (declared("outer Real a;"), "no inner a"),
    (declared("M again;"), "contains or extends itself"),
    (declared("connector C stream Real h; end C; C c;"), "'stream'"),
    (declared("partial model P end P; P p;"), "partial"),
    (declared("Modelica.Blocks.Continuous.PID pid;"), "name its folder in MODELICAPATH"),
    (declared(f"{PART} P p(c = 1);"), "no 'c' to modify"),
    (declared(f"{PART} model Q extends P(c = 1); end Q; Q q;"), "no 'c' to modify"),
    (declared(f"{PART} P p(b = 1);"), "final"),
    (declared(f"{PART} P p(v[1] = 1);"), "one element"),
    (declared(f"{PART} P p[3](v = {{1, 2}});"), "write 'each'"),
    (declared("model P Real y = x; end P; P p;"), "not a constant"),
    (declared("record R Real a; end R; R r = R(1, a = 2);"), "one of them twice"),
    (declared("record R Real a; end R; R r = R(b = 2);"), "no field 'b'"),
    (declared("Real T(start = 300) = x / 10;"), "Add fixed = true to T, or give x a start"),
    (declared("parameter Real A[:, size(A, 1)] = [1, 2];"), "size [1, 1]"),
    (declared('function f output Real y; external "C"; end f; Real y = f();'), "'external'"),
    (declared("function f input Real a; output Real y = f(a); end f; Real y = f(x);"), "limit"),
    (
        declared("function f input Real a; algorithm a := 1; end f; equation f(x);"),
        "can be assigned",
    ),
    (
        declared(f"{PIN} connector D Real v, i; end D; C c; D d; equation connect(c, d);"),
        "differ in a type or in 'flow'",
    ),
    (inside("Real v; equation der(x) = v;\n x = u; //!"), "der(u) is not supported"),
    ("model M Real x = 1; end M;\nequation x = 2; //!", "begins no class"),
    ("model M\nReal x = 1; //!\n\n", "the end of the file"),
    ("model M Real x = 1;\nend N; //!", "'end N' closes M"),
    ("model M Real x = 1\nReal y = 2; //!\nend M;", "syntax error at 'Real'"),
]


@pytest.mark.parametrize(("text", "cause"), CASES, ids=[cause for _, cause in CASES])
def test_is_refused_with_file_line_and_advice(tmp_path, text, cause):
    with pytest.raises(InputError) as caught:
        build(tmp_path, text)
    error = caught.value
    assert cause in str(error)
    assert error.file == str(tmp_path / "M.mo")
    if "extends itself" not in cause:
        assert error.line == 1 + text[: text.index("//!")].count("\n")
    assert "full Modelica tool" in error.remedy
