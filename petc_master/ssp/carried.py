"""The scenario that a package carries, and the record of the system that it stands for.

SSP knows no sampling, delay or loss. So a package keeps the scenario and its files under extra/,
where other tools leave them alone, also when they change the system.
"""

import json
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from petc_master.errors import InputError
from petc_master.ssp.names import listed
from petc_master.ssp.structure import Description
from petc_master.text import read_text

ANNOTATION = "petc_master.cosim"
SCENARIO = "scenario.toml"
FOLDER = f"extra/{ANNOTATION}/scenario"
RECORD = f"extra/{ANNOTATION}/system.json"
# From a path with forward slashes to its bytes, or to the file that has them.
Contents = dict[str, Path | bytes]


def record(facts: Mapping[str, Any], files: list[str], shared: list[str]) -> bytes:
    """`shared` are the scenario's FMUs, which lie among the package's resources."""
    return json.dumps({"system": facts, "files": files, "shared": shared}, indent=1).encode()


def carried_files(description: Description, facts: Mapping[str, Any]) -> tuple[Contents, str]:
    """The scenario's files if it still stands for this system. If not, none, and the reason."""
    top = description.location.path.parent
    annotations = description.root.all("System", "Annotations", "Annotation")
    if not ((top / RECORD).exists() or any(n.get("type") == ANNOTATION for n in annotations)):
        return {}, ""
    instead = (
        "so the system is imported as it stands. Its agents are plain FMUs, and it has none of "
        "the scenario's signals, network or proof"
    )
    try:
        recorded = json.loads(read_text(top / RECORD))
        before = dict(recorded["system"])
        files: Contents = {name: _member(top / FOLDER, name) for name in recorded["files"]}
        files |= {name: _member(top, name) for name in recorded["shared"]}
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        before, files = {}, {}
    if before and (
        changed := [key for key in {**before, **facts} if before.get(key) != facts.get(key)]
    ):
        return {}, (
            f"{listed(changed)} changed after the export, {instead}. The scenario as it was "
            f"exported is in {FOLDER}"
        )
    if SCENARIO not in files:
        return {}, f"the scenario that it carried is missing or damaged, {instead}"
    return files, ""


def is_inside(written: str) -> bool:
    """Whether a path stays within the folder at which it starts."""
    path = PurePosixPath(written.replace("\\", "/"))
    return not (path.is_absolute() or ".." in path.parts or ":" in written)


def _member(folder: Path, name: Any) -> Path:
    if not (isinstance(name, str) and is_inside(name) and (folder / name).is_file()):
        raise ValueError(name)
    return folder / name
