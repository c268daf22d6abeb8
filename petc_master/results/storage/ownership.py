"""The names in a result folder, and which of the files that have them are ours to replace."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.results.storage.hdf5_file import Hdf5Tables
from petc_master.results.storage.manifest import Manifest, damaged, parse_manifest
from petc_master.text import MEBIBYTE, read_text

MANIFEST, SUMMARY, INPUTS = "run.json", "summary.json", "inputs.zip"
HDF5, OVERVIEW, REPORT = "results.h5", "overview.png", "report.html"
PICTURE_MAKER, REPORT_TITLE = "cosim", "cosim report"


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, 1024 * MEBIBYTE))
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from None


def own_files(folder: Path) -> list[str]:
    """Those of an earlier result. Remove them in this order: the last ones vouch for the rest."""
    manifest, is_our_hdf5 = None, False
    with suppress(InputError):
        stored = Hdf5Tables(folder / HDF5)
        is_our_hdf5 = True
        # A file that was copied here says nothing of its neighbours.
        manifest = stored.manifest if read_json(folder / SUMMARY) == stored.summary else None
    with suppress(InputError):
        manifest = parse_manifest(read_json(folder / MANIFEST), folder)
    if manifest is None:
        return [HDF5] * is_our_hdf5
    formats = manifest.formats or _formats_found(folder, manifest)
    names = [REPORT] * begins_with(folder / REPORT, f": {REPORT_TITLE}</title>")
    names += [OVERVIEW] * is_our_picture(folder / OVERVIEW, manifest.format_version)
    names += [f"{table}.csv" for table in manifest.units if "csv" in formats]
    names += [INPUTS, SUMMARY, *[HDF5] * (is_our_hdf5 or "hdf5" in formats), MANIFEST]
    return [name for name in names if (folder / name).is_file()]


def is_our_picture(path: Path, format_version: int) -> bool:
    makers = [PICTURE_MAKER] + ["Matplotlib"] * (format_version == 1)
    is_empty = path.is_file() and not path.stat().st_size  # as a kill can leave it
    return is_empty or any(begins_with(path, f"Software\0{maker}") for maker in makers)


def refuse_others_files(folder: Path, needed: Iterable[str], own: list[str]) -> None:
    for name in needed:
        if name not in own and os.path.lexists(folder / name):
            raise InputError(
                f"holds a {name} that is no part of a result of cosim",
                "Choose another folder, or move that file. --force replaces only our own files.",
                file=folder,
            )


def _formats_found(folder: Path, manifest: Manifest) -> list[str]:
    """Format 1 does not say which were written. One of the two was, and CSV has several files."""
    has_csv = all((folder / f"{table}.csv").is_file() for table in manifest.units)
    return ["csv" if has_csv else "hdf5"]


def begins_with(path: Path, mark: str) -> bool:
    """Whether the mark is in the file's first lines."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return False
    return mark.encode() in start
