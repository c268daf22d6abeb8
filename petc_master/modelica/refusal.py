"""A place in a Modelica source, and the errors that point at one."""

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

    def __str__(self) -> str:
        """Without the folder, because this goes into the FMU."""
        return f"{self.file.name}:{self.line}"

    def error(self, problem: str, remedy: str = "") -> InputError:
        advice = f"{remedy}\n{EXPORT_ADVICE}".lstrip()
        return InputError(problem, advice, file=self.file, line=self.line)

    def unsupported(self, construct: str, remedy: str = "") -> InputError:
        return self.error(f"{construct} is not supported", remedy)
