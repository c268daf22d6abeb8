"""An FMU's or a package's files, from a zip or a folder, put safely into a folder of our own."""

import hashlib
import io
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from petc_master.errors import InputError
from petc_master.locations import cache_folder
from petc_master.text import MEBIBYTE

DESCRIPTION = "modelDescription.xml"
UNFINISHED = ".unfinished"
MOST_FILES = 50_000
MOST_BYTES = 4096 * MEBIBYTE
MOST_XML_BYTES = 256 * MEBIBYTE
# Some FMUs do not decode the URI of their resources, and crash on a space in it.
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_.:/\\~-]+")


@dataclass(frozen=True)
class Kind:
    """What an archive is meant to be, and the file that it must have at its top."""

    name: str
    description: str

    @property
    def remedy(self) -> str:
        return f"Export the {self.name} again, or check that this is the right file."


_FMU = Kind("FMU", DESCRIPTION)


@dataclass(frozen=True)
class Unpacked:
    folder: Path
    sha256: str


@dataclass(frozen=True)
class _Member:
    name: str
    size: int
    checksum: int
    open: Callable[[], IO[bytes]]


def unpack(source: Path, scratch: Callable[[], Path]) -> Unpacked:
    """Unpack into the cache, mending what is damaged there; failing that, into `scratch()`."""
    with _explained(source, _FMU), _members(source, _FMU) as (members, digest):
        cached = cache_folder("unpacked").absolute() / digest[:32]
        if _PLAIN_PATH.fullmatch(str(cached)):
            try:
                return Unpacked(_fill(cached, members), digest)
            except OSError:
                pass  # such as a cache that is read-only
        return Unpacked(_fill(scratch() / digest[:32], members), digest)


def unpack_into(folder: Path, source: Path, kind: Kind) -> None:
    """A zip of another kind, with the checks and limits of an FMU."""
    with _explained(source, kind), _members(source, kind) as (members, _):
        _fill(folder, members)


@contextmanager
def _explained(source: Path, kind: Kind) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{source.name} cannot be unpacked: {error.strerror or error}",
            "Check the file's permissions and the free space on the disk.",
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        problem = f"{source.name} is not a readable {kind.name}: {error}"
        raise InputError(problem, kind.remedy) from None


@contextmanager
def _members(source: Path, kind: Kind) -> Iterator[tuple[list[_Member], str]]:
    if source.is_dir():
        yield _folder_members(source)
        return
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        with zipfile.ZipFile(file) as archive:
            members = [
                _Member(name, entry.file_size, entry.CRC, partial(archive.open, entry))
                for entry in archive.infolist()
                if (name := _inner_path(entry.filename, source, kind))
            ]
            # A zip member never gives more bytes than it declares, so these sizes can be trusted.
            _check(source, {member.name: member.size for member in members}, kind)
            yield list({member.name: member for member in members}.values()), digest


def _folder_members(source: Path) -> tuple[list[_Member], str]:
    # Without a description, do not walk what may be a whole disk.
    found = sorted(source.rglob("*")) if (source / DESCRIPTION).is_file() else []
    paths = {path.relative_to(source).as_posix(): path for path in found if path.is_file()}
    _check(source, {name: path.stat().st_size for name, path in paths.items()}, _FMU)
    members, digest = [], hashlib.sha256()
    for name, path in paths.items():
        with path.open("rb") as file:
            digest.update(os.fsencode(name) + b"\0" + hashlib.file_digest(file, "sha256").digest())
        members.append(_Member(name, path.stat().st_size, checksum(path), partial(io.FileIO, path)))
    return members, digest.hexdigest()


def _inner_path(written: str, source: Path, kind: Kind) -> str:
    """A member's path with forward slashes; empty for a folder."""
    name = written.replace("\\", "/")
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if name.startswith("/") or ".." in parts or ":" in name:
        raise InputError(
            f"{source.name} holds the path '{written}', which could lead out of its folder",
            kind.remedy,
        )
    return "" if name.endswith("/") else "/".join(parts)


def _check(source: Path, sizes: dict[str, int], kind: Kind) -> None:
    if kind.description not in sizes:
        nested = any(name.endswith(f"/{kind.description}") for name in sizes)
        raise InputError(
            f"{source.name} is not an {kind.name}: it has no {kind.description} at its top",
            "Zip the contents of the folder, not the folder itself." if nested else kind.remedy,
        )
    endings = ("Description.xml", kind.description)
    largest_xml = max(size for name, size in sizes.items() if name.endswith(endings))
    for amount, limit, unit in (
        (len(sizes), MOST_FILES, "files"),
        (sum(sizes.values()) / MEBIBYTE, MOST_BYTES // MEBIBYTE, "MiB when unpacked"),
        (largest_xml / MEBIBYTE, MOST_XML_BYTES // MEBIBYTE, "MiB of XML"),
    ):
        if amount > limit:
            raise InputError(f"{source.name} is over the limit of {limit} {unit}", kind.remedy)


def _fill(folder: Path, members: list[_Member]) -> Path:
    """Each file appears whole or not at all, so concurrent runs need no lock."""
    (folder / "resources").mkdir(parents=True, exist_ok=True)
    for member in members:
        target = folder / member.name
        if (
            target.is_file()
            and target.stat().st_size == member.size
            and checksum(target) == member.checksum
        ):
            continue
        with member.open() as file, replacing(target) as copy:
            while block := file.read(MEBIBYTE):
                copy.write(block)
    return folder


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `target` once it is written in full."""
    target.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(suffix=UNFINISHED, dir=target.parent)
    partial_file = Path(name)
    try:
        with os.fdopen(handle, "wb") as file:
            yield file
        partial_file.chmod(0o755)  # some FMUs start programs that they carry
        partial_file.replace(target)
    finally:
        partial_file.unlink(missing_ok=True)


def checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while block := file.read(MEBIBYTE):
            value = zlib.crc32(block, value)
    return value
