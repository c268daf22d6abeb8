"""A whole result in one HDF5 file: a group per table, and a dataset per column."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from petc_master.results.storage.journal import JournaledFile
from petc_master.results.storage.manifest import (
    NAME_COLUMNS,
    Manifest,
    check_version,
    damaged,
    parse_manifest,
)
from petc_master.results.storage.store import (
    Columns,
    Stamp,
    Summary,
    Tables,
    checked_summary,
    chunk_rows,
    column_type,
    row_count,
)

_CHUNK_ROWS = {"samples": 16384, "packets": 4096, "grid": 512, "frames": 4096}
_LARGE_CHUNKS = 16
_METADATA_BYTES = 2**17


class Hdf5Writer:
    """Each call takes effect whole or not at all. `spare` bytes are kept for the last summary."""

    def __init__(
        self,
        path: Path,
        manifest: Manifest,
        inputs: bytes,
        summary: Summary,
        spare: int,
        is_fast: bool = False,
    ) -> None:
        self._spare = spare + _METADATA_BYTES
        self._journaled = JournaledFile(path, "x")
        # Without a chunk cache, rows go straight to the file.
        self._file = file = h5py.File(self._journaled, "w", rdcc_nbytes=0)
        file.attrs.update(format_version=manifest.format_version, seed=manifest.seed)
        file["run"] = manifest.model_dump_json()
        file["inputs"] = np.frombuffer(inputs, dtype=np.uint8)
        file.create_dataset("agents", data=list(manifest.agents), dtype=h5py.string_dtype())
        for column in NAME_COLUMNS["frames"] if "frames" in manifest.units else ():
            labels = manifest.labels("frames", column)
            file.create_dataset(f"{column}s", data=labels, dtype=h5py.string_dtype())
        self._datasets: dict[str, dict[str, Any]] = {}
        self._rows = dict.fromkeys(manifest.units, 0)
        self._chunk_rows = _chunk_rows(manifest) if is_fast else _CHUNK_ROWS
        for table, columns in manifest.units.items():
            group, self._datasets[table] = file.create_group(table, track_order=True), {}
            for column, unit in columns.items():
                dataset = group.create_dataset(
                    _dataset_name(column),
                    shape=(0,),
                    maxshape=(None,),
                    chunks=(self._chunk_rows[table],),
                    dtype=column_type(table, column),
                    fill_time="never",  # filling a chunk first would double the writing
                )
                dataset.attrs["unit"] = unit
                self._datasets[table][column] = dataset.id
        _write_summary(file, summary)
        try:
            self._commit()
        except OSError:
            self.close()
            raise

    def append(self, tables: Tables) -> None:
        """After an OSError, only `finish` may follow."""
        for table, columns in tables.items():
            start, count = self._rows[table], row_count(columns)
            self._rows[table] += count
            for column in columns:
                self._datasets[table][column].set_extent((start + count,))
            # The last chunk's room is no reader's. A new chunk may lie where something else did.
            room = min(-start % self._chunk_rows[table], count)
            self._write_rows(table, columns, start, slice(0, room), is_unseen=True)
            self._write_rows(table, columns, start, slice(room, count), is_unseen=False)
        self._commit()

    def _write_rows(
        self, table: str, columns: Columns, first: int, rows: slice, *, is_unseen: bool
    ) -> None:
        if not (count := rows.stop - rows.start):
            return
        # One selection serves every column; h5py's slicing would build it anew for each.
        source = h5py.h5s.create_simple((count,))
        target = h5py.h5s.create_simple((self._rows[table],), (h5py.h5s.UNLIMITED,))
        target.select_hyperslab((first + rows.start,), (count,))
        for column, values in columns.items():
            part = np.ascontiguousarray(values[rows])
            self._journaled.unseen = part if is_unseen else None
            self._datasets[table][column].write(source, target, part)
        self._journaled.unseen = None

    def finish(self, summary: Summary) -> None:
        # Opened anew, HDF5 knows nothing of an append that failed.
        self._file.close()
        self._journaled.roll_back()
        with h5py.File(self._journaled, "r+") as file:
            _write_summary(file, summary)
        self._journaled.commit(spare=0)
        self._journaled.close()

    def close(self) -> None:
        self._file.close()
        self._journaled.close()

    def _commit(self) -> None:
        self._file.flush()
        self._journaled.commit(self._spare)


def _chunk_rows(manifest: Manifest) -> dict[str, int]:
    """Each chunk that is written costs a call, so a long, fast run's samples take larger ones.

    A full disk costs up to one chunk of rows, which is why a slow run does not.
    """
    span = manifest.scenario["stop_time"] - manifest.scenario.get("start_time", 0)
    fewest = sum(
        span / agent.longest_gap for agent in manifest.agents.values() if agent.longest_gap
    )
    large = _LARGE_CHUNKS * _CHUNK_ROWS["samples"]
    return _CHUNK_ROWS | ({"samples": large} if fewest > 2 * large else {})


def _write_summary(file: Any, summary: Summary) -> None:
    file.pop("summary", None)
    file["summary"] = json.dumps(summary)
    file.attrs["status"] = summary["status"]


def _dataset_name(column: str) -> str:
    """HDF5 takes a slash for a path, and a lone dot for the group itself."""
    return "%2E" if column == "." else column.replace("%", "%25").replace("/", "%2F")


class Hdf5Tables:
    """The file is open only during a read."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, Stamp(path)
        self._row_count = cache(self._count_rows)
        with self._reading() as file:
            version = file.attrs.get("format_version")
            check_version(int(version) if isinstance(version, np.integer) else None, path)
            self.manifest = parse_manifest(json.loads(file["run"][()]), path)
            self.summary = checked_summary(json.loads(file["summary"][()]), path)

    def inputs(self) -> bytes:
        with self._reading() as file:
            return bytes(file["inputs"][()])

    def chunks(self, table: str, needed: Collection[str] = ()) -> Iterator[Columns]:
        names = needed or self.manifest.units[table]
        count, step = self._row_count(table), chunk_rows(len(names))
        for start in range(0, count, step):
            rows = min(step, count - start)
            columns = {name: np.empty(rows, column_type(table, name)) for name in names}
            with self._reading() as file:
                group, target = file[table].id, h5py.h5s.create_simple((rows,))
                for name, values in columns.items():
                    dataset = h5py.h5d.open(group, _dataset_name(name).encode())
                    source = dataset.get_space()
                    source.select_hyperslab((start,), (rows,))
                    dataset.read(target, source, values)
            for name in NAME_COLUMNS[table]:
                known = len(self.manifest.labels(table, name))
                if name in columns and np.any((columns[name] < 0) | (columns[name] >= known)):
                    what = f"one that is not in /{name}s"
                    what = what if table == "frames" else "an agent that is not in /agents"
                    raise damaged(self._path, f"{table}/{name} names {what}")
            yield columns

    def _count_rows(self, table: str) -> int:
        with self._reading() as file:
            group = file[table]
            lengths = {_length(group[_dataset_name(name)]) for name in self.manifest.units[table]}
        if self.summary["status"] == "complete" and len(lengths) > 1:
            raise damaged(self._path, f"the columns of '{table}' differ in length")
        return min(lengths)

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        try:
            with JournaledFile(self._path, "r") as journaled, h5py.File(journaled, "r") as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise damaged(self._path, error) from None
        finally:
            self._stamp.check()


def _length(dataset: Any) -> int:
    """HDF5 reads a chunk that was never stored as zeros, and a kill can leave such in format 1."""
    length: int = len(dataset)
    if dataset.chunks:
        length = min(length, dataset.id.get_num_chunks() * dataset.chunks[0])
    return length
