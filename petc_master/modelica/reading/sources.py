"""Which files a model is built from. Found without parsing, so that a warm run stays fast."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from petc_master.errors import InputError
from petc_master.text import MEBIBYTE, read_text

PACKAGE_FILE = "package.mo"
LARGEST_FILE = MEBIBYTE
MOST_FILES = 1000
# Comments and strings match too, and give no name.
_NAMES = re.compile(r'//.*|/\*[\s\S]*?(?:\*/|\Z)|"(?:[^"\\]|\\[\s\S])*+"?|([A-Za-z_]\w*)')


@dataclass
class Sources:
    main: Path
    texts: dict[Path, str] = field(default_factory=dict)
    # Files all of whose classes are known: first the main one, or its outermost package.
    opened: list[Path] = field(default_factory=list)
    named: dict[str, Path] = field(default_factory=dict)  # files known by their own name


def source_files(source: Path, libraries: Sequence[Path] = ()) -> list[Path]:
    """Every file that the build reads, the source first."""
    return list(read_sources(source, libraries).texts)


def read_sources(source: Path, libraries: Sequence[Path] = ()) -> Sources:
    sources = Sources(_normal(source / PACKAGE_FILE if source.is_dir() else source))
    nearby: dict[str, Path] = {}
    for given in (sources.main, *map(_normal, libraries)):
        if given.is_dir() and not (given / PACKAGE_FILE).is_file():
            nearby = _classes_in(given) | nearby
            continue
        file = given / PACKAGE_FILE if given.is_dir() else given
        _read(sources, file)
        top = _outermost_package(file) if _is_named_after_class(file, sources.texts[file]) else file
        sources.opened.append(top)
        _read_class(sources, top)
        nearby = _classes_in(stored_as(top).parent) | nearby

    searched = 0
    while unsearched := list(sources.texts.values())[searched:]:
        searched += len(unsearched)
        mentioned = {name for text in unsearched for name in _NAMES.findall(text)}
        for name in sorted(mentioned & nearby.keys() - sources.named.keys()):
            sources.named[name] = nearby[name]
            _read_class(sources, nearby[name])
    return sources


def stored_as(file: Path) -> Path:
    """What stands for the file's class in the folder above it: Name.mo, or the folder Name."""
    return file.parent if file.name == PACKAGE_FILE else file


def _is_named_after_class(file: Path, text: str) -> bool:
    """Only then can it be part of a package in whose folder it lies."""
    return file.name == PACKAGE_FILE or (file.suffix == ".mo" and file.stem in _NAMES.findall(text))


def _outermost_package(file: Path) -> Path:
    for folder in file.parents:
        if not os.path.isfile(folder / PACKAGE_FILE):  # noqa: PTH113 (Path's can raise)
            break
        file = folder / PACKAGE_FILE
        if not folder.name.isidentifier():  # such as "Library 1.0": it can be no member
            break
    return file


def _normal(path: Path) -> Path:
    """Absolute and without "..", but with links kept: siblings are those that the user sees."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _classes_in(folder: Path) -> dict[str, Path]:
    try:
        entries = {entry.name.removesuffix(".mo"): entry for entry in sorted(folder.iterdir())}
    except OSError:
        return {}
    files = (
        (name, entry if entry.suffix == ".mo" else entry / PACKAGE_FILE)
        for name, entry in entries.items()
        if name.isidentifier() and name != "Modelica"  # our own part of it is used
    )
    return {name: file for name, file in files if os.path.isfile(file)}  # noqa: PTH113


def _files_of(file: Path) -> Iterator[Path]:
    yield file
    if file.name == PACKAGE_FILE:
        for member in _classes_in(file.parent).values():
            if member != file:
                yield from _files_of(member)


def _read_class(sources: Sources, file: Path) -> None:
    for part in _files_of(file):
        _read(sources, part)


def _read(sources: Sources, file: Path) -> None:
    if len(sources.texts) >= MOST_FILES:
        raise InputError(
            f"draws on more than the limit of {MOST_FILES} files",
            "Keep the model apart from large libraries.",
            file=sources.main,
        )
    if file not in sources.texts:
        sources.texts[file] = read_text(file, LARGEST_FILE)
