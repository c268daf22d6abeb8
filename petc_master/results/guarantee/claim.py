"""How far the paper's guarantee applies, as far as that can be known before the run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from petc_master.engine.system import AgentSetup, System
from petc_master.etm.design import shown
from petc_master.locations import shipped_models
from petc_master.plants.coupling.wiring import Port
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.scenario.expressions import Name, names_in
from petc_master.scenario.linearity import linear_terms
from petc_master.scenario.triggers import ConsensusTrigger
from petc_master.text import read_text

Level = Literal["proved", "timing only", "none"]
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


def claim(system: System) -> Claim:
    breaches = [
        Breach("the design's inequalities", each.key, system.scenario.spec.start_time, each.problem)
        for each in system.timing.violations[:1]
    ]
    driven = {drive.target for drive in system.wiring.drives}
    driven |= {Port(agent.spec.plant, name) for agent in system.agents for name in agent.inputs}
    breaches += [each for agent in system.agents for each in _breaches(system, agent, driven)]
    obstacle = _not_the_consensus_case(system)
    level, basis = _level(system, obstacle)
    return Claim(level, basis, breaches, is_consensus=bool(system.agents) and not obstacle)


def _level(system: System, obstacle: str) -> tuple[Level, str]:
    triggers = [agent.spec.trigger for agent in system.agents]
    consensus = [each for each in triggers if isinstance(each, ConsensusTrigger)]
    if not triggers:
        return "none", "there is no agent"
    if len(consensus) < len(triggers):
        return _level_of_synthesis(system)
    if len({(each.a, each.delta, each.alpha) for each in consensus}) > 1:
        return (
            "timing only",
            "the consensus proof needs the same a, delta and alpha for every agent",
        )
    if obstacle:
        return "timing only", f"the consensus proof does not apply: {obstacle}"
    return "proved", "integrators under the consensus law on a connected graph"


def _level_of_synthesis(system: System) -> tuple[Level, str]:
    scenario = system.scenario
    proof = scenario.spec.certificate.proof if scenario.spec.certificate else None
    if proof is None:
        return "timing only", "cosim has not checked that γ, μ and L fit these plants and laws"
    if proof.fingerprint != fingerprint(scenario, proof.scope):
        return "timing only", "the scenario has changed since its design was synthesised"
    if proof.scope == "local":
        return (
            "timing only",
            "the synthesised design holds for the linearised plants, so only locally",
        )
    for plant in system.plants.values():
        if plant.staleness > _HARMLESS_STALENESS:
            return "timing only", f"the outputs of plant '{plant.name}' can be stale"
    basis = "a design synthesised for these linear plants and control laws"
    if any(
        not (each.model or "").endswith(".mo") and each.model not in shipped_models()
        for each in scenario.spec.plants.values()
    ):
        basis += "; an FMU's linearity was probed, not shown"
    return "proved", basis


def _breaches(system: System, agent: AgentSetup, driven: set[Port]) -> Iterator[Breach]:
    name, spec, start = agent.name, agent.spec, system.scenario.spec.start_time
    if (design := system.timing.designs.get(name)) is None:
        yield Breach("the paper's trigger", name, start, f"its trigger is '{spec.trigger.kind}'")
    elif (staleness := agent.plant.staleness) > design.tau_mad:
        # On a link the monitor sees this; but the agent's own held value needs no link.
        detail = f"its outputs can be {shown(staleness)} s old, against {shown(design.tau_mad)} s"
        yield Breach("total delay ≤ τ_MAD", name, start, detail)
    if any(spec.noise.values()):
        yield Breach("exact measurements", name, start, "its outputs are measured with noise")
    if system.timing.clocks[name].rate != 1:
        yield Breach("exact timers", name, start, "its clock drifts")
    if any(not callable(law) and names_in(law, "local") for law in agent.laws.values()):
        yield reads_local(name, start)
    for output, variable in spec.outputs.items():
        direct = agent.plant.info.variables[variable].feedthrough or ()
        if through := [each for each in (variable, *direct) if Port(spec.plant, each) in driven]:
            detail = f"{output} follows the input {min(through)} directly"
            yield Breach("outputs that depend on the state alone", name, start, detail)


def _not_the_consensus_case(system: System) -> str:
    scenario = system.scenario
    ends = {(link.sender, link.receiver) for link in scenario.links}
    for link in scenario.links:
        if link.sender == link.receiver:
            return f"{link} is a self link"
        if link.weight != 1:
            return f"{link} has a weight other than 1"
        if (link.receiver, link.sender) not in ends:
            return f"{link} runs one way only"
    verdicts: dict[str, bool] = {}
    for agent in system.agents:
        if (guid := agent.plant.info.guid) not in verdicts:
            verdicts[guid] = _is_shipped_integrator(system, agent)
        if not (verdicts[guid] and scenario.spec.plants[agent.spec.plant].model):
            return f"the plant of {agent.name} is not the shipped Integrator"
        if agent.plant.staleness:
            return f"the output of {agent.name} can be stale"
        if not _has_consensus_law(agent, len(scenario.incoming[agent.name])):
            return f"the control law of {agent.name} is not u = -sum(own.y - other.y)"
    return ""


def _is_shipped_integrator(system: System, agent: AgentSetup) -> bool:
    if agent.plant.info.name != "Integrator":
        return False
    model, shipped = (
        system.scenario.spec.plants[agent.spec.plant].model,
        shipped_models()["Integrator"],
    )
    if model is None:
        return False
    path = system.scenario.files.find_model(model)
    return path.suffix == ".mo" and read_text(path) == read_text(shipped)


def _has_consensus_law(agent: AgentSetup, neighbours: int) -> bool:
    if list(agent.spec.outputs.values()) != ["y"] or agent.inputs != ["u"]:
        return False
    (law,), (output,) = agent.laws.values(), agent.spec.outputs
    wanted = {Name("own", output): -neighbours, Name("other", output): 1} if neighbours else {}
    return not callable(law) and linear_terms(law, neighbours) == wanted
