"""cosim inspect: what an FMU says of itself."""

from pathlib import Path

import click

from petc_master.cli.options import print_table, say


@click.command("inspect")
@click.argument("model")
@click.option("--all", "everything", is_flag=True, help="List the local variables too.")
def command(model: str, everything: bool) -> None:
    """Show an FMU's variables, units, capabilities and platforms, and an agent ready to paste.

    MODEL is a .fmu, an unpacked FMU, a .mo file, or the name of a shipped model.
    """
    from petc_master.plants.description.inspection import agent_block, facts, variable_rows
    from petc_master.plants.loader import PlantLoader
    from petc_master.scenario.agent import RESULT_COLUMNS
    from petc_master.scenario.files import Files
    from petc_master.scenario.fmu import FmuSpec

    with PlantLoader(Files(Path()), stop=0) as loader:
        layout = loader.layout(FmuSpec(model=model))
        first, *others = facts(layout)
    print_table(first, others)
    say()
    header = ["variable", "causality", "type", "start", "unit", "description"]
    print_table(header, variable_rows(layout, everything))
    say()
    say(agent_block(layout, model, RESULT_COLUMNS))
