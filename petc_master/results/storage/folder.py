"""A result folder: claim it, fill it as the run goes, and mark how the run ended."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.results.storage.csv_files import CsvWriter
from petc_master.results.storage.hdf5_file import Hdf5Writer
from petc_master.results.storage.locking import locked, unwritable
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.ownership import (
    HDF5,
    INPUTS,
    MANIFEST,
    OVERVIEW,
    SUMMARY,
    own_files,
    refuse_others_files,
)
from petc_master.results.storage.store import Store, Summary, Tables

FORMATS = ("csv", "hdf5")
_NEXT, _LAST_SUMMARY = ".run.next", ".summary.json.next"
# What a folder says until its run closes it, and so for ever if the process is killed.
UNFINISHED = {
    "status": "interrupted",
    "reason": "the run did not close its results: it was killed, it crashed, or it is still going",
}


@dataclass(frozen=True)
class Destination:
    folder: Path
    formats: Sequence[str]
    plot: bool
    force: bool


class FolderStore(Store):
    """It holds the folder's lock until `release`. In between: `describe`, `append`, `close`.

    Earlier results stay until the first samples come, or until a run without any is complete.
    """

    def __init__(self, destination: Destination) -> None:
        for name in destination.formats or [""]:
            if name not in FORMATS:
                raise InputError(f"unknown format '{name}'", suggest(name, FORMATS))
        self._destination, self._folder = destination, destination.folder
        self._csv: CsvWriter | None = None
        self._hdf5: Hdf5Writer | None = None
        self._is_open = False
        with ExitStack() as stack:
            stack.enter_context(locked(self._folder, "run"))
            self._earlier = own_files(self._folder)
            if self._earlier and not destination.force:
                raise InputError(
                    f"already holds results ({self._earlier[-1]})",
                    "Choose another folder, or replace them with --force.",
                    file=self._folder,
                )
            # A reader takes samples.csv and results.h5 for ours, whichever we write.
            needed = [MANIFEST, SUMMARY, INPUTS, HDF5, "samples.csv"]
            refuse_others_files(self._folder, needed + [OVERVIEW] * destination.plot, self._earlier)
            self._stack = stack.pop_all()

    def describe(self, manifest: Manifest, inputs: bytes, is_fast: bool = False) -> None:
        """`is_fast` if the rows will come by the million each second."""
        self._is_fast = is_fast
        formats = [name for name in FORMATS if name in self._destination.formats]
        self._manifest, self._inputs = manifest.model_copy(update={"formats": formats}), inputs
        tables = [f"{table}.csv" for table in manifest.units if "csv" in formats]
        refuse_others_files(self._folder, tables, self._earlier)
        if not self._earlier:
            try:
                self._open()
            except OSError as error:
                raise unwritable(self._folder, error) from None

    def append(self, tables: Tables) -> None:
        if not self._is_open:
            if self._manifest.agents and "samples" not in tables:
                return
            self._open()
        # CSV can be taken back and HDF5 cannot, so a full disk leaves both with the same rows.
        try:
            if self._csv:
                self._csv.append(tables)
            if self._hdf5:
                self._hdf5.append(tables)
        except OSError:
            if self._csv:
                self._csv.take_back()
            raise

    def settle(self, status: str) -> bool:
        """After the last rows. Whether the folder is this run's, and else it is as it was."""
        if not self._is_open and (status == "complete" or not self._earlier):
            self._open()
        return self._is_open

    def close(self, summary: Summary) -> None:
        if self._hdf5:
            self._hdf5.finish(summary)
        # Written over the room that was set aside, so that it works on a full disk too.
        with (self._folder / _LAST_SUMMARY).open("r+b") as file:
            file.write(_as_json(summary))
            file.truncate()
        (self._folder / _LAST_SUMMARY).replace(self._folder / SUMMARY)

    def release(self) -> None:
        self._stack.close()

    def _open(self) -> None:
        folder, manifest = self._folder, self._manifest
        self._stack.callback((folder / _NEXT).unlink, missing_ok=True)
        # Asked again, since a report may have been made of them meanwhile.
        earlier, self._earlier = own_files(folder), []
        for name in earlier:
            (folder / name).unlink()
        # The description comes first and whole: it marks the other files as ours.
        for name, content in (
            (MANIFEST, manifest.model_dump_json().encode()),
            (SUMMARY, _as_json(UNFINISHED)),
        ):
            (folder / _NEXT).write_bytes(content)
            (folder / _NEXT).replace(folder / name)
        (folder / INPUTS).write_bytes(self._inputs)
        spare = 2**15 + len(manifest.agents) * (512 + 64 * len(manifest.units["samples"]))
        (folder / _LAST_SUMMARY).write_bytes(b" " * spare)
        if "hdf5" in manifest.formats:
            writer = Hdf5Writer(
                folder / HDF5, manifest, self._inputs, UNFINISHED, spare, self._is_fast
            )
            self._hdf5 = self._stack.enter_context(closing(writer))
        if "csv" in manifest.formats:
            self._csv = CsvWriter(folder, manifest)
        self._is_open = True


def _as_json(summary: Summary) -> bytes:
    return json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n"
