"""cosim export: an agent as C or as an FMU, or a whole system as SSP."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from petc_master.cli.options import (
    force_option,
    overrides_of,
    say,
    scenario_argument,
    set_option,
)
from petc_master.errors import InputError, suggest
from petc_master.new_files import check_free, new_file

if TYPE_CHECKING:
    from petc_master.export.agent import ExportedAgent
    from petc_master.scenario.model import Scenario

_SAMPLES = 10_000


@click.command("export")
@scenario_argument
@click.option("--format", "form", type=click.Choice(["c", "fmu", "ssp"]), required=True)
@click.option("--agent", "name", metavar="NAME", help="The agent, for c and fmu.")
@click.option("-o", "--output", type=Path, required=True, help="A folder, FILE.fmu or FILE.ssp.")
@click.option(
    "--precision",
    type=click.Choice(["double", "float"]),
    help="What the agent computes in.  [default: double]",
)
@click.option(
    "--samples",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"The most samples that the C's self-test replays.  [default: {_SAMPLES}]",
)
@click.option(
    "--heartbeat",
    type=float,
    metavar="SECONDS",
    help="The longest silence, the same for all agents; 0 for no limit.  "
    "[default: 5, or 10 τ_MIET]",
)
@set_option
@force_option
def command(
    source: str,
    form: str,
    name: str | None,
    output: Path,
    precision: str | None,
    samples: int | None,
    heartbeat: float | None,
    assignments: tuple[str, ...],
    force: bool,
) -> None:
    """Export an agent as C or an FMU, or all as SSP.

    The C's self-test replays a run of SCENARIO. If that is a stored result, it replays that one.
    """
    from petc_master.api import load

    unused = {"--samples": samples} if form != "c" else {}
    of_an_agent = {"--agent": name, "--precision": precision, "--heartbeat": heartbeat}
    unused_by_ssp = of_an_agent if form == "ssp" else {}
    for option, value in (unused | unused_by_ssp).items():
        if value is not None:
            raise InputError(f"{option} has no meaning with --format {form}", "Leave it out.")
    if form != "c" and output.suffix != f".{form}":
        raise InputError(f"the name must end in .{form}", f"Use -o FILE.{form}.", file=output)
    scenario = load(source, overrides_of(assignments))
    if form == "ssp":
        lines = _ssp(scenario, output, force)
    elif form == "fmu":
        lines = _fmu(_agent(scenario, name, precision, heartbeat), output, force)
    else:
        stored = None if assignments else Path(source)
        agent = _agent(scenario, name, precision, heartbeat)
        lines = _c(agent, stored, samples or _SAMPLES, output, force)
    say("\n".join(lines))


def _agent(
    scenario: "Scenario", name: str | None, precision: str | None, heartbeat: float | None
) -> "ExportedAgent":
    from petc_master.engine.timing import plan_timing
    from petc_master.export.agent import exported_agent
    from petc_master.ticks import LONGEST_SECONDS, to_ticks

    if heartbeat is not None and not 0 <= heartbeat <= LONGEST_SECONDS:
        raise InputError(f"--heartbeat cannot be {heartbeat:g}", "Give seconds, or 0 for none.")
    names = list(scenario.spec.agents)
    if name is None and len(names) != 1:
        raise InputError("--agent must name the agent to export", suggest("", names))
    timing = plan_timing(scenario)
    ticks = None if heartbeat is None else max(to_ticks(heartbeat), int(heartbeat > 0))
    agent = exported_agent(timing, name or names[0], is_float=precision == "float", heartbeat=ticks)
    timing.check()
    return agent


def _c(
    agent: "ExportedAgent", stored: Path | None, samples: int, folder: Path, force: bool
) -> list[str]:
    from petc_master.export.liveness import Liveness
    from petc_master.export.needs import guarantee_in_words, left_out_in_words, limits_in_words
    from petc_master.export.replay import recorded_run, replay_of
    from petc_master.export.sources import firmware_sources
    from petc_master.results.record import read_records
    from petc_master.results.sources import is_only_a_result

    if stored and is_only_a_result(stored):
        record = read_records(stored)[0].whole()
    else:
        record = recorded_run(agent, samples)
    replay = replay_of(agent, record, samples)
    sources = firmware_sources(agent, record, replay)
    _write_all({folder / name: text.encode() for name, text in sources.items()}, force)
    return [
        f"Wrote agent {agent.name} to {folder}. Start with {agent.prefix}_agent.h.",
        *guarantee_in_words(agent, record.summary["guarantee"]),
        left_out_in_words(agent),
        limits_in_words(agent),
        Liveness(agent).in_words(),
        f"Its self-test replays {len(replay.times):,} samples, and sends {len(replay.sent):,}.",
    ]


def _fmu(agent: "ExportedAgent", path: Path, force: bool) -> list[str]:
    from petc_master.etm.design import shown
    from petc_master.export.fmu import OUTSIDE_THE_PROOF, longest_step, write_fmu
    from petc_master.export.liveness import Liveness
    from petc_master.export.needs import left_out_in_words

    with _whole_file(path, force) as draft:
        write_fmu(agent, draft)
    return [
        f"Wrote agent {agent.name} to {path}.",
        f"Keep the master's step to at most {shown(longest_step(agent))} s.",
        OUTSIDE_THE_PROOF,
        left_out_in_words(agent),
        Liveness(agent).in_words(),
    ]


def _ssp(scenario: "Scenario", path: Path, force: bool) -> list[str]:
    from petc_master.ssp.exporting import export_ssp

    with _whole_file(path, force) as draft:
        lines = export_ssp(scenario, draft)
    return [f"Wrote {scenario.name} to {path}.", *lines]


def _write_all(files: dict[Path, bytes], force: bool) -> None:
    """Agents can share a folder, as the files that they have in common are the same."""
    changed = {path: data for path, data in files.items() if not _holds(path, data)}
    check_free(*changed, force=force)  # so that a refusal comes before any file has changed
    for path, data in changed.items():
        with _whole_file(path, force) as draft:
            draft.write_bytes(data)


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == data
    except OSError:
        return False


@contextmanager
def _whole_file(path: Path, force: bool) -> Iterator[Path]:
    """All or nothing, so that a failure cannot cost the earlier file."""
    path = path.absolute()
    with new_file(path, force=force), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        yield Path(folder, path.name)
        Path(folder, path.name).replace(path)
