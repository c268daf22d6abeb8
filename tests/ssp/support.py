"""Descriptions of a few copies of the Ramp, written as text."""

import zipfile

from tests.support import cosim, run

NAMESPACES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in {
        "ssd": "Description",
        "ssc": "Common",
        "ssv": "ParameterValues",
        "ssm": "ParameterMapping",
    }.items()
)
UNITS = "".join(
    f'<ssc:Unit name="{name}"><ssc:BaseUnit {base}/></ssc:Unit>'
    for name, base in {
        "long": 'm="1" factor="0.9144"',
        "short": 'm="1" factor="0.3048"',
        "degC": 'K="1" offset="273.15"',
        "K": 'K="1"',
    }.items()
)
MODES = """<ssv:Enumerations><ssc:Enumeration name="Mode">
<ssc:Item name="slow" value="1"/><ssc:Item name="fast" value="2"/>
</ssc:Enumeration></ssv:Enumerations>"""
# As in real files, the prefix osp is not declared.
EXPERIMENT = """<ssd:DefaultExperiment stopTime="1"><ssd:Annotations>
<ssc:Annotation type="com.opensimulationplatform">
<osp:Algorithm><osp:FixedStepAlgorithm baseStepSize="0.1"/></osp:Algorithm>
</ssc:Annotation></ssd:Annotations></ssd:DefaultExperiment>"""


def element(tag, *content, **attributes):
    written = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{tag}{written}>{''.join(content)}</{tag}>\n"


def group(tag, members):
    return element(tag, *members) if members else ""


def connector(name, kind, typed="Real", **attributes):
    return element("ssd:Connector", element(f"ssc:{typed}", **attributes), name=name, kind=kind)


def component(name, *bindings, connectors=None, source="resources/Ramp.fmu", **attributes):
    connectors = connectors or [connector("u", "input"), connector("y", "output")]
    content = group("ssd:Connectors", connectors), group("ssd:ParameterBindings", bindings)
    return element("ssd:Component", *content, name=name, source=source, **attributes)


def system(name, elements, connections=(), bindings=(), connectors=(), more="", **attributes):
    groups = {
        "Connectors": connectors,
        "ParameterBindings": bindings,
        "Elements": elements,
        "Connections": connections,
    }
    content = (group(f"ssd:{tag}", members) for tag, members in groups.items())
    return element("ssd:System", *content, more, name=name, **attributes)


def connection(start, end, *content, **attributes):
    """An end is ELEMENT:connector, or a connector of the system."""
    for side, written in (("start", start), ("end", end)):
        owner, _, attributes[f"{side}Connector"] = written.rpartition(":")
        attributes |= {f"{side}Element": owner} if owner else {}
    return element("ssd:Connection", *content, **attributes)


def linear(**attributes):
    return element("ssc:LinearTransformation", **attributes)


def value(name, number, typed="Real", /, **attributes):
    return element("ssv:Parameter", element(f"ssv:{typed}", value=number, **attributes), name=name)


def parameter_set(*values):
    content = element("ssv:Parameters", *values) + MODES + element("ssv:Units", UNITS)
    return f'<ssv:ParameterSet {NAMESPACES} version="1.0" name="set">{content}</ssv:ParameterSet>'


def entry(source, target, *content, **attributes):
    return element("ssm:MappingEntry", *content, source=source, target=target, **attributes)


def mapping(*entries):
    content = "".join(entries)
    return f'<ssm:ParameterMapping {NAMESPACES} version="1.0">{content}</ssm:ParameterMapping>'


def binding(*values, mapped=(), **attributes):
    inline = element("ssd:ParameterValues", parameter_set(*values))
    inline += element("ssd:ParameterMapping", mapping(*mapped)) if mapped else ""
    return element("ssd:ParameterBinding", inline, **attributes)


def description(root, version="1.0"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<ssd:SystemStructureDescription {NAMESPACES} version="{version}" name="Pair">\n'
        f"{root}{element('ssd:Units', UNITS)}{EXPERIMENT}</ssd:SystemStructureDescription>\n"
    )


def pair(a=None, b=None, wires=None, **keys):
    """a.y → b.u. With held inputs b.y ends at 1.45, or at 2.35 if b gets three times as much."""
    elements = [a or component("a"), b or component("b")]
    return system("root", elements, wires or [connection("a:y", "b:u")], **keys)


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def package(folder, ramp, root, files=None):
    text = root if root.startswith("<?xml") else description(root)
    members = {"SystemStructure.ssd": text, "resources/Ramp.fmu": ramp} | (files or {})
    return zipped(folder / "pair.ssp", members)


def imported(source, folder, *options):
    """What the command said, and the last row of the run."""
    done = cosim("import", source, "-o", folder, *options)
    assert done.exit_code == 0, done.output
    return done.output, run(folder, engine="python").grid.iloc[-1]
