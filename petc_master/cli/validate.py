from contextlib import nullcontext
from pathlib import Path

import click

from petc_master.cli.options import print_table, progress_bar, say


@click.command("validate")
@click.argument("result", type=Path, required=False)
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    default=5,
    show_default=True,
    help="How many runs of the consensus case, when no RESULT is given.",
)
def command(result: Path | None, seeds: int) -> None:
    """Check a result folder or .h5 file from its data alone, or else the paper's consensus case."""
    from petc_master.api import validate
    from petc_master.studies.validation.outcome import HEADER

    with nullcontext() if result else progress_bar("consensus") as progress:
        validation = validate(result, seeds=seeds, progress=progress)
    print_table(HEADER, validation.rows)
    say("\n".join(["", *filter(None, (validation.verdict, validation.caveat))]))
    if not validation.passed:
        raise SystemExit(1)
