"""The errors that a user can meet. Each names its cause and a remedy."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any


class CosimError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(CosimError):
    """Bad input, found before anything is stepped. Exit code 2."""

    def __init__(
        self, problem: str, remedy: str = "", *, file: Path | str = "", key: str = "", line: int = 0
    ) -> None:
        super().__init__(problem, remedy)
        self.problem = problem
        self.remedy = remedy
        self.file = str(file)
        self.key = key
        self.line = line

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        heading = ": ".join(part for part in (place, self.key, self.problem) if part)
        return f"{heading}\n{self.remedy}" if self.remedy else heading


class RunError(CosimError):
    """A run that had started could not go on. Exit code 1; the results so far are kept."""

    # The Result so far, once `simulate` has closed it.
    result: Any = None


class RunInterruptedError(RunError):
    """Ctrl-C or a signal ended the run."""


class PlantError(RunError):
    """A plant failed at a known simulation time, in seconds."""

    def __init__(self, plant: str, time: float, problem: str) -> None:
        super().__init__(plant, time, problem)
        self.plant = plant
        self.time = time
        self.problem = problem

    def __str__(self) -> str:
        return f"plant '{self.plant}' at t = {self.time:.9g} s: {self.problem}"


@contextmanager
def located(file: Path | str = "", key: str = "") -> Iterator[None]:
    """Place an InputError that has no file yet: set the file, and put `key` before its key."""
    try:
        yield
    except InputError as error:
        if not error.file:
            error.file = str(file)
            error.key = ".".join(part for part in (key, error.key) if part)
        raise


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a misspelt name: the closest known one, or else the first few."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', …' if len(names) > 12 else '.'}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package '{module}' ({error})",
            f"Install it from the project's folder: pip install '.[{extra}]'",
        ) from None
