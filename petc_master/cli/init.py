import re
from pathlib import Path

import click

from petc_master.cli.options import force_option, say
from petc_master.errors import InputError, suggest
from petc_master.locations import shipped_models, shipped_scenarios
from petc_master.new_files import write_files
from petc_master.text import read_text

_MODEL = re.compile(r'\bmodel = "(\w+)"')


@click.command("init")
@click.argument("example", default="consensus")
@click.argument("folder", type=Path, required=False)
@force_option
def command(example: str, folder: Path | None, force: bool) -> None:
    """Copy a shipped scenario and its models into FOLDER (default: the example's name)."""
    from petc_master.results.sources import open_scenario

    scenarios, models = shipped_scenarios(), shipped_models()
    if example not in scenarios:
        raise InputError(f"there is no shipped scenario '{example}'", suggest(example, scenarios))
    folder = folder or Path(example)
    text, scenario = read_text(scenarios[example]), open_scenario(scenarios[example])
    contents = {"scenario.toml": _MODEL.sub(r'model = "\1.mo"', text).encode()}
    contents |= {f"{name}.mo": models[name].read_bytes() for name in _MODEL.findall(text)}
    for written in scenario.written_paths():
        if written not in models:
            contents[written] = scenario.files.find(written).read_bytes()
    write_files({folder / name: content for name, content in contents.items()}, force=force)
    say(f"Wrote {', '.join(contents)} into {folder}")
    say(f"Run it with: cosim run {folder / 'scenario.toml'}")
