"""Where libraries are installed, and which copy of the standard library a model gets."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

PACKAGE_FILE = "package.mo"
# The standard library, and what is shipped beside it.
STANDARD_NAMES = ("Modelica", "ModelicaServices", "Complex")
HOW_TO_GET = (
    "Download the Modelica Standard Library (github.com/modelica/ModelicaStandardLibrary, "
    "version 4.0.0), and name its folder in MODELICAPATH, in `libraries` or with --library."
)
_VERSIONED = re.compile(r"([A-Za-z_]\w*)(?:[ -]v?(\d.*))?")
_DECLARED_VERSION = re.compile(r'^\s*(?:annotation\s*\(\s*)?version\s*=\s*"([^"]*)"', re.MULTILINE)


def search_path() -> list[Path]:
    """The folders in MODELICAPATH, then OpenModelica's."""
    folders = [Path(each) for each in os.environ.get("MODELICAPATH", "").split(os.pathsep) if each]
    home = os.environ.get("APPDATA") or os.environ.get("HOME")
    folders += [Path(home, ".openmodelica", "libraries")] if home else []
    return [*folders, Path(os.environ.get("OPENMODELICAHOME", "/usr"), "lib", "omlibrary")]


def classes_in(folder: Path, *, versioned: bool = False) -> Iterator[tuple[str, Path]]:
    """The name and the file of each class that is stored directly in a folder."""
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        return
    for entry in entries:
        file = entry if entry.suffix == ".mo" else entry / PACKAGE_FILE
        name = library_name(file) if versioned else entry.name.removesuffix(".mo")
        if name.isidentifier() and os.path.isfile(file):  # noqa: PTH113 (Path's can raise)
            yield name, file


def stored_as(file: Path) -> Path:
    """What stands for the file's class in the folder above it: Name.mo, or the folder Name."""
    return file.parent if file.name == PACKAGE_FILE else file


def library_name(file: Path) -> str:
    """Modelica for "Modelica 4.0.0/package.mo"."""
    match = _VERSIONED.fullmatch(stored_as(file).name.removesuffix(".mo"))
    return match[1] if match else ""


def best_version(files: Iterable[Path], name: str, texts: Iterable[str]) -> Path:
    """The nearest to what `uses` asks for, else that with no number, else the newest."""
    if len(files := list(files)) == 1:
        return files[0]
    wanted = next((_numbers(asked) for text in texts if (asked := _asked_for(name, text))), ())

    def merit(file: Path) -> tuple[int, bool, tuple[int, ...]]:
        version = _numbers(_version(file))
        agreeing = max(n for n in range(len(wanted) + 1) if version[:n] == wanted[:n])
        return agreeing, stored_as(file).name.removesuffix(".mo") == name, version

    return max(files, key=merit)


def _asked_for(name: str, text: str) -> str:
    found = "version" in text and re.search(rf'\b{name}\s*\(\s*version\s*=\s*"([^"]*)"', text)
    return found[1] if found else ""


def version_conflict(name: str, library: Path, texts: Mapping[Path, str]) -> str:
    """In words, if a file asks for another major version than this, or for a later one."""
    for file, text in texts.items():
        if not (wanted := _numbers(asked := _asked_for(name, text))):
            continue
        numbers = _numbers(found := _version(library))
        if numbers and (wanted[0] != numbers[0] or wanted[:2] > (*numbers, 0)[:2]):
            asker = stored_as(file).name
            return f"{asker} asks for version {asked} of {name}, and {found} was found"
    return ""


def _version(file: Path) -> str:
    named = _VERSIONED.fullmatch(stored_as(file).name.removesuffix(".mo"))
    if named and named[2]:
        return named[2]
    try:
        declared = _DECLARED_VERSION.search(file.read_text(encoding="utf-8", errors="replace"))
    except OSError:
        return ""
    return declared[1] if declared else ""


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def stamp(file: Path) -> Iterator[str]:
    """What changes when any file of an installed library does, without reading them."""
    top = stored_as(file)
    walked = os.walk(top) if top != file else [(str(file.parent), [], [file.name])]
    for folder, below, names in walked:
        below[:] = sorted(name for name in below if name != "Images")
        for name in sorted(names):
            if name.endswith((".mo", ".txt", ".mat", ".csv")):
                try:
                    status = os.stat(os.path.join(folder, name))  # noqa: PTH116, PTH118 (speed)
                except OSError:
                    continue
                yield f"{name} {status.st_size} {status.st_mtime_ns}"
