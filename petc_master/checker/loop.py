"""The plants, wires and laws as a run has them, with each held value free to be in error."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from petc_master.arrays import Floats, Integers
from petc_master.engine.system import AgentSetup, System, open_system
from petc_master.engine.timing import plan_timing
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.coupling.wiring import Connection, Port, follows
from petc_master.plants.loader import PlantLoader
from petc_master.plants.pointwise import PointwisePlant
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Name, Node
from petc_master.scenario.model import Scenario


class Refuted(Exception):
    """The proof is false. The text says how that shows."""


@dataclass(frozen=True)
class Part:
    """A plant, and its rows in the loop's arrays."""

    plant: PointwisePlant
    states: slice
    inputs: slice
    reads: slice
    names: tuple[str, ...]  # of the reads
    # The first reads should follow from the states alone. The agents' outputs are among them.
    of_states: int

    def from_states(self, states: Floats, inputs: Floats) -> Floats:
        """Those first reads. The inputs need only be such that no assertion fails."""
        return self.plant(np.vstack([states, inputs]), self.names[: self.of_states])


@dataclass(frozen=True)
class Copy:
    """The outputs of one agent, as another or it itself holds them."""

    holder: str
    sender: str
    rows: slice  # among the held values
    weight: float


class Agent:
    def __init__(self, setup: AgentSetup, copies: list[Copy], inputs: list[int]) -> None:
        """Its own copy comes first."""
        self.name, self.spec, self.copies, self.inputs = setup.name, setup.spec, copies, inputs
        self.rows = slice(copies[0].rows.start, copies[-1].rows.stop)
        self.laws = [law for law in setup.laws.values() if not callable(law)]
        if len(self.laws) < len(inputs):
            raise Refuted(f"it rests on the Python law of {self.name}, which can do anything")


class Loop:
    def __init__(
        self, system: System, plants: Mapping[str, PointwisePlant], also_read: Iterable[Name]
    ) -> None:
        self.scenario = scenario = system.scenario
        agents = scenario.spec.agents
        sent = {n: [Port(a.plant, each) for each in a.outputs.values()] for n, a in agents.items()}
        wires = [(d.target, d.origin) for d in system.wiring.drives]
        connections = {target: each for target, each in wires if isinstance(each, Connection)}
        outputs = [port for ports in sent.values() for port in ports]
        others = [*(each.source for each in connections.values()), *map(self.port, also_read)]
        self.parts = _parts(system, plants, outputs, others)
        self.states = [Port(name, each) for name, p in plants.items() for each in p.states]
        self.inputs = [Port(name, each) for name, p in plants.items() for each in p.inputs]
        self.reads = [Port(name, each) for name, p in self.parts.items() for each in p.names]
        self.read_row = {port: row for row, port in enumerate(self.reads)}
        input_row = {port: row for row, port in enumerate(self.inputs)}
        self.outputs = {n: _rows(self.read_row[port] for port in sent[n]) for n in agents}
        self.signals = list(scenario.signals())
        self.signal_rows = _rows(input_row[self.port(name)] for name in self.signals)

        self.agents, self.copies, first = list[Agent](), list[Copy](), 0
        for setup in system.agents:
            name, copies = setup.name, []
            heard = [(link.sender, link.weight) for link in scenario.heard_by(name)]
            for sender, weight in [(name, 1.0), *heard]:
                rows = slice(first, first := first + len(sent[sender]))
                copies.append(Copy(name, sender, rows, weight))
            inputs = [input_row[Port(setup.spec.plant, each)] for each in setup.inputs]
            self.agents.append(Agent(setup, copies, inputs))
            self.copies += copies
        # For each held value, the read that it is a copy of.
        self.originals = np.concatenate([self.outputs[copy.sender] for copy in self.copies])

        self.wired = _rows(input_row[target] for target in connections)
        self.sources = _rows(self.read_row[each.source] for each in connections.values())
        places, scales = (self.wired, self.sources), [c.scale for c in connections.values()]
        self.wires = sparse.csr_array((scales, places), (len(self.inputs), len(self.reads)))
        self.offsets = np.array([each.offset for each in connections.values()])[:, None]
        needs_inputs = [k >= p.of_states for p in self.parts.values() for k in range(len(p.names))]
        # For each connection, whether the states alone give its source.
        self.is_plain = ~np.array(needs_inputs, dtype=bool)[self.sources]
        self.start = np.concatenate([p.start[: len(p.states)] for p in plants.values()])
        self.first_inputs = np.concatenate([p.start[len(p.states) :] for p in plants.values()])

    def port(self, name: Name) -> Port:
        return Port(*self.scenario.variable(name))

    def all_of_states(self, states: Floats, inputs: Floats) -> Floats:
        """The reads, with 0 for those that need the inputs."""
        reads = np.zeros((len(self.reads), states.shape[1]))
        for part in self.parts.values():
            if part.of_states:
                found = part.from_states(states[part.states], inputs[part.inputs])
                reads[part.reads][: part.of_states] = found
        return reads

    def values(self, states: Floats, inputs: Floats, *, rates: bool) -> tuple[Floats, Floats]:
        """The states' rates if they are asked for, and the reads."""
        found, reads = np.zeros_like(states), np.empty((len(self.reads), states.shape[1]))
        for part in self.parts.values():
            points = np.vstack([states[part.states], inputs[part.inputs]])
            values = part.plant(points, part.names, rates=rates)
            split = len(values) - len(part.names)
            found[part.states][:split], reads[part.reads] = values[:split], values[split:]
        return found, reads

    def held_formulas(self, agent: Agent, nodes: Iterable[Node], held: Floats) -> Floats:
        """A row for each. `held` has the agent's own rows of the held values."""
        specs, rows = self.scenario.spec.agents, iter(held)
        scopes: dict[str, Any] = {
            copy.sender: dict(zip(specs[copy.sender].outputs, rows, strict=False))
            for copy in agent.copies
        }
        others = [(copy.weight, scopes[copy.sender]) for copy in agent.copies[1:]]
        scopes["own"], zeros = scopes[agent.name], np.zeros(held.shape[1])
        found = [zeros + formula(node, arrays=True)(scopes, others) for node in nodes]
        return np.array(found).reshape(-1, len(zeros))

    def failure(self) -> str:
        """What a plant has said of a point with no value, since this was last asked."""
        said = [f"{n}: {p.plant.failure}" for n, p in self.parts.items() if p.plant.failure]
        for part in self.parts.values():
            part.plant.failure = ""
        return said[0] if said else ""


@contextmanager
def open_loop(scenario: Scenario, also_read: Iterable[Name]) -> Iterator[Loop]:
    """The plants start as in a run: at its start time, and with the inputs that its grid sets."""
    with open_system(plan_timing(scenario), realtime=False) as system:
        grid = Grid(system.plants, system.wiring, system.grid_rule)
        grid.settle()
    first: dict[str, dict[str, float]] = {name: {} for name in system.plants}
    for drive, value in zip(system.wiring.drives, grid.present.tolist(), strict=True):
        first[drive.target.plant][drive.target.variable] = value
    inputs = {name: list(values) for name, values in first.items()}
    for agent in system.agents:
        inputs[agent.spec.plant] += agent.inputs
    with ExitStack() as stack:
        loader = stack.enter_context(PlantLoader(scenario.files, None, scenario.start))
        plants = {}
        for name, spec in scenario.spec.plants.items():
            with scenario.blame(name):
                plants[name] = PointwisePlant(loader, name, spec, inputs[name], first[name])
            stack.callback(plants[name].close)
        yield Loop(system, plants, also_read)


def _parts(
    system: System, plants: Mapping[str, PointwisePlant], outputs: list[Port], others: list[Port]
) -> dict[str, Part]:
    needs_inputs: dict[str, dict[str, bool]] = {name: {} for name in plants}
    for name, variable in others:
        needs_inputs[name][variable] = follows(system.plants[name], variable, plants[name].inputs)
    for name, variable in outputs:
        needs_inputs[name][variable] = False
    parts, state, entry, read = {}, 0, 0, 0
    for name, plant in plants.items():
        needs = needs_inputs[name]
        parts[name] = Part(
            plant,
            slice(state, state := state + len(plant.states)),
            slice(entry, entry := entry + len(plant.inputs)),
            slice(read, read := read + len(needs)),
            tuple(sorted(needs, key=needs.__getitem__)),
            len(needs) - sum(needs.values()),
        )
    return parts


def _rows(numbers: Iterable[int]) -> Integers:
    return np.fromiter(numbers, dtype=np.int64)
