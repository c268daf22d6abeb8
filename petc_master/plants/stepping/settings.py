"""How one FMU is run, once every choice is made."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from petc_master.plants.description.declared import Interface


@dataclass(frozen=True)
class Settings:
    interface: Interface
    # In ticks; 0 for none.
    min_step: int = 0
    max_step: int = 0
    inner_step: int = 0
    tolerance: float | None = None
    backend: Literal["fmpy", "pyfmi"] = "fmpy"
    isolate: bool = False
    notes: tuple[str, ...] = ()  # what was chosen for the user, and why
    doubts: tuple[str, ...] = ()  # what may make the results wrong

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def doubting(self, doubt: str) -> Self:
        return replace(self, doubts=(*self.doubts, doubt))
