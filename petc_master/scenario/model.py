"""A scenario as the rest of the package sees it: checked, with every agent and link spelt out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.new_files import write_files
from petc_master.scenario.agent import AgentSpec, PythonLaw, Signal
from petc_master.scenario.elements import Describe
from petc_master.scenario.expressions import Name, names, parse
from petc_master.scenario.fields import code_files
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import stored_paths
from petc_master.scenario.linear import Linear
from petc_master.scenario.merging import Origins, Table
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.schema import FORMAT_VERSION, ScenarioSpec
from petc_master.scenario.table_keys import TableSpec
from petc_master.scenario.topology import Link
from petc_master.scenario.triggers import PythonTrigger
from petc_master.ticks import to_ticks


@dataclass(frozen=True)
class Synthesised:
    """What a synthesis has to say of the scenario that it made."""

    scope: str
    basis: str
    l2_gain: float | None
    kappa: float
    notes: list[str]
    doubt: str  # why a run will not be proved, if that is known
    heading: str  # the comment that its file begins with


@dataclass(frozen=True)
class Scenario:
    """What `load` gives. `name`, `notes`, `to_dict` and `save` are public, and nothing else."""

    name: str
    file: str
    files: Files = field(repr=False)
    spec: ScenarioSpec = field(repr=False)
    # Sorted by receiver and sender, so that no sum depends on the order of declaration.
    links: tuple[Link, ...] = field(repr=False)
    origins: Origins = field(repr=False)
    # As it was written, with any overrides, and what is needed to load a changed copy of that.
    document: Table = field(repr=False, compare=False)
    describe: Describe | None = field(repr=False, compare=False)
    # The plants that were given as matrices. In `spec` they are Modelica models like any other.
    linear: Mapping[str, Linear] = field(repr=False, compare=False)
    synthesised: Synthesised | None = field(default=None, repr=False, compare=False)

    def _repr_html_(self) -> str:
        from petc_master.scenario.showing import scenario_html

        return scenario_html(self)

    @property
    def notes(self) -> list[str]:
        """What `synthesize` changed or wants known, such as a clock that it had to speed up."""
        return list(self.synthesised.notes) if self.synthesised else []

    def save(self, path: str | Path, *, force: bool = False) -> list[Path]:
        """Write it as TOML, as it was written and with its overrides. It gives the files made."""
        from petc_master.scenario.saving import files_of

        write_files(files := files_of(self, Path(path)), force=force)
        return list(reversed(files))

    def to_dict(self) -> dict[str, Any]:
        """The resolved scenario: a document that loads to the same run."""
        document = self.spec.model_dump(mode="json", by_alias=True, exclude_none=True)
        for name, plant in self.spec.plants.items():
            # Which keys a plant was given matters: hardware refuses those of an FMU.
            written = document["plants"][name].items()
            document["plants"][name] = {k: v for k, v in written if k in plant.model_fields_set}
        for name, linear in self.linear.items():
            document["plants"][name] = linear.as_written(document["plants"][name])
        return document | {"format_version": FORMAT_VERSION}

    @property
    def start(self) -> int:
        """In ticks, as `stop` is. Every time in a run is on this one clock."""
        return to_ticks(self.spec.start_time)

    @property
    def stop(self) -> int:
        return to_ticks(self.spec.stop_time)

    @cached_property
    def outgoing(self) -> Mapping[str, list[int]]:
        """For each agent, the indices of the links that it sends on."""
        return self._links_by([link.sender for link in self.links])

    @cached_property
    def incoming(self) -> Mapping[str, list[int]]:
        return self._links_by([link.receiver for link in self.links])

    def heard_by(self, agent: str) -> list[Link]:
        """The links from the other agents that this one hears."""
        links = (self.links[index] for index in self.incoming[agent])
        return [link for link in links if link.sender != agent]

    def receiver_count(self, agent: str) -> int:
        """The paper's N. An agent that nobody hears still refreshes its own held value."""
        return max(len(self.outgoing[agent]), 1)

    def variable(self, name: Name) -> tuple[str, str]:
        """The plant and the variable behind AGENT.name or PLANT.name."""
        if agent := self.spec.agents.get(name.scope):
            return agent.plant, agent.variable(name.name)
        linear = self.linear.get(name.scope)
        return name.scope, linear.aliases.get(name.name, name.name) if linear else name.name

    def signals(self) -> dict[Name, Signal]:
        """Every disturbance, by AGENT.input or PLANT.input."""
        owners: list[tuple[str, AgentSpec | PlantSpec]] = [*self.spec.agents.items()]
        owners += self.spec.plants.items()
        return {
            Name(owner, name): signal
            for owner, table in owners
            for name, signal in table.signals.items()
        }

    def watched(self) -> dict[Name, str]:
        """The variables that [certificate] and [performance] read, each with a key that does."""
        certificate, performance = self.spec.certificate, self.spec.performance
        region = certificate.region if certificate else None
        expressions = {
            "performance.z": performance.z if performance else (),
            "certificate.V": certificate.read_by_v if certificate else (),
            "certificate.region": tuple(each.of for each in region.limits) if region else (),
            "certificate.supply": certificate.supply if certificate else (),
        }
        return {
            name: key
            for key, texts in expressions.items()
            for text in texts
            for name, _ in names(parse(text))
            if name.scope
        }

    def written_paths(self) -> list[str]:
        """The files that a run reads besides the models, as the scenario writes them."""
        agents = self.spec.agents.values()
        parts: list[object] = [link.delay for link in self.links]
        parts += self.signals().values()
        for agent in agents:
            parts += [agent.clock, agent.trigger, *agent.control.values()]
            parts += agent.references.values()
        paths: list[str] = []
        for part in parts:
            if isinstance(part, TableSpec):
                paths.append(part.file)
            elif isinstance(part, PythonLaw):
                paths += code_files(part.python)
            elif isinstance(part, PythonTrigger):
                paths += code_files(part.class_)
        for plant in self.spec.plants.values():
            if hardware := plant.rig or plant.dcp:
                paths += hardware.written_paths()
            for text, path in plant.named_files(self.files).items():
                paths += stored_paths(text, path)
        if self.spec.certificate and self.spec.certificate.squares:
            paths.append(self.spec.certificate.squares.file)
        return list(dict.fromkeys(paths))

    @contextmanager
    def blame(self, owner: str = "", key: str = "") -> Iterator[None]:
        """Give an InputError this file, and the key as the user wrote it for that owner."""
        try:
            yield
        except InputError as error:
            if not error.file:
                error.file = self.file
                error.key = self.origins.key(owner, ".".join(filter(None, (key, error.key))))
            raise

    def _links_by(self, ends: list[str]) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {name: [] for name in self.spec.agents}
        for index, end in enumerate(ends):
            indices[end].append(index)
        return indices
