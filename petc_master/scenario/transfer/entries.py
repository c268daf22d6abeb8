"""One entry of a transfer matrix as it was given, and the ways in which scipy realises it."""

import decimal
import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Floats
from petc_master.errors import InputError

Complexes = NDArray[np.complex128]
# Of the polynomials' values. Twenty poles in one cluster cancel about sixty digits.
_DIGITS = 120


class Matrices(NamedTuple):
    a: Floats
    b: Floats
    c: Floats
    d: Floats


@dataclass(frozen=True, eq=False)
class Quotient:
    """Two polynomials, each from its highest power down."""

    numerator: Floats
    denominator: Floats

    @classmethod
    def of(cls, numerator: Any, denominator: Any) -> "Quotient":
        top, bottom = (np.trim_zeros(real(each).ravel(), "f") for each in (numerator, denominator))
        _check_is_proper(len(top), len(bottom))
        return cls(top, bottom if len(top) else np.ones(1))

    @cached_property
    def poles(self) -> Complexes:
        return np.roots(self.denominator).astype(complex)

    @cached_property
    def zeros(self) -> Complexes:
        return np.roots(self.numerator).astype(complex)

    def at(self, points: Complexes) -> Complexes:
        with decimal.localcontext(decimal.Context(prec=_DIGITS, traps=[])):
            top, bottom = (list(map(Decimal, each)) for each in (self.numerator, self.denominator))
            values = []
            for point in points.tolist():
                (a, b), (c, d) = _polynomial_at(top, point), _polynomial_at(bottom, point)
                square = c * c + d * d
                values.append(complex((a * c + b * d) / square, (b * c - a * d) / square))
        return np.array(values)

    def realisations(self, is_discrete: bool) -> Iterator[Matrices]:
        yield _controllable(self.numerator, self.denominator)


@dataclass(frozen=True, eq=False)
class Factored:
    zeros: Complexes
    poles: Complexes
    gain: float

    @classmethod
    def of(cls, zeros: Any, poles: Any, gain: Any) -> "Factored":
        zeros, poles = (np.asarray(each, complex).ravel() for each in (zeros, poles))
        _check_is_proper(len(zeros), len(poles))
        for roots in (zeros, poles):
            # The polynomial of roots that are scaled to at most 1 is real if they come in pairs.
            real(np.poly(roots / (1 + real(np.abs(roots)))))
        return cls(zeros, poles, real(gain).item())

    def at(self, points: Complexes) -> Complexes:
        above, below = (np.log(points[:, None] - each).sum(1) for each in (self.zeros, self.poles))
        values: Complexes = np.exp(np.log(complex(self.gain)) + above - below)
        return values

    def realisations(self, is_discrete: bool) -> Iterator[Matrices]:
        from scipy.signal import zpk2tf

        top, bottom = (each.real for each in zpk2tf(self.zeros, self.poles, self.gain))
        if np.isfinite([*top, *bottom]).all():
            yield _controllable(np.trim_zeros(top, "f"), bottom)
        # Slow discrete poles crowd at 1, and only their distance from there keeps its digits.
        a, b, c, d = _in_sections(self.zeros - is_discrete, self.poles - is_discrete, self.gain)
        yield Matrices(a + is_discrete * np.eye(len(a)), b, c, d)


Entry = Quotient | Factored


def real(values: Any) -> Floats:
    if np.iscomplex(values).any():
        raise InputError("the system has complex entries", "Give a real one.", key="model")
    numbers = np.real(np.asarray(values)).astype(float)
    if not np.isfinite(numbers).all():
        raise InputError(
            "the system has an entry that is not a finite number", "Check it.", key="model"
        )
    return numbers


def _check_is_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            "the transfer function has more zeros than poles",
            "Add a fast pole, such as s / (0.01 * s + 1) for a derivative.",
            key="model",
        )


def _polynomial_at(coefficients: list[Decimal], point: complex) -> tuple[Decimal, Decimal]:
    x, y, a, b = Decimal(point.real), Decimal(point.imag), Decimal(0), Decimal(0)
    for coefficient in coefficients:
        a, b = a * x - b * y + coefficient, a * y + b * x
    return a, b


def _controllable(numerator: Floats, denominator: Floats) -> Matrices:
    from scipy.signal import tf2ss

    if not len(numerator) or len(denominator) == 1:  # tf2ss would add an idle state
        gain = numerator.sum() / denominator[0]
        return Matrices(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]]))
    # tf2ss drops leading coefficients below 1e-14. A power of 2 lifts them and changes no digit.
    power = math.frexp(numerator[0])[1] - math.frexp(denominator[0])[1]
    a, b, c, d = tf2ss(np.ldexp(numerator, -power), denominator)
    return Matrices(a, b, np.ldexp(c, power), np.ldexp(d, power))


def _in_sections(zeros: Complexes, poles: Complexes, gain: float) -> Matrices:
    """Sections of second order in series, scaled so that their states are of the input's size."""
    a, b, c, d = _controllable(np.ones(1), np.ones(1))
    for top, bottom in _sections(zeros, poles):
        speed = _power_of_2(np.abs(np.roots(bottom)).max(initial=0) or 1)
        size = _power_of_2(np.polyval(np.abs(top), speed) / np.polyval(np.abs(bottom), speed))
        own, gain = _controllable(top / size, bottom), gain * size
        scales = speed ** np.arange(1, len(bottom))
        fed = own.b * scales[:, None]
        a = np.block(
            [[a, np.zeros((len(a), len(fed)))], [fed @ c, own.a * scales[:, None] / scales]]
        )
        b, c, d = np.vstack([b, fed @ d]), np.hstack([own.d @ c, own.c / scales]), own.d @ d
    return Matrices(a, b, gain * c, gain * d)


def _sections(zeros: Complexes, poles: Complexes) -> list[tuple[Floats, Floats]]:
    """Each pair of zeros goes with the nearest poles. zpk2sos's own pairing fails on odd zeros."""
    bottoms, tops = _factors(poles), dict[int, Floats]()
    for top in sorted(_factors(zeros), key=len, reverse=True):
        distances = {
            k: np.abs(np.roots(bottom)[:, None] - np.roots(top)).min()
            for k, bottom in enumerate(bottoms)
            if k not in tops and len(bottom) >= len(top)
        }
        tops[min(distances, key=distances.__getitem__)] = top
    return [(tops.get(k, np.ones(1)), bottom) for k, bottom in enumerate(bottoms)]


def _factors(roots: Complexes) -> list[Floats]:
    """Real polynomials of second order, and at most one of first."""
    from scipy.signal import zpk2sos

    sections = zpk2sos([], roots, 1.0, pairing="minimal", analog=True) if len(roots) else []
    return [np.trim_zeros(section[3:], "f") for section in sections]


def _power_of_2(near: Any) -> float:
    """Scaling by it changes no digit."""
    return math.ldexp(1, round(math.log2(near)))
