import re
import zipfile
from io import BytesIO

import pytest

from petc_master import load
from tests.ssp.support import (
    binding,
    component,
    connection,
    connector,
    description,
    element,
    entry,
    imported,
    linear,
    mapping,
    package,
    pair,
    parameter_set,
    system,
    value,
    zipped,
)
from tests.support import cosim, run

K3 = value("k", 3)
YARDS = component("a", connectors=[connector("y", "output", unit="long")])
FEET = component("b", connectors=[connector("u", "input", unit="short")])
FOREIGN = element("ssd:Annotations", element("ssc:Annotation", "<x:y/>", type="com.example"))
DEFINITION, PACKAGE = "application/x-ssp-definition", "application/x-ssp-package"


def boxed(name, inner, wire, outer, *bindings, **keys):
    """A system with one element and one connector."""
    return system(name, [inner], [wire], bindings, [outer], **keys)


def source_box(*bindings, inner=None, wire=None, **keys):
    inner, wire = inner or component("p"), wire or connection("p:y", "y")
    return boxed("a", inner, wire, connector("y", "output"), *bindings, **keys)


def passing(*content):
    """A system that holds nothing, and hands its input on."""
    connectors = [connector("in", "input"), connector("out", "output")]
    return system("m", [], [connection("in", "out", *content)], connectors=connectors)


def with_parameter(*bindings, wire=None, a=None, **unit):
    wires = [connection("a:y", "b:u"), wire or connection("rate", "a:k")]
    connectors = [connector("rate", "parameter", **unit)]
    return pair(a, wires=wires, bindings=bindings, connectors=connectors)


FILES = {
    "resources/my k.ssv": parameter_set(K3),
    "resources/other.ssv": parameter_set(value("gain", 1)),
    "resources/map.ssm": mapping(entry("gain", "a.k", linear(factor=2, offset=1))),
    "resources/inner.ssd": description(source_box(inner=component("p", source="Ramp.fmu"))),
}
UNCHANGED = {
    "flat": pair(),
    "with a foreign annotation": pair(more=FOREIGN),
    "the end is the output": pair(wires=[connection("b:u", "a:y")]),
    "no connectors are declared": re.sub(r"(?s)<ssd:Connectors>.*?</ssd:Connectors>", "", pair()),
    "units are suppressed": pair(
        YARDS, FEET, [connection("a:y", "b:u", suppressUnitConversion="true")]
    ),
    "a mapping leaves a value out": pair(component("a", binding(K3, mapped=[entry("z", "k")]))),
    "a system's parameter has no value": with_parameter(),
    "nested": pair(source_box()),
}
TRIPLED = {
    "inline": pair(component("a", binding(K3))),
    "in a file": pair(
        component("a", element("ssd:ParameterBinding", source="resources/my%20k.ssv"))
    ),
    "on the system": pair(bindings=[binding(value("a.k", 3))]),
    "an integer for a real": pair(component("a", binding(value("k", 3, "Integer")))),
    "on an input": pair(component("a", binding(value("u", 2)))),
    "the later wins": pair(component("a", binding(value("k", 7)), binding(K3))),
    "the outer wins": pair(
        source_box(binding(value("p.k", 7)), inner=component("p", binding(value("k", 9)))),
        bindings=[binding(value("a.p.k", 3))],
    ),
    "a prefix": pair(bindings=[binding(K3, prefix="a.")]),
    "a prefix before a mapping": pair(
        bindings=[binding(K3, prefix="my_", mapped=[entry("my_k", "a.k")])]
    ),
    "a mapping in a file": pair(
        bindings=[
            element(
                "ssd:ParameterBinding",
                element("ssd:ParameterMapping", source="resources/map.ssm"),
                source="resources/other.ssv",
            )
        ]
    ),
    "twins that are not used": pair(component("a", binding(K3, value("z", 1), value("z", 2)))),
    "through a system's parameter": with_parameter(
        binding(value("rate", 1)),
        wire=connection("rate", "a:k", linear(offset=2)),
        a=component("a", binding(value("k", 7))),
    ),
    "a value with a unit, through a parameter": with_parameter(
        binding(value("rate", 1, unit="long")), unit="short"
    ),
    "a factor": pair(wires=[connection("a:y", "b:u", linear(factor=3))]),
    "a factor, from end to start": pair(wires=[connection("b:u", "a:y", linear(factor=3))]),
    "an offset": pair(wires=[connection("a:y", "b:u", linear(offset=0.9))]),
    "yards into feet": pair(YARDS, FEET),
    "units before the transformation": pair(
        YARDS, FEET, [connection("a:y", "b:u", linear(factor=0.5, offset=0.675))]
    ),
    "units through a connector with none": pair(
        source_box(inner=YARDS.replace('"a"', '"p"')), FEET
    ),
    "transformations in their order": system(
        "root",
        [component("a"), passing(linear(factor=2)), component("b")],
        [connection("a:y", "m:in", linear(offset=0.225)), connection("m:out", "b:u")],
    ),
    "version 2.0": description(pair(YARDS, FEET).replace("ssc:Real", "ssc:Float64"), "2.0"),
    "from a local variable": pair(wires=[connection("a:x", "b:u", linear(factor=3))]),
    "another description": pair(
        component("a", binding(value("p.k", 3)), source="resources/inner.ssd", type=DEFINITION)
    ),
    "a system by its id": system(
        "root",
        [
            source_box(id="box").replace('name="a"', 'name="spare"'),
            component("a", binding(value("p.k", 3)), source="#box", type=DEFINITION),
            component("b"),
        ],
        [connection("a:y", "b:u")],
    ),
}


@pytest.mark.parametrize("case", [*UNCHANGED, *TRIPLED])
def test_each_feature_gives_its_value(tmp_path, ramp, case):
    source = package(tmp_path, ramp, (UNCHANGED | TRIPLED)[case], FILES | {"extra/x/y": "z"})
    last = imported(source, tmp_path / "out")[1]
    assert last["b.y"] == pytest.approx(2.35 if case in TRIPLED else 1.45, abs=1e-9)


def test_a_package_a_folder_and_a_description_are_the_same(tmp_path, ramp):
    source = package(tmp_path, ramp, TRIPLED["in a file"], FILES)
    zipfile.ZipFile(source).extractall(folder := tmp_path / "loose")
    for number, each in enumerate([source, folder, folder / "SystemStructure.ssd"]):
        assert imported(each, tmp_path / str(number))[1]["b.y"] == pytest.approx(2.35)
    # An unpacked FMU, and the import into the system's own folder.
    (folder / "resources/Ramp.fmu").unlink()
    zipfile.ZipFile(BytesIO(ramp)).extractall(folder / "resources/Ramp.fmu")
    assert imported(folder, folder)[1]["b.y"] == pytest.approx(2.35)


def test_a_variant_and_a_package_in_a_package(tmp_path, ramp):
    inner = package(
        tmp_path, ramp, pair(), {"Box.ssd": description(source_box(binding(value("p.k", 3))))}
    )
    outer = pair(component("a", source="resources/inner.ssp#Box.ssd", type=PACKAGE))
    files = {"resources/inner.ssp": inner.read_bytes(), "Nested.ssd": description(outer)}
    source = package(tmp_path, ramp, pair(), files)
    assert imported(source, tmp_path / "usual")[1]["b.y"] == pytest.approx(1.45)
    last = imported(source, tmp_path / "other", "--variant", "Nested")[1]
    assert last["b.y"] == pytest.approx(2.35)


def test_values_from_inside_the_fmu(tmp_path, ramp):
    fmu = BytesIO(ramp)
    with zipfile.ZipFile(fmu, "a") as archive:
        archive.writestr("resources/k.ssv", parameter_set(K3))
    inside = element("ssd:ParameterBinding", source="resources/k.ssv", sourceBase="component")
    source = package(tmp_path, fmu.getvalue(), pair(component("a", inside)))
    assert imported(source, tmp_path / "out")[1]["b.y"] == pytest.approx(2.35)


def test_values_of_each_type_and_with_units(tmp_path, ramp):
    values = [value("n", 4, "Integer"), value("on", "0", "Boolean")]
    values += [value("mode", "fast", "Enumeration", name="Mode"), value("length", 10, unit="short")]
    raw = entry("l", "length", linear(factor=2), suppressUnitConversion="true")
    a = component("a", binding(*values))
    b = component("b", binding(value("l", 10, unit="short"), mapped=[raw]))
    c = component("c", binding(value("length", 250, unit="[mm]")))
    wires = [connection("a:count", "b:gear"), connection("a:span", "b:reach")]
    wires += [connection("a:span", "c:reach", linear(offset=1))]
    wires += [connection("b:span", "a:reach", suppressUnitConversion="true")]
    source = package(tmp_path, ramp, system("root", [a, b, c], wires))
    last = imported(source, tmp_path / "out")[1]
    expected = {"a.y": 10, "b.y": 5, "a.span": 3.048, "b.span": 20, "c.span": 0.25}
    expected |= {"a.seen": 20, "b.seen": 3048, "c.seen": 3049}
    assert last[list(expected)].to_dict() == pytest.approx(expected)


def test_a_temperature_s_offset(tmp_path, ramp):
    a = component("a", connectors=[connector("y", "output", unit="degC")])
    b = component("b", connectors=[connector("u", "input", unit="K")])
    last = imported(package(tmp_path, ramp, pair(a, b)), tmp_path / "out")[1]
    assert last["b.y"] == pytest.approx(1.45 + 273.15)


def test_a_name_with_dots_reaches_every_variable_that_it_spells(tmp_path, ramp):
    elements = [source_box(), component("a.p"), component("a_p")]
    root = system("root", elements, bindings=[binding(value("a.p.k", 3))])
    last = imported(package(tmp_path, ramp, root), tmp_path / "out")[1]
    assert list(last[["a_p.y", "a_p_2.y", "a_p_3.y"]]) == pytest.approx([3, 3, 1])


@pytest.mark.parametrize(
    ("root", "warning"),
    [
        (pair(component("a", binding(value("kk", 3)))), r"\.ssd:\d+: no variable matches kk"),
        (pair(component("a", binding(value("y", 3)))), r"a\.y is not set to 3"),
        (UNCHANGED["a mapping leaves a value out"], "leaves out k.*finds no value for z"),
        (UNCHANGED["with a foreign annotation"], "'com.example': it is not read"),
        (pair(component("a", binding(value("k", 1, unit="mm")))), "gets its value in 'mm'"),
        (
            pair(component("a", connectors=[connector("span", "output", unit="long")])),
            "a.span is taken to be in 'long'.* its FMU says 'm'",
        ),
        (
            pair(
                wires=[connection("a:y", "z", linear(factor=2))],
                connectors=[connector("z", "output")],
            ),
            r"output z is 2.0 \* a.y",
        ),
        (re.sub(r"(?s)<ssd:Default.*Experiment>", "", description(pair())), "no step.*no stop"),
    ],
    ids=lambda each: each[:30],
)
def test_what_is_not_used_is_said(tmp_path, ramp, root, warning):
    done = cosim("import", package(tmp_path, ramp, root), "-o", tmp_path / "out")
    assert done.exit_code == 0 and re.search(warning, done.output, re.DOTALL)
    assert (tmp_path / "out/scenario.toml").read_text().startswith("# Warning:")


def test_the_experiment_and_the_interface_are_kept(tmp_path, ramp):
    text = description(pair(component("a", implementation="ModelExchange")))
    text = text.replace('stopTime="1"', 'startTime="2" stopTime="3"')
    last = imported(package(tmp_path, ramp, text), tmp_path / "out")[1]
    assert [last.time, last["b.y"]] == pytest.approx([3, 1.45])
    assert load(tmp_path / "out").to_dict()["plants"]["a"]["interface"] == "model-exchange"


def test_the_agent_block_runs_once_its_comment_signs_are_gone(tmp_path, ramp):
    imported(package(tmp_path, ramp, TRIPLED["on an input"]), tmp_path)
    before, block = (tmp_path / "scenario.toml").read_text().split("# [agents")
    (tmp_path / "scenario.toml").write_text(before + "[agents" + block.replace("# ", ""))
    result = run(tmp_path, engine="python")
    assert list(result.samples.iloc[-1][["y", "u"]]) == pytest.approx([3, 2])
    assert result.grid["b.y"].iloc[-1] == pytest.approx(2.35)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "shift_jis"])
def test_encodings(tmp_path, ramp, encoding):
    name = "機" if encoding == "shift_jis" else "é"
    text = description(pair(b=component(name), wires=[connection("a:y", f"{name}:u")]))
    text = text.replace("UTF-8", "Shift_JIS") if name == "機" else text.replace("\n", "\r\n")
    files = {"SystemStructure.ssd": text.encode(encoding), "resources/Ramp.fmu": ramp}
    last = imported(zipped(tmp_path / "x.ssp", files), tmp_path / "out")[1]
    assert last[f"{name}.y"] == pytest.approx(1.45)


def test_an_edited_scenario_is_not_replaced_unasked(tmp_path, ramp):
    source, folder = package(tmp_path, ramp, pair()), tmp_path / "out"
    folder.mkdir()
    (folder / "scenario.toml").write_text("mine")
    assert "--force" in cosim("import", source, "-o", folder).output
    assert [each.read_text() for each in folder.iterdir()] == ["mine"]
    assert imported(source, folder, "--force")[1]["b.y"] == pytest.approx(1.45)


def solvers(*settings):
    """As OMSimulator 3 writes them."""
    listed = (element("oms:SimulationInformation", **each) for each in settings)
    inner = element("oms:Annotations", *listed)
    return element("ssd:Annotations", element("ssc:Annotation", inner, type="org.openmodelica"))


MASTER = {"name": "used", "method": "oms_ma", "fixedStepSize": 0.02}


@pytest.mark.parametrize(
    ("listed", "step", "warning"),
    [
        ([MASTER], 0.02, ""),
        ([MASTER | {"name": "spare", "fixedStepSize": 0.01}, MASTER], 0.02, ""),
        ([MASTER | {"method": "euler"}], 0.1, "a solver's own step is not used"),
        ([MASTER | {"method": "oms_mav"}], 0.1, "the variable step is not used"),
    ],
)
def test_the_step_of_omsimulator_3(tmp_path, ramp, listed, step, warning):
    part = element(
        "ssd:Component", solvers({"name": "used"}), name="a", source="resources/Ramp.fmu"
    )
    source = package(tmp_path, ramp, system("root", [part], more=solvers(*listed)))
    said = cosim("import", source, "-o", tmp_path / "out").output
    assert load(tmp_path / "out").to_dict()["coupling"]["step"] == step
    assert warning in said and ("not used" in said) == bool(warning)
