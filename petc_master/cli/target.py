"""`cosim target`: serve an FMU as a DCP slave, or play a rig with it."""

import json
import os
import signal
import threading
from pathlib import Path

import click

from petc_master.children import ignore_the_keyboard, take_standard_input
from petc_master.cli.options import force_option, say

_DEFAULT_ADDRESS = "127.0.0.1:5100"


@click.command()
@click.argument("model")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="A key of the plant, as in a scenario: parameters.x0=8.",
)
@click.option(
    "--listen", metavar="HOST:PORT", help=f"The slave's address.  [default: {_DEFAULT_ADDRESS}]"
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The slave's description file.  [default: MODEL.dcpx]",
)
@force_option
@click.option(
    "--safe",
    multiple=True,
    metavar="INPUT=VALUE",
    help="What the slave applies when its master goes quiet.  [default: the start value]",
)
@click.option("--timeout", type=float, help="Seconds of quiet before that.  [default: 1]")
@click.option("--rig", metavar="TABLE", help="Play a rig instead: the scenario's 'rig' table.")
@click.option("--pty", is_flag=True, help="Play the rig on a new pseudo-terminal.")
@click.option("--speed", type=float, default=1.0, help="Simulated seconds per second.")
@click.option("--start-time", type=float, default=0.0, help="The time at which the model starts.")
@click.option("--until-eof", is_flag=True, hidden=True)
@click.option("--files", "places", hidden=True)  # where a rehearsed scenario's paths lead
def command(
    model: str,
    assignments: tuple[str, ...],
    listen: str | None,
    output: Path | None,
    force: bool,
    safe: tuple[str, ...],
    timeout: float | None,
    rig: str | None,
    pty: bool,
    speed: float,
    start_time: float,
    until_eof: bool,
    places: str | None,
) -> None:
    """Serve MODEL to a master: as a DCP slave, or as a rig.

    MODEL is a .fmu, a .mo or a shipped model. It runs until Ctrl-C. The link has no
    authentication.
    """
    from petc_master.errors import InputError, located
    from petc_master.hil.target import play_rig, serve_dcp
    from petc_master.interrupts import Interrupts
    from petc_master.scenario.files import Files
    from petc_master.scenario.fmu import FmuSpec
    from petc_master.scenario.hardware import HardwareSpec, RigSpec, TargetClock
    from petc_master.scenario.messages import validated
    from petc_master.scenario.overrides import parse_assignment, parse_value, with_overrides
    from petc_master.ticks import to_ticks

    keys = with_overrides({}, dict(map(parse_assignment, assignments)))
    fmu = validated(FmuSpec, keys | {"model": model})
    start = to_ticks(validated(TargetClock, {"speed": speed, "start_time": start_time}).start_time)
    folder, moved = json.loads(places) if places else (Path.cwd(), {})
    files = Files(Path(folder), {written: Path(path) for written, path in moved.items()})
    if rig is None:
        if pty:
            raise InputError("--pty is for a rig", "Add --rig, or leave it out.")
        link = {"listen": listen or _DEFAULT_ADDRESS, "safe": dict(map(parse_assignment, safe))}
        slave = validated(HardwareSpec, link if timeout is None else link | {"timeout": timeout})
        description = output or Path(f"{Path(model).stem}.dcpx")
        role = f"the DCP slave of {description}"
        serving = serve_dcp(fmu, slave, speed, description, force=force, start=start, files=files)
    else:
        if listen or output or force or safe or timeout is not None:
            raise InputError(
                "--listen, --output, --force, --safe and --timeout are for a DCP slave",
                "A rig takes its addresses, safe values and timeout from the table after --rig.",
            )
        with located(key="rig"):
            role, serving = (
                "a rig",
                play_rig(
                    fmu,
                    validated(RigSpec, parse_value(rig)),
                    speed,
                    pty=pty,
                    start=start,
                    files=files,
                ),
            )

    with Interrupts() as interrupts:
        if until_eof:
            ignore_the_keyboard()
            threading.Thread(target=_end_at_eof, args=[take_standard_input()], daemon=True).start()
        with serving as target:
            interrupts.deferring = True
            say(f"Serving {Path(model).name} as {role} at {target.address}")
            while not interrupts.received():
                target.serve_once()
    if not until_eof:
        say("Frames: " + ", ".join(f"{n} {kind}" for kind, n in target.counters.items()))


def _end_at_eof(pipe: int) -> None:
    """A rehearsal holds the standard input open for as long as its master lives."""
    while os.read(pipe, 1024):
        pass
    signal.raise_signal(signal.SIGTERM)
