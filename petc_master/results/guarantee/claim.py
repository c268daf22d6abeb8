"""How far the paper's guarantee applies, as far as that can be known before the run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from petc_master.engine.system import AgentSetup, System
from petc_master.engine.timing import Timing
from petc_master.errors import InputError
from petc_master.etm.design import shown
from petc_master.plants.coupling.wiring import Port
from petc_master.results.guarantee.consensus import not_the_consensus_case
from petc_master.results.guarantee.level import Level, level_of
from petc_master.results.guarantee.medium import doubts_about_network
from petc_master.scenario.expressions import names_in, parse
from petc_master.scenario.squares import matrix_of_squares

# In ticks: the default `min_step`. Like any staleness, it is counted as delay.
_HARMLESS_STALENESS = 1000


@dataclass(frozen=True)
class Breach:
    """An assumption of the proof that does not hold, with where and when it first failed."""

    assumption: str
    where: str
    time: float
    detail: str


@dataclass(frozen=True)
class Claim:
    """What holds if no assumption breaks, and the assumptions that are broken from the start."""

    level: Level
    basis: str
    breaches: list[Breach]
    # Integrators under the consensus law on an undirected graph: V = ½·xᵀLx is known.
    is_consensus: bool


def reads_local(agent: str, time: float) -> Breach:
    return Breach("control from held values", agent, time, "its control law reads a fresh value")


def foreseen(timing: Timing) -> Claim:
    """From the scenario alone, with no plant opened."""
    scenario = timing.scenario
    breaches = [
        Breach("the design's inequalities", each.key, scenario.spec.start_time, each.problem)
        for each in timing.violations[:1]
    ]
    breaches += [each for name in scenario.spec.agents for each in _of_agent(timing, name)]
    level, basis = level_of(scenario)
    if doubts := list(doubts_about_network(timing)):
        basis = "; ".join(doubts if level == "proved" else [basis, *doubts])
        level = "timing only"
    is_consensus = bool(scenario.spec.agents) and not not_the_consensus_case(scenario)
    return Claim(level, basis, breaches, is_consensus)


def verdict_before_running(timing: Timing, doubt: str = "") -> tuple[Level, str]:
    """The level that a run will state if nothing goes wrong in it, and why."""
    scenario = timing.scenario
    try:
        found = foreseen(timing)
    except InputError as error:  # the timing can be designed before the models exist
        breaches = [each for name in scenario.spec.agents for each in _of_agent(timing, name)]
        found = Claim("timing only", f"no more can be told, as {error.problem}", breaches, False)
    if timing.violations:
        return "none", "the inequalities do not hold"
    if found.breaches:
        return "none", f"{found.breaches[0].where}: {found.breaches[0].detail}"
    if found.level != "proved":
        return found.level, found.basis
    if doubt := doubt or _slack_beyond_region(timing):
        return "timing only", doubt
    conditions = {
        "no packet is lost": any(link.loss or link.outages for link in scenario.links),
        "the run stays in the region": scenario.spec.certificate
        and scenario.spec.certificate.region,
        "the coupling's grid is fine enough": scenario.spec.coupling
        and scenario.spec.coupling.connections,
    }
    open_ones = " and ".join(text for text, applies in conditions.items() if applies)
    return "proved", found.basis + (f"; provided that {open_ones}" if open_ones else "")


def _slack_beyond_region(timing: Timing) -> str:
    spec = timing.scenario.spec
    slack = sum(each.spec.slack for each in timing.designs.values())
    if not (slack and spec.certificate and spec.certificate.region):
        return ""
    longest = spec.certificate.region.level / slack
    is_beyond = spec.stop_time - spec.start_time > longest
    return f"the proof's region holds the slack for at most {longest:.3g} s" * is_beyond


def claim(system: System) -> Claim:
    scenario, found = system.scenario, foreseen(system.timing)
    matrix_of_squares(scenario)  # a damaged file is refused before the run, and not after it
    driven = {drive.target for drive in system.wiring.drives}
    driven |= {Port(agent.spec.plant, name) for agent in system.agents for name in agent.inputs}
    breaches = [each for agent in system.agents for each in _of_plant(system, agent, driven)]
    # The consensus case is checked to the last digit, so there any staleness counts.
    harmless = 0 if found.is_consensus and not scenario.spec.certificate else _HARMLESS_STALENESS
    stale = [name for name, plant in system.plants.items() if plant.staleness > harmless]
    if stale and found.level == "proved":
        basis = f"the outputs of plant '{stale[0]}' can be stale"
        found = replace(found, level="timing only", basis=basis)
    is_consensus = found.is_consensus and not any(each.plant.staleness for each in system.agents)
    return replace(found, breaches=found.breaches + breaches, is_consensus=is_consensus)


def _of_agent(timing: Timing, name: str) -> Iterator[Breach]:
    spec, start = timing.scenario.spec.agents[name], timing.scenario.spec.start_time
    if name not in timing.designs:
        yield Breach("the paper's trigger", name, start, f"its trigger is '{spec.trigger.kind}'")
    if any(spec.noise.values()):
        yield Breach("exact measurements", name, start, "its outputs are measured with noise")
    if timing.clocks[name].rate != 1:
        yield Breach("exact timers", name, start, "its clock drifts")
    if any(isinstance(law, str) and names_in(parse(law), "local") for law in spec.control.values()):
        yield reads_local(name, start)


def _of_plant(system: System, agent: AgentSetup, driven: set[Port]) -> Iterator[Breach]:
    name, spec, start = agent.name, agent.spec, system.scenario.spec.start_time
    design = system.timing.designs.get(name)
    if design and (staleness := agent.plant.staleness) > design.tau_mad:
        # On a link the monitor sees this; but the agent's own held value needs no link.
        detail = f"its outputs can be {shown(staleness)} s old, against {shown(design.tau_mad)} s"
        yield Breach("total delay ≤ τ_MAD", name, start, detail)
    for output, variable in spec.outputs.items():
        direct = agent.plant.info.variables[variable].feedthrough or ()
        if through := [each for each in (variable, *direct) if Port(spec.plant, each) in driven]:
            detail = f"{output} follows the input {min(through)} directly"
            yield Breach("outputs that depend on the state alone", name, start, detail)
