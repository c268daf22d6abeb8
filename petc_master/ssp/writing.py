"""A flat system as a description that the common masters read right.

They pass over values on a system, mappings and units in silence, and some stop at version 2.0. So
values stand on their components, units are folded into factors, and 1.0 is written if it will do.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote

from lxml import etree

from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Port
from petc_master.plants.description.layout import Layout, Slot
from petc_master.plants.fmi.values import Value
from petc_master.ssp.carried import ANNOTATION, FOLDER, SCENARIO
from petc_master.ssp.experiment import FIXED_STEP_METHOD, OPENMODELICA, OSP
from petc_master.ssp.structure import FMU_TYPE, INTERFACES
from petc_master.ssp.transformations import UNCHANGED, Linear

# libcosim and Ecos go by these prefixes, and not by the namespaces.
_NAMESPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
    "osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
    "oms": "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd",
    "cosim": "urn:petc-master:ssp",
}
_IMPLEMENTATIONS = {ours: theirs for theirs, ours in INTERFACES.items()}
_SET = "initialValues"  # the name that their users pass


@dataclass
class Member:
    source: str
    layout: Layout
    interface: str = "auto"
    values: dict[str, Value] = field(default_factory=dict)


class Link(NamedTuple):
    source: Port
    target: Port
    change: Linear = UNCHANGED


@dataclass
class Outline:
    name: str
    start: float
    stop: float
    step: float
    members: dict[str, Member] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)

    def slot(self, port: Port) -> Slot:
        return self.members[port.plant].layout.slots[port.variable]

    @property
    def version(self) -> str:
        """2.0 came with FMI 3, and with connections from variables that are no outputs."""
        is_newer = any(each.layout.model.version == 3 for each in self.members.values()) or any(
            self.slot(link.source).declared.causality == "local" for link in self.links
        )
        return "2.0" if is_newer else "1.0"


def description_of(outline: Outline, remark: str) -> bytes:
    version = outline.version
    root = etree.Element(_tag("ssd:SystemStructureDescription"), nsmap=_NAMESPACES)
    name = "".join(filter(str.isprintable, outline.name)) or "system"
    root.attrib.update({"version": version, "name": name, "generationTool": "petc-master"})
    system = _add(root, "ssd:System", name=name, description=remark)
    connected: dict[str, dict[str, None]] = {name: {} for name in outline.members}
    for port in (end for link in outline.links for end in (link.source, link.target)):
        connected[port.plant][port.variable] = None
    elements = _add(system, "ssd:Elements")
    for name, member in outline.members.items():
        _add_component(elements, name, member, list(connected[name]), version)
    if outline.links:
        connections = _add(system, "ssd:Connections")
        for link in outline.links:
            _add_connection(connections, outline, link)
    step = repr(outline.step)
    notes = _add(system, "ssd:Annotations")
    # OMSimulator 3 reads the attributes, and version 2 the element within.
    settings = _add_solver(notes, method=FIXED_STEP_METHOD, fixedStepSize=step)
    _add(settings, "oms:FixedStepMaster", description="oms-ma", stepSize=step)
    _add(
        _add(notes, "ssc:Annotation", type=ANNOTATION),
        "cosim:Carried",
        source=f"{FOLDER}/{SCENARIO}",
    )
    times = {"startTime": repr(outline.start), "stopTime": repr(outline.stop)}
    notes = _add(_add(root, "ssd:DefaultExperiment", **times), "ssd:Annotations")
    algorithm = _add(_add(notes, "ssc:Annotation", type=OSP), "osp:Algorithm")
    _add(algorithm, "osp:FixedStepAlgorithm", baseStepSize=step)
    return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))


def _add_component(
    elements: Any, name: str, member: Member, connected: list[str], version: str
) -> None:
    component = _add(elements, "ssd:Component", name=name, type=FMU_TYPE)
    component.set("source", quote(member.source))
    if member.interface != "auto":
        component.set("implementation", _IMPLEMENTATIONS[member.interface])
    slots = member.layout.slots
    for variable in (*connected, *member.values):
        if slots[variable].declared.name != variable:
            raise InputError(
                f"{name}.{variable} is in an FMI 3 array, which the export does not support",
                "Export the FMU with scalar variables, or as FMI 2.",
            )
    if connected:
        connectors = _add(component, "ssd:Connectors")
        for slot in (slots[variable] for variable in connected):
            kind = slot.declared.causality
            _add(_add(connectors, "ssd:Connector", name=slot.name, kind=kind), f"ssc:{slot.type}")
    if member.values:
        binding = _add(_add(component, "ssd:ParameterBindings"), "ssd:ParameterBinding")
        values = _add(binding, "ssd:ParameterValues")
        values = _add(
            _add(values, "ssv:ParameterSet", version=version, name=_SET), "ssv:Parameters"
        )
        for variable, value in member.values.items():
            parameter, slot = _add(values, "ssv:Parameter", name=variable), slots[variable]
            _add(parameter, f"ssv:{slot.type}", value=_text(member.layout, slot, value))
    if member.interface != "model-exchange":  # OMSimulator gives such a one a solver of its own
        _add_solver(_add(component, "ssd:Annotations"))


def _add_solver(annotations: Any, **settings: str) -> Any:
    """With no settings it says that a component uses that solver. Any other gets a step of 1 ms."""
    inner = _add(_add(annotations, "ssc:Annotation", type=OPENMODELICA), "oms:Annotations")
    return _add(inner, "oms:SimulationInformation", name="master", **settings)


def _add_connection(connections: Any, outline: Outline, link: Link) -> None:
    source, target, change = link
    connection = _add(
        connections,
        "ssd:Connection",
        startElement=source.plant,
        startConnector=source.variable,
        endElement=target.plant,
        endConnector=target.variable,
    )
    # A master that does know units must not convert them a second time.
    if len({outline.slot(end).attribute("unit") for end in (source, target)}) > 1 or (
        change != UNCHANGED
    ):
        connection.set("suppressUnitConversion", "true")
    if change != UNCHANGED:
        numbers = {key: repr(value) for key, value in change._asdict().items()}
        _add(connection, "ssc:LinearTransformation", **numbers)


def _text(layout: Layout, slot: Slot, value: Value) -> str:
    if isinstance(value, str):
        return value
    kind = layout.info.variables[slot.name].kind
    if kind == "boolean":
        return "true" if value else "false"
    return repr(float(value) if kind == "real" else int(value))


def _add(parent: Any, tag: str, /, **attributes: str) -> Any:
    try:
        return etree.SubElement(parent, _tag(tag), attributes)
    except ValueError:
        raise InputError(
            f"XML cannot hold {list(attributes.values())!a}", "Remove the control characters."
        ) from None


def _tag(prefixed: str) -> str:
    prefix, _, name = prefixed.partition(":")
    return f"{{{_NAMESPACES[prefix]}}}{name}"
