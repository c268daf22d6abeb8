"""From a package, a folder or a bare description to its files, and from a source to its file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from petc_master.errors import InputError, suggest
from petc_master.plants.description.archive import Kind, unpack_into
from petc_master.ssp.elements import Node
from petc_master.text import MEBIBYTE, read_start

DESCRIPTION = "SystemStructure.ssd"
MOST_PACKAGES = 200
_PACKAGE = Kind("SSP package", DESCRIPTION)


@dataclass(frozen=True)
class Location:
    """A file that a description names."""

    path: Path
    # The archive that it came from, and where that was unpacked. A loose file has neither.
    archive: str = ""
    root: Path | None = None

    def __str__(self) -> str:
        if self.root is None:
            return str(self.path)
        return f"{self.archive}/{self.path.relative_to(self.root).as_posix()}"

    def find(self, node: Node, source: str) -> Self:
        """What a URI in this file stands for, leaving its fragment aside."""
        written = source.strip().replace("\\", "/").partition("#")[0]
        name = unquote(written)
        if ":" in written.partition("/")[0] or name.startswith("/") or "\0" in name:
            scheme = urlsplit(written.partition("/")[0]).scheme
            cause = f"has the scheme '{scheme}'" if len(scheme) > 1 else "is no relative path"
            raise node.error(
                f"the source '{source}' {cause}, which is not supported",
                "Put the file beside the description, and name it as in resources/Model.fmu.",
            )
        # Some tools do not encode their paths, so a % may stand for itself.
        paths = [self.path.parent / each for each in (name, written)]
        for path in paths:
            if self.root and not path.resolve().is_relative_to(self.root):
                raise node.error(
                    f"the source '{source}' leads out of the package", "Put the file into it."
                )
            if name and _exists(path):
                return replace(self, path=path.resolve() if self.root else path)
        folder = paths[0].parent
        beside = [each.name for each in folder.glob("*")] if _exists(folder) else []
        hint = f" {suggest(paths[0].name, beside)}" if beside else ""
        raise node.error(
            f"the source '{source}' is not there",
            f"Sources start at the description's folder.{hint}",
        )


class Packages:
    """Unpacks each package once, into a folder that the caller removes."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch.resolve()
        self._roots: dict[Path, Path] = {}

    def description(self, source: Location, variant: str = "") -> Location:
        path = source.path
        if path.is_dir():
            return replace(source, path=_description_in(path, variant, str(source)))
        if not _is_archive(path):
            return source
        if path not in self._roots:
            if len(self._roots) >= MOST_PACKAGES:
                raise InputError(
                    f"the system is over the limit of {MOST_PACKAGES} packages",
                    "Let components that are alike refer to one package.",
                    file=str(source),
                )
            self._roots[path] = self._scratch / str(len(self._roots))
            unpack_into(self._roots[path], path, _PACKAGE)
        root = self._roots[path]
        return Location(_description_in(root, variant, str(source)), str(source), root)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # such as a name that is too long
        return False


def _is_archive(path: Path) -> bool:
    return read_start(path, 2, 2**20 * MEBIBYTE) == b"PK" or path.suffix.lower() == ".ssp"


def _description_in(folder: Path, variant: str, shown: str) -> Path:
    found = {each.name: each for each in sorted(folder.glob("*.[sS][sS][dD]")) if each.is_file()}
    for name in (variant, f"{variant}.ssd") if variant else (DESCRIPTION,):
        if name in found:
            return found[name]
    if len(found) == 1 and not variant:
        return next(iter(found.values()))
    if (folder / "OspSystemStructure.xml").is_file() and not found:
        remedy = "OspSystemStructure.xml is not supported. Save the system as SSP."
    else:
        remedy = suggest(variant or DESCRIPTION, found) if found else "Check the path."
    raise InputError(f"holds no {variant or DESCRIPTION}", remedy, file=shown)
