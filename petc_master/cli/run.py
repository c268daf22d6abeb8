from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from petc_master.cli.options import (
    force_option,
    overrides_of,
    progress_bar,
    say,
    scenario_argument,
    set_option,
)


@click.command("run")
@scenario_argument
@click.option("-o", "--output", type=Path, metavar="DIR", help="Default: a new folder in results/.")
@click.option("--seed", type=int, help="Replace the scenario's seed.")
@click.option("--start-time", type=float, metavar="S", help="Replace the scenario's start time.")
@click.option("--stop-time", type=float, metavar="S", help="Replace the scenario's stop time.")
@set_option
@click.option(
    "--format",
    "formats",
    type=click.Choice(["csv", "hdf5"]),
    multiple=True,
    default=("csv", "hdf5"),
    help="May be repeated. Default: both.",
)
@click.option("--no-plot", is_flag=True, help="Do not draw overview.png.")
@click.option("--engine", type=click.Choice(["auto", "python", "compiled"]), default="auto")
@click.option("--realtime", is_flag=True, help="Keep pace with the wall clock (soft real time).")
@click.option("--rehearse", is_flag=True, help="Start a stand-in for each hardware plant.")
@force_option
def command(
    source: str,
    output: Path | None,
    seed: int | None,
    start_time: float | None,
    stop_time: float | None,
    assignments: tuple[str, ...],
    formats: tuple[str, ...],
    no_plot: bool,
    engine: str,
    realtime: bool,
    rehearse: bool,
    force: bool,
) -> None:
    """Run a scenario: a file, a shipped one's name, or a stored result."""
    from petc_master.api import load
    from petc_master.results.storage.locking import new_folder
    from petc_master.results.wording import summary_lines
    from petc_master.runner import RunOptions, run

    overrides = overrides_of(assignments, seed=seed, start_time=start_time, stop_time=stop_time)
    here = Path.cwd()  # a scenario's code may leave it
    scenario = load(source, overrides)
    with ExitStack() as stack:
        folder = (
            here / output
            if output
            else stack.enter_context(new_folder(here / "results", scenario.name))
        )
        options = RunOptions(folder, formats, not no_plot, force, engine, realtime, rehearse)
        if realtime:
            from petc_master.cli.live import live_display

            options = replace(options, status=stack.enter_context(live_display(scenario)))
        else:
            options = replace(options, progress=stack.enter_context(progress_bar(scenario.name)))
        record, failure = run(scenario, options)
    for label, text in summary_lines(record.summary):
        say(f"{label:<13}{text}")
    place = output or folder.relative_to(here)
    kept = f"none; the earlier ones in {place} are kept"
    say(f"{'Results':<13}{place if record.source else kept}")
    if failure:
        raise failure
