"""Check the names by which one table of a scenario refers to another."""

from collections.abc import Collection

from petc_master.errors import InputError, suggest
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.expressions import LAW_SCOPES, Name, named_senders, names, names_in, parse
from petc_master.scenario.model import Scenario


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
    for key, text in agent.held_expressions().items():
        node = parse(text)
        for output in names_in(node, "own"):
            _require(output, agent.outputs, f"own.{output} is not among the outputs", key)
        for reference in names_in(node, "ref"):
            _require(reference, agent.references, f"ref.{reference} is not in 'references'", key)
        for output in names_in(node, "other"):
            for link in scenario.heard_by(name):
                sent = scenario.spec.agents[link.sender].outputs
                _require(output, sent, f"other.{output} is not sent by {link.sender}", key)
        for sender in named_senders(node):
            heard = [link.sender for link in scenario.heard_by(name)]
            if sender in scenario.spec.agents and sender not in heard:
                problem = f"{name} does not hear {sender}"
                raise InputError(problem, f'Add ["{sender}", "{name}"] to network.arcs.', key=key)
            problem = f"'{sender}.{names_in(node, sender)[0]}' cannot be read here"
            _require(sender, [*heard, *LAW_SCOPES], problem, key)
            for output in names_in(node, sender):
                sent = scenario.spec.agents[sender].outputs
                _require(output, sent, f"{sender}.{output} is not sent by {sender}", key)


def _require(name: str, known: Collection[str], problem: str, key: str) -> None:
    if name not in known:
        raise InputError(problem, suggest(name, sorted(known)), key=key)
