"""Which files a model is built from. Found without parsing, so that a warm run stays fast."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from petc_master.errors import InputError
from petc_master.modelica.reading.installed import (
    PACKAGE_FILE,
    STANDARD_NAMES,
    best_version,
    classes_in,
    library_name,
    search_path,
    stored_as,
)
from petc_master.text import MEBIBYTE, read_text

LARGEST_FILE = 4 * MEBIBYTE
MOST_FILES = 20_000
# Comments and strings match too, and give no name.
_NAMES = re.compile(r'//.*|/\*[\s\S]*?(?:\*/|\Z)|"(?:[^"\\]|\\[\s\S])*+"?|([A-Za-z_]\w*)')
_TABLE_FILE = re.compile(r'(?<!\\)"([^"\n]{1,500}\.(?:txt|mat|csv|dat|tab|mos))"', re.IGNORECASE)
_URI = re.compile(r"modelica://([^/]+)/(.*)", re.IGNORECASE)


@dataclass
class Sources:
    main: Path
    texts: dict[Path, str] = field(default_factory=dict)
    # Files all of whose classes are known: first the main one, or its outermost package.
    opened: list[Path] = field(default_factory=list)
    named: dict[str, Path] = field(default_factory=dict)  # files known by their own name
    # The installed standard library, by name. Its files are read when the build needs them.
    standard: dict[str, Path] = field(default_factory=dict)
    tables: dict[str, list[Path]] = field(default_factory=dict)  # by the name as it is written

    @property
    def table_files(self) -> list[Path]:
        return list(dict.fromkeys(file for files in self.tables.values() for file in files))

    def resource(self, written: str, beside: Path) -> Path | None:
        """The file that a path or a modelica:// address names, if there is one."""
        if uri := _URI.fullmatch(written):
            top, *below = uri[1].split(".")
            known = {library_name(file): file for file in self.opened} | self.named | self.standard
            path = known.get(top, self.opened[0]).parent.joinpath(*below, unquote(uri[2]))
        else:
            path = beside / re.sub(r"\\+", "/", written.removeprefix("file://"))
        return _normal(path) if os.path.isfile(path) else None  # noqa: PTH113 (Path's can raise)

    def is_standard(self, file: Path) -> bool:
        return any(file.is_relative_to(stored_as(top)) for top in self.standard.values())


def source_files(source: Path, libraries: Sequence[Path] = ()) -> list[Path]:
    """Every file that the build reads but for the standard library's, the source first."""
    sources = read_sources(source, libraries)
    return [*sources.texts, *sources.table_files]


def read_sources(source: Path, libraries: Sequence[Path] = ()) -> Sources:
    sources = Sources(_normal(source / PACKAGE_FILE if source.is_dir() else source))
    # For each name, its versions in the first folder that has any.
    nearby: dict[str, list[Path]] = {}
    for given in (sources.main, *map(_normal, libraries)):
        if given.is_dir() and not (given / PACKAGE_FILE).is_file():
            nearby = _versions_in(given) | nearby
            continue
        file = given / PACKAGE_FILE if given.is_dir() else given
        top = _open(sources, file)
        if library_name(top) == "Modelica":
            nearby = _versions_in(stored_as(top).parent) | nearby | {"Modelica": [top]}
        else:
            folder = stored_as(top).parent
            versions = {
                n: files for n, files in _versions_in(folder).items() if n in STANDARD_NAMES
            }
            nearby = {name: [f] for name, f in classes_in(folder)} | versions | nearby
    for folder in search_path():
        if (folder / PACKAGE_FILE).is_file():  # the library itself, in place of its folder
            nearby = {library_name(folder / PACKAGE_FILE): [folder / PACKAGE_FILE]} | nearby
        else:
            nearby = _versions_in(_normal(folder)) | nearby
    _read_mentioned(sources, nearby)
    if sources.standard:
        _find_tables(sources)
    return sources


def _open(sources: Sources, file: Path) -> Path:
    """Read a file that the user named, with the package that it is part of."""
    text = read_text(file, LARGEST_FILE)
    top = _outermost_package(file) if _is_named_after_class(file, text) else file
    is_standard = library_name(top) == "Modelica"
    if file == sources.main or not is_standard:
        sources.texts[file] = text
        sources.opened.append(top)
    if not is_standard:
        _read_class(sources, top)
    return top


def _read_mentioned(sources: Sources, nearby: dict[str, list[Path]]) -> None:
    opened = {library_name(file) for file in sources.opened if file.name == PACKAGE_FILE}
    # A Complex.mo that does not lie beside the standard library is the user's own.
    standard = {
        name
        for name in nearby.keys() & STANDARD_NAMES
        if "Modelica" in _versions_in(stored_as(nearby[name][0]).parent)
    }
    searched, mentioned = 0, set[str]()
    while unsearched := list(sources.texts.values())[searched:]:
        searched += len(unsearched)
        mentioned.update(name for text in unsearched for name in _NAMES.findall(text))
        for name in sorted(mentioned & nearby.keys() - sources.named.keys() - standard):
            file = best_version(nearby[name], name, sources.texts.values())
            if name not in opened or stored_as(file).name.removesuffix(".mo") == name:
                sources.named[name] = file
                _read_class(sources, file)
    if "Modelica" in standard and mentioned & standard:
        library = best_version(nearby["Modelica"], "Modelica", sources.texts.values())
        beside = _versions_in(stored_as(library).parent) | {"Modelica": [library]}
        version = stored_as(library).name.removeprefix("Modelica")
        sources.standard = {
            name: best_version(beside[name], name, [f'{name}(version = "{version}")'])
            for name in STANDARD_NAMES
            if name in beside and name not in sources.named
        }


def _find_tables(sources: Sources) -> None:
    if not any("tableOnFile" in text for text in sources.texts.values()):
        return
    for file, text in sources.texts.items():
        for written in _TABLE_FILE.findall(text):
            found = sources.resource(written, file.parent)
            if found and not sources.is_standard(found):
                known = sources.tables.setdefault(written.replace("\\\\", "\\"), [])
                known += [] if found in known else [found]


def _versions_in(folder: Path) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for name, file in classes_in(folder, versioned=True):
        found.setdefault(name, []).append(file)
    return found


def _is_named_after_class(file: Path, text: str) -> bool:
    """Only then can it be part of a package in whose folder it lies."""
    return file.name == PACKAGE_FILE or (file.suffix == ".mo" and file.stem in _NAMES.findall(text))


def _outermost_package(file: Path) -> Path:
    for folder in file.parents:
        if not os.path.isfile(folder / PACKAGE_FILE):  # noqa: PTH113
            break
        file = folder / PACKAGE_FILE
        if not folder.name.isidentifier():  # such as "Library 1.0": it can be no member
            break
    return file


def _normal(path: Path) -> Path:
    """Absolute and without "..", but with links kept: siblings are those that the user sees."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _files_of(file: Path) -> Iterator[Path]:
    yield file
    if file.name == PACKAGE_FILE:
        for _, member in classes_in(file.parent):
            if member != file:
                yield from _files_of(member)


def _read_class(sources: Sources, file: Path) -> None:
    for part in _files_of(file):
        if len(sources.texts) >= MOST_FILES:
            raise InputError(
                f"draws on more than the limit of {MOST_FILES} files",
                "Keep the model apart from large libraries.",
                file=sources.main,
            )
        if part not in sources.texts:
            sources.texts[part] = read_text(part, LARGEST_FILE)
