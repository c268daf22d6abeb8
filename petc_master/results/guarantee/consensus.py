"""Whether a scenario is the case that the paper proves: integrators that seek consensus."""

from petc_master.locations import shipped_models
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.expressions import LAW_SCOPES, Name, parse
from petc_master.scenario.linearity import linear_terms
from petc_master.scenario.model import Scenario
from petc_master.text import read_text


def not_the_consensus_case(scenario: Scenario) -> str:
    """Why not; empty if it is."""
    ends = {(link.sender, link.receiver) for link in scenario.links}
    for link in scenario.links:
        if link.sender == link.receiver:
            return f"{link} is a self link"
        if link.weight != 1:
            return f"{link} has a weight other than 1"
        if (link.receiver, link.sender) not in ends:
            return f"{link} runs one way only"
    verdicts: dict[str | None, bool] = {}
    for name, agent in scenario.spec.agents.items():
        if (model := scenario.spec.plants[agent.plant].model) not in verdicts:
            verdicts[model] = _is_shipped_integrator(scenario, model)
        if not verdicts[model]:
            return f"the plant of {name} is not the shipped Integrator"
        if not _has_consensus_law(agent, [link.sender for link in scenario.heard_by(name)]):
            return f"the control law of {name} is not u = -sum(own.y - other.y)"
    return ""


def _is_shipped_integrator(scenario: Scenario, model: str | None) -> bool:
    if model is None:
        return False
    path = scenario.files.find_model(model)
    return path.suffix == ".mo" and read_text(path) == read_text(shipped_models()["Integrator"])


def _has_consensus_law(agent: AgentSpec, heard: list[str]) -> bool:
    if list(agent.outputs.values()) != ["y"] or list(map(agent.variable, agent.control)) != ["u"]:
        return False
    (law,), (output,) = agent.control.values(), agent.outputs
    if not isinstance(law, str) or (found := linear_terms(parse(law), len(heard))) is None:
        return False
    # A neighbour may be read in sum(...), by its name, or both.
    terms = dict(found)
    of_each = terms.pop(Name("other", output), 0)
    factors = [of_each + (0 if s in LAW_SCOPES else terms.pop(Name(s, output), 0)) for s in heard]
    own = {Name("own", output): -len(heard)} if heard else {}
    return terms == own and all(factor == 1 for factor in factors)
