"""Where Newton's method fails from a loop's last solution, look for a better start."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter

import numpy as np

from petc_master.arrays import Floats
from petc_master.plants.base import DIVERGED
from petc_master.plants.coupling.newton import FINE_SHIFT, ROUNDING, Work, iterate, work_sizes

# What the plants give for these values of the loop's sources; NaN where one gives no number.
Respond = Callable[[Sequence[float]], Sequence[float]]
# Only so wide a difference shows the slope at a double root, or at a loop gain of nearly 1.
_COARSE_SHIFT = 1e-3
_OCTAVES = range(-50, 51)
_MOST_TEARS = 4
_MOST_SIGN_CHANGES = 6
_DIRECTIONS = 16
_RANDOM_STARTS = 100
_RANDOM_READS = 4000  # for each source; no further random start is tried after so many


def new_work(size: int) -> Work:
    return Work(*([0.0] * length for length in work_sizes(size)))


def evaluate(respond: Respond, work: Work) -> bool:
    if not all(abs(value) < DIVERGED for value in work.point):
        return False
    work.values[:] = respond(work.point)
    return all(abs(value) < DIVERGED for value in work.values)


class Search:
    def __init__(self, respond: Respond, last: Floats, floor: Sequence[float]) -> None:
        self._respond, self._last, self._floor = respond, last, list(floor)
        self._reads = 0

    def solution(self) -> Work | None:
        """Sources that are nothing but the rounding of larger terms fit only in absolute terms.

        So do those of a loop whose values are all tiny, at points that are no solution. An exact
        solution close by therefore comes first.
        """
        with np.errstate(all="ignore"):
            rough = None
            for start in self._likely_starts():
                rough = rough or self._rough(start)
                if (found := self._from(start, self._floor)) and (
                    not rough or np.allclose(found.point, rough.point, rtol=1e-6, atol=1e-6)
                ):
                    return found
            tries = (self._from(start, self._floor) for start in self._random_starts())
            return rough or next(filter(None, tries), None)

    def swept(self, point: Floats, held: Sequence[int] = ()) -> tuple[Floats, Floats]:
        """With the other sources passed on until they follow those held; and the mismatch there."""
        is_free = ~np.isin(np.arange(len(point)), held)
        for _ in point:
            given, values = point, np.array(self._read(point.tolist()))
            point = np.where(is_free & (np.abs(values) < DIVERGED), values, point)
            if np.array_equal(point, given):
                break
        return given, np.where(np.abs(values) < DIVERGED, values - given, np.nan)

    def _read(self, point: Sequence[float]) -> Sequence[float]:
        self._reads += 1
        return self._respond(point)

    def _from(self, start: Floats, floor: Sequence[float]) -> Work | None:
        work = new_work(len(start))
        work.point[:], work.floor[:] = start.tolist(), floor
        shifts = FINE_SHIFT, _COARSE_SHIFT, -_COARSE_SHIFT
        is_solved = any(iterate(evaluate, self._read, work, shift, False) for shift in shifts)
        return work if is_solved else None

    def _rough(self, start: Floats) -> Work | None:
        """A solution as far as values of the size of 1 can tell."""
        if (work := self._from(start, [1.0] * len(start))) is None:
            return None
        point = np.array(work.point)
        if (np.abs(work.mismatch) <= ROUNDING * np.abs(point)).all():
            return work
        # The mismatch must cross 0 there, and not just come close and turn back.
        for shift in np.diag(FINE_SHIFT * np.maximum(np.abs(point), 1)):
            above, below = self._mismatch(point + shift), self._mismatch(point - shift)
            if not np.abs(above + below).max() < np.abs(above - below).max():
                return None
        return work

    def _mismatch(self, point: Floats) -> Floats:
        if not (np.abs(point) < DIVERGED).all():
            return np.full(len(point), DIVERGED)
        mismatch: Floats = np.subtract(self._read(point.tolist()), point)
        return np.where(np.abs(mismatch) < DIVERGED, mismatch, DIVERGED)

    def _likely_starts(self) -> Iterator[Floats]:
        size = len(self._last)
        yield self._last
        yield self._by_powell(self._last)
        for tear in range(0, size, math.ceil(size / _MOST_TEARS)):
            yield from itertools.islice(self._sign_changes(tear), _MOST_SIGN_CHANGES)
        yield from itertools.islice(self._starts_with_numbers(), _MOST_SIGN_CHANGES)

    def _starts_with_numbers(self) -> Iterator[Floats]:
        """Where the plants give no numbers, as below a root, move all sources outwards at once."""
        last, random = self._last, np.random.default_rng(0)
        if (np.abs(self._read(last.tolist())) < DIVERGED).all():
            return
        drawn = random.choice([-1.0, 1.0], (_DIRECTIONS, len(last)))
        directions = np.unique([*drawn, np.ones_like(last), -np.ones_like(last)], axis=0)
        for octave, direction in itertools.product(_OCTAVES, directions):
            start = last + 2.0**octave * direction
            if (np.abs(self._read(start.tolist())) < DIVERGED).all():
                yield start

    def _random_starts(self) -> Iterator[Floats]:
        last, size, random = self._last, len(self._last), np.random.default_rng(0)
        # The size of what the plants give is the best hint of the size of the solution.
        given = np.abs([*last, *self.swept(last)[0]])
        usual = np.median(given[given > 0]) if given.any() else 1.0
        most_reads = self._reads + _RANDOM_READS * size
        for count in itertools.takewhile(lambda _: self._reads < most_reads, range(_RANDOM_STARTS)):
            spread = usual * 10 ** random.normal(0, 1 + count / 20)
            start = last + spread * random.standard_normal(size)
            yield self._by_powell(start) if count % 2 else start

    def _by_powell(self, start: Floats) -> Floats:
        from scipy.optimize import root

        point: Floats = root(self._mismatch, start.copy(), tol=1e-13).x
        return point

    def _sign_changes(self, tear: int) -> Iterator[Floats]:
        """Move one source outwards, with the others following, and close in on each change."""

        def side(value: float) -> float:
            """2 where there is no number: a root may lie just inside that edge."""
            point[tear] = value
            point[:], mismatch = self.swept(point, [tear])
            return 2 if np.isnan(mismatch).any() else float(np.sign(mismatch[tear]))

        point, centre = self._last.copy(), float(self._last[tear])
        reached = dict.fromkeys((1, -1), (centre, side(centre)))
        for octave, direction in itertools.product(_OCTAVES, reached):
            inner, outer = reached[direction], centre + direction * 2.0**octave
            if outer == inner[0]:
                continue
            reached[direction] = outer, side(outer)
            (kept, sign), (other, other_sign) = sorted(
                (inner, reached[direction]), key=itemgetter(1)
            )
            if sign == other_sign:
                continue
            for _ in range(60):
                middle = (kept + other) / 2
                kept, other = (middle, other) if side(middle) == sign else (kept, middle)
            side(kept)
            yield point.copy()
