"""What can be told of a function by calling it. This is evidence, and no proof."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.plants.linearise import Dynamics, Function, differences
from petc_master.ticks import LONGEST_SECONDS

DECADES = 9
PROBES, _FEW = 1000, 5
_ROUNDING = 1e-11
_NEAR = 2.0**-23


def seems_linear(dynamics: Dynamics) -> bool:
    """Whether it fits one plane at random points, from 10^-DECADES to 10^DECADES in size."""
    if dynamics.event_indicators:
        return False
    origin = np.zeros(len(dynamics.start))
    sizes, offset = dynamics.sizes(origin), dynamics(origin)
    slopes = differences(dynamics, origin, sizes)
    random = np.random.default_rng(0)
    # The mild ones first, so that a nonlinear model is spared the extremes.
    for exponent in sorted(np.linspace(-DECADES, DECADES, PROBES), key=abs):
        chosen = random.random(len(sizes)) < random.choice([0.3, 1.0])
        point = 10**exponent * sizes * random.uniform(-1, 1, len(sizes)) * chosen
        allowed = _ROUNDING * (np.abs(offset) + 10**exponent * np.abs(slopes) @ sizes)
        if not (np.abs(dynamics(point) - offset - slopes @ point) <= allowed).all():
            return False
    return seems_settled(dynamics)


def reader_of_time(dynamics: Dynamics, point: Floats, stop_time: float) -> str:
    """What changes with time; empty if nothing does.

    It is tried beside the point, since a gain that varies does not show where its factor is 0.
    """
    random = np.random.default_rng(0)
    beside = point + 0.01 * dynamics.sizes(point) * random.uniform(0.5, 1, len(point))
    start = dynamics.start_time
    times = [*random.uniform(start, stop_time, PROBES // 2)]
    times += [*(start + np.geomspace(1e-6, LONGEST_SECONDS - start, 100))]
    first, names = dynamics(beside), [*(f"der({x})" for x in dynamics.states), *dynamics.reads]
    for time in sorted(times):
        if not (is_same := np.isclose(dynamics(beside, time), first, _ROUNDING, 0)).all():
            return names[is_same.argmin()]
    return "an event that the FMU schedules" if dynamics.has_time_events else ""


def samples(dynamics: Dynamics) -> Floats:
    """Its values at a few fixed points, by which to tell one initialisation from another."""
    shares = np.random.default_rng(0).uniform(-1, 1, (_FEW, len(dynamics.start)))
    return np.array([dynamics(dynamics.sizes(0 * each) * each) for each in shares])


def are_alike(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, _ROUNDING, 0, equal_nan=True)


def seems_settled(dynamics: Dynamics) -> bool:
    """Whether it is the same function whatever its inputs are while it is initialised."""
    usual, inputs = samples(dynamics), dynamics.start[len(dynamics.states) :]
    dynamics.restart((inputs + 0.01 * np.maximum(np.abs(inputs), 1)).tolist())
    try:
        return are_alike(usual, samples(dynamics))
    except InputError:
        return False
    finally:
        dynamics.restart()


def has_slope(function: Function, point: Floats, sizes: Floats, slopes: Floats) -> bool:
    """Whether the slopes hold to either side, as they do not at a jump, a kink or a root."""
    value, scaled = function(point), slopes * sizes
    allowed = 1e-4 * (1 + np.abs(scaled).sum(axis=1)) + 1e-14 * np.abs(value) / _NEAR
    return bool(np.isfinite(allowed).all()) and all(
        (np.abs((function(point + step * axis) - value) / step - column) <= allowed).all()
        for axis, column in zip(np.diag(sizes), scaled.T, strict=True)
        for step in (_NEAR, -_NEAR)
    )
