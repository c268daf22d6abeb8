"""The functions that `petc_master` exports. Each imports the study that it needs when called."""

import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from petc_master.errors import InputError
from petc_master.new_files import new_file
from petc_master.results.record import Record, read_records
from petc_master.results.result import Result, copies_of
from petc_master.results.sources import Source, open_scenario
from petc_master.results.storage.folder import FORMATS
from petc_master.runner import RunOptions, run
from petc_master.scenario.model import Scenario
from petc_master.stepwise import Run, as_keyboard_interrupt

if TYPE_CHECKING:
    from pandas import DataFrame

    from petc_master.studies.pages import Comparison, Report
    from petc_master.studies.validation.outcome import Validation

EngineName = Literal["auto", "python", "compiled"]
Progress = Callable[[float], None]
# A Result, or its folder or .h5 file.
ResultSource = Result | str | Path


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a file, a shipped scenario's name, a dictionary, a stored result, or a Scenario anew.

    `overrides` sets dotted keys, as `--set` does: {"stop_time": 5, "agents.*.clock.max": 0.005}.
    """
    return open_scenario(source, overrides)


def design(scenario: Source, *, plot: str | Path | None = None, force: bool = False) -> "DataFrame":
    """Each agent's constants and timing bounds, in seconds. `plot` is a file for the trade-off.

    Its `attrs` hold the `verdict`, and the `violations` for which a run would be refused.
    """
    from petc_master.studies.bounds import Bounds

    bounds = Bounds(load(scenario))
    if plot is not None:
        from petc_master.studies.tradeoff import save_tradeoff

        with new_file(Path(plot), force=force):
            save_tradeoff(bounds.timing, Path(plot))
    return bounds.frame()


def synthesize(
    scenario: Source, *, accuracy: float | None = None, max_error: float | None = None
) -> Scenario:
    """The scenario with triggers that are proved for its plants and laws. See its `notes`.

    With `accuracy` they fall silent once z is about that small. With `max_error` their tuning is
    searched for the least traffic at that integrated error.
    """
    from petc_master.studies.synthesis.design import synthesise

    wishes = {"synthesis.accuracy": accuracy, "synthesis.max_error": max_error}
    found = synthesise(scenario, {key: wish for key, wish in wishes.items() if wish is not None})
    found.timing.check()
    return found.scenario


def start(
    scenario: Scenario,
    *,
    output: str | Path | None = None,
    formats: Sequence[str] = FORMATS,
    plot: bool = True,
    force: bool = False,
    engine: EngineName = "auto",
    realtime: bool = False,
    rehearse: bool = False,
) -> Run:
    """Begin a run that goes on only when it is told to. The arguments are those of `simulate`."""
    options = _options(scenario, output, formats, plot, force, engine, realtime, rehearse)
    return Run(scenario, options)


def simulate(
    scenario: Scenario,
    *,
    output: str | Path | None = None,
    formats: Sequence[str] = FORMATS,
    plot: bool = True,
    force: bool = False,
    engine: EngineName = "auto",
    realtime: bool = False,
    rehearse: bool = False,
) -> Result:
    """Run a scenario, in memory or, with `output`, into that folder as it goes.

    A run that fails raises RunError, whose `result` holds what there is so far.
    """
    options = _options(scenario, output, formats, plot, force, engine, realtime, rehearse)
    with as_keyboard_interrupt():
        record, failure = run(scenario, options)
        if failure:
            failure.result = Result(record)
            raise failure
    return Result(record)


def read_result(path: str | Path) -> Result:
    """Open a result folder or .h5 file. See its `status` for whether the run was complete."""
    copies = read_records(Path(path).absolute())
    return Result(copies[0].whole(), copies)


def validate(
    result: ResultSource | None = None,
    *,
    seeds: int = 5,
    resimulate: bool = False,
    max_difference: float = 1e-3,
    progress: Progress | None = None,
) -> "Validation":
    """Check a result from its data alone; with none, the paper's consensus case over `seeds`.

    `resimulate` also runs its scenario again on another numerical path, and fails an output that
    differs by more than `max_difference` of its swing. That runs the FMUs and code in the result.
    """
    from petc_master.results.wording import beyond_the_checks
    from petc_master.studies.validation import suite
    from petc_master.studies.validation.outcome import Validation

    if not 0 < max_difference < math.inf:
        raise InputError(
            f"the largest difference cannot be {max_difference}", "Give a share such as 0.001."
        )
    if result is None:
        if resimulate:
            raise InputError("there is no result to resimulate", "Give a run's folder or .h5 file.")
        if seeds < 1:
            raise InputError(f"there cannot be {seeds} seeds", "Give 1 or more.")
        with as_keyboard_interrupt():
            findings = suite.validate_consensus_case(seeds, progress)
        return Validation(findings, f"over {seeds} seeds of the consensus case")
    copies = _copies(result)
    place = f"the run of '{copies[0].manifest.name}'" if isinstance(result, Result) else result
    findings, caveats = suite.validate(copies), [beyond_the_checks(copies[0].summary)]
    if resimulate:
        from petc_master.studies.resimulation import comparison

        with as_keyboard_interrupt():
            opinion = comparison.resimulate(copies[0], max_difference, progress)
        findings |= opinion.findings
        caveats.append(opinion.caveat)
    return Validation(findings, f"in {place}", "\n".join(filter(None, caveats)))


def sweep(
    scenario: Source,
    grid: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    *,
    output: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    engine: EngineName = "auto",
    plot: bool = True,
    force: bool = False,
    progress: Progress | None = None,
) -> "DataFrame":
    """Run every combination of the grid's values, by dotted key, with each seed: a row per run.

    A run that fails is a row too: see `status`. With `output`, the same call resumes the sweep.
    """
    from petc_master.studies.sweep.performing import perform, sweep_frame, workers
    from petc_master.studies.sweep.plan import as_axes, plan_sweep

    where = workers(jobs, scheduler)
    given = {"sweep.seeds": seeds, "sweep.timeout": timeout}
    overrides = {key: value for key, value in given.items() if value is not None}
    plan = plan_sweep(scenario, overrides, as_axes(grid or {}), engine)
    with ExitStack() as stack, as_keyboard_interrupt():
        path = output or stack.enter_context(tempfile.TemporaryDirectory(prefix="cosim-"))
        draws = plot and bool(output)
        outcomes = perform(plan, Path(path), where, force=force, plot=draws, progress=progress)
    return sweep_frame(plan, outcomes)


def report(result: ResultSource) -> "Report":
    """One self-contained page on a result. It shows itself in a notebook, and has `save`."""
    from petc_master.studies.pages import Report
    from petc_master.studies.report.page import report_page

    return Report(report_page(_copies(result)))


def compare(results: Sequence[ResultSource] | Mapping[str, ResultSource]) -> "Comparison":
    """Set runs side by side. The keys of a mapping are their labels."""
    from petc_master.studies.pages import Comparison
    from petc_master.studies.report import comparison

    if isinstance(results, Mapping):
        records = {str(label): _copies(each)[0].whole() for label, each in results.items()}
    else:
        listed = [results] if isinstance(results, Result | str | Path) else results
        records = comparison.labelled([_copies(each)[0].whole() for each in listed])
    return Comparison(comparison.compare(records))


def _options(scenario: object, output: str | Path | None, *rest: Any) -> RunOptions:
    if not isinstance(scenario, Scenario):
        raise InputError("a run needs a Scenario", "Write simulate(load(path)).")
    return RunOptions(None if output is None else Path(output), *rest)


def _copies(result: ResultSource) -> Sequence[Record]:
    if not isinstance(result, Result | str | Path):
        raise InputError(
            f"a {type(result).__name__} is not a result", "Give a Result, or its folder."
        )
    return copies_of(result) if isinstance(result, Result) else read_records(Path(result))
