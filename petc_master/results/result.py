"""A run's result, in memory or on disk."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from petc_master import notebook
from petc_master.errors import InputError
from petc_master.results.analysis.window import windows
from petc_master.results.guarantee.storage_function import storage_values, why_no_storage
from petc_master.results.pictures.inline import showing_itself
from petc_master.results.pictures.overview import overview_figure, save_overview
from petc_master.results.record import Record
from petc_master.results.recording.recorder import writing_failed
from petc_master.results.sources import scenario_of
from petc_master.results.storage.folder import FORMATS, UNFINISHED, Destination, FolderStore
from petc_master.results.storage.manifest import FRAME_UNITS, NAME_COLUMNS
from petc_master.results.storage.store import MemoryStore, joined, row_count
from petc_master.results.wording import summary_lines
from petc_master.scenario.model import Scenario
from petc_master.ticks import TICKS_PER_SECOND

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """The tables and the summary of one run. It comes from `simulate` or `read_result`."""

    def __init__(self, record: Record, copies: Sequence[Record] = ()) -> None:
        self._record, self._copies = record, copies

    def __repr__(self) -> str:
        return f"<Result of '{self._record.manifest.name}': {self.status}>"

    def _repr_html_(self) -> str:
        return notebook.table((), summary_lines(self.summary))

    @property
    def summary(self) -> dict[str, Any]:
        return self._record.summary

    @property
    def status(self) -> str:
        """ "complete", "interrupted" or "failed"; "running" if it was opened during its run."""
        return str(self.summary["status"])

    @property
    def units(self) -> dict[str, dict[str, str]]:
        """For each table, the unit of each column."""
        return self._record.manifest.units

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with the files that it had, ready to run again."""
        return scenario_of(self._record)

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

    @cached_property
    def frames(self) -> "DataFrame":
        """What the medium carried or dropped; no rows if there was no medium."""
        return self._frame("frames")

    def storage(self) -> "DataFrame":
        """The storage function `U` and the integral of the supply rate, `supplied`, over `time`."""
        import pandas as pd

        if reason := why_no_storage(history := self._record.history):
            raise InputError(f"U cannot be evaluated: {reason}")
        parts = [
            {"time": each.ticks / TICKS_PER_SECOND, "U": each.storage, "supplied": each.supplied}
            for each in storage_values(history, windows(history))
        ]
        return pd.DataFrame(joined(parts))

    def plot(self) -> "Figure":
        """The overview picture, as a matplotlib Figure."""
        return showing_itself(overview_figure(self._record))

    def save(
        self,
        folder: str | Path,
        *,
        formats: Sequence[str] = FORMATS,
        plot: bool = True,
        force: bool = False,
    ) -> Path:
        """Write a result folder. Earlier results there are replaced only with `force`."""
        folder, record = Path(folder), self._record
        # All is read first: a table may be refused, and the folder may be this result's own.
        tables = {name: record.table(name) for name in record.manifest.units}
        inputs = record.read_inputs()
        self._record = replace(
            record, chunks=MemoryStore(tables).chunks, read_inputs=lambda: inputs
        )
        self._copies = ()
        store = FolderStore(Destination(folder, formats, plot, force))
        try:
            store.describe(record.manifest, inputs)
            store.append({name: columns for name, columns in tables.items() if row_count(columns)})
            store.settle("complete")
            store.close(self.summary | (UNFINISHED if self.status == "running" else {}))
            if plot:
                save_overview(self.plot(), folder)
        except OSError as error:
            raise writing_failed(error) from error
        finally:
            store.release()
        return folder

    def _frame(self, table: str) -> "DataFrame":
        import pandas as pd

        manifest = self._record.manifest
        if table not in manifest.units:
            return pd.DataFrame(
                columns=list(FRAME_UNITS) if table == "frames" else ["time"], dtype=float
            )
        columns = dict(self._record.table(table))
        for column in NAME_COLUMNS[table]:
            columns[column] = np.array(manifest.labels(table, column), object)[columns[column]]
        if table == "samples":
            columns["sent"] = columns["sent"].astype(np.int64)
        return pd.DataFrame(columns)


def record_of(result: Result) -> Record:
    return result._record


def copies_of(result: Result) -> Sequence[Record]:
    """Each format that it was read from, or else what it holds."""
    return result._copies or [result._record]
