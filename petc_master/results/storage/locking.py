"""One writer to a folder. The system drops a lock when its process ends, so none goes stale."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from petc_master.errors import InputError

Writer = Literal["run", "sweep"]
# A reader holds the lock for a moment, to see whether it is free.
_PATIENCE_SECONDS = 0.25


@contextmanager
def locked(folder: Path, writer: Writer) -> Iterator[None]:
    """The folder is made if need be, and removed again if nothing was put into it."""
    path = _lock_file(folder, writer)
    lock = FileLock(path)
    with ExitStack() as stack:
        try:
            for missing in [each for each in (folder, *folder.parents) if not each.exists()][::-1]:
                missing.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, missing)
            lock.acquire(timeout=_PATIENCE_SECONDS)
        except Timeout:
            raise InputError(
                f"another {writer} is writing here",
                "Wait for it, or choose another folder.",
                file=folder,
            ) from None
        except OSError as error:
            raise unwritable(folder, error) from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
            lock.release()


def is_running(folder: Path) -> bool:
    path = _lock_file(folder, "run")
    try:
        if path.exists():
            with FileLock(path, timeout=_PATIENCE_SECONDS):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


@contextmanager
def new_folder(parent: Path, name: str) -> Iterator[Path]:
    """Numbered if the name is taken. Runs that start together each get their own."""
    with ExitStack() as stack:
        for number in itertools.count(1):
            folder = parent / (f"{name}-{number}" if number > 1 else name)
            try:
                if not parent.is_dir():
                    parent.mkdir(exist_ok=True)
                    stack.callback(_remove_if_empty, parent)
                with suppress(FileExistsError):
                    folder.mkdir(parents=True)
                    break
            except OSError as error:
                raise unwritable(folder, error) from None
        stack.callback(_remove_if_empty, folder)
        yield folder


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"results cannot be written here: {error.strerror or error}",
        "Choose another folder with -o, or make room.",
        file=folder,
    )


def _lock_file(folder: Path, writer: Writer) -> Path:
    return folder / f".{writer}.lock"


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
