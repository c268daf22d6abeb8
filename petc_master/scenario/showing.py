"""A scenario at a glance, for a notebook."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from petc_master.notebook import paragraphs, table
from petc_master.scenario.base import Spec

if TYPE_CHECKING:
    from petc_master.scenario.model import Scenario

_LONGEST_CELL = 160


def scenario_html(scenario: "Scenario") -> str:
    spec = scenario.spec
    medium = f" on {spec.network.medium.kind}" if spec.network.medium else ""
    heading = (
        f"Scenario '{scenario.name}': {len(spec.agents):,} agent(s), "
        f"{len(spec.plants):,} plant(s), {len(scenario.links):,} link(s){medium}, "
        f"from {spec.start_time:g} to {spec.stop_time:g} s."
    )
    header = ["agent", "plant", "sends", "hears", "control", "clock", "trigger"]
    rows = ([_cut(cell) for cell in row] for row in _agents(scenario))
    found = scenario.synthesised
    remarks = [f"The loop's proof is {found.scope}: {found.basis}."] if found else []
    remarks += [f"Note: {note}." for note in scenario.notes]
    return paragraphs(heading, spec.description) + table(header, rows) + paragraphs(*remarks)


def _agents(scenario: "Scenario") -> Iterator[list[str]]:
    for name, agent in scenario.spec.agents.items():
        model = scenario.spec.plants[agent.plant].model or "hardware"
        if linear := scenario.linear.get(agent.plant):
            model = f"linear, of order {len(linear.matrices['A'])}"
        laws = agent.control.items()
        yield [
            name,
            model if agent.plant == name else f"{agent.plant} ({model})",
            ", ".join(agent.outputs),
            ", ".join(scenario.links[index].sender for index in scenario.incoming[name]),
            "; ".join(f"{u} = {law if isinstance(law, str) else 'Python'}" for u, law in laws),
            _keys(agent.clock),
            _keys(agent.trigger),
        ]


def _keys(spec: Spec) -> str:
    keys = spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return ", ".join([keys.pop("kind"), *(f"{key} = {value}" for key, value in keys.items())])


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"
