"""A whole result in one HDF5 file: a group per table, and a dataset per column."""

import errno
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from petc_master.results.storage.manifest import (
    NAME_COLUMNS,
    Manifest,
    check_version,
    damaged,
    parse_manifest,
)
from petc_master.results.storage.store import (
    Columns,
    Store,
    Summary,
    Tables,
    column_type,
    row_count,
)

_CHUNK_ROWS = {"samples": 16384, "packets": 4096, "grid": 512}
_METADATA_BYTES = 2**16


class Hdf5Store(Store):
    """`spare` is the room, in bytes, that is kept for the closing summary."""

    def __init__(
        self, path: Path, manifest: Manifest, inputs: bytes, summary: Summary, spare: int
    ) -> None:
        description = manifest.model_dump_json()
        column_count = sum(map(len, manifest.units.values()))
        self._path = path
        self._spare = spare + _METADATA_BYTES + 4096 * column_count
        path.touch()
        _reserve(path, 0, 2 * len(description.encode()) + len(inputs) + self._spare)
        # Without a chunk cache, rows go straight to the file.
        self._file = file = h5py.File(path, "w", rdcc_nbytes=0)
        file.attrs.update(format_version=manifest.format_version, seed=manifest.seed)
        file["run"] = description
        file["inputs"] = np.frombuffer(inputs, dtype=np.uint8)
        file.create_dataset("agents", data=list(manifest.agents), dtype=h5py.string_dtype())
        self._datasets: dict[str, dict[str, Any]] = {}
        self._rows = dict.fromkeys(manifest.units, 0)
        for table, columns in manifest.units.items():
            group, self._datasets[table] = file.create_group(table, track_order=True), {}
            for column, unit in columns.items():
                dataset = group.create_dataset(
                    _dataset_name(column),
                    shape=(0,),
                    maxshape=(None,),
                    chunks=(_CHUNK_ROWS[table],),
                    dtype=column_type(table, column),
                )
                dataset.attrs["unit"] = unit
                self._datasets[table][column] = dataset.id
        self._write_summary(summary)

    def make_room(self, tables: Tables) -> None:
        """Call it before `append`: HDF5 does not survive a full disk."""
        needed = sum(8 * len(c) * (row_count(c) + _CHUNK_ROWS[t]) for t, c in tables.items())
        _reserve(self._path, self._file.id.get_filesize(), needed + self._spare)

    def append(self, tables: Tables) -> None:
        for table, columns in tables.items():
            start, count = self._rows[table], row_count(columns)
            self._rows[table] += count
            # One selection serves every column; h5py's slicing would build it anew for each.
            source = h5py.h5s.create_simple((count,))
            target = h5py.h5s.create_simple((start + count,), (h5py.h5s.UNLIMITED,))
            target.select_hyperslab((start,), (count,))
            for column, values in columns.items():
                dataset = self._datasets[table][column]
                dataset.set_extent((start + count,))
                dataset.write(source, target, np.ascontiguousarray(values))
        self._file.flush()

    def close(self, summary: Summary) -> None:
        self._write_summary(summary)
        used = self._file.id.get_filesize()
        self._file.close()
        if self._path.stat().st_size > used:
            os.truncate(self._path, used)

    def _write_summary(self, summary: Summary) -> None:
        self._file.pop("summary", None)
        self._file["summary"] = json.dumps(summary)
        self._file.attrs["status"] = summary["status"]
        self._file.flush()


def _reserve(path: Path, start: int, size: int) -> None:
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            try:
                os.posix_fallocate(file.fileno(), start, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise
            else:
                return
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _dataset_name(column: str) -> str:
    """HDF5 takes a slash for a path, and a lone dot for the group itself."""
    return "%2E" if column == "." else column.replace("%", "%25").replace("/", "%2F")


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            version = file.attrs.get("format_version")
            check_version(int(version) if isinstance(version, np.integer) else None, path)
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise damaged(path, error) from None


def read_description(path: Path) -> tuple[Manifest, Any]:
    with _reading(path) as file:
        return parse_manifest(json.loads(file["run"][()]), path), json.loads(file["summary"][()])


def read_inputs(path: Path) -> bytes:
    with _reading(path) as file:
        return bytes(file["inputs"][()])


def read_hdf5(path: Path, manifest: Manifest, table: str, *, complete: bool) -> Columns:
    with _reading(path) as file:
        columns = {name: file[table][_dataset_name(name)][()] for name in manifest.units[table]}
    lengths = {len(values) for values in columns.values()}
    if complete and len(lengths) > 1:
        raise damaged(path, f"the columns of '{table}' differ in length")
    columns = {name: values[: min(lengths)] for name, values in columns.items()}
    for name in NAME_COLUMNS[table]:
        if np.any((columns[name] < 0) | (columns[name] >= len(manifest.agents))):
            raise damaged(path, f"{table}/{name} names an agent that is not in /agents")
    return columns
