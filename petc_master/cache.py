"""What the cache holds, how large it is, and how it is cleared."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

from petc_master.errors import RunError
from petc_master.locations import cache_folder

CONTENTS = {
    "models": "FMUs that were built here",
    "linear": "linear plants that were given as matrices",
    "unpacked": "FMUs, unpacked",
    "trials": "what trials of FMUs found",
    "engine": "the compiled engine",
    "importer": "the C code that steps FMUs",
    "inputs": "the files of stored results that were run again",
    "certificates": "the matrices of synthesised proofs",
    "checks": "what the checker found in synthesised proofs",
}
# COSIM_CACHE may name a folder in which the user keeps `models` or `inputs` too.
_OURS = re.compile(r"(Linear-)?[0-9a-f]{16}.*|seconds-lost")


def size_of(purpose: str) -> int:
    """In bytes."""
    size = 0
    for entry in _entries(purpose):
        for path in [entry, *entry.rglob("*")] if _is_folder(entry) else [entry]:
            with suppress(OSError):  # a run may have removed it meanwhile
                size += 0 if _is_folder(path) else path.lstat().st_size
    return size


def clear_cache() -> None:
    failures = []
    for purpose in CONTENTS:
        for entry in _entries(purpose):
            try:
                shutil.rmtree(entry) if _is_folder(entry) else entry.unlink(missing_ok=True)
            except OSError as error:
                failures.append(f"{error.filename or entry} cannot be removed: {error.strerror}")
        with suppress(OSError):
            cache_folder(purpose).rmdir()
    if failures:
        raise RunError(f"{failures[0]}\nEnd any run that uses the cache, and clear it again.")


def _entries(purpose: str) -> list[Path]:
    return [path for path in cache_folder(purpose).glob("*") if _OURS.fullmatch(path.name)]


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()
