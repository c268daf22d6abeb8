"""An algebraic loop between plants, from one exchange to the next."""

import math
from collections.abc import Callable, Mapping, Sequence

from petc_master.arrays import Floats
from petc_master.errors import PlantError, RunError
from petc_master.plants.base import Plant, Reader
from petc_master.plants.coupling.loop_search import Search, evaluate, new_work
from petc_master.plants.coupling.newton import FINE_SHIFT, iterate
from petc_master.plants.coupling.wiring import Port, runs_by_plant
from petc_master.ticks import to_seconds


class Loop:
    def __init__(
        self,
        sources: Sequence[Port],
        readers: Sequence[tuple[Plant, Reader]],
        give: Callable[[Sequence[float]], None],
        guesses: Mapping[int, float],
    ) -> None:
        """`give` sets the inputs for some values of the sources. `guesses` are for the start."""
        self.work = new_work(len(sources))
        self._sources, self._give, self._guesses = sources, give, guesses
        counts = (run.stop - run.start for run in runs_by_plant(sources).values())
        self._readers = [(*each, count) for each, count in zip(readers, counts, strict=True)]
        self._refusal: PlantError | None = None
        self._answer: list[float] = []

    def settle(self, last: Floats, now: int) -> list[float]:
        """At the start. It is solved anew only if the plants answer otherwise, since a solution
        that is at the mercy of rounding would never stand still."""
        if self._guesses:
            held, last = list(self._guesses), last.copy()
            last[held], self._guesses = list(self._guesses.values()), {}
            last = Search(self._respond, last, self.work.floor).swept(last, held)[0]
        solution: list[float] = last.tolist()
        if self._respond(solution) != self._answer:
            solution = self.solve(last, now)
            self._answer = self._respond(solution)
            self.work.has_inverse[0] = 0.0  # the compiled engine begins with none
        return solution

    def solve(self, last: Floats, now: int) -> list[float]:
        self.work.point[:] = last.tolist()
        if iterate(evaluate, self._respond, self.work, FINE_SHIFT, True):
            return list(self.work.point)
        return self.search(last, now)

    def search(self, last: Floats, now: int) -> list[float]:
        self._refusal = None
        self._respond(last.tolist())
        reason = self._refusal
        try:
            found = Search(self._respond, last.copy(), self.work.floor).solution()
        except PlantError as error:
            found, reason = None, error
        if found is None:
            raise RunError(
                f"found no solution of the algebraic loop through "
                f"{', '.join(map(str, self._sources))} at t = {to_seconds(now):.9g} s"
                + (f". At a point that was tried, {reason} " if reason else "").rstrip()
                + "\nGive its inputs start values near the solution, or put a state into the loop."
            )
        self.work.floor[:] = found.floor
        return list(found.point)

    def _respond(self, point: Sequence[float]) -> list[float]:
        self._give(point)
        values: list[float] = []
        for plant, read, count in self._readers:
            if isinstance(answer := plant.try_read(read), PlantError):
                self._refusal, answer = answer, [math.nan] * count
            values += answer
        return values
