"""How one FMU is run, once every choice is made."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

from petc_master.plants.description.declared import Interface
from petc_master.plants.stepping.limits import staleness


@dataclass(frozen=True)
class Settings:
    interface: Interface
    # In ticks; 0 for none.
    min_step: int = 0
    max_step: int = 0
    inner_step: int = 0
    # Steps end this far off the grid, so that rounding cannot add an inner step or drop one.
    shift: int = 0
    output_period: int = 0  # for which it holds its outputs, apart from its steps
    is_constant: bool = False  # every step has the same size, to the last bit
    misdeclared: tuple[str, ...] = ()  # outputs that flow, though they are declared discrete
    untried: tuple[str, ...] = ()  # outputs that stood still in the trial
    work_files: tuple[str, ...] = ()  # that it writes into the working folder
    tolerance: float | None = None
    log: bool | tuple[str, ...] | None = None  # as the key
    backend: Literal["fmpy", "pyfmi"] = "fmpy"
    importer: Path | None = None  # the library that steps it, in place of Python
    is_second_path: bool = False  # see second_path.py
    inputs_join_events: bool = False  # there, as in our own co-simulation
    isolate: bool = False
    own_folder: bool = False  # an isolated plant works in an empty folder
    notes: tuple[str, ...] = ()  # what was chosen for the user, and why
    doubts: tuple[str, ...] = ()  # what may make the results wrong

    @property
    def staleness(self) -> int:
        return staleness(self.min_step, self.inner_step) + self.output_period

    @property
    def solver_tolerance(self) -> float:
        """Of model exchange. By default it is tight, since the errors of many steps add up."""
        return self.tolerance or 1e-10

    def isolating(self, reason: str) -> Self:
        if self.isolate:
            return self
        return replace(self, isolate=True).noting(f"isolated, because {reason}")

    def in_own_folder(self, reason: str) -> Self:
        note = f"isolated in an empty working folder, because {reason}"
        return replace(self, isolate=True, own_folder=True).noting(note)

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def doubting(self, doubt: str) -> Self:
        return replace(self, doubts=(*self.doubts, doubt))
