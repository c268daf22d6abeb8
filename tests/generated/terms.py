"""Draw a function from all that a law may use, and hold its bounds and domain against numpy."""

import math

import numpy as np

from petc_master.closed_loop import bounds
from petc_master.closed_loop.algebra import Algebra
from petc_master.closed_loop.curves import as_function
from petc_master.closed_loop.domain import edges_of
from petc_master.closed_loop.forms import Atoms, Form, NotBounded
from petc_master.closed_loop.reach import Reach
from petc_master.scenario.expressions import parse

NAMES = "abs sqrt exp log sin cos tan asin acos atan sinh cosh tanh sign floor ceil".split()  # noqa: SIM905
TEMPLATES = [f"{name}({{0}})" for name in NAMES] + [
    *("({0})**2", "({0})**3", "({0})**-1", "({0})**1.5", "2**({0})", "({0}) % 1.3"),
    *("atan(tan({0}))", "tanh(1 / ({0}))", "clip({0}, -0.4, 1)", "sqrt(max({0}, 0))"),
    *("{0} + {1}", "({0}) * ({1})", "({0}) / ({1})", "min({0}, {1})", "max({0}, {1})"),
    *("{0} if {1} > 0.3 else 1.0", "{0} if {1} <= 1 else {1}", "sqrt({0}) if {0} > 0 else 0.0"),
]
FUNCTIONS = {name: getattr(np, name) for name in NAMES} | {"min": np.minimum, "max": np.maximum}
FUNCTIONS["clip"] = np.clip
POINTS, LARGEST = 1500, 1e6


def draw(random, depth):
    if not depth or random.random() < 0.15:
        return f"({random.choice([-2, -0.5, 0.3, 1, 3])} * a + {random.choice([0, 0.5, 1, 2.2])})"
    return f"({random.choice(TEMPLATES).format(draw(random, depth - 1), draw(random, depth - 1))})"


def values_of(text, points):
    """NaN where any step has no value. Python's own `if` shields the branch that is not taken."""
    code, found = compile(text, "<term>", "eval"), []
    with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
        for point in points:
            try:
                found.append(float(eval(code, FUNCTIONS | {"a": point})))
            except ArithmeticError as error:
                found.append(math.inf if "overflow" in str(error) else math.nan)
    return np.array(found)


def search(seed, folder):
    random, atoms = np.random.default_rng(seed), Atoms(1, 0, 0)
    text, radius = draw(random, random.integers(1, 4)), float(random.choice([0.1, 0.5, 1, 2.5, 6]))
    try:
        form, *edges = (
            Algebra(atoms).value(node, lambda _: Form(0.0, {0: 1.0}))
            for node in (parse(text), *edges_of(parse(text)).values())
        )
    except NotBounded:
        return "no value at rest"
    points = np.sort(random.uniform(-radius, radius, POINTS))
    found, reach = values_of(text, points) - form.rest, Reach(atoms, [], starts_at_zero=False)
    if not all(edge.rest + reach.of(edge, lambda _: radius)[1] < 0.5 for edge in edges):
        return "beyond its domain" if np.isnan(found).any() else "may be beyond its domain"
    assert not np.isnan(found).any(), f"{text} has no value at {points[np.isnan(found)][0]}"
    if not np.abs(found).max() + abs(form.rest) < LARGEST:
        return "too large to compare"
    curves = {atom: each.function for atom, each in atoms.meanings.items()} | {0: parse("a")}
    function = as_function({curves[atom]: factor for atom, factor in form.terms.items()})
    rounding = 1e-11 * (1 + np.abs(found).max() + abs(form.rest))
    for bound, rises, runs in (
        (bounds.values, found, np.ones(POINTS)),
        (bounds.secants, found, points),
        (bounds.slopes, np.diff(found), np.diff(points)),
    ):
        low, high = bound(function, (-radius, radius))
        ratios, room = rises / runs, rounding / np.abs(runs) + 1e-9 * np.abs(rises / runs)
        assert ((low - room <= ratios) & (ratios <= high + room)).all(), (text, radius, bound)
    return "continuous" if min(-low, high) < math.inf else "may jump"
