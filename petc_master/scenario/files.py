"""From a path as a scenario writes it to the file on this machine."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.locations import cache_folder, shipped_models


@dataclass(frozen=True)
class Files:
    folder: Path
    # Where the files of an unpacked result or sweep job lie now, by the path as written.
    moved: Mapping[str, Path] = field(default_factory=dict)
    # The Modelica text of each model that is made from matrices, by the name that it was given.
    generated: Mapping[str, str] = field(default_factory=dict)

    def find(self, written: str) -> Path:
        path = self.moved.get(written) or self.folder / written.replace("\\", "/")
        try:
            if path.exists():
                return path
            beside = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        except (OSError, ValueError):
            beside = []
        hint = f" {suggest(path.name, beside)}" if beside else ""
        raise InputError(f"there is no file {path}", f"Paths start at the scenario's folder.{hint}")

    def find_model(self, written: str) -> Path:
        """A .fmu, an unpacked FMU, a .mo, or the source of the shipped model of that name."""
        if written in self.generated:
            return _in_cache(written, self.generated[written].encode())
        shipped = shipped_models()
        if written in shipped and written not in self.moved:
            return shipped[written]
        if written.isidentifier() and not (
            written in self.moved or (self.folder / written).exists()
        ):
            raise InputError(
                f"there is no shipped model '{written}'",
                f"{suggest(written, shipped)} For your own, give the path of a .fmu or .mo file.",
            )
        return self.find(written)

    def find_libraries(self, model: str, libraries: Sequence[str]) -> list[Path]:
        """Those that a plant names, and the standard library that it had when it was packed."""
        standard = self.moved.get(standard_library_key(model, libraries))
        return [*map(self.find, libraries), *([standard] if standard else [])]


def _in_cache(name: str, content: bytes) -> Path:
    # In a folder of its own, since a Modelica source may use its neighbours.
    path = cache_folder("linear").absolute() / Path(name).stem / "Linear.mo"
    try:
        if not (path.is_file() and path.read_bytes() == content):
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_name(uuid.uuid4().hex)).write_bytes(content)
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"the model cannot be written to {path.parent}: {error.strerror}",
            "Set COSIM_CACHE to a folder that can be written.",
        ) from None
    return path


def standard_library_key(model: str, libraries: Sequence[str]) -> str:
    """It stands in `moved` for a path that no scenario writes."""
    return f"the standard library of {', '.join([model, *libraries])}"
