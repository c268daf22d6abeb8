"""The child processes that do the runs, so that a crash or a hang costs one row and no more."""

import threading
from contextlib import suppress

from petc_master.errors import RunError
from petc_master.plants.processes.child import Child, ChildDied, ChildHung
from petc_master.studies.sweep.job import Job, Outcome, Study, Worker

# An OpenModelica FMU crashes its process at load number 1,022.
MOST_LOADS = 250
# Without a timeout, a run hangs when it has made no progress for this long.
STALL_SECONDS = 600.0
# On a cluster, nobody closes the crew of a sweep whose own process was killed.
_IDLE_SECONDS = 30.0


class _Hand:
    """One child, and how much it has been through."""

    def __init__(self, study: Study) -> None:
        self.runs = self.loads = 0
        self._timeout = study.timeout or STALL_SECONDS
        try:
            self._child = Child(self._timeout, Worker, study)
        except (ChildDied, OSError) as error:
            raise RunError(f"a worker process could not be started: {error}") from None

    def run(self, job: Job) -> Outcome:
        self.runs += 1
        self.loads += job.loads
        try:
            outcome: Outcome = self._child.call("run", job)
        except ChildDied as death:
            status = "timeout" if isinstance(death, ChildHung) else "crashed"
            return {"status": status, "reason": f"the run {death}"}
        return outcome

    def close(self) -> None:
        self._child.close()


class Crew:
    """Any number of threads may call `run`; each has a child to itself meanwhile."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._lock = threading.Lock()
        self._is_closed = False
        self._busy: set[_Hand] = set()
        self._idle: dict[_Hand, threading.Timer] = {}

    def run(self, job: Job) -> Outcome:
        hand = self._take(job.loads)
        outcome = self._use(hand, job)
        if outcome["status"] == "crashed" and hand.runs > 1:
            # An earlier run may have done the damage, so only a fresh process can convict.
            outcome = self._use(self._hire(), job)
        return outcome

    def close(self) -> None:
        """It ends the runs that are under way."""
        with self._lock:
            self._is_closed = True
            for timer in self._idle.values():
                timer.cancel()
            for hand in (*self._busy, *self._idle):
                hand.close()
            self._busy, self._idle = set(), {}

    def _use(self, hand: _Hand, job: Job) -> Outcome:
        outcome = hand.run(job)
        with self._lock:
            self._busy.discard(hand)
            # After a fatal error, FMI counts every instance of that binary as corrupt.
            if outcome["status"] in ("complete", "refused") and not self._is_closed:
                self._idle[hand] = timer = threading.Timer(_IDLE_SECONDS, self._dismiss, [hand])
                timer.daemon = True
                timer.start()
            else:
                hand.close()
        return outcome

    def _take(self, loads: int) -> _Hand:
        with self._lock, suppress(KeyError):
            hand, timer = self._idle.popitem()
            timer.cancel()
            if hand.loads + loads <= MOST_LOADS:
                self._busy.add(hand)
                return hand
            hand.close()
        return self._hire()

    def _hire(self) -> _Hand:
        if not self._is_closed:
            hand = _Hand(self._study)
            with self._lock:
                if not self._is_closed:
                    self._busy.add(hand)
                    return hand
            hand.close()
        raise RunError("the sweep has ended")

    def _dismiss(self, hand: _Hand) -> None:
        with self._lock:
            if self._idle.pop(hand, None):
                hand.close()
