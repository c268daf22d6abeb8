"""Compiling the library, once for each version of its sources."""

import ctypes
import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path
from typing import Any

from petc_master import toolchain
from petc_master.errors import InputError
from petc_master.locations import MODELS, cache_folder
from petc_master.plants.description.archive import checksum

_SOURCES, _SHARED_SOURCES = MODELS / "importer", MODELS / "runtime"


class Importer:
    """The loaded library."""

    def __init__(self, path: Path) -> None:
        # It lets go of the GIL, since an FMU may log from a thread of its own.
        dll = ctypes.CDLL(str(path))
        self.hot_calls: tuple[Any, ...] = dll.importer_step, dll.importer_get, dll.importer_set
        self.open, self.close = dll.importer_open, dll.importer_close
        self.bind, self.begin, self.serve = (
            dll.importer_bind,
            dll.importer_begin,
            dll.importer_serve,
        )
        self.open.restype, self.close.restype, self.serve.restype = ctypes.c_void_p, None, None


load_importer = cache(Importer)


def importer_library() -> Path | str:
    """Its file, or why there is none."""
    return _library(cache_folder("importer"), os.environ.get("CC", ""))


@cache
def _library(folder: Path, _compiler: str) -> Path | str:
    try:
        try:
            path = _built_in(folder)
            load_importer(path)
        except OSError:  # the cache cannot be written, or no code may run from there
            path = _built_in(toolchain.spare_folder())
            load_importer(path)
    except InputError as error:
        return error.problem.splitlines()[0].partition(", and one is needed")[0]
    except OSError as error:
        return f"its compiled code cannot be stored ({error.strerror or error})"
    return path


def _built_in(folder: Path) -> Path:
    from filelock import FileLock

    files = sorted([*_SOURCES.glob("*.[ch]"), *_SHARED_SOURCES.glob("*.h")])
    machine = f"{sys.platform} {platform.machine()} {sys.maxsize} {platform.libc_ver()}"
    digest = hashlib.sha256(machine.encode())
    for file in (*files, Path(toolchain.__file__)):
        digest.update(file.read_bytes())
    path = folder.absolute() / f"{digest.hexdigest()[:32]}{toolchain.LIBRARY_SUFFIX}"
    if not _is_sound(path):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not _is_sound(path):
                built = path.with_suffix(".build")  # another process may have the old file loaded
                toolchain.compile_library(
                    [_SOURCES / "importer.c"], built, include=[_SHARED_SOURCES]
                )
                built.replace(path)
                path.with_suffix(".sum").write_text(str(checksum(path)))
    return path


def _is_sound(path: Path) -> bool:
    try:
        return path.with_suffix(".sum").read_bytes() == b"%d" % checksum(path)
    except OSError:
        return False
