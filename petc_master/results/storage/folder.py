"""A result folder: claim it, fill it as the run goes, and mark how the run ended."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.results.storage.csv_files import CsvStore
from petc_master.results.storage.hdf5_file import Hdf5Store
from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest
from petc_master.results.storage.store import Store, Summary, Tables

FORMATS = ("csv", "hdf5")
MANIFEST, SUMMARY, INPUTS = "run.json", "summary.json", "inputs.zip"
HDF5, OVERVIEW, REPORT = "results.h5", "overview.png", "report.html"
_NEXT_SUMMARY = ".summary.json.next"
_FILES = (MANIFEST, SUMMARY, INPUTS, HDF5, OVERVIEW, REPORT, *(f"{t}.csv" for t in NAME_COLUMNS))
# What a folder says until its run closes it, and so for ever if the process is killed.
_UNFINISHED = {
    "status": "interrupted",
    "reason": "the run did not close its results: it was killed, it crashed, or it is still going",
}


def unused_folder(parent: Path, name: str) -> Path:
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(parent / each for each in names if not (parent / each).exists())


def check_destination(folder: Path, formats: Sequence[str], *, force: bool) -> None:
    for name in formats or [""]:
        if name not in FORMATS:
            raise InputError(f"unknown format '{name}'", suggest(name, FORMATS))
    if not force and (found := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"already holds results ({found[0]})",
            "Choose another folder, or replace them with --force.",
            file=folder,
        )


class FolderStore(Store):
    def __init__(
        self, folder: Path, formats: Sequence[str], manifest: Manifest, inputs: bytes, force: bool
    ) -> None:
        check_destination(folder, formats, force=force)
        self._folder = folder
        self._csv: CsvStore | None = None
        self._hdf5: Hdf5Store | None = None
        try:
            self._open(formats, manifest, inputs, force)
        except OSError as error:
            raise InputError(
                f"results cannot be written here: {error.strerror or error}",
                "Choose another folder with -o, or make room.",
                file=folder,
            ) from None

    def append(self, tables: Tables) -> None:
        # In this order, a full disk leaves both formats with the same rows.
        if self._hdf5:
            self._hdf5.make_room(tables)
        for store in filter(None, (self._csv, self._hdf5)):
            store.append(tables)

    def close(self, summary: Summary) -> None:
        if self._hdf5:
            self._hdf5.close(summary)
        # Written over the room that was set aside, so that it works on a full disk too.
        with (self._folder / _NEXT_SUMMARY).open("r+b") as file:
            file.write(_as_json(summary))
            file.truncate()
        (self._folder / _NEXT_SUMMARY).replace(self._folder / SUMMARY)

    def _open(self, formats: Sequence[str], manifest: Manifest, inputs: bytes, force: bool) -> None:
        folder = self._folder
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES if force else ():
            (folder / name).unlink(missing_ok=True)
        # Of two runs that were given the same folder, only one gets past this line.
        with (folder / SUMMARY).open("xb") as file:
            file.write(_as_json(_UNFINISHED))
        (folder / MANIFEST).write_text(manifest.model_dump_json(), encoding="utf-8")
        (folder / INPUTS).write_bytes(inputs)
        spare = 2**15 + len(manifest.agents) * (512 + 64 * len(manifest.units["samples"]))
        (folder / _NEXT_SUMMARY).write_bytes(b" " * spare)
        if "hdf5" in formats:
            self._hdf5 = Hdf5Store(folder / HDF5, manifest, inputs, _UNFINISHED, spare)
        if "csv" in formats:
            self._csv = CsvStore(folder, manifest)


def _as_json(summary: Summary) -> bytes:
    return json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n"
