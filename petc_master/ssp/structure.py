"""A description as a tree of systems and FMUs, with those that it refers to put in place."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple
from urllib.parse import unquote

from petc_master.errors import InputError, suggest
from petc_master.plants.base import Variable
from petc_master.plants.description.layout import Layout
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.fmu import FmuSpec
from petc_master.ssp.bindings import Binding, read_binding
from petc_master.ssp.elements import TYPES, Node, read_xml
from petc_master.ssp.package import Location, Packages
from petc_master.ssp.transformations import Units

MOST_LEVELS = 50
MOST_PARTS = 100_000
FMU_TYPE = "application/x-fmu-sharedlibrary"
_SYSTEMS = ("application/x-ssp-definition", "application/x-ssp-package")
INTERFACES = {"any": "auto", "CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}


class Description(NamedTuple):
    root: Node
    location: Location
    units: Units


class Fmu(NamedTuple):
    location: Location
    layout: Layout
    interface: str


@dataclass(eq=False)
class Part:
    """A system, or a component that is an FMU."""

    node: Node
    path: tuple[str, ...]  # of names, below the root system
    connectors: dict[str, Variable]  # each with its kind as its causality
    fmu: Fmu | None = None
    parts: dict[str, "Part"] = field(default_factory=dict)
    bindings: list[Binding] = field(default_factory=list)

    def walk(self) -> Iterator["Part"]:
        """Inner parts come before their system."""
        for part in self.parts.values():
            yield from part.walk()
        yield self


class Reader:
    def __init__(self, packages: Packages, loader: PlantLoader) -> None:
        self._packages, self._loader = packages, loader
        self._descriptions: dict[Location, Description] = {}
        self._count = 0

    def description(self, source: Location, variant: str = "") -> Description:
        location = self._packages.description(source, variant)
        if location not in self._descriptions:
            root = read_xml(location.path, str(location), "SystemStructureDescription")
            self._descriptions[location] = Description(root, location, Units(root))
        return self._descriptions[location]

    def system(self, node: Node, file: Description, path: tuple[str, ...] = ()) -> Part:
        if len(path) > MOST_LEVELS or self._count > MOST_PARTS:
            raise node.error(
                f"the system is over the limit of {MOST_LEVELS} levels or {MOST_PARTS} elements",
                "Check that no system holds itself.",
            )
        part = Part(node, path, _connectors(node, file, path))
        for group in node.all("Elements"):
            for child in (each for each in group.children() if each.tag in ("System", "Component")):
                if (name := child.text("name")) in part.parts:
                    raise child.error(f"a second element is named '{name}'", "Rename one.")
                self._count += 1
                read = self.system if child.tag == "System" else self._component
                part.parts[name] = read(child, file, (*path, name))
        part.bindings = _bindings(node, file, file.location)
        return part

    def _component(self, node: Node, file: Description, path: tuple[str, ...]) -> Part:
        name, kind, source = path[-1], node.get("type").strip() or FMU_TYPE, node.get("source")
        if kind not in (FMU_TYPE, *_SYSTEMS):
            raise node.error(
                f"the component '{name}' has the type '{kind}', which is not supported",
                "Export it as an FMU.",
            )
        if not source:
            raise node.error(f"the component '{name}' has no source", "Give it an FMU.")
        connectors = _connectors(node, file, path)
        if kind != FMU_TYPE or source.partition("#")[0].lower().endswith((".ssd", ".ssp")):
            part, base = self._referred(node, file, path)
            _add_units(part, connectors, node)
        else:
            fmu = self._fmu(node, file.location.find(node, source))
            part, folder = Part(node, path, connectors, fmu), fmu.layout.model.folder.resolve()
            base = Location(folder / "modelDescription.xml", str(fmu.location), folder)
        part.bindings += _bindings(node, file, base)
        return part

    def _referred(
        self, node: Node, file: Description, path: tuple[str, ...]
    ) -> tuple[Part, Location]:
        source, _, fragment = node.get("source").partition("#")
        if source:
            with node.blame(f"the component '{path[-1]}'"):
                file = self.description(file.location.find(node, source), unquote(fragment))
        system = file.root.one("System")
        if fragment and (not source or source.lower().endswith(".ssd")):
            named = {each.get("id"): each for each in file.root.descendants()}
            named = {key: each for key, each in named.items() if key and each.tag == "System"}
            if fragment not in named:
                raise node.error(f"no system has the id '{fragment}'", suggest(fragment, named))
            system = named[fragment]
        return self.system(system, file, path), file.location

    def _fmu(self, node: Node, location: Location) -> Fmu:
        with node.blame(f"the component '{node.get('name')}'"):
            if (implementation := node.get("implementation") or "any") not in INTERFACES:
                raise InputError(
                    f"the implementation '{implementation}' is not supported",
                    suggest(implementation, INTERFACES),
                )
            if location.path.suffix.lower() == ".mo":
                raise InputError("a Modelica source is no FMU", "`cosim build` makes one of it.")
            layout = self._loader.layout(FmuSpec(model=str(location.path.absolute())))
        return Fmu(location, layout, INTERFACES[implementation])


def _connectors(node: Node, file: Description, path: tuple[str, ...]) -> dict[str, Variable]:
    connectors: dict[str, Variable] = {}
    for each in node.all("Connectors", "Connector"):
        name = each.text("name")
        variable = file.units.variable(".".join((*path, name)), each.optional(*TYPES))
        variable = replace(variable, causality=each.get("kind"))
        if connectors.setdefault(name, variable) != variable:
            raise each.error(f"a second connector is named '{name}'", "Keep one.")
    return connectors


def _add_units(system: Part, outer: dict[str, Variable], node: Node) -> None:
    """A component that refers to a system repeats its connectors, perhaps with units."""
    for name, connector in outer.items():
        if connector.unit and (inner := system.connectors.get(name)):
            if inner.unit not in ("", connector.unit):
                raise node.error(
                    f"{connector.name} is in '{connector.unit}' here, and in '{inner.unit}' in "
                    "the system that it refers to",
                    "Give both the same unit.",
                )
            if not inner.unit:
                system.connectors[name] = replace(connector, causality=inner.causality)


def _bindings(node: Node, file: Description, component: Location) -> list[Binding]:
    find = partial(_source, file.location, component)
    bindings = node.all("ParameterBindings", "ParameterBinding")
    return [read_binding(each, file.root, find) for each in bindings]


def _source(description: Location, component: Location, node: Node) -> Location:
    bases = {"SSD": description, "component": component}
    if (base := node.get("sourceBase") or "SSD") not in bases:
        raise node.error(f"unknown sourceBase '{base}'", suggest(base, bases))
    return bases[base].find(node, node.get("source"))
