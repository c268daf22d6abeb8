"""Read a slave's description: a .dcpx file, or the .dcp archive that holds one."""

import hashlib
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from petc_master.errors import InputError
from petc_master.hil.dcp.elements import (
    CLOCK_TOOL,
    REMEDY,
    TOOL,
    Element,
    child,
    count,
    flag,
    optional,
    refusal,
)
from petc_master.hil.dcp.pdu import LARGEST_PDU, Mode
from petc_master.hil.dcp.variables import STAMP, SlaveVariable, Steps, read_steps, read_variables
from petc_master.text import MEBIBYTE, read_text
from petc_master.ticks import NEVER

_LIMIT = 16 * MEBIBYTE
_IN_ARCHIVE = "v1.0/dcpSlaveDescription.dcpx"


@dataclass(frozen=True)
class Description:
    name: str
    uuid: uuid.UUID
    sha256: str
    tool: str
    modes: frozenset[Mode]
    steps: Steps
    resolutions: tuple[tuple[range, int], ...]  # numerators, and their denominator
    heartbeat: float | None
    host: str | None
    port: int | None
    data_host: str | None
    data_ports: tuple[range, ...]
    largest_pdu: int
    # In ticks, and known only of our own slaves' FMUs.
    staleness: int
    start: int
    variables: Mapping[str, SlaveVariable]

    @property
    def is_ours(self) -> bool:
        """`cosim target` confirms its inputs, and sends every output each time it is asked."""
        return STAMP in self.variables


def read_description(path: Path, parameters: Mapping[str, object] | None = None) -> Description:
    """Structural parameters among `parameters` set the sizes of arrays."""
    text = _unpack(path) if zipfile.is_zipfile(path) else read_text(path, _LIMIT)
    try:
        return parse_description(text, parameters)
    except InputError as error:
        error.file = str(path)
        raise


def _unpack(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.replace("\\", "/").lstrip("/"): name for name in archive.namelist()}
            if _IN_ARCHIVE not in names:
                raise InputError(f"holds no {_IN_ARCHIVE}", REMEDY, file=path)
            with archive.open(names[_IN_ARCHIVE]) as file:
                data = file.read(_LIMIT + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"is a damaged archive: {error}", REMEDY, file=path) from None
    if len(data) > _LIMIT:
        raise InputError(f"unpacks to more than {_LIMIT // MEBIBYTE} MiB", REMEDY, file=path)
    return data.decode("utf-8-sig", errors="replace")


def parse_description(text: str, parameters: Mapping[str, object] | None = None) -> Description:
    if "<!DOCTYPE" in text:
        raise InputError("has a DOCTYPE, which a DCP description never needs", "Remove it.")
    data = text.strip().encode(errors="replace")
    parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, no_network=True)
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"is not valid XML: {error.msg}", REMEDY) from None
    return _describe(root, hashlib.sha256(data).hexdigest(), parameters or {})


def _describe(root: Element, sha256: str, parameters: Mapping[str, object]) -> Description:
    if root.tag != "dcpSlaveDescription" or count(root, "dcpMajorVersion") != 1:
        raise refusal(root, "is not the description of a DCP 1 slave")
    udp, flags = child(root, "TransportProtocols/UDP_IPv4"), child(root, "CapabilityFlags")
    if not flag(flags, "canAcceptConfigPdus", False):
        raise refusal(flags, "the slave cannot be configured over DCP (canAcceptConfigPdus)")
    control, data = optional(udp, "Control"), optional(udp, "DAT_input_output")
    beat = root.find("Heartbeat/MaximumPeriodicInterval")
    lag = optional(root, f"VendorAnnotations/Tool[@name='{TOOL}']/Staleness")
    start = optional(root, f"VendorAnnotations/Tool[@name='{CLOCK_TOOL}']/Start")
    try:
        identity = uuid.UUID(root.get("uuid", ""))
    except ValueError:
        raise refusal(root, "has no valid uuid") from None
    return Description(
        name=root.get("dcpSlaveName", ""),
        uuid=identity,
        sha256=sha256,
        tool=root.get("generationTool", ""),
        modes=frozenset(mode for mode in Mode if root.find(f"OpMode/{mode.name}") is not None),
        steps=read_steps(
            optional(root, "OpMode/NonRealTime"), flag(flags, "canHandleVariableSteps", False)
        ),
        resolutions=_resolutions(child(root, "TimeRes")),
        heartbeat=None
        if beat is None
        else count(beat, "numerator", 1) / count(beat, "denominator", 1),
        host=control.get("host") or None,
        port=_port(control, "port") if "port" in control.attrib else None,
        data_host=data.get("host") or None,
        data_ports=tuple(map(_ports, data.xpath("AvailablePort | AvailablePortRange"))),
        largest_pdu=min(count(udp, "maxPduSize", LARGEST_PDU), LARGEST_PDU),
        staleness=count(lag, "nanoseconds", 0, least=0, most=NEVER),
        start=count(start, "nanoseconds", 0, least=-NEVER, most=NEVER),
        variables=read_variables(root, parameters),
    )


def _resolutions(element: Element) -> tuple[tuple[range, int], ...]:
    choices = []
    for each in element.iterfind("Resolution"):
        numerator = count(each, "numerator", 1)
        choices.append((range(numerator, numerator + 1), count(each, "denominator", 1000)))
    for each in element.iterfind("ResolutionRange"):
        first = max(count(each, "numeratorFrom", least=0), 1)
        last = count(each, "numeratorTo", first, least=first)
        choices.append((range(first, last + 1), count(each, "denominator")))
    if not choices:
        raise refusal(element, "names no time resolution")
    return tuple(choices)


def _ports(element: Element) -> range:
    first, last = ("port", "port") if element.tag == "AvailablePort" else ("from", "to")
    lowest = _port(element, first)
    return range(lowest, count(element, last, least=lowest, most=65535) + 1)


def _port(element: Element, name: str) -> int:
    return count(element, name, least=0, most=65535)
