import json
from pathlib import Path

import click

from petc_master.cli.options import (
    force_option,
    overrides_of,
    print_table,
    say,
    scenario_argument,
    set_option,
)
from petc_master.errors import InputError
from petc_master.new_files import check_free
from petc_master.text import printable

_CONSTANTS = {"gamma": "γ", "mu": "μ"}
_COLUMNS = {
    "tau_max": "τ_max",
    "tau_mad": "τ_MAD",
    "tau_miet": "τ_MIET",
    "tau_masp": "τ_MASP",
    "delay_room": "room for delay",
}
_ON_A_MEDIUM = {"worst_delay": "worst delay", "link_delay": "links add"}
_COUNTS = {"receivers": "N", "bytes": "bytes", "identifier": "identifier"}


@click.command("design")
@scenario_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=Path, metavar="FILE.png", help="Draw the (τ_max, τ_MAD) trade-off.")
@click.option("--synthesize", is_flag=True, help="Find γ and μ from the plants and control laws.")
@click.option("-o", "--output", type=Path, metavar="FILE.toml", help="Write what was synthesised.")
@click.option("--accuracy", type=float, metavar="Z", help="Fall silent once z is about this small.")
@click.option(
    "--max-error", type=float, metavar="E", help="Search for least traffic at this error."
)
@set_option
@force_option
def command(
    source: str,
    as_json: bool,
    plot: Path | None,
    synthesize: bool,
    output: Path | None,
    accuracy: float | None,
    max_error: float | None,
    assignments: tuple[str, ...],
    force: bool,
) -> None:
    """Print each agent's constants and timing bounds, in seconds, and what a run can claim."""
    if output and not synthesize:
        raise InputError("-o writes a synthesised scenario", "Add --synthesize.")
    if (accuracy, max_error) != (None, None) and not synthesize:
        raise InputError("--accuracy and --max-error steer a synthesis", "Add --synthesize.")
    # Refused before the work, and before the other file is written.
    check_free(*filter(None, (output, plot)), force=force)
    from petc_master import api
    from petc_master.results.sources import is_only_a_result
    from petc_master.studies.bounds import Bounds

    if synthesize and is_only_a_result(source):
        raise InputError(
            "is a result, and synthesis rewrites a scenario file",
            "Give the file that the run came from.",
            file=source,
        )
    scenario = api.load(source, overrides_of(assignments))
    if synthesize:
        scenario = api.synthesize(scenario, accuracy=accuracy, max_error=max_error)
    if plot:
        api.design(scenario, plot=plot, force=force)
    # The figures of `api.design`, without the half second that pandas takes to load.
    bounds = Bounds(scenario)
    if as_json:
        click.echo(json.dumps({"agents": bounds.agents} | bounds.findings, indent=2))
    else:
        _print_agents(bounds.agents)
        for line in bounds.lines():
            say(line)
    bounds.timing.check()
    if output:
        written = " and ".join(map(str, scenario.save(output, force=force)))
        click.echo(printable(f"Wrote {written}. Run it with: cosim run {output}"), err=as_json)


def _print_agents(agents: dict[str, dict[str, float | None]]) -> None:
    known = {key for figures in agents.values() for key in figures}
    if not any(figures.get("link_delay") for figures in agents.values()):
        known.discard("link_delay")
    columns = {"receivers": "N"} | _CONSTANTS | _COLUMNS
    columns |= {key: title for key, title in (_ON_A_MEDIUM | _COUNTS).items() if key in known}
    rows = [
        [name, *(_cell(key, each.get(key)) for key in columns)] for name, each in agents.items()
    ]
    print_table(["agent", *columns.values()], rows)


def _cell(key: str, value: float | None) -> str:
    if value is None:
        return "unbounded" if key == "worst_delay" else "-"
    if key in _CONSTANTS:
        return f"{value:g}"
    return f"{value:.0f}" if key in _COUNTS else f"{value:.6f}"
