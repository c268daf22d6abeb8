"""Reading a model description with FMPy, and filling in what FMPy leaves out."""

import io
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from fmpy.model_description import ValidationError, read_model_description

from petc_master.errors import InputError
from petc_master.plants.description.archive import DESCRIPTION

_BUILD = "sources/buildDescription.xml"
_TRUE = ("true", "1")
_DROPPED = ("relativeQuantity", "min", "max")  # FMPy reads no bounds of an unsigned integer


@dataclass
class Extras:
    tool: str = ""
    negated: set[str] = field(default_factory=set)  # FMI 1's negated aliases
    capabilities: dict[str, str] = field(default_factory=dict)  # of an FMI 1 slave
    dropped: dict[str, dict[str, str]] = field(default_factory=dict)  # by variable
    has_clock_types: bool = False
    _variable: str = ""

    def visit(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "fmiModelDescription":
            self.tool = attributes.get("generationTool", "")
        elif tag == "Capabilities":
            self.capabilities = attributes
        elif tag == "ClockType":
            self.has_clock_types = True
        elif tag == "ScalarVariable" or ("valueReference" in attributes and "name" in attributes):
            self._variable = attributes.get("name", "")
        if attributes.get("alias") == "negatedAlias":
            self.negated.add(self._variable)
        if self._variable and (found := {k: attributes[k] for k in _DROPPED if k in attributes}):
            self.dropped[self._variable] = found


def scan(folder: Path) -> Extras:
    if (folder / _BUILD).is_file():
        _scan(folder / _BUILD)
    return _scan(folder / DESCRIPTION)


def read(folder: Path, extras: Extras, validate: bool) -> tuple[Any, tuple[str, ...]]:
    """The description, and where it breaks the standard."""
    flaws: list[str] = []
    try:
        source = _without_clock_types(folder) if extras.has_clock_types else folder
        try:
            description = read_model_description(source, validate=validate)
        except Exception as error:  # FMPy raises the bare class
            flaws = error.problems if isinstance(error, ValidationError) else [str(error)]
            description = read_model_description(source, validate=False)
    except Exception as error:
        raise InputError(
            f"the FMU's {DESCRIPTION} cannot be read: {error}",
            "Export it again as FMI 1.0, 2.0 or 3.0.",
        ) from None
    _fill_in(description, extras)
    return description, tuple(flaws)


def _fill_in(description: Any, extras: Extras) -> None:
    for variable in description.modelVariables:
        written = extras.dropped.get((variable.alias or variable).name, {})
        variable.min, variable.max = written.get("min"), written.get("max")
        variable.relativeQuantity = (
            written["relativeQuantity"] in _TRUE
            if "relativeQuantity" in written
            else bool(variable.declaredType and variable.declaredType.relativeQuantity)
        )
    if description.fmiMajorVersion == 1 and (slave := description.coSimulation):
        for flag, value in extras.capabilities.items():
            if isinstance(getattr(slave, flag, None), bool):
                setattr(slave, flag, value in _TRUE)


def _without_clock_types(folder: Path) -> io.BytesIO:
    """FMPy knows no ClockType, so each clock takes over its type's attributes."""
    from lxml import etree

    tree = etree.parse(folder / DESCRIPTION)
    types = {each.get("name"): each.attrib for each in tree.iterfind("TypeDefinitions/ClockType")}
    for clock in tree.iterfind("ModelVariables/Clock[@declaredType]"):
        clock.attrib.update({**types.get(clock.attrib.pop("declaredType"), {}), **clock.attrib})
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(DESCRIPTION, etree.tostring(tree))
        if (folder / _BUILD).is_file():
            archive.write(folder / _BUILD, _BUILD)
    return packed


def _scan(path: Path) -> Extras:
    """Read the XML with a parser that stops before any entity can be defined."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"the FMU's {path.name} has a DOCTYPE, which could define XML entities",
            "FMI uses none. Remove it, or export the FMU again.",
        )

    extras = Extras()
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = extras.visit
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"the FMU's {path.name} is not well-formed XML: {error}",
            "Export the FMU again. If the file was edited, save it as UTF-8.",
        ) from None
    return extras
