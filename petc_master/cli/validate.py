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
    from petc_master.results.record import read_records
    from petc_master.results.wording import beyond_the_checks
    from petc_master.studies.validation.suite import validate, validate_consensus_case

    if result:
        records = read_records(result)
        findings = validate(records)
    else:
        with progress_bar("consensus") as progress:
            findings = validate_consensus_case(seeds, progress)
    rows = [(name, each.outcome, each.detail) for name, each in findings.items()]
    print_table(("check", "result", "detail"), rows)
    outcomes = [each.outcome for each in findings.values()]
    verdict = (
        f"{outcomes.count('FAIL')} failed" if "FAIL" in outcomes else "All checks that apply pass"
    )
    say(f"\n{verdict} {f'in {result}' if result else f'over {seeds} seeds of the consensus case'}.")
    if "FAIL" in outcomes:
        raise SystemExit(1)
    if result and (caveat := beyond_the_checks(records[0].summary)):
        say(caveat)
