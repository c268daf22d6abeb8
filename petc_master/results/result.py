"""A run's result, in memory or on disk."""

import json
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from petc_master.errors import InputError
from petc_master.results.analysis.history import History
from petc_master.results.guarantee.dissipation import dissipation, why_no_storage
from petc_master.results.pictures.overview import Overview, save_overview
from petc_master.results.recording.recorder import writing_failed
from petc_master.results.storage.bundle import unpack_files
from petc_master.results.storage.csv_files import read_csv
from petc_master.results.storage.folder import FORMATS, HDF5, INPUTS, MANIFEST, SUMMARY, FolderStore
from petc_master.results.storage.hdf5_file import read_description, read_hdf5, read_inputs
from petc_master.results.storage.manifest import NAME_COLUMNS, Manifest, damaged, parse_manifest
from petc_master.results.storage.store import Columns, Summary, row_count
from petc_master.scenario.files import Files
from petc_master.scenario.loading import from_document
from petc_master.scenario.model import Scenario
from petc_master.text import MEBIBYTE, read_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Record:
    """A result as the package's own code reads it. Tables are read when first asked for."""

    def __init__(
        self,
        manifest: Manifest,
        summary: Summary,
        read_table: Callable[[str], Columns],
        read_inputs: Callable[[], bytes],
        source: Path | None = None,
    ) -> None:
        self.manifest = manifest
        self.summary = summary
        self.table = cache(read_table)
        self.read_inputs = read_inputs
        self.source = source

    def scenario(self, files: Files, overrides: dict[str, Any] | None = None) -> Scenario:
        name = self.manifest.name
        return from_document(
            self.manifest.scenario, files, name, str(self.source or name), overrides
        )

    def runnable_scenario(self, overrides: dict[str, Any] | None = None) -> Scenario:
        folder = self.source.parent if self.source and self.source.is_file() else self.source
        return self.scenario(unpack_files(self.read_inputs(), folder or Path()), overrides)

    def miscount(self, name: str) -> str:
        """What to say if a complete run's table has lost or gained rows since; else nothing."""
        summary = self.summary
        stated = {
            "samples": summary.get("samples"),
            "packets": summary.get("metrics", {}).get("packets"),
            "grid": summary.get("coupling", {}).get("exchanges"),
        }[name]
        rows = row_count(self.table(name))
        if summary["status"] != "complete" or rows == stated:
            return ""
        return f"its {name} table has {rows} rows, and its summary says {stated}"

    def whole(self) -> "Record":
        """The same, but a table with a miscount is refused."""

        def read_table(name: str) -> Columns:
            if cause := self.miscount(name):
                raise damaged(self.source or Path(), cause)
            return self.table(name)

        return Record(self.manifest, self.summary, read_table, self.read_inputs, self.source)

    @cached_property
    def history(self) -> History:
        scenario = self.scenario(Files(Path()))
        if list(scenario.spec.agents) != list(self.manifest.agents):
            raise damaged(
                self.source or Path(), "its scenario and its description name other agents"
            )
        return History(scenario, self.manifest, self.table, self.summary["status"] == "complete")


class Result:
    """The tables and the summary of one run. It comes from `simulate` or `read_result`."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        return f"<Result of '{self._record.manifest.name}': {self.status}>"

    @property
    def summary(self) -> dict[str, Any]:
        return self._record.summary

    @property
    def status(self) -> str:
        """ "complete", "interrupted" or "failed"."""
        return str(self.summary["status"])

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """For each table, the unit of each column."""
        return self._record.manifest.units

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with the files that it had, ready to run again."""
        return self._record.runnable_scenario()

    @cached_property
    def samples(self) -> "DataFrame":
        return self._frame("samples")

    @cached_property
    def packets(self) -> "DataFrame":
        return self._frame("packets")

    @cached_property
    def grid(self) -> "DataFrame":
        """What was recorded on the grid; no rows if nothing was."""
        return self._frame("grid")

    def storage(self) -> "DataFrame":
        """The storage function `U` and the integral of the supply rate, `supplied`, over `time`."""
        import pandas as pd

        if reason := why_no_storage(self._record.history):
            raise InputError(f"U cannot be evaluated: {reason}")
        found = dissipation(self._record.history)
        return pd.DataFrame({"time": found.times, "U": found.storage, "supplied": found.supplied})

    def plot(self) -> "Figure":
        """The overview picture, as a matplotlib Figure."""
        record = self._record
        overview = Overview(record.manifest)
        overview.append({name: record.table(name) for name in record.manifest.units})
        shows_storage = "certificate" in record.manifest.scenario and not why_no_storage(
            record.history
        )
        return overview.figure(self.summary, dissipation(record.history) if shows_storage else None)

    def save(
        self,
        folder: str | Path,
        *,
        formats: Sequence[str] = FORMATS,
        plot: bool = True,
        force: bool = False,
    ) -> Path:
        """Write a result folder. Earlier results there are replaced only with `force`."""
        record, folder = self._record, Path(folder)
        tables = {name: record.table(name) for name in record.manifest.units}
        store = FolderStore(folder, formats, record.manifest, record.read_inputs(), force)
        try:
            store.append({name: columns for name, columns in tables.items() if row_count(columns)})
            store.close(self.summary)
        except OSError as error:
            raise writing_failed(error) from error
        if plot:
            save_overview(self.plot(), folder)
        return folder

    def _frame(self, table: str) -> "DataFrame":
        import pandas as pd

        manifest = self._record.manifest
        if table not in manifest.units:
            return pd.DataFrame({"time": np.zeros(0)})
        columns = dict(self._record.table(table))
        names = np.array(list(manifest.agents), dtype=object)
        for column in NAME_COLUMNS[table]:
            columns[column] = names[columns[column]]
        if table == "samples":
            columns["sent"] = columns["sent"].astype(np.int64)
        return pd.DataFrame(columns)


def record_of(result: Result) -> Record:
    return result._record


def is_result(path: Path) -> bool:
    if path.is_dir():
        return (path / MANIFEST).is_file() or (path / HDF5).is_file()
    return path.suffix.lower() in (".h5", ".hdf5")


def read_records(path: Path) -> list[Record]:
    """Each copy of the result at this path: the HDF5 file first, then the CSV files."""
    if not path.exists():
        raise InputError("there is no such result", "Give a run's folder or .h5 file.", file=path)
    if not path.is_dir():
        return [_hdf5_record(path)]
    has_csv, records = (path / "samples.csv").is_file(), []
    if has_csv and ((path / MANIFEST).is_file() or not (path / HDF5).is_file()):
        manifest = parse_manifest(_read_json(path / MANIFEST), path / MANIFEST)
        summary = _checked(_read_json(path / SUMMARY), path / SUMMARY)
        read = partial(read_csv, path, manifest, complete=summary["status"] == "complete")
        records.append(Record(manifest, summary, read, partial(_read_bytes, path / INPUTS), path))
    # A kill in the middle of a write can tear an HDF5 file, while CSV only loses its last line.
    is_unclosed = bool(records) and "samples" not in records[0].summary
    if (path / HDF5).is_file() and not is_unclosed:
        records.insert(0, _hdf5_record(path / HDF5))
    if not records:
        raise InputError(
            f"holds no {HDF5} and no samples.csv", "Give the folder of a run.", file=path
        )
    return records


def _hdf5_record(path: Path) -> Record:
    manifest, summary = read_description(path)
    read = partial(
        read_hdf5, path, manifest, complete=_checked(summary, path)["status"] == "complete"
    )
    return Record(manifest, summary, read, partial(read_inputs, path), path)


def _checked(summary: Any, source: Path) -> Summary:
    if not (isinstance(summary, dict) and "status" in summary):
        raise damaged(source, "its summary has no status")
    return summary


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, 1024 * MEBIBYTE))
    except (ValueError, RecursionError) as error:
        raise damaged(path, error) from None


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise damaged(path, error.strerror) from None
