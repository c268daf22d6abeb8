import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from petc_master.cli.options import (
    force_option,
    new_file,
    overrides_of,
    print_table,
    say,
    scenario_argument,
    set_option,
)
from petc_master.errors import InputError
from petc_master.text import printable

if TYPE_CHECKING:
    from petc_master.engine.timing import Timing
    from petc_master.studies.synthesis.design import Synthesis

_MOST_PROBLEMS = 5
_CONSTANTS = {"gamma": "γ", "mu": "μ"}
_COLUMNS = {
    "tau_max": "τ_max",
    "tau_mad": "τ_MAD",
    "tau_miet": "τ_MIET",
    "tau_masp": "τ_MASP",
    "delay_room": "room for delay",
}
_ON_A_MEDIUM = {"worst_delay": "worst delay", "link_delay": "links add"}
_COUNTS = {"receivers": "N", "bytes": "bytes", "identifier": "identifier"}


@click.command("design")
@scenario_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=Path, metavar="FILE.png", help="Draw the (τ_max, τ_MAD) trade-off.")
@click.option("--synthesize", is_flag=True, help="Find γ and μ from the plants and control laws.")
@click.option("-o", "--output", type=Path, metavar="FILE.toml", help="Write what was synthesised.")
@click.option("--accuracy", type=float, metavar="Z", help="Fall silent once z is about this small.")
@click.option(
    "--max-error", type=float, metavar="E", help="Search for least traffic at this error."
)
@set_option
@force_option
def command(
    source: str,
    as_json: bool,
    plot: Path | None,
    synthesize: bool,
    output: Path | None,
    accuracy: float | None,
    max_error: float | None,
    assignments: tuple[str, ...],
    force: bool,
) -> None:
    """Print each agent's constants and timing bounds, in seconds, and what a run can claim."""
    if output and not synthesize:
        raise InputError("-o writes a synthesised scenario", "Add --synthesize.")
    wishes = {"synthesis.accuracy": accuracy, "synthesis.max_error": max_error}
    wishes = {key: value for key, value in wishes.items() if value is not None}
    if wishes and not synthesize:
        raise InputError("--accuracy and --max-error steer a synthesis", "Add --synthesize.")
    for path in filter(None, (output, plot)):
        # Refused before the work, and before the other file is written.
        with new_file(path, force=force):
            continue
    synthesis = None
    if synthesize:
        from petc_master.results.record import is_result
        from petc_master.studies.synthesis.design import synthesise

        if is_result(Path(source)) and not (Path(source) / "scenario.toml").is_file():
            raise InputError(
                "is a result, and synthesis rewrites a scenario file",
                "Give the file that the run came from.",
                file=source,
            )
        synthesis = synthesise(source, overrides_of(assignments) | wishes)
        timing = synthesis.timing
    else:
        from petc_master.api import load
        from petc_master.engine.timing import plan_timing

        timing = plan_timing(load(source, overrides_of(assignments)))
    if plot:
        from petc_master.studies.tradeoff import save_tradeoff

        with new_file(plot, force=force):
            save_tradeoff(timing, plot)
    if as_json:
        _print_json(timing, synthesis)
    else:
        _print_design(timing, synthesis)
    timing.check()
    if synthesis and output:
        files = synthesis.files(output)
        for path, content in files.items():
            with new_file(path, force=force):
                path.write_bytes(content)
        written = " and ".join(map(str, reversed(files)))
        click.echo(printable(f"Wrote {written}. Run it with: cosim run {output}"), err=as_json)


def _figures(timing: "Timing") -> dict[str, dict[str, float | None]]:
    from petc_master.results.storage.manifest import design_figures

    agents = {name: design_figures(timing, name) for name in timing.scenario.spec.agents}
    for name, design in timing.designs.items():
        agents[name]["mu"] = design.mu
    return agents


def _verdict(timing: "Timing", synthesis: "Synthesis | None") -> tuple[str, str]:
    from petc_master.results.guarantee.claim import verdict_before_running

    if synthesis and synthesis.scope != "global" and not synthesis.proof.covers_the_run:
        return verdict_before_running(timing, "the proof does not cover this scenario's start")
    return verdict_before_running(timing)


def _problems(timing: "Timing") -> list[str]:
    return [f"{each.key}: {each.problem}" for each in timing.violations]


def _print_json(timing: "Timing", synthesis: "Synthesis | None") -> None:
    from petc_master.studies.medium import design_medium

    document: dict[str, Any] = {"agents": _figures(timing), "violations": _problems(timing)}
    document["verdict"] = dict(zip(("level", "basis"), _verdict(timing, synthesis), strict=True))
    if medium := design_medium(timing):
        document["medium"] = medium.figures()
    if synthesis:
        document["synthesis"] = {
            "scope": synthesis.scope,
            "basis": synthesis.basis,
            "l2_gain": synthesis.l2_gain,
            "kappa": synthesis.proof.solved.kappa,
            "notes": synthesis.notes,
        }
    click.echo(json.dumps(document, indent=2))


def _print_design(timing: "Timing", synthesis: "Synthesis | None") -> None:
    from petc_master.studies.medium import design_medium

    agents = _figures(timing)
    known = {key for figures in agents.values() for key in figures}
    if not any(figures.get("link_delay") for figures in agents.values()):
        known.discard("link_delay")
    columns = {"receivers": "N"} | _CONSTANTS | _COLUMNS
    columns |= {key: title for key, title in (_ON_A_MEDIUM | _COUNTS).items() if key in known}
    rows = [
        [name, *(_cell(key, each.get(key)) for key in columns)] for name, each in agents.items()
    ]
    print_table(["agent", *columns.values()], rows)
    for line in medium.lines() if (medium := design_medium(timing)) else ():
        say(line)
    for problem in _problems(timing)[:_MOST_PROBLEMS]:
        say(f"Outside the guarantee: {problem}")
    if synthesis:
        say(f"The guarantee is {synthesis.scope}: {synthesis.basis}.")
        if (gain := synthesis.l2_gain) is not None:
            say(f"From rest, the L2 gain from the signals to z is at most {gain:g}.")
        for note in synthesis.notes:
            say(f"Note: {note}.")
    say("Verdict: {}: {}.".format(*_verdict(timing, synthesis)))


def _cell(key: str, value: float | None) -> str:
    if value is None:
        return "unbounded" if key == "worst_delay" else "-"
    if key in _CONSTANTS:
        return f"{value:g}"
    return f"{value:.0f}" if key in _COUNTS else f"{value:.6f}"
