"""What would unroll without end is refused after a bounded count of terms."""

import pytest

from petc_master.errors import InputError
from petc_master.modelica.flattening import work
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import read_sources
from tests.modelica.harness import write

TRIAL = 1000


@pytest.fixture(autouse=True)
def short_trial(monkeypatch):
    monkeypatch.setattr(work, "TRIAL_TERMS", TRIAL)


def flattened(folder, elements):
    write(folder, {"M.mo": f"model M {elements} end M;"})
    return flatten(read_sources(folder / "M.mo"), None)


def function(body, argument="2"):
    return f"""function f input Real n; output Real y = 0; protected Integer i = 0; String s = "s";
        algorithm {body} end f; parameter Real p = f({argument});"""


def doubling(first, next_one, use):
    return first + "".join(next_one.format(i + 1, i) for i in range(25)) + use


CALLS = "function f{0} input Real a; output Real y = f{1}(f{1}(a)); end f{0};"
ENDLESS = {
    "text": function("for k in 1:40 loop s := s + s; end for;"),
    "recursion": function("y := if n < 2 then 1 else f(n - 1) + f(n - 1) + f(n - 1);", "28"),
    "calls": doubling(
        "function f0 input Real a; output Real y = a; end f0;", CALLS, "Real p = f25(1);"
    ),
    "while": function("while n > 0 loop y := y + 1; end while;"),
    "far end": function("while y < 1e9 loop y := y + 1; end while;"),
    "asymptote": function("while y < 1 loop i := i + 1; y := 1 - 1 / i; end while;"),
    "for": function("for a in 1:200, b in 1:200, c in 1:200 loop end for;"),
    "sum": "Real p = sum(i * j for i in 1:900, j in 1:900);",
    "power": "Real p = sum(fill(time, 40, 40) ^ 100);",
    "bases": doubling(
        "model A0 end A0;", "model A{0} extends A{1}; extends A{1}; end A{0};", "A25 a;"
    ),
    "components": doubling("model A0 end A0;", "model A{0} A{1} a, b; end A{0};", "A25 a;"),
    "array": "model A Real a, b, c, d; end A; A a[19000];",
    "inherited body": function("y := if n < 2 then 1 else g(n - 1) + g(n - 1);", "28")
    + "function g = f;",
    "records": doubling(
        "record A0 Real z = 1; end A0;",
        "record A{0} A{1} a, b; end A{0};",
        "function f output Real y = 1; protected A25 r; end f; Real p = f();",
    ),
}


@pytest.mark.parametrize("elements", ENDLESS.values(), ids=ENDLESS)
def test_is_refused_early_by_a_stated_limit(tmp_path, monkeypatch, elements):
    spend, steps = work.Work.spend, iter(range(3 * TRIAL))
    monkeypatch.setattr(work.Work, "spend", lambda *given: (next(steps), spend(*given)))
    with pytest.raises(InputError, match=r"the limit of \d+"):
        flattened(tmp_path, elements)


@pytest.mark.parametrize(
    ("elements", "expected"),
    [
        (function("while i < 300 and n > 0 loop i := i + 1; y := y + i; end while;"), 45150),
        (function("for a in 1:30, b in a:30 loop y := y + 1; end for;"), 465),
        (function("y := if n < 2 then 1 else f(n - 1) + f(n - 2);", "11"), 144),
        ("constant Real c = sum(i for i in 1:900); parameter Real p = c;", 405450),
    ],
)
def test_what_ends_within_the_limit_may_outlast_the_trial(tmp_path, elements, expected):
    (p,) = (v for v in flattened(tmp_path, elements).variables if v.name == "p")
    assert float(p.binding) == expected
