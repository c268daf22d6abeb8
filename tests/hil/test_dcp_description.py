import math
import re
import zipfile
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from petc_master.errors import InputError
from petc_master.hil.dcp.description import parse_description, read_description
from petc_master.hil.dcp.offer import describe, offer_of
from petc_master.hil.dcp.plan import model_info, resolution
from petc_master.hil.dcp.routes import routes
from petc_master.hil.dcp.variables import Steps
from petc_master.plants.base import BaseUnit, ModelInfo, Variable
from petc_master.scenario.hardware import DcpSpec
from tests.hil.support import hardware, seeded

TEXT = """<?xml version="1.0" encoding="UTF-8"?>
<dcpSlaveDescription dcpMajorVersion="1" dcpMinorVersion="0" dcpSlaveName="Prüfstand"
    uuid="00112233-4455-6677-8899-aabbccddeeff">
  <OpMode><NonRealTime fixedSteps="false" minSteps="2" maxSteps="50"/></OpMode>
  <TimeRes>
    <Resolution fixed="false"/>
    <ResolutionRange numeratorFrom="1" numeratorTo="9" denominator="3000"/>
  </TimeRes>
  <Heartbeat><MaximumPeriodicInterval denominator="4"/></Heartbeat>
  <TransportProtocols><UDP_IPv4>
    <Control host="127.0.0.1" port="7001"/>
    <DAT_input_output><AvailablePortRange from="7100" to="7109"/></DAT_input_output>
  </UDP_IPv4></TransportProtocols>
  <CapabilityFlags canAcceptConfigPdus="true" canHandleVariableSteps="true"/>
  <Variables>
    <!-- a comment -->
    <Variable name="y" valueReference="0"><Output defaultSteps="30"><Float32 unit="m"/></Output></Variable>
    <Variable name="u" valueReference="1"><Input><Int16 start="4 "/></Input></Variable>
    <Variable name="k" valueReference="2"><Parameter><Uint8 start="1"/></Parameter></Variable>
    <Variable name="s" valueReference="3"><Output><String/></Output></Variable>
  </Variables>
</dcpSlaveDescription>
"""  # noqa: E501


def test_a_description_is_read_with_the_defaults_of_the_standard():
    description = parse_description(TEXT)
    spec = DcpSpec(description="any")
    assert (description.steps, resolution(spec, description)) == (Steps(2, 50), (1, 3000))
    assert description.heartbeat == 0.25
    found = [(v.causality, v.number_type, v.start, v.unit) for v in description.variables.values()]
    assert found == [
        ("output", "float32", None, "m"),
        ("input", "int16", 4, ""),
        ("parameter", "uint8", 1, ""),
        ("output", None, 0, ""),
    ]
    assert description.variables["y"].steps == Steps(30, 30)
    route = routes(spec, description)
    assert (route.control, route.data) == (("127.0.0.1", 7001), ("127.0.0.1", 7100))


def with_types(types, variables):
    text = TEXT.replace("<TimeRes>", f"{types}<TimeRes>").replace("<!-- a comment -->", variables)
    return parse_description(text).variables


def test_a_variable_takes_what_it_lacks_from_its_declared_type():
    found = with_types(
        '<UnitDefinitions><Unit name="degC"><BaseUnit K="1" offset="273.15"/></Unit>'
        '</UnitDefinitions><TypeDefinitions><SimpleType name="T">'
        '<Float64 unit="degC" min="4" max="6"/></SimpleType></TypeDefinitions>',
        '<Variable name="a" valueReference="7" declaredType="T"><Input><Float64 start="5" max="8"/>'
        '</Input></Variable><Variable name="b" valueReference="8" declaredType="T"><Output>'
        '<Float64 unit="K" quantity="TemperatureDifference" min="-INF"/></Output></Variable>',
    )
    celsius = BaseUnit((0, 0, 0, 0, 1, 0, 0), 1, 273.15)
    assert [(v.unit, v.base_unit, v.bounds, v.relative) for v in (found["a"], found["b"])] == [
        ("degC", celsius, (4, 8), False),
        ("K", None, (-math.inf, 6), True),
    ]


def test_an_array_is_its_elements_row_by_row():
    found = with_types(
        "",
        '<Variable name="m" valueReference="7"><Input><Int64 start="1 2 3 9223372036854775807"/>'
        '<Dimensions><Dimension constant="2"/><Dimension constant="2"/></Dimensions>'
        "</Input></Variable>",
    )
    starts = {name: each.start for name, each in found.items() if each.array}
    assert starts == {"m[1,1]": 1, "m[1,2]": 2, "m[2,1]": 3, "m[2,2]": 2**63 - 1}


@pytest.mark.parametrize("start", ["INF", "-INF", "NaN"])
def test_a_start_value_that_is_not_finite_is_none(tmp_path, start):
    (path := tmp_path / "a.dcpx").write_text(
        TEXT.replace('Int16 start="4 "', f'Float64 start="{start}"')
    )
    assert read_description(path).variables["u"].start is None
    with hardware(dcp=str(path)) as plant:
        assert plant.info.variables["u"].kind == "real"


def test_our_description_keeps_what_matters_and_has_only_finite_values():
    celsius = BaseUnit((0, 0, 0, 0, 1, 0, 0), 1, 273.15)
    variables = {
        "level": Variable("level", "input", discrete=True, unit="degC", base_unit=celsius),
        "most": Variable("most", "parameter", unit="degC", base_unit=celsius, relative=True),
        "none": Variable("none", "parameter"),
    }
    plant = SimpleNamespace(
        info=ModelInfo("m", variables),
        staleness=4,
        reader=lambda _: lambda: [1.5, -math.inf, math.nan],
    )
    text = describe(offer_of(plant), ("127.0.0.1", 1), -5).decode()
    assert all(math.isfinite(float(each)) for each in re.findall(r' start="(.*?)"', text))
    description = parse_description(text)
    assert model_info(description).variables == variables
    assert [description.variables[name].start for name in variables] == [1.5, None, None]
    assert (description.staleness, description.start) == (4, -5)
    assert {len(tool) for tool in etree.fromstring(text.encode()).iter("Tool")} == {1}


@pytest.mark.parametrize(
    ("keys", "steps", "expected"),
    [
        ({}, 'fixedSteps="false"', 1),
        ({}, "", 10_000),
        ({"mode": "free-running"}, "", 100_000),
        ({"mode": "free-running", "period": 1.5e-4}, "", 75_000),
    ],
)
def test_the_resolution_is_the_finest_that_is_of_use(keys, steps, expected):
    text = re.sub("<NonRealTime .*?/>", f"<NonRealTime {steps}/>", TEXT)
    text = text.replace('To="9" denominator="3000"', 'To="999999" denominator="1000000000"')
    spec = DcpSpec(description="any", **keys)
    assert resolution(spec, parse_description(text)) == (expected, 10**9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_it_was_saved_it_reads_the_same(tmp_path, encoding):
    path = tmp_path / "a.dcpx"
    path.write_text(TEXT, encoding, newline="\r\n")
    assert read_description(path) == parse_description(TEXT)


def archive(path, name, text):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, text)
    return path


def test_an_archive_is_read_up_to_a_limit(tmp_path):
    path, inside = tmp_path / "a.dcp", "v1.0/dcpSlaveDescription.dcpx"
    assert read_description(archive(path, inside, TEXT)) == parse_description(TEXT)
    with pytest.raises(InputError, match="more than 16 MiB"):
        read_description(archive(path, inside, TEXT + " " * 2**24))
    with pytest.raises(InputError, match="holds no v1"):
        read_description(archive(path, "other", TEXT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<dcpSlaveD", '<!DOCTYPE a [<!ENTITY b "c">]><dcpSlaveD', "DOCTYPE"),
        ("</Variables>", "", "not valid XML"),
        ('MajorVersion="1"', 'MajorVersion="2"', "not the description of a DCP 1 slave"),
        ("UDP_IPv4", "TCP_IPv4", "has no TransportProtocols/UDP_IPv4"),
        ('"3000"', '"0"', "a.dcpx:7: 'denominator' is not a whole number"),
        ('name="k"', 'name="u"', "same name"),
        ('name="k"', 'name="k" declaredType="T"', "declaredType 'T' is not among"),
        ('Pdus="true"', 'Pdus="false"', "cannot be configured"),
        ("NonRealTime", "SoftRealTime", "dcp.mode: the slave has no lock-step mode"),
        (' port="7001"', "", "dcp.udp: the description has no address"),
    ],
)
def test_what_cannot_be_used_is_explained(tmp_path, old, new, message):
    (path := tmp_path / "a.dcpx").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=message):
        hardware(dcp=str(path))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"K": 1}, "Did you mean 'k'"), ({"k": 256}, "not a uint8"), ({"k": 0.5}, "not a uint8")],
)
def test_parameters_must_fit_the_slave(tmp_path, parameters, message):
    (path := tmp_path / "a.dcpx").write_text(TEXT)
    with pytest.raises(InputError, match=message):
        hardware(dcp=str(path), parameters=parameters)


@seeded
@given(
    st.sampled_from(list(re.finditer(r'(?<==")[^"]*|\w+="[^"]*"|<[^<>]*/>', TEXT))),
    st.sampled_from(["", "0", "-1", "1e999", "nan", "9" * 5000, "²", "&x;"]) | st.text(max_size=5),
)
def test_a_damaged_description_is_refused_or_usable(part, replacement):
    with suppress(InputError):
        description = parse_description(TEXT[: part.start()] + replacement + TEXT[part.end() :])
        assert 1 <= description.steps.least <= description.steps.most
        assert min(resolution(DcpSpec(description="any"), description)) >= 1
