"""No mode that grows is left out, however fast the rest of the loop is."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from petc_master import InputError
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop

DECLARATIONS = """parameter Real A[3, 3] = zeros(3, 3); input Real u;
output Real y(start = 1, fixed = true); Real x[3](each fixed = true);"""


@pytest.fixture(scope="module")
def verdict(tmp_path_factory):
    """y' = −y drives x' = A·x, which nothing sees."""
    equations = "der(y) = u; der(x) = A * x + {y, 0, 0};"
    model = modelica(tmp_path_factory.mktemp("hidden"), "Hidden", DECLARATIONS, equations)

    def of(matrix):
        try:
            return synthesise(one_loop(model, parameters={"A": np.array(matrix).tolist()})).scope
        except InputError as error:
            return error.problem

    return of


def lagged(growth, lag):
    """With no lag, its poles are both at `growth`."""
    return [[0, 1, 0], [0, 0, 1], [-(growth**2) / lag, 2 * growth / lag, -1 / lag]]


@pytest.mark.parametrize("lag", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize("growth", [1, 1e-3])
def test_a_growing_pair_is_found_beside_any_lag(verdict, growth, lag):
    pole = verdict(lagged(growth, lag)).partition("unstable even with no network: it has a pole at")
    assert float(pole[2].split()[0]) == pytest.approx(growth, rel=0.01)


@pytest.mark.parametrize("speed", [1, 1e6])
@pytest.mark.parametrize("growth", [1e-4, 0])
@pytest.mark.parametrize("shape", ["tied", "swinging", "following"])
def test_slow_growth_is_told_from_none(verdict, shape, growth, speed):
    pair = {
        "tied": [[growth - speed, speed], [speed, -speed]],
        "swinging": [[growth, speed], [-speed, 0]],
        "following": [[growth - 1, 1], [speed, -speed]],
    }[shape]
    found = verdict(block_diag(pair, -1.0))
    assert "unstable even with no network" in found if growth else found == "global"
