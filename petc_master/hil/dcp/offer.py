"""What an FMU offers as a DCP slave, and the description file that says so."""

import math
import sys
import uuid
from dataclasses import dataclass
from functools import cached_property

from lxml import etree

from petc_master.hil.dcp.elements import CLOCK_TOOL, TOOL, Element
from petc_master.hil.dcp.pdu import LARGEST_COUNT
from petc_master.hil.dcp.variables import BASE_UNITS, STAMP, SlaveVariable
from petc_master.hil.links import Endpoint
from petc_master.plants.base import Plant, Variable
from petc_master.text import printable
from petc_master.ticks import TICKS_PER_SECOND

_TYPES = {"real": "float64", "integer": "int64", "boolean": "uint8"}
_ROLES = {"input": "input", "parameter": "parameter"}
_ANY_STEPS = {"fixedSteps": "false", "minSteps": 1, "maxSteps": LARGEST_COUNT}


@dataclass(frozen=True)
class Offer:
    name: str
    uuid: uuid.UUID
    variables: tuple[SlaveVariable, ...]  # each at the index of its value reference
    booleans: frozenset[str]
    staleness: int

    def inputs(self) -> dict[str, float]:
        """The model's inputs, with their start values."""
        inputs = (each for each in self.variables if each.causality == "input")
        return {each.name: each.start or 0.0 for each in inputs if each.name != STAMP}

    @cached_property
    def discrete_inputs(self) -> set[str]:
        return {each.name for each in self.variables if each.causality == "input" and each.discrete}


def offer_of(plant: Plant) -> Offer:
    """Every number of the model. DCP has no local variables, so those are outputs too."""
    info = plant.info
    numbers = [each for each in info.variables.values() if each.kind in _TYPES]
    numbers.sort(key=lambda each: {"output": 0, "input": 1, "parameter": 2}.get(each.causality, 3))
    settable = [each.name for each in numbers if each.causality in _ROLES]
    starts = dict(zip(settable, plant.reader(settable)(), strict=True))
    references = {each.name: index for index, each in enumerate(numbers)}

    def offered(variable: Variable) -> SlaveVariable:
        direct = variable.feedthrough
        return SlaveVariable(
            variable.name,
            references[variable.name],
            _ROLES.get(variable.causality, "output"),
            _TYPES[variable.kind],
            starts.get(variable.name, 0.0),
            variable.unit,
            variable.base_unit,
            variable.relative,
            discrete=variable.discrete or variable.kind != "real",
            depends_on=None
            if direct is None
            else frozenset(references[name] for name in direct if name in references),
        )

    variables = list(map(offered, numbers))
    variables.append(SlaveVariable(STAMP, len(variables), "input", "uint32", discrete=True))
    # The same model gives the same UUID, so that a description outlives its process.
    fingerprint = repr(
        [info.guid, plant.staleness, [(v.name, v.causality, v.number_type) for v in variables]]
    )
    booleans = frozenset(each.name for each in numbers if each.kind == "boolean")
    identity = uuid.uuid5(uuid.NAMESPACE_OID, fingerprint)
    return Offer(info.name, identity, tuple(variables), booleans, plant.staleness)


def describe(offer: Offer, address: Endpoint, start: int) -> bytes:
    root = _add(
        None,
        "dcpSlaveDescription",
        dcpMajorVersion=1,
        dcpMinorVersion=0,
        dcpSlaveName=offer.name,
        uuid=offer.uuid,
        generationTool="cosim target",
    )
    modes = _add(root, "OpMode")
    _add(modes, "SoftRealTime")
    _add(modes, "NonRealTime", **_ANY_STEPS)
    _add_units(root, [each for each in offer.variables if each.number_type == "float64"])
    if offer.staleness or start:
        annotations = _add(root, "VendorAnnotations")
        if offer.staleness:
            _add(_add(annotations, "Tool", name=TOOL), "Staleness", nanoseconds=offer.staleness)
        if start:
            _add(_add(annotations, "Tool", name=CLOCK_TOOL), "Start", nanoseconds=start)
    times = _add(root, "TimeRes")
    _add(times, "Resolution", numerator=1, denominator=1000, fixed="false", recommended="true")
    _add(
        times,
        "ResolutionRange",
        numeratorFrom=1,
        numeratorTo=LARGEST_COUNT,
        denominator=TICKS_PER_SECOND,
    )
    udp = _add(_add(root, "TransportProtocols"), "UDP_IPv4")
    host = {} if address[0] == "0.0.0.0" else {"host": address[0]}
    _add(udp, "Control", **host, port=address[1])
    _add(_add(udp, "DAT_input_output", **host), "AvailablePort", port=address[1])
    flags = ("canAcceptConfigPdus", "canHandleReset", "canHandleVariableSteps")
    _add(root, "CapabilityFlags", **dict.fromkeys(flags, "true"))
    variables = _add(root, "Variables")
    for variable in offer.variables:
        _add_variable(variables, variable)
    text: bytes = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    return text


def _add_units(root: Element, reals: list[SlaveVariable]) -> None:
    if not (units := {each.unit: each.base_unit for each in reals if each.unit}):
        return
    definitions = _add(root, "UnitDefinitions")
    for name, base in sorted(units.items()):
        unit = _add(definitions, "Unit", name=name)
        if base is not None:
            powers = {k: n for k, n in zip(BASE_UNITS, base.exponents, strict=True) if n}
            _add(unit, "BaseUnit", **powers, factor=base.factor, offset=base.offset)


def _add_variable(parent: Element, variable: SlaveVariable) -> None:
    is_real = variable.number_type == "float64"
    element = _add(parent, "Variable", name=variable.name, valueReference=variable.reference)
    if variable.causality == "parameter":
        element.set("variability", "fixed")
    elif variable.discrete:
        element.set("variability", "discrete")
    is_output = variable.causality == "output"
    role = _add(element, variable.causality.title(), **(_ANY_STEPS if is_output else {}))
    typed = _add(role, str(variable.number_type).title())
    ours = {"relativeQuantity": "true"} if variable.relative else {}
    if not is_output:
        start = variable.start or 0.0
        if not math.isfinite(start):  # DCP demands a start value, and a finite one
            ours["hasStart"] = "false"
            start = 0.0 if math.isnan(start) else math.copysign(sys.float_info.max, start)
        typed.set("start", repr(float(start)) if is_real else str(int(start)))
    if ours:
        _add(_add(_add(element, "Annotations"), "Tool", name=TOOL), "Value", **ours)
    if is_real and variable.unit:
        typed.set("unit", printable(variable.unit))
    if is_output and variable.depends_on is not None:
        direct = _add(_add(role, "Dependencies"), "Run")
        for reference in sorted(variable.depends_on):
            _add(direct, "Dependency", vr=reference, dependencyKind="dependent")


def _add(parent: Element | None, tag: str, **attributes: object) -> Element:
    written = {name: printable(str(value)) for name, value in attributes.items()}
    return etree.Element(tag, written) if parent is None else etree.SubElement(parent, tag, written)
