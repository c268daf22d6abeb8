"""A slope bounds a function only across stretches where it is continuous."""

import math

import numpy as np
import pytest

from petc_master import simulate
from petc_master.closed_loop import bounds
from petc_master.closed_loop.curves import value_at
from petc_master.scenario.expressions import parse
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import one_loop


@pytest.mark.parametrize(
    ("text", "at"),
    [
        ("atan(tan(a / 2))", math.pi),
        ("tanh(tan(a))", math.pi / 2),
        ("clip(tan(a), -2, 2)", math.pi / 2),
        ("atan(1 / (a - 1)) + pi / 4", 1),
        ("atan(sin(a) / cos(a))", math.pi / 2),
        ("a * abs(sign(a - 1))", 1),
        ("-5 if a == 1 else a", 1),
        ("-5 if 1 <= a <= 1 else a", 1),
    ],
)
def test_no_bound_is_carried_across_a_jump_or_past_a_single_point(text, at):
    function, reach = parse(text), (-0.5, at + 1)
    assert bounds.slopes(function, reach) == bounds.ANY
    assert np.isfinite(bounds.slopes(function, (-0.5, 0.9 * at))).all()
    low, high = bounds.secants(function, reach)
    for point in (at - 1e-9, at, at + 1e-9, at + 0.5):
        assert not (secant := value_at(function, point) / point) < low and not secant > high


def test_a_wrapped_angle_is_proved_only_short_of_its_second_equilibrium():
    """By hand, the loop also rests at y = 4π/2.1."""
    law = "-0.1 * own.y - 4 * atan(tan(own.y / 2))"
    found = synthesise(one_loop("Integrator", law, parameters={"x0": 7}) | {"stop_time": 0.1})
    (limits,) = found.scenario.spec.certificate.region.limits
    assert 2 < limits.max < math.pi
    assert simulate(found.scenario).summary["guarantee"]["level"] == "timing only"
