"""cosim check: how an FMU really behaves."""

from pathlib import Path

import click

from petc_master.cli.options import overrides_of, print_table, say
from petc_master.errors import InputError
from petc_master.ticks import LONGEST_SECONDS, TICK, to_ticks

_SECONDS = click.FloatRange(TICK, LONGEST_SECONDS)


@click.command("check")
@click.argument("model")
@click.option(
    "--start-time", type=click.FloatRange(0, LONGEST_SECONDS), default=0.0, help="Of your runs."
)
@click.option("--stop-time", type=_SECONDS, help="Of your runs. Default: 1 s after the start.")
@click.option(
    "--parameter",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a parameter. May be repeated.",
)
@click.option(
    "--timeout", type=_SECONDS, default=30.0, show_default=True, help="As the key timeout."
)
@click.option(
    "--budget", type=_SECONDS, default=10.0, show_default=True, help="As the key trial_budget."
)
def command(
    model: str,
    start_time: float,
    stop_time: float | None,
    assignments: tuple[str, ...],
    timeout: float,
    budget: float,
) -> None:
    """Try an FMU in a child process, and recommend settings for it.

    The trials are irregular steps, model exchange, two instances, feedthrough and reset. The exit
    code is 1 if no settings were found that can be trusted.
    """
    import tomli_w
    from pydantic import ValidationError

    from petc_master.plants.loader import PlantLoader
    from petc_master.plants.trials.checkup import check_fmu
    from petc_master.scenario.files import Files
    from petc_master.scenario.fmu import FmuSpec

    try:
        spec = FmuSpec(
            model=model, parameters=overrides_of(assignments), timeout=timeout, trial_budget=budget
        )
        start, stop = (
            to_ticks(start_time),
            to_ticks(start_time + 1 if stop_time is None else stop_time),
        )
    except (ValidationError, ValueError):
        raise InputError(
            "an option's value is not a finite number, true, false, text or a list of those",
            "Write it as --parameter mass=2.5.",
        ) from None
    if stop <= start:
        raise InputError("--stop-time is not after --start-time", "Both are times on one clock.")
    with PlantLoader(Files(Path()), stop, start) as loader:
        checkup = check_fmu(loader, spec)
    print_table(["trial", "finding"], checkup.findings.items())
    if checkup.keys:
        say(f"\nRecommended keys:\n{tomli_w.dumps(checkup.keys).rstrip()}")
    for problem in checkup.problems:
        say(f"\nProblem: {problem}")
    if checkup.problems:
        raise SystemExit(1)
