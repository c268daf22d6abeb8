"""Copies of an unpacked FMU, so that what one instance writes reaches no other, nor the cache."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path

from petc_master.errors import InputError
from petc_master.plants.description.archive import DESCRIPTION, UNFINISHED
from petc_master.plants.description.declared import Model
from petc_master.text import MEBIBYTE

# Resources beyond this are too large to be copied for each of many instances of one binary.
MOST_COPIED_BYTES = 4 * MEBIBYTE
_BLOCK = 4096
_OF_OTHER_RUNS = shutil.ignore_patterns(f"*{UNFINISHED}")


def copy_all(model: Model) -> Path:
    """The loader takes a copy for another library, so it gets global variables of its own."""
    with _new_folder(model) as folder:
        shutil.copy(model.folder / DESCRIPTION, folder)
        for part in ("binaries", "resources"):
            shutil.copytree(model.folder / part, folder / part, ignore=_OF_OTHER_RUNS)
    return folder


def copy_resources(model: Model, loaded: Path) -> Path:
    """A folder that looks like the `loaded` one. Large resources are only linked."""
    with _new_folder(model) as folder:
        resources = loaded / "resources"
        if not (
            _bytes(resources) > MOST_COPIED_BYTES and _link_entries(resources, folder / "resources")
        ):
            shutil.rmtree(folder / "resources", ignore_errors=True)
            shutil.copytree(resources, folder / "resources", ignore=_OF_OTHER_RUNS)
        _link_entries(loaded, folder)
    return folder


def copied_bytes(model: Model) -> int:
    return sum(_bytes(model.folder / part) for part in ("binaries", "resources"))


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


@lru_cache(maxsize=64)
def _bytes(folder: Path) -> int:
    return sum(_BLOCK + path.lstat().st_size for path in folder.rglob("*"))


def _link_entries(source: Path, folder: Path) -> bool:
    try:
        folder.mkdir(exist_ok=True)
        for entry in source.iterdir():
            with suppress(FileExistsError):
                (folder / entry.name).symlink_to(entry)
    except OSError:  # Windows may not allow links
        return False
    return True


@contextmanager
def _new_folder(model: Model) -> Iterator[Path]:
    try:
        parent = _parent(os.getpid())
        parent.mkdir(mode=0o700, exist_ok=True)  # an idle process's folder may have been swept
        yield Path(tempfile.mkdtemp(dir=parent))
    except OSError as error:
        raise InputError(
            f"{model.name} cannot be copied for one more instance: {error}",
            "Check the free space in the temporary folder.",
        ) from None


@cache
def _parent(process: int) -> Path:
    """It lasts as long as the process, as a shared binary does."""
    folder = Path(tempfile.mkdtemp(prefix="cosim-fmus-"))
    atexit.register(lambda: remove(folder) if os.getpid() == process else None)
    return folder
