"""Algebraic loops between plants: y = law(u) in one, and u = y through a second."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

from petc_master import RunError
from tests.support import ENGINES, modelica, run

SWITCH = brentq(lambda y: math.tanh(2 * y) + 1 - y, 1, 3, xtol=1e-15)
# Each with its only root, and how closely rounding lets that be found.
SOLVABLE = {
    "tanh(2 * u) + 1": (lambda t: SWITCH, 1e-12),
    "1e-12 * (tanh(2e12 * u) + 1)": (lambda t: 1e-12 * SWITCH, 1e-12),
    "1e12 * (1 + time - u)": (lambda t: (1 + t) / (1 + 1e-12), 1e-14),
    "u - 1e-9 * (u - 2 - time)": (lambda t: 2 + t, 1e-5),
    "u - tanh(u - 15 - 90 * time) + 0.5": (lambda t: 15 + 90 * t + math.atanh(0.5), 1e-12),
    "-log(u) - 20 * time": (lambda t: lambertw(math.exp(-20 * t)).real, 1e-12),
    "(if u > 1 then 3 + time else 0.5 * u + 2)": (lambda t: 3 + t, 1e-12),
    "u + 1 / u - 0.25": (lambda t: 4, 1e-12),
    "u - 1e-14 * exp(u / 0.025) + 1": (lambda t: 0.025 * math.log(1e14), 1e-12),
    "u - (u - 1 - time)^2": (lambda t: 1 + t, 1e-6),
    "u - (u - 1 - time)^3": (lambda t: 1 + t, 1e-4),
}
ONLY_ROUNDING = "(1e5 * (1 + time) - 3 * u) * 0.1 - 1e4 * (1 + time)"
UNSOLVABLE = [
    "u + 1",
    "u + 1e-12",
    "u + exp(-u)",
    "u + 1 / (1 + u^2)",
    "u + (u - 1)^2 + 1e-10",
    "1e12 * u^2 + 1e-12",
    "noEvent(if u > 0.5 then 0 else 1)",
    "u + exp(-u) - 0.25 + time",
]
TWO_ROOTS = "u + (u + 3) * (u - 1)"
LAWS = ["u", *SOLVABLE, ONLY_ROUNDING, *UNSOLVABLE, TWO_ROOTS]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    choice = " else ".join(f"if law < {k}.5 then {law}" for k, law in enumerate(LAWS))
    model = modelica(
        tmp_path_factory.mktemp("loops"),
        "Law",
        "parameter Real law = 0; input Real u, v(start = -4); output Real y, z;",
        f"y = {choice} else 0; z = v;",
    )

    def solved(law, engine, wire=("b.u", "b.y")):
        plants = {
            "a": {"model": model, "parameters": {"law": LAWS.index(law)}, "record": ["y"]},
            "b": {"model": model},
        }
        coupling = {"step": 0.1, "connections": [["a.y", wire[0]], [wire[1], "a.u"]]}
        document = {"stop_time": 0.5, "plants": plants, "coupling": coupling}
        return run(document, {"plants.*.trial": False}, engine=engine).grid

    return solved


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("law", SOLVABLE)
def test_the_only_root_is_found(solved, law, engine):
    grid, (root, tolerance) = solved(law, engine), SOLVABLE[law]
    np.testing.assert_allclose(grid["a.y"], list(map(root, grid.time)), rtol=tolerance)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("law", [ONLY_ROUNDING, "u"])
def test_a_loop_stays_at_0(solved, law, engine):
    np.testing.assert_allclose(solved(law, engine)["a.y"], 0, atol=1e-10)


@pytest.mark.parametrize("law", UNSOLVABLE[:-1])
def test_a_point_that_only_comes_close_is_no_solution(solved, law):
    with pytest.raises(RunError, match=r"no solution of the algebraic loop .* at t = 0 s"):
        solved(law, "python")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_root_that_runs_off_is_not_followed_into_rounding(solved, engine):
    with pytest.raises(RunError, match=r"no solution of the algebraic loop .* at t = 0.3 s"):
        solved(UNSOLVABLE[-1], engine)


def test_an_inputs_start_value_chooses_among_roots(solved):
    assert solved(TWO_ROOTS, "python")["a.y"].tolist() == pytest.approx([1] * 6)
    assert solved(TWO_ROOTS, "python", ("b.v", "b.z"))["a.y"].tolist() == pytest.approx([-3] * 6)


def test_points_that_were_only_tried_are_not_reported(solved, caplog):
    solved("-log(u) - 20 * time", "python")
    assert "says" not in caplog.text
