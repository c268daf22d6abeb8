from pathlib import Path

import click

from petc_master.cli.options import (
    force_option,
    overrides_of,
    print_table,
    progress_bar,
    say,
    scenario_argument,
    set_option,
)

_MOST_POINTS_SHOWN = 100


@click.command("sweep")
@scenario_argument
@click.option(
    "-o", "--output", type=Path, metavar="DIR", help="Default: this sweep's folder in results/."
)
@click.option(
    "--grid",
    "axes",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Sweep a key, such as defaults.clock.max=0.005,0.01. May be repeated.",
)
@click.option("--seeds", type=int, metavar="N", help="Run each point with N seeds.")
@set_option
@click.option(
    "-j", "--jobs", type=click.IntRange(min=1), help="Local processes. Default: one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--timeout", type=float, metavar="S", help="Stop a run that takes longer.")
@click.option("--engine", type=click.Choice(["auto", "python", "compiled"]), default="auto")
@click.option("--no-plot", is_flag=True, help="Do not draw sweep.png.")
@force_option
def command(
    source: str,
    output: Path | None,
    axes: tuple[str, ...],
    seeds: int | None,
    assignments: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    timeout: float | None,
    engine: str,
    no_plot: bool,
    force: bool,
) -> None:
    """Run a scenario over a grid of keys and seeds. The same command resumes it."""
    from petc_master.interrupts import Interrupts
    from petc_master.studies.sweep.digest import median_rows, status_lines
    from petc_master.studies.sweep.folder import default_folder
    from petc_master.studies.sweep.performing import perform, workers
    from petc_master.studies.sweep.plan import parse_axes, plan_sweep

    where = workers(jobs, scheduler)
    overrides = overrides_of(assignments, **{"sweep.seeds": seeds, "sweep.timeout": timeout})
    with Interrupts():
        plan = plan_sweep(source, overrides, parse_axes(axes), engine)
    path = output or default_folder(Path("results"), plan)
    with progress_bar(f"{plan.study.name}: {len(plan.runs):,} runs") as progress:
        outcomes = perform(plan, path, where, force=force, plot=not no_plot, progress=progress)
    statuses = {outcome["status"] for outcome in outcomes.values()}
    if "complete" in statuses and len(plan.points) <= _MOST_POINTS_SHOWN:
        header, *rows = median_rows(plan, outcomes)
        print_table(header, rows)
        say(f"\nEach figure is the median of {plan.seeds:,} seeds." if plan.seeds > 1 else "")
    for label, text in (*status_lines(outcomes), ("Results", str(path))):
        say(f"{label:<13}{text}")
    if statuses - {"refused"} != {"complete"}:
        raise SystemExit(1)
