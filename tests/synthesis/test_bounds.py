"""The bounds and integrals of nonlinear terms, against their values at many points."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from petc_master.closed_loop import bounds
from petc_master.closed_loop.algebra import Algebra
from petc_master.closed_loop.curves import A, integral, total, value_at, written_out
from petc_master.closed_loop.forms import Atoms, Curve, Form, Product, form_of
from petc_master.closed_loop.wording import text_of
from petc_master.scenario.evaluation import evaluate, formula
from petc_master.scenario.expressions import parse

INF = math.inf
DEAD_ZONE = "a - 1 if a > 1 else a + 1 if a < -1 else 0"
UNARY = "sin({}) cos({}) tanh({}) atan({}) abs({}) ({})**2 ({})**3 exp(-({})**2) clip({},-0.4,1)"
BINARY = [
    "{} + {}",
    "({}) * ({})",
    "min({}, {})",
    "({}) / (2 + ({})**2)",
    "({}) if {} > 0.3 else 1",
]


def random_text(random, names, depth=3):
    if not depth or random.random() < 0.15:
        return f"{random.normal():.2f} * {random.choice(names)} + {random.choice([0, 0.7])}"
    template = random.choice(UNARY.split() if random.random() < 0.6 else BINARY)
    return f"({template.format(*(random_text(random, names, depth - 1) for _ in range(2)))})"


@pytest.mark.parametrize(
    ("text", "reach", "secants", "slopes"),
    [
        ("sin(a)", INF, (-0.2172, 1), (-1, 1)),
        ("sin(a)", 2.5, (math.sin(2.5) / 2.5, 1), (math.cos(2.5), 1)),
        ("tanh(1e9 * a)", INF, (0, 1e9), (0, 1e9)),
        ("a**3", INF, (0, INF), (0, INF)),
        ("a * (a * (1 - a))", INF, (-INF, 0.25), (-INF, 1 / 3)),
        ("a * abs(a)", 3, (0, 3), (0, 6)),
        ("clip(a, -1, 2)", 4, (0.25, 1), (0, 1)),
        ("clip(a, -1, 2)", 0.5, (1, 1), (1, 1)),
        (DEAD_ZONE, INF, (0, 1), (0, 1)),
        ("a if a < 2 else 0", 4, (0, 1), (-INF, INF)),
        ("a if a >= 0 else (a + 0.3) * 4 / 3 - 0.4 + 1e-16", 1, (1, 4 / 3), (1, 4 / 3)),
        ("cos(a) - 1", INF, (-0.7246, 0.7246), (-1, 1)),
    ],
)
def test_known_functions_get_their_own_bounds(text, reach, secants, slopes):
    assert bounds.secants(parse(text), (-reach, reach)) == pytest.approx(secants, 0.02, 1e-9)
    assert bounds.slopes(parse(text), (-reach, reach)) == pytest.approx(slopes, 0.02, 1e-9)


def test_a_narrow_bump_is_not_stepped_over():
    bump = parse("exp(-(1e6 * (a - 7.123))**2)")
    assert bounds.secants(bump, (-INF, INF))[1] >= 1 / 7.123
    assert bounds.secants(parse("sign(a)"), (-1, 1))[1] == INF


@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_random_function_breaks_its_bounds(seed):
    random = np.random.default_rng(seed)
    text = random_text(random, ["a"])
    function = parse(f"{text} - {value_at(parse(text), 0)!r}")
    reach = (-INF, INF) if seed % 4 == 0 else (-random.uniform(0.1, 5), random.uniform(0.1, 5))
    points = np.sort(random.uniform(*np.clip(reach, -30, 30), 20_000))
    values = formula(function, arrays=True)({"": {"a": points}}, ()) + 0 * points
    for kind, found in (
        (bounds.values, values),
        (bounds.secants, values / points),
        (bounds.slopes, (values[50:] - values[:-50]) / (points[50:] - points[:-50])),
    ):
        low, high = kind(function, reach)
        rounding = 1e-9 * (1 + np.abs(found))
        assert (low - rounding <= found).all() and (found <= high + rounding).all()


@pytest.mark.parametrize("seed", range(40))
def test_a_form_and_a_text_give_the_value_of_the_expression(seed):
    random, atoms = np.random.default_rng(seed), Atoms(2, 0, 0)
    node, rest = parse(random_text(random, ["x", "y"])), random.normal(size=2) * (seed % 2)
    read = {name: Form(float(rest[k]), {k: 1.0}) for k, name in enumerate("xy")}
    form = Algebra(atoms).value(node, lambda name: read[name.name])

    def value(form, point):
        return form.rest + sum(f * of_atom(atom, point) for atom, f in form.terms.items())

    def of_atom(atom, point):
        match atoms.meanings.get(atom):
            case Curve(argument, function):
                return value_at(function, value(form_of(argument), point)) - value_at(function, 0)
            case Product(left, right):
                return value(form_of(left), point) * value(form_of(right), point)
        return point[atom]

    for point in random.normal(size=(5, 2)):
        scopes = {"": dict(zip("xy", rest + point, strict=True))}
        expected = pytest.approx(evaluate(node, scopes), rel=1e-7, abs=1e-9)
        assert value(form, point) == expected
        assert evaluate(parse(text_of(node, {})), scopes) == expected


@pytest.mark.parametrize(
    "text",
    [
        "sin(2 * a + 1)",
        "tanh(-3 * a)",
        "atan(a)",
        "a**3",
        "a * abs(a)",
        "clip(a, -1, 2)",
        DEAD_ZONE,
    ],
)
def test_an_integral_is_that_of_quadrature(text):
    function = parse(text)
    terms, polynomial = integral({function: 1.5})
    whole = total([*terms, *written_out(polynomial, A)])
    for end in (-3, -0.2, 0.7, 4):
        expected = quad(lambda a: value_at(function, a) - value_at(function, 0), 0, end, limit=200)
        assert value_at(whole, end) == pytest.approx(1.5 * expected[0], abs=1e-7)
