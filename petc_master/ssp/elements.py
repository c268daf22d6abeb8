"""The XML of SSP's files. What could bear on a result and is not understood is refused here."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lxml import etree

from petc_master.errors import InputError, suggest
from petc_master.plants.description.archive import MOST_XML_BYTES
from petc_master.text import read_text

REALS = ("Real", "Float64", "Float32")
INTEGERS = ("Integer", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)))
TYPES = (*REALS, *INTEGERS, "Boolean", "String", "Enumeration", "Binary")
SI_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")

_CHILDREN = {
    "SystemStructureDescription": ("System", "Units", "DefaultExperiment"),
    "System": ("Connectors", "ParameterBindings", "Elements", "Connections"),
    "Elements": ("Component", "System"),
    "Component": ("Connectors", "ParameterBindings"),
    "Connectors": ("Connector",),
    "Connector": TYPES,
    "Connections": ("Connection",),
    "Connection": ("LinearTransformation",),
    "ParameterBindings": ("ParameterBinding",),
    "ParameterBinding": ("ParameterValues", "ParameterMapping"),
    "ParameterValues": ("ParameterSet",),
    "ParameterSet": ("Parameters", "Units"),
    "Parameters": ("Parameter",),
    "Parameter": TYPES,
    "String": ("Value",),
    "Enumeration": ("Value",),
    "ParameterMapping": ("ParameterMapping", "MappingEntry"),
    "MappingEntry": ("LinearTransformation",),
    "Units": ("Unit",),
    "Unit": ("BaseUnit",),
}
# Where a misspelt attribute would leave a default in its place.
_ATTRIBUTES = {
    "Connection": (
        "startElement",
        "startConnector",
        "endElement",
        "endConnector",
        "suppressUnitConversion",
    ),
    "LinearTransformation": ("factor", "offset"),
    "ParameterBinding": ("type", "source", "sourceBase", "prefix"),
    "MappingEntry": ("source", "target", "suppressUnitConversion"),
    "BaseUnit": (*SI_UNITS, "rad", "factor", "offset"),
    "DefaultExperiment": ("startTime", "stopTime"),
    **dict.fromkeys(REALS, ("value", "unit")),
}
_NO_BEARING = re.compile(r"\w+Geometry|GraphicalElements|MetaData|Signature|Enumerations")
_DICTIONARY = "a signal dictionary", "Connect its writers to its readers directly."
_ARRAY = "an array", "Leave it out, and name its elements in the scenario: x[1], x[2]."
_VALUE_MAPPING = "a mapping of values", "Give the mapped value itself, or map it inside an FMU."
_UNSUPPORTED = {
    "SignalDictionaries": _DICTIONARY,
    "SignalDictionaryReference": _DICTIONARY,
    "Dimension": _ARRAY,
    "startIndices": _ARRAY,
    "endIndices": _ARRAY,
    "Clock": ("a clock", "Keep the clocks inside the FMUs, and remove their connectors."),
    "BooleanMappingTransformation": _VALUE_MAPPING,
    "IntegerMappingTransformation": _VALUE_MAPPING,
    "EnumerationMappingTransformation": _VALUE_MAPPING,
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ENCODING = re.compile(r"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_DETECTED = re.compile(r"utf|ucs|unicode|ascii|1252|8859-1$|latin-?1$", re.IGNORECASE)
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Node:
    """An element. Namespaces are left aside: no two of SSP's give one name different meanings."""

    element: Any
    file: str  # as messages name it

    @property
    def tag(self) -> str:
        return re.split("[}:]", self.element.tag)[-1]

    @property
    def place(self) -> str:
        return f"{self.file}:{self.element.sourceline}"

    def children(self) -> list["Node"]:
        return [Node(each, self.file) for each in self.element.iterchildren(etree.Element)]

    def descendants(self) -> list["Node"]:
        return [Node(each, self.file) for each in self.element.iterdescendants(etree.Element)]

    def all(self, *path: str) -> list["Node"]:
        found = [self]
        for tag in path:
            found = [child for each in found for child in each.children() if child.tag == tag]
        return found

    def optional(self, *tags: str) -> "Node | None":
        found = [child for child in self.children() if child.tag in tags]
        if len(found) > 1:
            raise found[1].error(f"{self.tag} has a second {found[1].tag}", "Keep one.")
        return found[0] if found else None

    def one(self, *tags: str) -> "Node":
        if (found := self.optional(*tags)) is None:
            raise self.error(f"{self.tag} has no {tags[0]} element", "Add one.")
        return found

    def get(self, name: str, default: str = "") -> str:
        return str(self.element.get(name, default))

    def text(self, name: str) -> str:
        if name not in self.element.attrib:
            raise self.error(f"{self.tag} has no attribute '{name}'", "Add it.")
        return self.get(name)

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and name not in self.element.attrib:
            return default
        written = self.text(name).strip()
        if not (_NUMBER.fullmatch(written) and math.isfinite(float(written))):
            raise self._unreadable(name, "a finite number, with a point and no unit: 1.5 or 2e-3")
        return float(written)

    def integer(self, name: str) -> int:
        written = self.text(name).strip()
        if re.fullmatch(r"[+-]?[0-9]{1,20}", written):
            return int(written)
        if not self.number(name).is_integer():
            raise self._unreadable(name, "a whole number")
        return int(self.number(name))

    def flag(self, name: str, default: str = "") -> bool:
        written = self.get(name, default).strip().lower()
        if written not in _FLAGS:
            raise self._unreadable(name, "true or false")
        return _FLAGS[written]

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=self.file, line=self.element.sourceline)

    @contextmanager
    def blame(self, subject: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error.line:
                raise
            raise self.error(f"{subject}: {error.problem}", error.remedy) from None

    def _unreadable(self, name: str, wanted: str) -> InputError:
        return self.error(f'{name}="{self.get(name)[:40]}" cannot be read', f"Write {wanted}.")


def read_xml(path: Path, file: str, tag: str) -> Node:
    """The checked root of a file, which must be a `tag` of version 1.0 or 2.0."""
    root = Node(_parse(path, file), file)
    if root.tag != tag:
        raise root.error(f"holds a {root.tag}, not a {tag}", "Check that this is the right file.")
    if not re.fullmatch(r"[12](\.0(\.\d+)?)?", version := root.get("version", "1.0").strip()):
        raise root.error(f"SSP version '{version}' is not supported", "Save it as 1.0 or 2.0.")
    _check(root)
    return root


def _parse(path: Path, file: str) -> Any:
    try:
        text = read_text(path, MOST_XML_BYTES)
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=file) from None
    # Editors change the encoding and leave the declaration, so it counts only where it has to.
    declared = _ENCODING.match(text)
    is_detected = not declared or _DETECTED.search(declared[1])
    parser = etree.XMLParser(
        encoding="utf-8" if is_detected else None,
        recover=True,  # from undeclared prefixes, which real annotations have, and from no more
        resolve_entities=False,
        no_network=True,
    )
    try:
        data = text.lstrip().encode() if is_detected else path.read_bytes()
        root = etree.fromstring(data, parser)
        faults = [
            (each.message, each.line)
            for each in parser.error_log.filter_from_errors()
            if each.type_name != "NS_ERR_UNDEFINED_NAMESPACE"
        ]
    except etree.XMLSyntaxError as error:
        root, faults = None, [(error.msg, error.lineno)]
    if faults or root is None:
        message, line = faults[0] if faults else ("it is empty", 0)
        raise InputError(
            f"is not well-formed XML: {message}", "Mend it, or save it again.", file=file, line=line
        )
    if root.getroottree().docinfo.doctype:
        raise InputError(
            "has a DOCTYPE, which could define XML entities", "SSP uses none. Remove it.", file=file
        )
    return root


def _check(node: Node) -> None:
    if attributes := _ATTRIBUTES.get(node.tag):
        for name in node.element.attrib:
            if name not in (*attributes, "id", "description") and not re.search("[}:]", name):
                raise _refusal(node, name, f"the attribute '{name}' of {node.tag}", attributes)
    known = _CHILDREN.get(node.tag, ())
    for child in node.children():
        if child.tag in known:
            _check(child)
        elif child.tag != "Annotations" and not _NO_BEARING.fullmatch(child.tag):
            owner = f"{node.tag} '{node.get('name')}'" if node.get("name") else node.tag
            raise _refusal(child, child.tag, f"the element {child.tag} in {owner}", known)


def _refusal(node: Node, name: str, subject: str, known: tuple[str, ...]) -> InputError:
    if name in _UNSUPPORTED:
        feature, remedy = _UNSUPPORTED[name]
        return node.error(f"{feature} is not supported: {subject}", remedy)
    return node.error(f"{subject} is not part of SSP", suggest(name, known))
