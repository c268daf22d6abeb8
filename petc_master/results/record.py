"""A result as the package's own code reads it, and how it is found on disk."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from petc_master.errors import InputError
from petc_master.results.analysis.history import History
from petc_master.results.storage.bundle import unpack_files
from petc_master.results.storage.csv_files import CsvTables
from petc_master.results.storage.hdf5_file import Hdf5Tables
from petc_master.results.storage.locking import is_running
from petc_master.results.storage.manifest import Manifest, damaged, parse_manifest
from petc_master.results.storage.ownership import HDF5, INPUTS, MANIFEST, SUMMARY, read_json
from petc_master.results.storage.store import (
    Columns,
    MemoryStore,
    ReadChunks,
    Stamp,
    Summary,
    checked_summary,
    joined,
    no_rows,
    row_count,
)
from petc_master.scenario.files import Files
from petc_master.scenario.loading import from_document
from petc_master.scenario.model import Scenario

_RUNNING = {"status": "running", "reason": "its run is still going"}


@dataclass(frozen=True)
class Record:
    """It holds no rows; each use reads them anew."""

    manifest: Manifest
    summary: Summary
    chunks: ReadChunks
    read_inputs: Callable[[], bytes]
    source: Path | None = None

    def table(self, name: str) -> Columns:
        return joined([no_rows(self.manifest, name), *self.chunks(name)])

    def in_memory(self) -> "Record":
        store, inputs = (
            MemoryStore({name: self.table(name) for name in self.manifest.units}),
            self.read_inputs(),
        )
        return replace(self, chunks=store.chunks, read_inputs=lambda: inputs)

    def scenario(self, files: Files) -> Scenario:
        name = self.manifest.name
        return from_document(self.manifest.scenario, files, name, str(self.source or name))

    def runnable_scenario(self) -> Scenario:
        folder = self.source.parent if self.source and self.source.is_file() else self.source
        files = unpack_files(self.read_inputs(), (folder or Path()).absolute())
        return self.scenario(files)

    def miscount(self, name: str, rows: int) -> str:
        """What to say if a complete run's table has lost or gained rows since; else nothing."""
        summary = self.summary
        medium = summary.get("metrics", {}).get("medium", {})
        stated = {
            "frames": medium.get("frames", 0) + medium.get("other_frames", 0),
            "samples": summary.get("samples"),
            "packets": summary.get("metrics", {}).get("packets"),
            "grid": summary.get("coupling", {}).get("exchanges"),
        }[name]
        if summary["status"] != "complete" or rows == stated:
            return ""
        return f"its {name} table has {rows} rows, and its summary says {stated}"

    def whole(self) -> "Record":
        """The same, but a table with a miscount is refused."""

        def chunks(name: str, needed: Collection[str] = ()) -> Iterator[Columns]:
            rows = 0
            for columns in self.chunks(name, needed):
                rows += row_count(columns)
                yield columns
            if cause := self.miscount(name, rows):
                raise damaged(self.source or Path(), cause)

        return replace(self, chunks=chunks)

    @cached_property
    def history(self) -> History:
        # Of a scenario's files, the analyses need only the matrix of a large V.
        has_matrix = "squares" in (self.manifest.scenario.get("certificate") or ())
        scenario = self.runnable_scenario() if has_matrix else self.scenario(Files(Path()))
        if list(scenario.spec.agents) != list(self.manifest.agents):
            raise damaged(
                self.source or Path(), "its scenario and its description name other agents"
            )
        return History(scenario, self.manifest, self.chunks, self.summary)


def is_result(path: Path) -> bool:
    if path.is_dir():
        return (path / MANIFEST).is_file() or (path / HDF5).is_file()
    return path.suffix.lower() in (".h5", ".hdf5")


def read_records(path: Path) -> list[Record]:
    """Each copy of the result at this path: the HDF5 file first, then the CSV files."""
    if not path.exists():
        raise InputError("there is no such result", "Give a run's folder or .h5 file.", file=path)
    target = path.resolve()
    folder = target.parent if target.name == HDF5 else target
    if not is_running(folder):
        return _copies(path)
    try:
        copies = _copies(path)
    except InputError:
        copies = []
    # The earlier results that a run has yet to replace, or its own while it draws them.
    if copies and _is_closed(copies[0]):
        return copies
    if copies and copies[0].source == path and path.is_dir():
        return [replace(copies[0], summary=copies[0].summary | _RUNNING)]
    raise InputError(
        "is being written by a run that is still running",
        "Wait for its end. Until then, only the folder of a run that writes CSV can be read.",
        file=path,
    )


def own_record(folder: Path, has_hdf5: bool) -> Record:
    """For the run that holds the folder, between two of its writes."""
    return _hdf5_record(folder / HDF5) if has_hdf5 else _csv_record(folder)


def _copies(path: Path) -> list[Record]:
    if not path.is_dir():
        return [_hdf5_record(path)]
    has_hdf5, records = (path / HDF5).is_file(), []
    if (path / "samples.csv").is_file() and ((path / MANIFEST).is_file() or not has_hdf5):
        records.append(_csv_record(path))
    # Until a run closes them, the two formats can be a write apart.
    if has_hdf5 and all(map(_is_closed, records)):
        records.insert(0, _hdf5_record(path / HDF5))
    if not records:
        raise InputError(
            f"holds no {HDF5} and no samples.csv", "Give the folder of a run.", file=path
        )
    return records


def _is_closed(record: Record) -> bool:
    return "samples" in record.summary


def _csv_record(folder: Path) -> Record:
    stamp = Stamp(folder / MANIFEST)
    manifest = parse_manifest(read_json(folder / MANIFEST), folder / MANIFEST)
    summary = checked_summary(read_json(folder / SUMMARY), folder / SUMMARY)
    stamp.check()
    tables = CsvTables(folder, manifest, summary, stamp)
    return Record(manifest, summary, tables.chunks, partial(_inputs, folder, stamp), folder)


def _hdf5_record(path: Path) -> Record:
    stored = Hdf5Tables(path)
    return Record(stored.manifest, stored.summary, stored.chunks, stored.inputs, path)


def _inputs(folder: Path, stamp: Stamp) -> bytes:
    try:
        return (folder / INPUTS).read_bytes()
    except OSError as error:
        raise damaged(folder / INPUTS, error.strerror) from None
    finally:
        stamp.check()
