"""The limits on unrolling loops and calls. They count terms, so no machine's speed matters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petc_master.modelica.refusal import Mismatch

MOST_TERMS = 2_000_000
# After so many, a loop or call must show that it will end within the limit.
TRIAL_TERMS = 30_000


@dataclass(eq=False)
class Task:
    """A loop with its rounds, or a call with the calls that it makes."""

    parts: int | None  # None if that is not known
    began: int
    is_call: bool
    done: int = 0


class Work:
    def __init__(self) -> None:
        self._terms = 0
        self._tasks: list[Task] = []  # the outermost first
        self._next_check = 0
        self._refusal = ""  # it stays: a branch that fails is tried again by other means

    def spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms >= self._next_check:
            if refusal := self._refusal or self._excess():
                self._refusal = refusal
                raise Mismatch(refusal)
            self._next_check = self._terms + 500

    @contextmanager
    def task(self, parts: int | None, *, is_call: bool = False) -> Iterator[Task]:
        tasks = self._tasks
        tasks.append(task := Task(parts, self._terms, is_call))
        try:
            yield task
        finally:
            tasks.remove(task)
            if is_call and tasks and tasks[-1].is_call:
                tasks[-1].done += 1

    @contextmanager
    def apart(self) -> Iterator[None]:
        """For what is done only once, whichever round of a loop first needs it."""
        tasks, before, self._tasks = self._tasks, self._terms, []
        try:
            yield
        finally:
            self._tasks = tasks
            for task in tasks:
                task.began += self._terms - before

    def _excess(self) -> str:
        if self._terms > MOST_TERMS:
            return f"the model unrolls to more than the limit of {MOST_TERMS} terms"
        for task in self._tasks:
            is_open = task.parts is None or (not task.is_call and task.done > task.parts)
            if is_open and self._terms - task.began > TRIAL_TERMS:
                return (
                    f"a while loop with no end in sight runs beyond the limit of {TRIAL_TERMS} "
                    "terms. Check its condition, or write it as a for loop"
                )
        spent = self._terms - self._tasks[0].began if self._tasks else 0
        if spent > max(TRIAL_TERMS, MOST_TERMS * self._progress()):
            return (
                "at their rate so far, these loops and calls unroll to more than the limit of "
                f"{MOST_TERMS} terms"
            )
        return ""

    def _progress(self) -> float:
        """The share of the outermost task that is done once the innermost part is."""
        share, inner = 1.0, None
        for task in reversed(self._tasks):
            if task.parts and (not task.is_call or (inner and inner.is_call)):
                share = min(1, (task.done + share) / task.parts)
            inner = task
        return share
