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
@click.option(
    "--resimulate",
    is_flag=True,
    help="Also run the result again on another numerical path, and compare its outputs. This runs "
    "the FMUs and Python code that are stored in it.",
)
@click.option(
    "--max-difference",
    type=float,
    metavar="SHARE",
    help="With --resimulate: the largest difference that passes, as a share of an output's swing."
    "  [default: 0.001]",
)
def command(
    result: Path | None, seeds: int, resimulate: bool, max_difference: float | None
) -> None:
    """Check a result folder or .h5 file from its data alone, or else the paper's consensus case."""
    from petc_master.api import validate
    from petc_master.studies.validation.outcome import HEADER

    if max_difference is not None and not resimulate:
        raise click.UsageError("--max-difference needs --resimulate.")
    limit = {} if max_difference is None else {"max_difference": max_difference}
    label = "second path" if result else "consensus"
    with nullcontext() if result and not resimulate else progress_bar(label) as progress:
        validation = validate(
            result, seeds=seeds, resimulate=resimulate, progress=progress, **limit
        )
    print_table(HEADER, validation.rows)
    say("\n".join(["", *filter(None, (validation.verdict, validation.caveat))]))
    if not validation.passed:
        raise SystemExit(1)
