import re

import pytest

from tests.ssp.support import (
    binding,
    component,
    connection,
    connector,
    description,
    element,
    entry,
    linear,
    package,
    pair,
    parameter_set,
    system,
    value,
    zipped,
)
from tests.support import cosim


def wired(*content, **attributes):
    return pair(wires=[connection("a:y", "b:u", *content, **attributes)])


def bound(*values, **keys):
    return pair(component("a", binding(*values, **keys)))


def declaring(content):
    return pair(
        component("a", connectors=[element("ssd:Connector", content, name="y", kind="output")])
    )


def in_units(source, target):
    a = component("a", connectors=[connector("y", "output", unit=source)])
    return pair(a, component("b", connectors=[connector("u", "input", unit=target)]))


RING = [connector("in", "input"), connector("out", "output")]
REFUSED = {
    "signal dictionary.*SignalDictionaries": pair(more="<ssd:SignalDictionaries/>"),
    "signal dictionary.*Reference": pair('<ssd:SignalDictionaryReference name="a"/>'),
    "mapping of values.*IntegerMapping": wired("<ssc:IntegerMappingTransformation/>"),
    "mapping of values.*BooleanMapping": bound(
        value("z", 1), mapped=[entry("z", "on", "<ssc:BooleanMappingTransformation/>")]
    ),
    "array.*Dimension in Connector 'y'": declaring('<ssc:Real/><ssc:Dimension size="2"/>'),
    "array.*startIndices": wired(startIndices="1"),
    "clock.*Connector 'y'": declaring("<ssc:Clock/>"),
    "Binary value": bound(value("k", "00", "Binary")),
    "scheme 'proxyfmu'": pair(component("a", source="proxyfmu://localhost?file=Ramp.fmu")),
    "no relative path": pair(component("a", source="/resources/Ramp.fmu")),
    "leads out of the package": pair(component("a", source="%2E%2E/Ramp.fmu")),
    "not there.*Did you mean 'Ramp.fmu'": pair(component("a", source="resources/ramp_.fmu")),
    "'a' has no source": pair(component("a", source="")),
    "type 'text/x-modelica'": pair(component("a", type="text/x-modelica")),
    "type 'text/csv'": bound(value("k", 3), type="text/csv"),
    "'ScheduledExecution' is not": pair(component("a", implementation="ScheduledExecution")),
    "version '3.0'": description(pair(), "3.0"),
    "'Factor'.*Did you mean 'factor'": wired(linear(Factor=3)),
    "Linear in Connection is not part of SSP": wired("<ssc:Linear/>"),
    "second LinearTransformation": wired(linear(factor=2), linear(factor=3)),
    'factor="1,5" cannot be read': wired(linear(factor="1,5")),
    'value="INF" cannot be read': bound(value("k", "INF")),
    'value="yes" cannot be read': bound(value("on", "yes", "Boolean")),
    "'k' gets a second, different value": bound(value("k", 2), value("k", 3)),
    "'n' cannot be 1.5": bound(value("n", 1.5)),
    "'mode' cannot be 'quick'": bound(value("mode", "quick", "Enumeration")),
    "a.on is no number": bound(
        value("z", 1, "Boolean"), mapped=[entry("z", "on", linear(factor=2))]
    ),
    "exactly one of a source": bound(value("k", 3), source="k.ssv"),
    "to a.length: 'K' cannot be converted to 'm'": bound(value("length", 3, unit="K")),
    "a.y to b.u: 'long' cannot be converted to 'K'": in_units("long", "K"),
    "unit 'smoot'.*unknown": in_units("smoot", "long"),
    "'long' has one definition": pair(
        component(
            "a",
            binding(value("k", 1, unit="long")).replace("0.9144", "2"),
            connectors=[connector("k", "parameter", unit="long")],
        )
    ),
    "b.u has two sources": pair(wires=[connection("a:y", "b:u"), connection("b:y", "b:u")]),
    "both give a value": pair(wires=[connection("a:y", "b:y")]),
    "no element 'c'": pair(wires=[connection("a:y", "c:u")]),
    "'b' has no variable 'uu'": pair(wires=[connection("a:y", "b:uu")]),
    "only a tunable parameter": pair(wires=[connection("a:y", "b:n")]),
    "second element is named 'a'": pair(b=component("a")),
    "fed by itself": pair(
        system("a", [], [connection("in", "out")], connectors=RING),
        wires=[connection("a:out", "a:in"), connection("a:out", "b:u")],
    ),
    "no system holds itself": pair(component("a", source="SystemStructure.ssd")),
    "no FMU": system("root", []),
    "not well-formed": description(pair())[:-40],
    "DOCTYPE": description(pair()).replace("?>", '?><!DOCTYPE x [<!ENTITY e "f">]>'),
}


def refusal(source, folder):
    done = cosim("import", source, "-o", folder / "out")
    assert done.exit_code == 2 and not (folder / "out").exists()
    return done.output


@pytest.mark.parametrize("message", REFUSED)
def test_it_is_refused_by_name(tmp_path, ramp, message):
    said = refusal(package(tmp_path, ramp, REFUSED[message]), tmp_path)
    assert re.search(rf"pair\.ssp/SystemStructure\.ssd.*{message}", said, re.DOTALL)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"SystemStructure.ssd": "", "../escaped": ""}, "could lead out of its folder"),
        ({"pair/SystemStructure.ssd": ""}, "Zip the contents of the folder"),
        ({"modelDescription.xml": ""}, "not an SSP package"),
        ({"SystemStructure.ssd": ""}, "not well-formed"),
        ({"SystemStructure.ssd": "<OspSystemStructure/>"}, "holds a OspSystemStructure"),
    ],
)
def test_bad_packages(tmp_path, files, message):
    assert message in refusal(zipped(tmp_path / "x.ssp", files), tmp_path)


def test_the_limits_of_an_fmu_hold_for_a_package(tmp_path, ramp, monkeypatch):
    monkeypatch.setattr("petc_master.plants.description.archive.MOST_FILES", 2)
    assert "limit of 2 files" in refusal(package(tmp_path, ramp, pair(), {"a": ""}), tmp_path)


def chain(folder, levels, copies, last="", path="level{}.ssd"):
    """Each description refers to the next one several times."""
    (folder / "aside").mkdir()
    for level in range(levels):
        parts = [component(f"c{k}", source=path.format(level + 1)) for k in range(copies)]
        (folder / f"level{level}.ssd").write_text(description(system("s", parts)))
    (folder / f"level{levels}.ssd").write_text(description(last or system("s", [])))
    return folder / "level0.ssd"


MANY = [value(f"k{k}", k) for k in range(2000)]
FROM_A_FILE = element("ssd:ParameterBinding", source="many.ssv")


@pytest.mark.parametrize(
    ("shape", "limit"),
    [
        ((11, 10), "100000 elements"),
        ((30, 2, "", "aside/../level{}.ssd"), "100000 elements"),
        ((51, 1), "50 levels"),
        ((3, 10, system("s", [], bindings=[binding(*MANY)])), "2000000 XML tags"),
        ((3, 10, system("s", [], bindings=[FROM_A_FILE])), "2000000 XML tags"),
    ],
    ids=["wide", "deep", "long", "values", "files of values"],
)
def test_a_system_is_measured_before_a_part_is_built(tmp_path, monkeypatch, shape, limit):
    monkeypatch.delattr("petc_master.ssp.structure.Part")
    (tmp_path / "many.ssv").write_text(parameter_set(*MANY))
    assert f"limit of {limit}" in refusal(chain(tmp_path, *shape), tmp_path)


def test_packages_within_packages(tmp_path):
    path = zipped(tmp_path / "x.ssp", {"SystemStructure.ssd": description(system("s", []))})
    parts = [component(name, source=f"{name}.ssp") for name in "abcdef"]
    for _ in range(3):
        inner = {f"{name}.ssp": path.read_bytes() for name in "abcdef"}
        zipped(path, inner | {"SystemStructure.ssd": description(system("s", parts))})
    assert "limit of 200 packages" in refusal(path, tmp_path)


def test_what_is_no_system(tmp_path):
    assert "cannot be read" in refusal(tmp_path / "absent.ssp", tmp_path)
    assert "holds no SystemStructure.ssd" in refusal(tmp_path, tmp_path)
    (tmp_path / "text.ssp").write_text("text")
    assert "not a readable SSP package" in refusal(tmp_path / "text.ssp", tmp_path)


def test_no_file_of_the_system_is_written_over(tmp_path, ramp):
    (tmp_path / "resources").mkdir()
    (tmp_path / "Ramp.fmu").write_bytes(ramp + b" ")
    (tmp_path / "resources/Ramp.fmu").write_bytes(ramp)
    (tmp_path / "x.ssd").write_text(description(pair(component("a", source="Ramp.fmu"))))
    assert "belongs to the system" in cosim("import", tmp_path, "-o", tmp_path, "--force").output
    assert (tmp_path / "resources/Ramp.fmu").read_bytes() == ramp
