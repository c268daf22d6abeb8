"""modelDescription.xml."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from petc_master.modelica import GENERATION_TOOL
from petc_master.modelica.export.layout import Layout
from petc_master.modelica.flat.model import Variable
from petc_master.modelica.structure.dependencies import Dependencies
from petc_master.modelica.structure.system import System
from petc_master.modelica.units import base_unit

MAIN_SOURCE = "fmu.c"
_NOT_IN_XML = re.compile(r"[\x00-\x1f\x7f\ufffe\uffff]")
_CAPABILITIES = {
    "canNotUseMemoryManagementFunctions": "true",
    "canGetAndSetFMUstate": "true",
    "canSerializeFMUstate": "true",
    "providesDirectionalDerivative": "true",
}


def model_description(system: System, layout: Layout, identifier: str, guid: str) -> bytes:
    model = system.model
    # FMI's structured names allow fewer letters between quotes than Modelica does.
    quoted = any("'" in variable.name for variable in layout.public)
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_text(model.name),
        guid=guid,
        description=_text(model.description),
        generationTool=GENERATION_TOOL,
        variableNamingConvention="flat" if quoted else "structured",
        numberOfEventIndicators=str(layout.indicators),
    )
    for name, more in (
        ("ModelExchange", {}),
        ("CoSimulation", {"canHandleVariableCommunicationStepSize": "true"}),
    ):
        interface = SubElement(root, name, {"modelIdentifier": identifier, **_CAPABILITIES, **more})
        SubElement(SubElement(interface, "SourceFiles"), "File", name=MAIN_SOURCE)
    _add_units(root, sorted({_text(v.unit) for v in model.variables if v.unit}))
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    times = {"StartTime": "startTime", "StopTime": "stopTime"}
    given = {
        key: repr(model.experiment[name]) for name, key in times.items() if name in model.experiment
    }
    SubElement(root, "DefaultExperiment", given, tolerance="1e-9")
    shown = [variable for variable in model.variables if not variable.is_hidden]
    index = {variable: i for i, variable in enumerate(shown, start=1)}
    _add_variables(root, system, layout, index)
    _add_structure(root, system, index)
    indent(root)
    document: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return document


def _text(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _add_units(root: Element, names: Iterable[str]) -> None:
    definitions = SubElement(root, "UnitDefinitions")
    for name in names:
        element = SubElement(definitions, "Unit", name=name)
        if unit := base_unit(name):
            exponents = {base: str(power) for base, power in unit.exponents.items() if power}
            SubElement(
                element, "BaseUnit", exponents, factor=repr(unit.factor), offset=repr(unit.offset)
            )


def _add_variables(
    root: Element, system: System, layout: Layout, index: dict[Variable, int]
) -> None:
    parent = SubElement(root, "ModelVariables")
    state_of = dict(zip(system.rates, system.states, strict=True))
    sampled = system.sampled_outputs
    for variable in index:
        element = SubElement(
            parent,
            "ScalarVariable",
            {"name": _text(variable.name), "valueReference": str(layout.reference[variable])}
            | _classify(variable, variable in system.settable, variable in sampled),
        )
        if variable.description:
            element.set("description", _text(variable.description))
        typed = SubElement(element, variable.type)
        start = variable.binding if variable.role == "constant" else system.settable.get(variable)
        if start is not None:
            typed.set("start", _literal(float(start), variable.type))
        if any(variable is state for state, *_ in system.reinits):
            typed.set("reinit", "true")
        if variable.unit:
            typed.set("unit", _text(variable.unit))
        if variable.is_difference and variable.type == "Real":
            typed.set("relativeQuantity", "true")
        if variable.nominal != 1:
            typed.set("nominal", repr(variable.nominal))
        if variable in state_of:
            typed.set("derivative", str(index[state_of[variable]]))


def _literal(value: float, type_name: str) -> str:
    if type_name == "Boolean":
        return "true" if value else "false"
    return str(int(value)) if type_name == "Integer" else repr(value)


def _classify(variable: Variable, settable: bool, is_sampled: bool) -> dict[str, str]:
    variability = "discrete" if variable.is_discrete or is_sampled else "continuous"
    initial = "exact" if settable else "calculated"
    match variable.role:
        case "time":
            return {"causality": "independent", "variability": variability}
        case "input":
            return {"causality": "input", "variability": variability}
        case "constant":
            return {"causality": "local", "variability": "constant", "initial": "exact"}
        case "parameter":
            causality = "parameter" if settable else "calculatedParameter"
            return {"causality": causality, "variability": "fixed", "initial": initial}
        case _:
            return {"causality": variable.role, "variability": variability, "initial": initial}


def _add_structure(root: Element, system: System, index: dict[Variable, int]) -> None:
    structure = SubElement(root, "ModelStructure")

    def add(tag: str, unknowns: list[Variable], dependencies: Dependencies) -> None:
        parent = SubElement(structure, tag) if unknowns else structure
        for unknown in unknowns:
            knowns = sorted(index[v] for v in dependencies[unknown])
            listing = " ".join(map(str, knowns))
            SubElement(parent, "Unknown", index=str(index[unknown]), dependencies=listing)

    dynamic = {*system.states, *system.rates}
    initial = [v for v in index if v.role in ("output", "parameter") or v in dynamic]
    add("Outputs", [v for v in index if v.role == "output"], system.feedthrough)
    add("Derivatives", system.rates, system.depends_on)
    add(
        "InitialUnknowns", [v for v in initial if v not in system.settable], system.start_depends_on
    )
