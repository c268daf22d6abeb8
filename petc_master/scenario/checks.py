"""Check the names by which one table of a scenario refers to another."""

from collections.abc import Collection

from petc_master.errors import InputError, suggest
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.expressions import Name, names, names_in, parse
from petc_master.scenario.model import Scenario
from petc_master.scenario.triggers import DynamicTrigger


def check_names(scenario: Scenario) -> None:
    spec = scenario.spec
    for name, agent in spec.agents.items():
        with scenario.blame(name):
            _require(agent.plant, spec.plants, f"unknown plant '{agent.plant}'", "plant")
            _check_expressions(scenario, name, agent)
    owners = spec.agents.keys() | spec.plants.keys()
    mentions = scenario.watched()
    if spec.certificate and not any(
        name.scope for v in spec.certificate.read_by_v for name, _ in names(parse(v))
    ):
        raise InputError(
            "reads no variable", "Write V as a function of the states.", key="certificate.V"
        )
    for connection in spec.coupling.connections if spec.coupling else ():
        mentions |= dict.fromkeys(map(port, connection), "coupling.connections")
    for mention, key in mentions.items():
        _require(mention.scope, owners, f"unknown agent or plant '{mention.scope}'", key)


def port(text: str) -> Name:
    """One end of a connection."""
    owner, _, variable = text.partition(".")
    if not variable:
        raise InputError(
            f"'{text}' names no variable", "Write AGENT.variable.", key="coupling.connections"
        )
    return Name(owner, variable)


def _check_expressions(scenario: Scenario, name: str, agent: AgentSpec) -> None:
    texts = {f"control.{key}": law for key, law in agent.control.items() if isinstance(law, str)}
    if isinstance(agent.trigger, DynamicTrigger):
        texts["trigger.varsigma"] = agent.trigger.varsigma
        texts["trigger.h_lower"] = agent.trigger.h_lower
    for key, text in texts.items():
        node = parse(text)
        for output in names_in(node, "own"):
            _require(output, agent.outputs, f"own.{output} is not among the outputs", key)
        for reference in names_in(node, "ref"):
            _require(reference, agent.references, f"ref.{reference} is not in 'references'", key)
        for output in names_in(node, "other"):
            for link in scenario.heard_by(name):
                sent = scenario.spec.agents[link.sender].outputs
                _require(output, sent, f"other.{output} is not sent by {link.sender}", key)


def _require(name: str, known: Collection[str], problem: str, key: str) -> None:
    if name not in known:
        raise InputError(problem, suggest(name, sorted(known)), key=key)
