"""The functions that `petc_master` exports."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from petc_master.errors import InputError, RunInterruptedError
from petc_master.results.record import read_records
from petc_master.results.result import Result
from petc_master.results.sources import Source, open_scenario
from petc_master.results.storage.folder import FORMATS
from petc_master.runner import RunOptions, run
from petc_master.scenario.model import Scenario


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario file, a shipped scenario's name, a dictionary, or a stored result's scenario.

    `overrides` sets dotted keys, as `--set` does: {"stop_time": 5, "agents.*.clock.max": 0.005}.
    """
    return open_scenario(source, overrides)


def simulate(
    scenario: Scenario,
    *,
    output: str | Path | None = None,
    formats: Sequence[str] = FORMATS,
    plot: bool = True,
    force: bool = False,
    engine: Literal["auto", "python", "compiled"] = "auto",
    realtime: bool = False,
    rehearse: bool = False,
) -> Result:
    """Run a scenario, in memory or, with `output`, into that folder as it goes.

    A run that fails raises RunError, whose `result` holds what there is so far.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("simulate needs a Scenario", "Write simulate(load(path)).")
    folder = None if output is None else Path(output)
    options = RunOptions(folder, formats, plot, force, engine, realtime, rehearse)
    try:
        record, failure = run(scenario, options)
        if failure:
            failure.result = Result(record)
            raise failure
    except RunInterruptedError as interruption:
        # A loop that catches failed runs must still end at Ctrl-C.
        raise KeyboardInterrupt(str(interruption)) from interruption
    return Result(record)


def read_result(path: str | Path) -> Result:
    """Open a result folder or .h5 file. See its `status` for whether the run was complete."""
    return Result(read_records(Path(path).absolute())[0].whole())
