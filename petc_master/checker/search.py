"""Look for a point that breaks the inequality: spread widely first, and then near the worst."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.checker.directions import Directions
from petc_master.checker.inequality import Inequality, Sides
from petc_master.checker.loop import Refuted

# A point's size is its largest coordinate, in the units that V and the start or the region give.
_NEAREST, _FARTHEST = 1e-4, 1e7
# The share of the terms by which the sides must differ, and by which rounding may move a point.
_TOLERANCE, _JITTER = 1e-5, 1e-9
_JITTERED = 6
# A value beyond this shows that the next has none only because it has overflowed.
_HUGE = 1e100
_SCAN, _SCANS = 12, 5


class Search:
    def __init__(self, inequality: Inequality, random: np.random.Generator) -> None:
        self._inequality, self._random = inequality, random
        self._directions = Directions(inequality, random)
        self._units = self._directions.units[:, None]
        self._farthest, self._needs_values = _FARTHEST, True
        # By half decade of size, since near rest every direction is all but tight.
        self._worst: dict[int, tuple[float, Floats]] = {}

    def spread(self, count: int, *, unheard: bool = False) -> None:
        self._try(self.drawn(count), unheard)

    def later(self, seconds: float, count: int) -> None:
        """A model may end a run at some time, and what is proved holds until then."""
        for part in self._inequality.loop.parts.values():
            part.plant.wait(seconds)
        self._needs_values = False
        self.spread(count)

    def along_worst_directions(self, count: int) -> None:
        worst = self._directions.worst
        chosen = worst[:, np.arange(count) % worst.shape[1]] * self._random.choice([-1, 1], count)
        self._try(self._sized(chosen, np.geomspace(10 * _NEAREST, 1e3, count)))

    def seems_quadratic(self) -> bool:
        """Whether both sides scale as a linear loop's do, whose worst directions are known."""
        inequality, sizes = self._inequality, np.array([1e-2, -1, 1e2, -1e4])
        directions = self._random.normal(size=(inequality.width, 3)) * self._units
        points = np.kron(sizes, directions)
        if not np.array_equal(points, inequality.within(points)):
            return False
        sides = inequality(points)
        found = np.array([sides.left, sides.right]).reshape(2, len(sizes), -1) / sizes[:, None] ** 2
        return bool((np.ptp(found, axis=1) < _TOLERANCE * np.abs(found).max(axis=(0, 1))).all())

    def near_the_worst(self, count: int) -> None:
        random, ranked = self._random, sorted(self._worst.values(), key=lambda each: -each[0])
        if not ranked:
            return
        places = (len(ranked) * random.random(count) ** 2).astype(int)
        parents = np.array([ranked[place][1] for place in places]).T
        # Each coordinate moves by its own size or by the point's, and often only a few do.
        whole = self._sizes(parents) * self._units
        reach = np.where(random.random(count) < 0.5, np.abs(parents), whole)
        moves = random.normal(size=parents.shape) * self._chosen(count) * reach
        grown = parents * np.exp(random.normal(size=count) * 0.3 * (random.random(count) < 0.3))
        self._try(grown + moves * 10 ** random.uniform(-2.3, 0, count))

    def on_the_boundary(self, count: int) -> tuple[Floats, Sides]:
        """With the point of each face at which V's squares are least. V is at the level there."""
        inequality, random = self._inequality, self._random
        region, storage = inequality.region, inequality.storage
        least = storage.axes @ (region.faces @ storage.axes).T
        least = random.permutation(np.hstack([least, -least]), axis=1)
        points = np.zeros((inequality.width, count))
        points[:, count // 2 :] = self.drawn(count - count // 2)
        points[inequality.states, : count // 2] = storage.axes @ random.normal(
            size=(storage.axes.shape[1], count // 2)
        )
        points[inequality.states, : least.shape[1]] = least[:, :count]
        room = region.room(region.faces @ points[inequality.states])
        is_near = room * self._sizes(points) < self._farthest
        points, sides = self._try(points[:, is_near] * room[is_near])
        if (is_low := sides.storage < (1 - 1e-4) * storage.level).any():
            k = int(np.where(is_low, sides.storage, np.inf).argmin())
            raise Refuted(
                f"at {inequality.place(points[:, k])}, on the region's boundary, V is "
                f"{sides.storage[k]:.6g} and so below the level {storage.level:g}"
            )
        return points, sides

    def drawn(self, count: int) -> Floats:
        """Half of them are of about the start's or the region's size."""
        inequality, random = self._inequality, self._random
        storage, shape = inequality.storage, (inequality.width, count)
        uneven = 10 ** (random.uniform(-3, 0, shape) * (random.random(count) < 0.4))
        points = random.normal(size=shape) * self._chosen(count) * uneven * self._units
        round_ones = storage.axes @ random.normal(size=(storage.axes.shape[1], count // 3))
        points[inequality.states, : count // 3] = round_ones
        points[inequality.errors] *= random.random(count) < 0.7
        wide = random.uniform(np.log10(_NEAREST), np.log10(self._farthest), count)
        sizes = 10 ** np.where(random.random(count) < 0.5, wide, random.uniform(-1.3, 1.5, count))
        points = inequality.within(self._sized(points, sizes))
        shares = random.normal(size=(len(storage.left_out), count)) * (random.random(count) < 0.3)
        points[inequality.states] += storage.modes @ (
            shares * self._units[storage.left_out] * sizes
        )
        return inequality.within(points)

    def _try(self, points: Floats, unheard: bool = False) -> tuple[Floats, Sides]:
        """Nearest first, since a plant gives up at its first failure."""
        inequality = self._inequality
        points = inequality.within(points)
        sizes = self._sizes(points)
        order = np.argsort(sizes, kind="stable")
        order = order[(sizes[order] > _NEAREST / 2) & (sizes[order] <= self._farthest)]
        points, sizes = points[:, order], sizes[order]
        sides = inequality(points, unheard=unheard)
        if sides.follows_input.any():
            read, k = np.argwhere(sides.follows_input)[0]
            place = inequality.place(points[:, k])
            raise Refuted(f"at {place}, the output {inequality.loop.reads[read]} follows an input")
        scores = np.nan_to_num(self._shortfalls(sides) / self._scale(sides), nan=-np.inf).max(
            axis=0
        )
        shells, suspects = np.floor(2 * np.log10(sizes)).astype(int), []
        for shell in np.unique(shells).tolist():
            k = int(np.where(shells == shell, scores, -np.inf).argmax())
            if scores[k] > _TOLERANCE:
                suspects.append(k)
            elif not unheard and scores[k] > self._worst.get(shell, (-np.inf,))[0]:
                self._worst[shell] = scores[k], points[:, k]
        if suspects:
            self._confirm(points[:, sorted(suspects, key=lambda k: sizes[k])], unheard)
        if self._needs_values and not sides.is_defined.all():
            self._examine_undefined(points[:, sides.is_defined.argmin()], unheard)
        return points, sides

    def _shortfalls(self, sides: Sides) -> Floats:
        """A row for the inequality and one for V ≥ 0, which near 0 can be rounding alone."""
        negative = np.where(sides.storage < 0, -sides.storage, np.nan)
        return np.array([sides.excess, negative])

    def _scale(self, sides: Sides) -> Floats:
        return np.array([sides.terms, np.abs(sides.storage) + self._inequality.storage.usual])

    def _confirm(self, points: Floats, unheard: bool) -> None:
        """It counts if it is far beyond the change that comes of moving the point by rounding."""
        inequality, count = self._inequality, points.shape[1]
        around = np.repeat(points, _JITTERED, axis=1)
        sizes = np.abs(around) + self._units
        sizes[inequality.states] += np.abs(inequality.storage.rest)[:, None]
        sizes[inequality.errors] += np.abs(inequality.slopes.held_at_rest)[:, None]
        around = inequality.within(
            around + _JITTER * sizes * self._random.normal(size=around.shape)
        )
        steps = np.tile(np.geomspace(1, 0.03, _JITTERED), count)
        sides = inequality(around, unheard=unheard, steps=steps)
        found = self._shortfalls(sides).reshape(2, count, _JITTERED)
        allowed = _TOLERANCE * self._scale(sides).reshape(found.shape).max(axis=2)
        is_real = found.min(axis=2) > allowed + 10 * np.ptp(found, axis=2)
        if not is_real.any():
            return
        # The one whose size is nearest to the start's is the easiest to understand.
        remoteness = np.where(is_real, np.abs(np.log(self._sizes(points))), np.inf)
        kind, number = np.unravel_index(remoteness.argmin(), remoteness.shape)
        k = int(number) * _JITTERED
        if kind:
            place = inequality.place(points[:, number])
            raise Refuted(f"at {place}, V is negative: {sides.storage[k]:.6g}")
        raise Refuted(
            f"at {inequality.place(points[:, number], sides.held[:, k])}, V' and the costs come to "
            f"{sides.left[k]:.6g}, and the inequality allows {sides.right[k]:.6g}"
        )

    def _examine_undefined(self, point: Floats, unheard: bool) -> None:
        """Find where the values end on the way there from rest, and whether they overflow."""
        inequality, low, high, largest = self._inequality, 0.0, 1.0, 0.0
        inequality.loop.failure()
        if (there := inequality(point[:, None], unheard=unheard)).is_defined.all():
            return
        failure = inequality.loop.failure()
        for _ in range(_SCANS):
            shares = np.geomspace(low or 1e-12, high, _SCAN)
            sides = inequality(point[:, None] * shares, unheard=unheard)
            if not (first := int(np.append(sides.is_defined[:-1], False).argmin())):
                break
            low, high, largest = shares[first - 1], shares[first], sides.largest[first - 1]
            if largest > _HUGE:
                self._farthest = min(self._farthest, low * self._sizes(point[:, None])[0])
                return
        place = inequality.place(point, there.held[:, 0])
        raise Refuted(f"at {place}, the loop has no value" + f" ({failure})" * bool(failure))

    def _chosen(self, count: int) -> Floats:
        """For each point, all coordinates or only a few."""
        width = self._inequality.width
        shares = self._random.choice([1, 0.5, min(2 / width, 0.3)], count)
        return (self._random.random((width, count)) < shares).astype(np.float64)

    def _sizes(self, points: Floats) -> Floats:
        return np.asarray(np.abs(points / self._units).max(axis=0))

    def _sized(self, points: Floats, sizes: Floats) -> Floats:
        now = self._sizes(points)
        return np.asarray(points * (sizes / np.where(now, now, 1)))
