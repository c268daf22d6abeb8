import tomllib

import click

from petc_master.cli.options import print_table, say
from petc_master.locations import shipped_scenarios
from petc_master.text import read_text


@click.command("examples")
def command() -> None:
    """List the shipped scenarios."""
    scenarios = shipped_scenarios().items()
    rows = [(name, tomllib.loads(read_text(path))["description"]) for name, path in scenarios]
    print_table(("name", "description"), rows)
    say("\nRun one with 'cosim run NAME', or copy it with 'cosim init NAME'.")
