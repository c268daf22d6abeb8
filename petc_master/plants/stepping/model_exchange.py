"""Model exchange with Python in every step: for PyFMI, with no C compiler, and to resimulate."""

import math
from ctypes import c_double

from petc_master.plants.fmi.instance import FAILURES, FATAL, OK, EventInstance, FmuFailure, Vector
from petc_master.plants.fmi.library import Library
from petc_master.plants.fmi.log import Log
from petc_master.plants.stepping.fmu import FmuPlant, Recipe
from petc_master.plants.stepping.lookout import Lookout
from petc_master.plants.stepping.problems import CHATTERS, CRAWLS, ENDED
from petc_master.plants.stepping.solvers import Solver, make_solver
from petc_master.ticks import to_ticks


class _Crowding:
    """It ends a run in which something happens so often that time hardly advances."""

    def __init__(self, most: int, span: float, problem: str) -> None:
        self._most, self._span, self._problem = most, span, problem
        self._since, self._count = 0.0, 0

    def count(self, time: float) -> None:
        if time - self._since > self._span:
            self._since, self._count = time, 0
        self._count += 1
        if self._count > self._most:
            raise FmuFailure(self._problem, OK)


class ModelExchangePlant(FmuPlant):
    """Times here are the FMU's."""

    instance: EventInstance
    refreshes_outputs = True

    def __init__(self, recipe: Recipe, instance: EventInstance, log: Log, library: Library) -> None:
        super().__init__(recipe, instance, log, library)
        self._tolerance = recipe.settings.solver_tolerance
        self._solver: Solver | None = None
        self._now = self.fmu_time(recipe.start)
        self._inputs: dict[str, float] = {}
        self._tick = self.fmu_time(1)
        self._was_overdue = False
        self._completes_steps = True
        self._steps = _Crowding(10_000, self._tick, CRAWLS)
        self._events = _Crowding(1000, self.fmu_time(to_ticks(1e-4)), CHATTERS)

    def _begin(self) -> None:
        states, indicators = self.instance.count_states_and_indicators()
        self._states = (c_double * states)()
        self._indicators = (c_double * indicators)()
        self._largest = [0.0] * states
        self._solver = make_solver(self._derivatives, self._states, self._tolerance)
        self._leave_event_mode()

    def _derivatives(self, time: float, states: Vector, derivatives: Vector) -> None:
        self.instance.move_to(time, states)
        self.instance.get_derivatives(derivatives)

    def _write(self, inputs: dict[str, float]) -> None:
        if not self._started:
            self._set(inputs)
        elif not inputs.items() <= self._inputs.items():
            # A held input jumps, and FMI wants a jump to be an event.
            self.instance.enter_event_mode()
            self._set(inputs)
            self._leave_event_mode()
        self._inputs.update(inputs)

    def _leave_event_mode(self) -> None:
        self._next_event = self.settle_event(self._now)
        is_overdue = self._next_event <= self._now
        if is_overdue:  # the FMU's own rounding may have missed it, so offer it once more
            self._next_event = math.inf if self._was_overdue else self._now + self._tick / 4
        self._was_overdue = is_overdue and not self._was_overdue
        self.instance.enter_continuous_time()
        self._sides = self._indicator_sides()
        self._lookout = Lookout(self._now, self._indicators[:]) if self._indicators else None
        self._must_restart = True

    def _indicator_sides(self) -> list[bool]:
        if self._indicators:
            self.instance.get_indicators(self._indicators)
        return [indicator > 0 for indicator in self._indicators[:]]

    def _step(self, end: int) -> None:
        assert self._solver is not None
        goal, self._master_step = self.fmu_time(end), self.fmu_time(end - self.time)
        # A time event that only rounding puts after this instant belongs to it.
        while (is_event_next := self._next_event <= goal + self._tick / 2) or self._now < goal:
            self._integrate(self._solver, self._next_event if is_event_next else goal)
        self.time = end

    def _integrate(self, solver: Solver, limit: float) -> None:
        """One step of the solver, and the event at its end if there is one."""
        time, crossed = limit, False
        if limit - self._now > _resolution(limit):
            if self._must_restart:
                self._restart(solver)
            time, crossed = self._follow(solver, solver.step(limit))
        else:
            self.instance.move_to(time, self._current_states())
        self._now = time
        self._steps.count(time)
        asked, ended = self._complete_step()
        if ended:
            raise FmuFailure(ENDED, OK)
        if crossed or asked:
            self._events.count(time)
        if crossed or asked or time >= self._next_event:
            self._take_event(is_timed=time >= self._next_event and not crossed)

    def _take_event(self, *, is_timed: bool) -> None:
        self.instance.enter_event_mode()
        self._leave_event_mode()

    def _follow(self, solver: Solver, end: float) -> tuple[float, bool]:
        """Move the FMU along the solver's last step, to its end or to the first crossing."""
        if not (lookout := self._lookout):
            self.instance.move_to(end, self._states)
            return end, False
        at_end, before = self._states[:], self._now
        while before < end:
            if (time := min(lookout.next_look(before, self._master_step), end)) < end:
                solver.interpolate(time)
            else:
                self._states[:] = list(at_end)
            if self._has_crossed(time):
                return self._locate_crossing(solver, before, time), True
            lookout.note(before := time, self._indicators[:])
        return end, False

    def _complete_step(self) -> tuple[bool, bool]:
        """Some FMUs need this call and do not say so; others say that they do not, and lack it."""
        try:
            return self.instance.complete_step() if self._completes_steps else (False, False)
        except FAILURES as failure:
            flags = self.layout.model.interfaces[self.library.interface]
            if flags.needsCompletedIntegratorStep or failure.status == FATAL:
                raise
            self._completes_steps = False
            return False, False

    def _current_states(self) -> Vector:
        if self._states:
            self.instance.get_states(self._states)
        return self._states

    def _restart(self, solver: Solver) -> None:
        told = type(self._current_states())()
        if told:
            self.instance.get_nominals(told)
        declared = self.layout.state_nominals
        tolerances = []
        for i, state in enumerate(self._states[:]):
            # OpenModelica tells 1, whatever it declares. A state far below is held to its own size.
            says_nothing = abs(told[i]) == 1 or not 0 < abs(told[i]) < math.inf
            known = declared[i] if len(declared) == len(told) else 1.0
            nominal = known if says_nothing else abs(told[i])
            self._largest[i] = max(self._largest[i], abs(state), 1e-3 * nominal)
            tolerances.append(self._tolerance * min(nominal, self._largest[i]))
        solver.restart(self._now, tolerances)
        self._must_restart = False

    def _has_crossed(self, time: float) -> bool:
        self.instance.move_to(time, self._states)
        return self._indicator_sides() != self._sides

    def _locate_crossing(self, solver: Solver, before: float, after: float) -> float:
        """It leaves the FMU just past the crossing, so that the FMU sees the event too."""
        closeness = _resolution(after)
        while after - before > closeness:
            middle = (before + after) / 2
            solver.interpolate(middle)
            before, after = (before, middle) if self._has_crossed(middle) else (middle, after)
        solver.interpolate(after)
        self.instance.move_to(after, self._states)
        return after

    def _failure_time(self) -> float:
        return self._now

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
            self._solver = None
        super().close()


def _resolution(time: float) -> float:
    """Below this, a solver cannot tell two instants apart."""
    return 256 * math.ulp(time)
