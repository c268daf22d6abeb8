import math

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from petc_master import InputError
from petc_master.scenario.evaluation import evaluate, formula
from petc_master.scenario.expressions import Name, names, parse

SEEDED = settings(max_examples=400, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open('file')",
        "().__class__",
        "'text'",
        "[x for x in t]",
        "lambda: 1",
        "(x := 1)",
        "sin.__globals__['x']",
        "sin(x=1)",
        "sum(sum(other.y))",
        "1j",
        "1e999",
        "9" * 400,
        "0x" + "f" * 5000,
        "t[" + "0x" + "f" * 5000 + "]",
        "(" * 300 + "1" + ")" * 300,
        "-" * 5000 + "1",
        "1+" * 9000 + "1",
        "t" + ".a" * 5000,
        " and ".join(["t"] * 300),
        "1\0",
    ],
    ids=lambda text: ascii(text[:25]),
)
def test_refused(text):
    with pytest.raises(InputError):
        parse(text)


def test_a_dot_only_spells_a_name():
    assert parse("own.__class__") == Name("own", "__class__")
    assert parse("a1.body.m[1, 2]") == Name("a1", "body.m[1,2]")
    hostile = "a.'] + open('x') + ['"
    assert evaluate(parse(f'var("{hostile}")'), {"a": {hostile[2:]: 4.0}}) == 4


@pytest.mark.parametrize("text", ["9**9**9**9", "(-8)**0.5", "1 / 0", "floor(1e300)**floor(1e300)"])
def test_what_has_no_value_is_nan_at_once(text):
    assert math.isnan(evaluate(parse(text), {}))


def test_rounded_numbers_stay_floats():
    assert evaluate(parse("floor(1e300) * floor(1e300)"), {}) == math.inf


def test_a_long_row_of_terms_is_fine():
    assert evaluate(parse(" + ".join(["t"] * 499)), {"": {"t": 1.0}}) == 499


FORMS = ["({})", "-{}", "({})**2", "sin({})", "abs({})", "tanh({})", "min({}, {})"]
FORMS += ["({} if {} else {})", *(f"{{}} {op} {{}}" for op in ("+", "-", "*", "/", "%", "<", "=="))]


@st.composite
def formulas(draw, depth=4):
    if depth == 0 or draw(st.integers(0, 4)) == 0:
        return draw(st.sampled_from(["t", "0.5", "2.0", "pi"]))
    form = draw(st.sampled_from(FORMS))
    return form.format(*(draw(formulas(depth - 1)) for _ in range(form.count("{}"))))


@SEEDED
@given(formulas())
def test_it_means_what_python_means(text):
    try:
        expected = 1.0 * eval(text, {"t": 0.3, "pi": math.pi, "sin": math.sin, "tanh": math.tanh})
    except ZeroDivisionError:
        reject()
    assert evaluate(parse(text), {"": {"t": 0.3}}) == pytest.approx(expected)
    with np.errstate(all="ignore"):
        assert formula(parse(text), arrays=True)({"": {"t": np.array(0.3)}}, ()) == pytest.approx(
            expected
        )


TOKENS = [
    *"t.()[],+-*/1<_\
;:",
    "own.y",
    "**",
    "1e308",
    "'a'",
]
TOKENS += ["sum", "sin", "var", "if", "else", "and", "not"]


@SEEDED
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=8).map(" ".join))
def test_any_text_is_refused_or_gives_a_number(text):
    try:
        node = parse(text)
    except InputError as error:
        assert error.remedy
        return
    scopes = {}
    for name, _ in names(node):
        scopes.setdefault(name.scope, {})[name.name] = 1.5
    assert isinstance(evaluate(node, scopes), float)
