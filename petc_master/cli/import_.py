import filecmp
import shutil
from pathlib import Path

import click

from petc_master.cli.options import force_option, say
from petc_master.errors import InputError
from petc_master.new_files import check_free, new_file
from petc_master.text import printable


@click.command("import")
@click.argument("source", metavar="SYSTEM", type=Path)
@click.option("-o", "--output", type=Path, help="The scenario's folder (default: SYSTEM's name).")
@click.option("--variant", default="", help="Another of its .ssd files than SystemStructure.ssd.")
@click.option("--plain", is_flag=True, help="Take the system, and not a scenario that it carries.")
@force_option
def command(source: Path, output: Path | None, variant: str, plain: bool, force: bool) -> None:
    """Write a scenario for an SSP system: a .ssp package, a .ssd description or a folder."""
    from petc_master.ssp.importing import import_ssp

    folder = output or Path(source.absolute().stem)
    with import_ssp(source, variant=variant, plain=plain) as imported:
        new = {
            folder / name: content
            for name, content in imported.files.items()
            if not _is_there(folder / name, content)
        }
        needed = {each.resolve() for each in imported.files.values() if isinstance(each, Path)}
        if lost := [path for path in new if path.resolve() in needed]:
            raise InputError("belongs to the system", "Choose another folder.", file=lost[0])
        # Look at every place first, so that a refusal leaves nothing half written.
        check_free(*sorted(new, key=Path.exists, reverse=True), force=force)
        for path, content in new.items():
            with new_file(path, force=force):
                if isinstance(content, Path):
                    shutil.copyfile(content, path)
                else:
                    path.write_bytes(content)
    for warning in imported.warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
    say(f"Imported from {source} {imported.summary}")
    say(f"Run it with: cosim run {folder / 'scenario.toml'}")


def _is_there(path: Path, content: Path | bytes) -> bool:
    """So that a system can be imported into its own folder."""
    return isinstance(content, Path) and path.is_file() and filecmp.cmp(path, content, False)
