"""Read a slave's description: a .dcpx file, or the .dcp archive that holds one."""

import hashlib
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from lxml import etree

from petc_master.errors import InputError
from petc_master.hil.dcp.pdu import LARGEST_COUNT, Mode
from petc_master.scenario.hardware import NUMBER_TYPES
from petc_master.text import MEBIBYTE, read_text
from petc_master.ticks import NEVER

# An input of our own slaves: the number of the computation that its data PDU is meant for.
STAMP = "cosim.computation"
_LIMIT = 16 * MEBIBYTE
_IN_ARCHIVE = "v1.0/dcpSlaveDescription.dcpx"
_CAUSALITIES = {
    "Input": "input",
    "Output": "output",
    "Parameter": "parameter",
    "StructuralParameter": "parameter",
}
_REMEDY = "Give the slave's DCP 1.0 description; 'cosim target' writes one."

Element = Any


@dataclass(frozen=True)
class Steps:
    """How many times the resolution one step may be."""

    least: int
    most: int


@dataclass(frozen=True)
class SlaveVariable:
    name: str
    reference: int
    causality: str
    number_type: str | None  # None for text, bytes and arrays
    start: float = 0.0
    unit: str = ""
    steps: Steps = Steps(1, LARGEST_COUNT)
    depends_on: frozenset[int] | None = None  # by value reference; None if it does not say


@dataclass(frozen=True)
class Description:
    name: str
    uuid: uuid.UUID
    sha256: str
    tool: str
    modes: frozenset[Mode]
    steps: Steps
    resolution: tuple[int, int]  # the finest, as numerator and denominator
    heartbeat: float | None
    host: str | None
    port: int | None
    data_host: str | None
    data_ports: tuple[range, ...]
    largest_pdu: int
    staleness: int  # of our own slaves' FMUs, as in Plant
    variables: Mapping[str, SlaveVariable]


def read_description(path: Path) -> Description:
    text = _unpack(path) if zipfile.is_zipfile(path) else read_text(path, _LIMIT)
    try:
        return parse_description(text)
    except InputError as error:
        error.file = str(path)
        raise


def _unpack(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.replace("\\", "/").lstrip("/"): name for name in archive.namelist()}
            if _IN_ARCHIVE not in names:
                raise InputError(f"holds no {_IN_ARCHIVE}", _REMEDY, file=path)
            with archive.open(names[_IN_ARCHIVE]) as file:
                data = file.read(_LIMIT + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"is a damaged archive: {error}", _REMEDY, file=path) from None
    if len(data) > _LIMIT:
        raise InputError(f"unpacks to more than {_LIMIT // MEBIBYTE} MiB", _REMEDY, file=path)
    return data.decode("utf-8-sig", errors="replace")


def parse_description(text: str) -> Description:
    if "<!DOCTYPE" in text:
        raise InputError("has a DOCTYPE, which a DCP description never needs", "Remove it.")
    data = text.strip().encode(errors="replace")
    parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, no_network=True)
    try:
        return _describe(etree.fromstring(data, parser), hashlib.sha256(data).hexdigest())
    except etree.XMLSyntaxError as error:
        raise InputError(f"is not valid XML: {error.msg}", _REMEDY) from None


def _describe(root: Element, sha256: str) -> Description:
    if root.tag != "dcpSlaveDescription" or _count(root, "dcpMajorVersion") != 1:
        raise _refusal(root, "is not the description of a DCP 1 slave")
    udp, flags = _child(root, "TransportProtocols/UDP_IPv4"), _child(root, "CapabilityFlags")
    if not _flag(flags, "canAcceptConfigPdus", False):
        raise _refusal(flags, "the slave cannot be configured over DCP (canAcceptConfigPdus)")
    control, data = _optional(udp, "Control"), _optional(udp, "DAT_input_output")
    beat = root.find("Heartbeat/MaximumPeriodicInterval")
    variables = [_variable(each) for each in root.iterfind("Variables/Variable")]
    if len({each.name for each in variables}) < len(variables):
        raise _refusal(root, "two variables have the same name")
    try:
        identity = uuid.UUID(root.get("uuid", ""))
    except ValueError:
        raise _refusal(root, "has no valid uuid") from None
    return Description(
        name=root.get("dcpSlaveName", ""),
        uuid=identity,
        sha256=sha256,
        tool=root.get("generationTool", ""),
        modes=frozenset(mode for mode in Mode if root.find(f"OpMode/{mode.name}") is not None),
        steps=_steps(
            _optional(root, "OpMode/NonRealTime"), _flag(flags, "canHandleVariableSteps", False)
        ),
        resolution=_finest_resolution(_child(root, "TimeRes")),
        heartbeat=None
        if beat is None
        else _count(beat, "numerator", 1) / _count(beat, "denominator", 1),
        host=control.get("host") or None,
        port=_port(control, "port") if "port" in control.attrib else None,
        data_host=data.get("host") or None,
        data_ports=tuple(map(_ports, data.xpath("AvailablePort | AvailablePortRange"))),
        largest_pdu=_count(udp, "maxPduSize", 65507),
        staleness=_count(
            _optional(root, "VendorAnnotations/Tool[@name='cosim']/Staleness"),
            "nanoseconds",
            0,
            least=0,
            most=NEVER,
        ),
        variables={each.name: each for each in variables},
    )


def _variable(element: Element) -> SlaveVariable:
    role = next((child for child in element if child.tag in _CAUSALITIES), None)
    if role is None or not element.get("name"):
        raise _refusal(element, "a variable needs a name, and to be input, output or parameter")
    typed = next((child for child in role if str(child.tag).lower() in NUMBER_TYPES), None)
    reference = _reference(element, "valueReference")
    if typed is None or role.find("Dimensions") is not None:
        return SlaveVariable(element.get("name"), reference, _CAUSALITIES[role.tag], None)
    try:
        start = float(typed.get("start") or 0)
    except ValueError:
        raise _refusal(typed, "'start' is not a number") from None
    direct = role.find("Dependencies/Run")
    return SlaveVariable(
        element.get("name"),
        reference,
        _CAUSALITIES[role.tag],
        typed.tag.lower(),
        start,
        typed.get("unit", ""),
        _steps(role, True),
        None
        if direct is None
        else frozenset(_reference(d, "vr") for d in direct.iter("Dependency")),
    )


def _reference(element: Element, name: str) -> int:
    return _count(element, name, least=0, most=2**64 - 1)


def _steps(element: Element, may_vary: bool) -> Steps:
    default = _count(element, "defaultSteps", 1)
    if not may_vary or _flag(element, "fixedSteps", True):
        return Steps(default, default)
    least = max(_count(element, "minSteps", 1, least=0), 1)
    return Steps(least, _count(element, "maxSteps", LARGEST_COUNT, least=least))


def _finest_resolution(element: Element) -> tuple[int, int]:
    choices = [
        (_count(each, "numerator", 1), _count(each, "denominator", 1000))
        for each in element.iterfind("Resolution")
    ] + [
        (max(_count(each, "numeratorFrom", least=0), 1), _count(each, "denominator"))
        for each in element.iterfind("ResolutionRange")
    ]
    if not choices:
        raise _refusal(element, "names no time resolution")
    return min(choices, key=lambda choice: Fraction(*choice))


def _ports(element: Element) -> range:
    first, last = ("port", "port") if element.tag == "AvailablePort" else ("from", "to")
    lowest = _port(element, first)
    return range(lowest, _count(element, last, least=lowest, most=65535) + 1)


def _port(element: Element, name: str) -> int:
    return _count(element, name, least=0, most=65535)


def _count(
    element: Element,
    name: str,
    default: int | None = None,
    *,
    least: int = 1,
    most: int = LARGEST_COUNT,
) -> int:
    written = element.get(name, str(default)).strip()
    if not (written.isdecimal() and len(written) < 25 and least <= int(written) <= most):
        raise _refusal(element, f"'{name}' is not a whole number from {least} to {most}")
    return int(written)


def _flag(element: Element, name: str, default: bool) -> bool:
    written = element.get(name, str(int(default))).strip()
    if written not in ("true", "1", "false", "0"):
        raise _refusal(element, f"'{name}' is neither true nor false")
    return written in ("true", "1")


def _child(parent: Element, path: str) -> Element:
    if (child := parent.find(path)) is None:
        raise _refusal(parent, f"has no {path}")
    return child


def _optional(parent: Element, path: str) -> Element:
    """An absent element reads as one with no attributes."""
    return next(parent.iterfind(path), etree.Element("absent"))


def _refusal(element: Element, problem: str) -> InputError:
    return InputError(problem, _REMEDY, line=element.sourceline or 0)
