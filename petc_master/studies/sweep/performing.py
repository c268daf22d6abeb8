"""A planned sweep from claiming its folder to its picture, and its rows as a DataFrame."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from petc_master.errors import InputError, RunError
from petc_master.studies.sweep.folder import PICTURE, TABLE, open_folder
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.running import run_sweep
from petc_master.studies.sweep.table import outcome_columns

if TYPE_CHECKING:
    from pandas import DataFrame


def workers(jobs: int | None, scheduler: str | None) -> int | str:
    """A scheduler's address, or how many local processes: by default those that we may use."""
    if scheduler is not None and (jobs or not scheduler):
        raise InputError("--scheduler takes an address, and no --jobs", "Give one of the two.")
    if jobs is not None and not (isinstance(jobs, int) and jobs > 0):
        raise InputError(f"there cannot be {jobs!r} jobs", "Give a whole number from 1.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return scheduler or jobs or cores or 1


def perform(
    plan: Plan,
    path: Path,
    where: int | str,
    *,
    force: bool,
    plot: bool,
    progress: Callable[[float], None] | None = None,
) -> Mapping[int, Outcome]:
    with open_folder(path, plan, force=force, plot=plot) as folder:
        try:
            run_sweep(plan, folder, where, progress)
        except RunError as error:
            if not folder.is_open:
                raise type(error)(f"{error}\nThe earlier sweep in {path} is kept.") from error
            raise type(error)(
                f"{error}\n{path / TABLE} has {len(folder.outcomes):,} of {len(plan.runs):,} rows. "
                f"The same command{', without --force,' if force else ''} resumes the sweep."
            ) from error
        if plot and any(outcome["status"] == "complete" for outcome in folder.outcomes.values()):
            from petc_master.results.pictures.drawing import save_picture
            from petc_master.studies.sweep.picture import sweep_figure

            save_picture(sweep_figure(plan, folder.outcomes), path / PICTURE)
    return folder.outcomes


def sweep_frame(plan: Plan, outcomes: Mapping[int, Outcome]) -> "DataFrame":
    """The columns of the sweep's table. A swept value is as it was given, and not its text."""
    import pandas as pd

    kinds = outcome_columns(plan)
    rows = [
        {"run": run, "case": plan.point(run).case, **plan.point(run).values, "seed": plan.seed(run)}
        | outcomes[run]
        for run in plan.runs
    ]
    frame = pd.DataFrame(rows, columns=["run", "case", *plan.keys, "seed", *kinds])
    for column, kind in kinds.items():
        cells = frame[column]
        frame[column] = cells.astype(object).fillna("") if kind is str else pd.to_numeric(cells)
    return frame
