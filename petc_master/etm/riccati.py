"""The closed-form solution of φ' = −(a·φ² + 2·b·φ + c), for a, c > 0 and b ≥ 0.

With the discriminant d = a·c − b², let T(t) be tan(√d·t)/√d, t, or tanh(√−d·t)/√−d as d is
positive, zero or negative. Then φ(t) = (φ(0) − (b·φ(0) + c)·T) / (1 + (a·φ(0) + b)·T).

The method never uses a negative φ, so φ stays at 0 once it gets there. That keeps a run outside
the guarantee clear of the pole, behind which the formula would turn positive again.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from petc_master.arrays import Floats, Real


@dataclass(frozen=True, slots=True)
class Riccati:
    start: float
    a: float
    b: float
    c: float
    discriminant: float
    omega: float
    zero_time: float


def riccati(start: float, a: float, b: float, c: float) -> Riccati:
    discriminant = a * c - b * b
    curve = Riccati(start, a, b, c, discriminant, math.sqrt(abs(discriminant)), math.inf)
    return replace(curve, zero_time=time_to_fall(curve, 0.0))


def phi(curve: Riccati, time: float) -> float:
    if time >= curve.zero_time:
        return 0.0
    if curve.discriminant > 0:
        time = math.tan(curve.omega * time) / curve.omega
    elif curve.discriminant < 0:
        time = math.tanh(curve.omega * time) / curve.omega
    return phi_of_span(curve, time)


def phi_at_each(curve: Riccati, times: Floats) -> Floats:
    spans = np.minimum(times, curve.zero_time)
    if curve.discriminant:
        spans = (np.tan if curve.discriminant > 0 else np.tanh)(curve.omega * spans) / curve.omega
    return np.maximum(phi_of_span(curve, spans), 0.0)


def phi_of_span(curve: Riccati, span: Real) -> Real:
    start, b = curve.start, curve.b
    return (start - (b * start + curve.c) * span) / (1.0 + (curve.a * start + b) * span)


def time_to_fall(curve: Riccati, level: float) -> float:
    """When φ reaches a level of 0 or more; 0 if it starts there or below."""
    start = curve.start
    span = max(start - level, 0.0) / (curve.c + curve.b * (start + level) + curve.a * start * level)
    if curve.discriminant > 0:
        return math.atan(curve.omega * span) / curve.omega
    if curve.discriminant < 0:
        return math.atanh(min(curve.omega * span, math.nextafter(1.0, 0.0))) / curve.omega
    return span
