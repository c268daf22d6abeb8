"""cosim build: a Modelica model as an FMU."""

from pathlib import Path

import click

from petc_master.errors import InputError
from petc_master.text import printable


@click.command("build")
@click.argument("model")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE.fmu",
    help="Where to write the FMU.  [default: the model's name, in this folder]",
)
@click.option("--class", "model_class", metavar="NAME", help="The class to build, if not clear.")
@click.option(
    "--library",
    "libraries",
    type=click.Path(path_type=Path),
    multiple=True,
    help="A further .mo file or package folder. May be repeated.",
)
@click.option("--force", is_flag=True, help="Overwrite the output.")
def command(
    model: str,
    output: Path | None,
    model_class: str | None,
    libraries: tuple[Path, ...],
    force: bool,
) -> None:
    """Build an FMI 2.0 FMU from a Modelica model.

    MODEL is a .mo file, a package folder, or the name of a shipped model.
    """
    from petc_master.modelica.cache import cached_fmu
    from petc_master.scenario.files import Files

    source = Files(Path()).find_model(model) if model.isidentifier() else Path(model)
    name = model_class.rpartition(".")[2] if model_class else source.absolute().stem
    output = output or Path(f"{name}.fmu")
    if output.suffix != ".fmu":
        raise InputError("the output's name must end in .fmu", "Use -o FILE.fmu.", file=output)
    try:
        if output.exists() and not force:
            raise InputError("already exists", "Use --force to overwrite it.", file=output)
        _copy(cached_fmu(source, model_class=model_class, libraries=libraries), output)
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror}", "Choose another with -o.", file=output
        ) from None
    click.echo(printable(f"Built {output}"))


def _copy(fmu: Path, output: Path) -> None:
    """All or nothing, so that a full disk cannot cost the earlier file."""
    import shutil
    import tempfile

    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        Path(shutil.copyfile(fmu, Path(folder) / output.name)).replace(output)
