"""From an SSP system to the files of a scenario."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from petc_master.engine.ports import Ports, grid_ports
from petc_master.engine.signals import Signals
from petc_master.plants.description.binary import has_sources, platforms, this_platform
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import stored_paths
from petc_master.scenario.loading import from_document
from petc_master.scenario.merging import Table
from petc_master.scenario.writing import as_toml
from petc_master.ssp.carried import SCENARIO, Contents, carried_files, is_inside
from petc_master.ssp.experiment import Experiment, read_experiment
from petc_master.ssp.flattening import Component, FlatSystem
from petc_master.ssp.names import Names
from petc_master.ssp.package import Location, Packages
from petc_master.ssp.structure import Description, Reader
from petc_master.text import printable

MOST_RECORDED = 100  # outputs of one FMU, unless its connectors name more


@dataclass(frozen=True)
class Imported:
    files: Contents  # by their paths in the scenario's folder
    summary: str
    warnings: list[str]


@dataclass(frozen=True)
class ReadSystem:
    description: Description
    flat: FlatSystem
    experiment: Experiment

    def facts(self) -> dict[str, Any]:
        """All that bears on a run, however the files are laid out, ordered or drawn."""
        experiment = self.experiment
        facts: dict[str, Any] = {"the times": [experiment.start, experiment.stop, experiment.step]}
        for name, each in self.flat.components.items():
            facts[f"the FMU of {name}"] = [each.fmu.layout.info.sha256, each.fmu.interface]
            facts |= {f"the value of {name}.{k}": v for k, v in each.parameters.items()}
        for wire in self.flat.connections:
            facts[f"the connection to {wire.target}"] = wire.written()
        return facts


def read_system(source: Path, loader: PlantLoader, variant: str = "") -> ReadSystem:
    """None of the FMUs' code runs. What was unpacked goes when the loader is left."""
    reader = Reader(Packages(loader.scratch() / "packages"), loader)
    description = reader.description(Location(source), variant)
    root = reader.system(description)
    return ReadSystem(description, FlatSystem(root), read_experiment(description.root, root))


@contextmanager
def import_ssp(source: Path, *, variant: str = "", plain: bool = False) -> Iterator[Imported]:
    """The files last as long as the context. `plain` leaves a carried scenario aside."""
    with PlantLoader(Files(Path()), None) as loader:
        system = read_system(source, loader, variant)
        warnings = [*system.flat.notes, *system.experiment.notes]
        if not plain:
            files, doubt = carried_files(system.description, system.facts())
            if files:
                yield Imported(files, "the scenario that it carries", warnings)
                return
            warnings = [doubt, *warnings] if doubt else warnings
        yield _as_plants(system, warnings)


def _as_plants(system: ReadSystem, warnings: list[str]) -> Imported:
    flat, experiment, location = system.flat, system.experiment, system.description.location
    models = _model_paths(flat)
    name = " ".join(system.description.root.get("name").split())
    document: Table = {"description": name} if name else {}
    document |= {"start_time": experiment.start} if experiment.start else {}
    document |= {
        "stop_time": experiment.stop,
        "plants": {
            name: _plant(each, models[each.fmu.location.path])
            for name, each in flat.components.items()
        },
        # Other masters hold their inputs, and the system's author has seen it run so.
        "coupling": {"step": experiment.step, "method": "hold"},
    }
    if flat.connections:
        document["coupling"]["connections"] = [wire.written() for wire in flat.connections]
    sources = Files(location.path.parent, {written: path for path, written in models.items()})
    files = _checked_files(document, sources, str(location))
    warnings = warnings + list(dict.fromkeys(_lacking_binaries(flat)))
    heading = "".join(_comment(f"Warning: {text}") for text in warnings)
    text = heading + "\n" * bool(heading) + as_toml(document) + _agent_block(system)
    counts = f"FMUs: {len(flat.components)}, connections: {len(flat.connections)}"
    return Imported(files | {SCENARIO: text.encode()}, f"its system ({counts})", warnings)


def _model_paths(flat: FlatSystem) -> dict[Path, str]:
    paths = dict.fromkeys(each.fmu.location.path for each in flat.components.values())
    names = Names()
    return {path: f"resources/{names.new(path.stem, '.fmu')}" for path in paths}


def _plant(component: Component, model: str) -> Table:
    outputs = [each.name for each in component.fmu.layout.numbers("output")]
    if len(outputs) > MOST_RECORDED:
        outputs = [name for name in outputs if name in component.connectors] or outputs
    interface = "" if component.fmu.interface == "auto" else component.fmu.interface
    table = {"interface": interface, "parameters": component.parameters, "record": outputs}
    return {"model": model} | {key: value for key, value in table.items() if value}


def _checked_files(document: Table, sources: Files, file: str) -> Contents:
    """Check the scenario as a run would, and find its FMUs and the files that its values name."""
    scenario = from_document(document, sources, "system", file)
    needed, models = dict(sources.moved), {}
    with PlantLoader(sources, scenario.stop, scenario.start) as loader:
        for name, plant in scenario.spec.plants.items():
            with scenario.blame(name):
                models[name] = loader.describe(plant)
            for text, path in plant.named_files(sources).items():
                stored = stored_paths(text, path) if is_inside(text) else []
                needed |= {each: sources.find(each) for each in stored}
    grid_ports(Ports(scenario, models), Signals(scenario))
    files: Contents = {}
    for written, path in needed.items():
        for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if each.is_file():
                files[Path(written.replace("\\", "/"), each.relative_to(path)).as_posix()] = each
    return files


def _lacking_binaries(flat: FlatSystem) -> Iterator[str]:
    for each in flat.components.values():
        model = each.fmu.layout.model
        if this_platform(model) not in platforms(model):
            yield f"{each.fmu.location.path.name} has no binary for {this_platform(model)}" + (
                "; a run tries to compile its sources" if has_sources(model) else ", nor sources"
            )


def _agent_block(system: ReadSystem) -> str:
    """It runs once its comment signs are removed, with a free input held where it is."""
    flat = system.flat
    driven = {wire.target for wire in flat.connections}
    agents = []
    for name, each in flat.components.items():
        layout = each.fmu.layout
        for output in layout.numbers("output")[:1]:
            agent: Table = {"plant": name, "outputs": {"y": output.name}}
            free = [v for v in layout.numbers("input") if f"{name}.{v.name}" not in driven]
            for variable in [v for v in free if v.kind == "real"][:1]:
                held = each.parameters.get(variable.name, variable.start)
                agent |= {"inputs": {"u": variable.name}, "control": {"u": repr(held)}}
            agents.append(agent)
    if not agents:
        return "\n" + _comment("No FMU has an output that an agent could transmit.")
    agent = max(agents, key=len) | {
        "clock": {"kind": "periodic", "period": system.experiment.step},
        "trigger": {"kind": "every_sample"},
    }
    name = Names(flat.components).new("agent")
    advice = _comment(
        "An agent samples outputs of a plant, transmits them when its trigger says so, and sets "
        "inputs by its law. To send a connection over the network, remove it above, give each end "
        'an agent, link the two in [network], and write the law as "sum(other.y)".'
    )
    lines = as_toml({"agents": {name: agent}}).strip().split("\n")
    return f"\n{advice}\n" + "".join(f"# {line}\n" for line in lines)


def _comment(text: str) -> str:
    lines = textwrap.wrap(printable(text), 98, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)
