from pathlib import Path

import click

from petc_master.cli.options import force_option, print_table, say


@click.command("compare")
@click.argument("results", type=Path, nargs=-1, required=True, metavar="RESULT RESULT...")
@click.option(
    "-o",
    "--output",
    type=Path,
    default=Path("comparison.html"),
    metavar="FILE",
    help="Default: comparison.html.",
)
@force_option
def command(results: tuple[Path, ...], output: Path, force: bool) -> None:
    """Lay runs over one another on one HTML page, with a table of traffic and error."""
    from petc_master.new_files import new_file
    from petc_master.results.record import read_records
    from petc_master.studies.report.comparison import compare, labelled

    comparison = compare(labelled([read_records(path)[0].whole() for path in results]))
    with new_file(output, force=force):
        output.write_bytes(comparison.page())
    header, *rows = comparison.table()
    print_table(header, rows)
    say("\n".join(["", *comparison.notes, f"Wrote {output}"]))
