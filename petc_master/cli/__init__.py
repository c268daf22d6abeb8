"""The `cosim` command. Each subcommand is a module that parses, calls the library and prints.

Those modules import the library inside their function, so that `cosim --help` stays light.
"""

import atexit
import gc
import importlib
import io
import keyword
import logging
import sys
from typing import Any

import click

from petc_master.errors import CosimError, InputError
from petc_master.interrupts import Interrupts
from petc_master.text import SPELL_OUT, printable

COMMANDS = (
    "run",
    "design",
    "validate",
    "report",
    "export",
    "compare",
    "sweep",
    "examples",
    "init",
    "import",
    "build",
    "inspect",
    "check",
    "target",
    "schema",
    "cache",
)


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # A legacy code page has no τ or η.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors=SPELL_OUT)
        # Python's last collections, over all that was imported, are a tenth of a short command.
        atexit.register(gc.freeze)
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name
        command: click.Command = importlib.import_module(f"{__name__}.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """click would cut each description off at the end of its line."""
        commands = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        rows = [(name, each.get_short_help_str(1000)) for name, each in commands.items() if each]
        with formatter.section("Commands"):
            formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            # So that SIGTERM, too, lets every command remove what it has made.
            with Interrupts():
                return super().invoke(ctx)
        except CosimError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(printable(record.getMessage()), err=True)


_HANDLER = _ToTerminal()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="petc-master", prog_name="cosim")
def main() -> None:
    """Co-simulate FMUs under distributed periodic event-triggered control.

    Exit codes: 0 done, 1 a run or a validation failed, 2 bad input.
    """
    logger = logging.getLogger("petc_master")
    logger.addHandler(_HANDLER)
    logger.setLevel(logging.INFO)
