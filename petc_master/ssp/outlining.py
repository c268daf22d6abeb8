"""From a scenario to FMUs and the connections between them: its plants, agents and signals."""

import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from petc_master.engine.ports import SOURCES, Ports, grid_ports
from petc_master.engine.signals import Signals
from petc_master.engine.timing import plan_timing
from petc_master.errors import InputError
from petc_master.export.agent import ExportedAgent, exported_agent
from petc_master.export.fmu import End, longest_step, wires, write_fmu
from petc_master.modelica.cache import fmu_of
from petc_master.plants.coupling.wiring import Connection, Drive, Port
from petc_master.plants.description.parameters import start_values
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.evaluation import evaluate
from petc_master.scenario.expressions import Name, Node, reads_time
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.loading import from_document
from petc_master.scenario.model import Scenario
from petc_master.scenario.plant import PlantSpec
from petc_master.ssp.experiment import USUAL_STEP
from petc_master.ssp.names import Names
from petc_master.ssp.transformations import UNCHANGED, Linear
from petc_master.ssp.writing import Link, Member, Outline
from petc_master.ticks import to_seconds


class Outliner:
    """It puts the FMUs into `folder`, the top of the package."""

    def __init__(self, scenario: Scenario, loader: PlantLoader, folder: Path) -> None:
        self._scenario, self._loader, self._folder = scenario, loader, folder
        self._names, self._file_names = Names(scenario.spec.plants), Names()
        self._sources: dict[str, str] = {}  # by the FMU's hash
        self.shared: dict[str, str] = {}  # the scenario's own FMUs, by the path as written
        self.warnings: list[str] = []
        spec, timing = scenario.spec, plan_timing(scenario)
        agents = [exported_agent(timing, name) for name in spec.agents]
        timing.check()
        steps = [to_seconds(longest_step(agent)) for agent in agents]
        if spec.coupling or scenario.signals() or not steps:
            steps.append((spec.coupling and spec.coupling.step) or USUAL_STEP)
        self.outline = Outline(scenario.name, spec.start_time, spec.stop_time, min(steps))
        (folder / "resources").mkdir(parents=True)
        for name, plant in spec.plants.items():
            with scenario.blame(name):
                self.outline.members[name] = self._plant(name, plant)
        infos = {name: member.layout.info for name, member in self.outline.members.items()}
        ports = Ports(scenario, infos)
        self._add_agents(agents, ports)
        with scenario.blame():
            self._add_drives(grid_ports(ports, Signals(scenario))[0])
            self.warnings += [text for link in self.outline.links for text in self._check(link)]

    def _plant(self, name: str, plant: PlantSpec) -> Member:
        if plant.model is None:
            raise InputError(
                "hardware cannot be exported, as SSP holds only models",
                "Give it a model for the export.",
                key="rig" if plant.rig else "dcp",
            )
        layout, files = self._loader.recipe(name, plant).layout, self._scenario.files
        path = files.find_model(plant.model)
        is_source = path.suffix.lower() == ".mo"
        if (source := self._sources.get(layout.info.sha256)) is None:
            source = self._new_source(layout.info.name if is_source else path.stem)
            self._sources[layout.info.sha256] = source
            if is_source:
                libraries = files.find_libraries(plant.model, plant.libraries)
                path = fmu_of(path, plant.model_class, libraries)
            elif path.is_dir():
                path = Path(shutil.make_archive(str(self._loader.scratch() / "fmu"), "zip", path))
            shutil.copyfile(path, self._folder / source)
        if not is_source:
            self.shared[plant.model] = source
        self.warnings += [
            f"{name} reads '{text}', which another master will not find by that path"
            for text in plant.named_files(files)
        ]
        return Member(source, layout, plant.interface, start_values(layout, plant.parameters))

    def _add_agents(self, agents: Sequence[ExportedAgent], ports: Ports) -> None:
        names = {agent.name: self._add_fmu(f"{agent.name}_agent", agent) for agent in agents}

        def port(end: End) -> Port:
            return Port(names[end.owner] if end.kind == "agent" else end.owner, end.variable)

        for agent in agents:
            with self._scenario.blame(agent.name):
                for column in agent.measured:
                    ports.readable(Name(agent.name, column), "outputs")
                for column in agent.laws:
                    driver = f"the control law of {agent.name}"
                    ports.claim(Name(agent.name, column), f"control.{column}", driver)
            self.outline.links += [Link(port(w.source), port(w.target)) for w in wires(agent)]

    def _add_drives(self, drives: Sequence[Drive]) -> None:
        varying: dict[Port, Node] = {}
        for drive in drives:
            origin, target = drive.origin, drive.target
            if isinstance(origin, Connection):
                change = Linear(origin.scale, origin.offset)
                self.outline.links.append(Link(origin.source, target, change))
            elif reads_time(origin):
                varying[target] = origin
            elif math.isfinite(value := evaluate(origin, {"": {}})):
                self.outline.members[target.plant].values[target.variable] = value
            else:
                raise InputError(f"the signal for {target} has no finite value", "Check it.")
        if varying:
            names = Names()
            targets = {names.new(_plain(str(target))): target for target in varying}
            laws = {column: varying[target] for column, target in targets.items()}
            name = self._add_fmu("signals", self._signal_source(laws))
            self.outline.links += [Link(Port(name, f"control.{k}"), v) for k, v in targets.items()]

    def _signal_source(self, laws: dict[str, Node]) -> ExportedAgent:
        """An agent that hears nobody, and whose laws are the signals."""
        outline = self.outline
        agent = {
            "model": "Integrator",
            "outputs": {"unused": "y"},
            "references": {"signal": "t"},
            "control": dict.fromkeys(laws, "ref.signal"),
            "clock": {"kind": "periodic", "period": outline.step},
            "trigger": {"kind": "every_sample"},
        }
        times = {"start_time": outline.start, "stop_time": outline.stop}
        alone = from_document(times | {"agents": {"signals": agent}}, self._scenario.files, "", "")
        return replace(exported_agent(plan_timing(alone), "signals"), laws=laws)

    def _add_fmu(self, wanted: str, agent: ExportedAgent) -> str:
        name = self._names.new(wanted)
        source = self._new_source(name)
        write_fmu(agent, self._folder / source)
        layout = self._loader.layout(FmuSpec(model=str(self._folder / source)))
        self.outline.members[name] = Member(source, layout)
        return name

    def _new_source(self, stem: str) -> str:
        # Not every master decodes a URI.
        return f"resources/{self._file_names.new(_plain(stem), '.fmu')}"

    def _check(self, link: Link) -> Iterator[str]:
        """Refuse what SSP rules out, and give a warning for what it leaves to the master."""
        source, target = self.outline.slot(link.source), self.outline.slot(link.target)
        subject = f"{link.source} → {link.target}"
        kinds = source.declared.causality, target.declared.causality
        if kinds[0] not in SOURCES or kinds[1] != "input":
            raise InputError(
                f"{subject} cannot be exported, as SSP connects no {kinds[0]} to {kinds[1]}s",
                "Give the model an output and an input for it.",
            )
        are_real = {source.type, target.type} <= {"Real", "Float32", "Float64"}
        if link.change != UNCHANGED and not are_real:
            raise InputError(
                f"{subject} cannot be exported, as SSP has a factor and an offset only for Reals",
                "Move them into one of the models.",
            )
        if source.type != target.type and not are_real:
            yield f"{subject} joins {source.type} to {target.type}, which not every master does"


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)[:100]
