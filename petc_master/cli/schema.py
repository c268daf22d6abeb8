import json

import click


@click.command("schema")
def command() -> None:
    """Print the JSON Schema of scenario files, for an editor's completion and checks."""
    from petc_master.scenario.editor_schema import editor_schema

    click.echo(json.dumps(editor_schema(), indent=2))
