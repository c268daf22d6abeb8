from pathlib import Path

import click

from petc_master.cli.options import force_option, new_file, say


@click.command("report")
@click.argument("result", type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="Default: report.html beside the result."
)
@force_option
def command(result: Path, output: Path | None, force: bool) -> None:
    """Write one self-contained HTML page on a result folder or .h5 file."""
    from petc_master.results.record import read_records
    from petc_master.results.storage.ownership import REPORT
    from petc_master.studies.report.page import report_page

    copies = read_records(result)
    path = output or (result if result.is_dir() else result.parent) / REPORT
    with new_file(path, force=force):
        path.write_bytes(report_page(copies))
    say(f"Wrote {path}")
