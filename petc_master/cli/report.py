from pathlib import Path

import click

from petc_master.cli.options import force_option, say


@click.command("report")
@click.argument("result", type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="Default: report.html beside the result."
)
@force_option
def command(result: Path, output: Path | None, force: bool) -> None:
    """Write one self-contained HTML page on a result folder or .h5 file."""
    from petc_master.api import report
    from petc_master.new_files import check_free
    from petc_master.results.storage.ownership import REPORT

    path = output or (result if result.is_dir() else result.parent) / REPORT
    if result.exists():
        check_free(path, force=force)  # before the work, which can take a while
    say(f"Wrote {report(result).save(path, force=force)}")
