import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from petc_master.cli.options import (
    force_option,
    new_file,
    overrides_of,
    print_table,
    say,
    scenario_argument,
    set_option,
)

if TYPE_CHECKING:
    from petc_master.engine.timing import Timing

_MOST_PROBLEMS = 5
_COLUMNS = {
    "tau_max": "τ_max",
    "tau_mad": "τ_MAD",
    "tau_miet": "τ_MIET",
    "tau_masp": "τ_MASP",
    "delay_room": "room for delay",
}


@click.command("design")
@scenario_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=Path, metavar="FILE.png", help="Draw the (τ_max, τ_MAD) trade-off.")
@set_option
@force_option
def command(
    source: str, as_json: bool, plot: Path | None, assignments: tuple[str, ...], force: bool
) -> None:
    """Print each agent's timing bounds, in seconds, and check the scenario against them."""
    from petc_master.api import load
    from petc_master.engine.timing import plan_timing

    timing = plan_timing(load(source, overrides_of(assignments)))
    if plot:
        from petc_master.studies.tradeoff import save_tradeoff

        with new_file(plot, force=force):
            save_tradeoff(timing, plot)
    _print_design(timing, as_json)
    timing.check()


def _print_design(timing: "Timing", as_json: bool) -> None:
    from petc_master.results.manifest import design_figures

    agents = {name: design_figures(timing, name) for name in timing.scenario.spec.agents}
    problems = [f"{each.key}: {each.problem}" for each in timing.violations]
    if as_json:
        click.echo(json.dumps({"agents": agents, "violations": problems}, indent=2))
        return
    print_table(["agent", "N", *_COLUMNS.values()], [_row(*each) for each in agents.items()])
    for problem in problems[:_MOST_PROBLEMS]:
        say(f"Outside the guarantee: {problem}")


def _row(name: str, figures: dict[str, Any]) -> list[str]:
    times = ["-" if figures[key] is None else f"{figures[key]:.6f}" for key in _COLUMNS]
    return [name, str(figures["receivers"]), *times]
