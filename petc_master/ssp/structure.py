"""A description as a tree of systems and FMUs, with those that it refers to put in place."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from petc_master.errors import InputError, suggest
from petc_master.plants.base import Variable
from petc_master.plants.description.archive import MOST_XML_BYTES
from petc_master.plants.description.layout import Layout
from petc_master.plants.loader import PlantLoader
from petc_master.scenario.fmu import FmuSpec
from petc_master.ssp.bindings import Binding, read_binding
from petc_master.ssp.elements import TYPES, Node, read_xml
from petc_master.ssp.package import Location, Packages
from petc_master.ssp.transformations import Units
from petc_master.text import read_text

MOST_LEVELS = 50
MOST_PARTS = 100_000
MOST_TAGS = 2_000_000
FMU_TYPE = "application/x-fmu-sharedlibrary"
_SYSTEMS = ("application/x-ssp-definition", "application/x-ssp-package")
INTERFACES = {"any": "auto", "CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}


class Description(NamedTuple):
    root: Node
    location: Location
    units: Units
    systems: dict[str, Node]  # by id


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


class Size(NamedTuple):
    """Of a system, with all that it refers to put in place."""

    levels: int
    parts: int
    tags: int


class Reader:
    def __init__(self, packages: Packages, loader: PlantLoader) -> None:
        self._packages, self._loader = packages, loader
        self._descriptions: dict[tuple[Path, str], Description] = {}
        self._targets: dict[Node, tuple[Node, Description]] = {}
        self._sizes: dict[Node, Size] = {}
        self._file_sizes: dict[Path, int] = {}

    def description(self, source: Location, variant: str = "") -> Description:
        location = self._packages.description(source, variant)
        if (key := (location.path.parent.resolve(), location.path.name)) not in self._descriptions:
            root = read_xml(location.path, str(location), "SystemStructureDescription")
            systems = (each for each in root.descendants() if each.tag == "System")
            by_id = {each.get("id"): each for each in systems if each.get("id")}
            self._descriptions[key] = Description(root, location, Units(root), by_id)
        return self._descriptions[key]

    def system(self, file: Description) -> Part:
        """It is measured first, since a few small files can stand for billions of parts."""
        node = file.root.one("System")
        self._size(node, file, 0)
        return self._system(node, file, ())

    def _size(self, node: Node, file: Description, level: int) -> Size:
        if node.tag == "Component":
            own = self._own_tags(node, file)
            if not _is_reference(node):
                return Size(0, 0, own)
            size = self._size(*self._target(node, file), level)
            return size._replace(tags=size.tags + own)
        _check_size(node, Size(level, 0, 0))
        if node not in self._sizes:
            size = Size(0, 0, self._own_tags(node, file))
            for inner in (self._size(each, file, level + 1) for each in _elements(node)):
                size = Size(
                    max(size.levels, inner.levels),
                    size.parts + inner.parts + 1,
                    size.tags + inner.tags,
                )
                _check_size(node, size)
            self._sizes[node] = size._replace(levels=size.levels + 1)
        _check_size(node, self._sizes[node]._replace(levels=self._sizes[node].levels + level - 1))
        return self._sizes[node]

    def _own_tags(self, node: Node, file: Description) -> int:
        """Without its parts, and with the files of values that it names."""
        count = sum(
            1 + len(each.descendants()) for each in node.children() if each.tag != "Elements"
        )
        bindings = node.all("ParameterBindings", "ParameterBinding")
        for each in (*bindings, *(n for b in bindings for n in b.all("ParameterMapping"))):
            if each.get("source") and (each.get("sourceBase") or "SSD") == "SSD":
                with suppress(InputError, OSError):  # reading it later says what is wrong
                    path = file.location.find(each, each.get("source")).path.resolve()
                    if path not in self._file_sizes:
                        self._file_sizes[path] = read_text(path, MOST_XML_BYTES).count("<")
                    count += self._file_sizes[path]
        return count

    def _system(self, node: Node, file: Description, path: tuple[str, ...]) -> Part:
        part = Part(node, path, _connectors(node, file, path))
        for child in _elements(node):
            if (name := child.text("name")) in part.parts:
                raise child.error(f"a second element is named '{name}'", "Rename one.")
            read = self._system if child.tag == "System" else self._component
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
        if _is_reference(node):
            system, inner = self._target(node, file)
            part, base = self._system(system, inner, path), inner.location
            _add_units(part, connectors, node)
        else:
            fmu = self._fmu(node, file.location.find(node, source))
            part, folder = Part(node, path, connectors, fmu), fmu.layout.model.folder.resolve()
            base = Location(folder / "modelDescription.xml", str(fmu.location), folder)
        part.bindings += _bindings(node, file, base)
        return part

    def _target(self, node: Node, file: Description) -> tuple[Node, Description]:
        """The system that a component refers to."""
        if node in self._targets:
            return self._targets[node]
        source, _, fragment = node.get("source").partition("#")
        if source:
            with node.blame(f"the component '{node.get('name')}'"):
                file = self.description(file.location.find(node, source), unquote(fragment))
        system = file.root.one("System")
        if fragment and (not source or source.lower().endswith(".ssd")):
            named = file.systems
            if fragment not in named:
                raise node.error(f"no system has the id '{fragment}'", suggest(fragment, named))
            system = named[fragment]
        return self._targets.setdefault(node, (system, file))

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


def _elements(system: Node) -> list[Node]:
    children = (each for group in system.all("Elements") for each in group.children())
    return [each for each in children if each.tag in ("System", "Component")]


def _is_reference(component: Node) -> bool:
    kind, source = component.get("type").strip() or FMU_TYPE, component.get("source")
    is_named_so = source.partition("#")[0].lower().endswith((".ssd", ".ssp"))
    return bool(source) and (kind in _SYSTEMS or (kind == FMU_TYPE and is_named_so))


def _check_size(system: Node, size: Size) -> None:
    limits = MOST_LEVELS, MOST_PARTS, MOST_TAGS
    for amount, limit, unit in zip(size, limits, ("levels", "elements", "XML tags"), strict=True):
        if amount > limit:
            raise system.error(
                f"the system is over the limit of {limit} {unit}",
                "Check that no system holds itself. A file counts as often as it is referred to.",
            )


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
