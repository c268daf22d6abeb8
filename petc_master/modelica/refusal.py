"""A place in a Modelica source, and the errors that point at one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from petc_master.errors import InputError

EXPORT_ADVICE = (
    "If the model needs more than the supported Modelica subset, export an FMU from a full "
    "Modelica tool (such as OpenModelica) and give that as the model."
)


@dataclass(frozen=True)
class Place:
    file: Path
    line: int
    is_standard: bool = False  # in the standard library, and so not written by the user

    def __str__(self) -> str:
        """Without the folder, because this goes into the FMU."""
        return f"{self.file.name}:{self.line}"

    def error(self, problem: str, remedy: str = "") -> InputError:
        advice = f"{remedy}\n{EXPORT_ADVICE}".lstrip()
        return InputError(problem, advice, file=self.file, line=self.line)

    def unsupported(self, construct: str, remedy: str = "") -> InputError:
        return self.error(f"{construct} is not supported", remedy)


class Mismatch(Exception):
    """Something of the wrong size, type or kind. Whoever knows the line reports it."""


@contextmanager
def at(place: Place) -> Iterator[None]:
    try:
        yield
    except Mismatch as mismatch:
        raise place.error(str(mismatch)) from None
