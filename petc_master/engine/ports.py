"""Find the plants' variables behind a scenario's names, and give each input one driver."""

from collections.abc import Mapping

from petc_master.engine.signals import Signals, is_discrete
from petc_master.errors import InputError, suggest
from petc_master.plants.base import ModelInfo, Variable
from petc_master.plants.coupling.units import conversion
from petc_master.plants.coupling.wiring import Connection, Drive, Port
from petc_master.scenario.checks import port as parse_port
from petc_master.scenario.expressions import Name
from petc_master.scenario.model import Scenario
from petc_master.scenario.schema import ConnectionSpec

# What a connection can start at: all that a model computes.
SOURCES = ("output", "local", "calculatedParameter")
_NUMERIC = ("real", "integer", "boolean")


class Ports:
    def __init__(self, scenario: Scenario, models: Mapping[str, ModelInfo]) -> None:
        self.scenario = scenario
        self._models = models
        self._drivers: dict[Port, str] = {}

    def variable(self, port: Port) -> Variable:
        return self._models[port.plant].variables[port.variable]

    def readable(self, name: Name, key: str, causality: str = "") -> Port:
        port = Port(*self.scenario.variable(name))
        variables = self._models[port.plant].variables
        found = variables.get(port.variable)
        if found is None:
            problem = f"has no variable '{port.variable}'"
        elif found.kind not in _NUMERIC:
            problem = f"has '{port.variable}', but not as a number"
        elif not _serves_as(found, causality):
            problem = f"has '{port.variable}' as {found.causality}, not as {causality}"
            if (found.causality, causality) == ("parameter", "input"):
                problem += "; only a tunable parameter can change during a run"
        else:
            return port
        fitting = (
            each.name
            for each in variables.values()
            if each.kind in _NUMERIC and _serves_as(each, causality)
        )
        raise InputError(
            f"plant '{port.plant}' {problem}", suggest(port.variable, fitting), key=key
        )

    def claim(self, name: Name, key: str, driver: str) -> Port:
        port = self.readable(name, key, "input")
        if port in self._drivers:
            raise InputError(
                f"the input {port} has two drivers: {self._drivers[port]} and {driver}",
                "Keep one, or give the model a second input and add the two there.",
                key=key,
            )
        self._drivers[port] = driver
        return port


def grid_ports(ports: Ports, signals: Signals) -> tuple[list[Drive], dict[str, Port]]:
    """The inputs that the grid sets, and the variables that it records, by column."""
    scenario, spec = ports.scenario, ports.scenario.spec
    drives = []
    for name, signal in scenario.signals().items():
        with scenario.blame(name.scope, f"signals.{name.name}"):
            target = ports.claim(name, "", f"a signal of {name.scope}")
            variable = ports.variable(target)
            # A Real parameter has no instants of its own, so it follows a signal as an input does.
            is_stepwise = variable.kind != "real" or (variable.discrete and not variable.tunable)
            drives.append(Drive(target, signals.node(signal, variable), is_stepwise))
    for index, wire in enumerate(spec.coupling.wires if spec.coupling else ()):
        with scenario.blame(key=f"coupling.connections[{index}] ({wire.source} → {wire.target})"):
            drives.append(connection_drive(ports, wire))
    with scenario.blame():
        probes = {str(name): ports.readable(name, key) for name, key in _probes(scenario).items()}
    return drives, probes


def connection_drive(ports: Ports, wire: ConnectionSpec) -> Drive:
    source = ports.readable(parse_port(wire.source), "", "output")
    target = ports.claim(parse_port(wire.target), "", f"the connection from {wire.source}")
    variables = ports.variable(source), ports.variable(target)
    scale, offset = conversion(*variables) if wire.convert_units else (1.0, 0.0)
    connection = Connection(source, wire.factor * scale, wire.factor * offset + wire.offset)
    return Drive(target, connection, any(map(is_discrete, variables)))


def _serves_as(variable: Variable, causality: str) -> bool:
    if causality == "output":
        return variable.causality in SOURCES
    return variable.is_writable or not causality


def _probes(scenario: Scenario) -> dict[Name, str]:
    """What the grid records, each with the key that asks for it."""
    spec = scenario.spec
    probes = scenario.watched()
    if spec.certificate:
        for name, agent in spec.agents.items():
            probes |= {Name(name, output): "certificate" for output in agent.outputs}
    if spec.certificate or spec.performance:
        probes |= dict.fromkeys(scenario.signals(), "performance")
    for name, plant in spec.plants.items():
        probes |= {Name(name, variable): f"plants.{name}.record" for variable in plant.record}
    return probes
