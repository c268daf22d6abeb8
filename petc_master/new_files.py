"""Write a file that the user named, and never over one unasked."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from petc_master.errors import InputError


@contextmanager
def new_file(path: Path, *, force: bool) -> Iterator[None]:
    if path.exists() and not force:
        raise InputError("already exists", "Choose another name, or add --force.", file=path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}", "Check the path.", file=path
        ) from None


def check_free(*paths: Path, force: bool) -> None:
    for path in paths:
        with new_file(path, force=force):
            continue


def write_files(contents: Mapping[Path, bytes], *, force: bool) -> None:
    """Every place is looked at first, so that a refusal leaves nothing half written."""
    check_free(*contents, force=force)
    for path, content in contents.items():
        with new_file(path, force=force):
            path.write_bytes(content)
