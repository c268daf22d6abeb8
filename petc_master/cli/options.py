"""Options and output that several commands share."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from petc_master.text import for_terminal, printable

scenario_argument = click.argument("source", metavar="SCENARIO")
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key, such as defaults.clock.max=0.005. May be repeated.",
)
force_option = click.option("--force", is_flag=True, help="Replace what is already there.")


def overrides_of(assignments: Iterable[str], **named: Any) -> dict[str, Any]:
    from petc_master.scenario.overrides import parse_assignment

    given = {key: value for key, value in named.items() if value is not None}
    return dict(map(parse_assignment, assignments)) | given


def say(text: str = "") -> None:
    click.echo(printable(text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns, never wrapped or cut, so that they can be searched and pasted."""
    lines = [[for_terminal(cell, sys.stdout) for cell in line] for line in (header, *rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A call that shows the share done; None unless the error stream is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as progress:
        task = progress.add_task(escape(printable(label)), total=1.0)
        yield lambda share: progress.update(task, completed=share, refresh=True)
