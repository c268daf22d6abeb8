"""The least and greatest value, slope and secant of a function over a range around 0."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.curves import corners, value_at
from petc_master.closed_loop.intervals import Interval, derivative, enclose, product
from petc_master.closed_loop.wording import rounded
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Apply, Node

Bounds = tuple[float, float]
ANY: Bounds = (-math.inf, math.inf)
# The cells start at _TINY, so a slope below _NOTHING is 0, and one above its inverse a jump.
_TINY, _NOTHING, _FAR = 1e-100, 1e-50, 1e30
# Cells stop this share short of a corner, so that each has one branch.
_CLEARANCE = 1e-12
_ROUNDING = 1e-13  # of a function's constants, which have 14 digits


def hull(ranges: Iterable[Bounds]) -> Bounds:
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


@np.errstate(all="ignore")
def scaled(a: Bounds, b: Bounds) -> Bounds:
    """All products of one from each."""
    return _extremes(product(*((np.array([x]), np.array([y])) for x, y in (a, b))))


@np.errstate(all="ignore")
def slope_at_zero(function: Node) -> float:
    """At a kink, the mean of the two; 0 where there is none."""
    ends = np.array([-_TINY, _TINY])
    slope = float(np.mean(enclose(derivative(function), (ends, ends))))
    return slope if _NOTHING < abs(slope) < math.inf else 0.0


@lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def values(function: Node, reach: Bounds) -> Bounds:
    sides = (_Side(function, end) for end in reach if end)
    return hull([(value_at(function, 0),) * 2, *(_extremes(side.values) for side in sides)])


@lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def slopes(function: Node, reach: Bounds) -> Bounds:
    """Of (f(b) − f(a)) / (b − a)."""
    return _outwards(hull(_extremes(_Side(function, end).slopes) for end in reach))


@lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def secants(function: Node, reach: Bounds) -> Bounds:
    """Of f(a) / a, where f(0) = 0."""
    return _outwards(hull(_extremes(_Side(function, end).secants()) for end in reach))


class _Side:
    """Cells from 0 out to one end."""

    def __init__(self, function: Node, end: float) -> None:
        sign, length = math.copysign(1, end), max(abs(end), 1e-60)
        if math.isinf(length):
            marks = np.append(np.geomspace(1 / _FAR, _FAR, 8000), np.inf)
        else:
            marks = length * np.union1d(np.geomspace(1e-9, 1, 600), np.linspace(0, 1, 500)[1:])
        breaks = np.array([sign * each for each in corners(function) if 0 < sign * each < length])
        edges = np.union1d(marks[~np.isclose(marks[:, None], breaks, 1e-9, 0).any(axis=1)], breaks)
        at_break = np.isin(edges, breaks)
        near = sign * np.append(_TINY, (edges * (1 + _CLEARANCE * at_break))[:-1])
        far = sign * edges * (1 - _CLEARANCE * at_break)
        # A corner is a cell of its own, since its value can be that of neither side.
        places, points = np.flatnonzero(at_break) + 1, sign * edges[at_break]
        near, far = np.insert(near, places, points), np.insert(far, places, points)
        at_break = np.insert(at_break, places, True)
        cells = np.minimum(near, far), np.maximum(near, far)
        self._near, self._far = near, far
        self.values = enclose(function, cells)
        low, high = enclose(derivative(function), cells)

        def at(points: Floats) -> Floats:
            return np.asarray(formula(function, arrays=True)({"": {"a": points}}, ()) + 0 * points)

        # Between two cells it must not jump: no more than its slope and its rounding explain.
        self._at_near, before = at(near), at(np.append(0, far[:-1]))
        steepest = np.maximum(np.abs(low), np.abs(high))
        steepest = np.maximum(steepest, np.append(0, steepest[:-1]))
        explained = 4 * np.abs(near - np.append(0, far[:-1])) * steepest + 1e-14 * np.abs(before)
        after = np.flatnonzero(np.append(True, at_break[:-1]))
        for points in (near[after], np.append(0, far)[after]):
            explained[after] += _ROUNDING * _size_of_terms(function, points)
        jumps = np.append(True, at_break[:-1]) & ~(np.abs(self._at_near - before) <= explained)
        self._within = low, high
        self.slopes = np.where(jumps, -np.inf, low), np.where(jumps, np.inf, high)

    def secants(self) -> Interval:
        """The tightest of three bounds on each cell."""
        near, far = self._near, self._far
        # By the mean value theorem, which alone is free of rounding near 0.
        passed = np.minimum.accumulate(self.slopes[0]), np.maximum.accumulate(self.slopes[1])
        # The secant to the cell's start, drawn towards the slopes within it.
        first, share = self._at_near / near, 1 - near / far
        ends = [first + share * (slope - first) for slope in self._within]
        drawn = np.minimum(first, ends[0]), np.maximum(first, ends[1])
        by_value = product(self.values, (np.minimum(1 / near, 1 / far), np.fmax(1 / near, 1 / far)))
        low, high = np.fmax(drawn[0], by_value[0]), np.fmin(drawn[1], by_value[1])
        return np.fmax(passed[0], low), np.fmin(passed[1], high)


def _size_of_terms(node: Node, points: Floats) -> Floats:
    """What its value would be if nothing in it cancelled."""
    match node:
        case Apply("add" | "negative" | "multiply" as operation, arguments):
            sizes = [_size_of_terms(each, points) for each in arguments]
            return np.asarray((np.prod if operation == "multiply" else np.sum)(sizes, axis=0))
        case Apply("choose", (condition, *branches)):
            holds = enclose(condition, (points, points))[0] != 0
            return np.where(holds, *(_size_of_terms(each, points) for each in branches))
    return np.nan_to_num(np.abs(enclose(node, (points, points))[0]), posinf=0)


def _extremes(interval: Interval) -> Bounds:
    low, high = float(interval[0].min()), float(interval[1].max())
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _outwards(bounds: Bounds) -> Bounds:
    low, high = (0.0 if abs(each) < _NOTHING else each for each in bounds)
    if low == high:
        return low, high
    low, high = low if low > -1 / _NOTHING else -math.inf, high if high < 1 / _NOTHING else math.inf
    return rounded(low, 4, math.floor), rounded(high, 4, math.ceil)
