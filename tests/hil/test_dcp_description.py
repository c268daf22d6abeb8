import re
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from petc_master.errors import InputError
from petc_master.hil.dcp.description import Steps, parse_description, read_description
from petc_master.hil.dcp.plan import output_steps, routes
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
    assert (description.steps, description.resolution) == (Steps(2, 50), (1, 3000))
    assert description.heartbeat == 0.25
    found = [(v.causality, v.number_type, v.start, v.unit) for v in description.variables.values()]
    assert found == [
        ("output", "float32", 0, "m"),
        ("input", "int16", 4, ""),
        ("parameter", "uint8", 1, ""),
        ("output", None, 0, ""),
    ]
    spec = DcpSpec(description="any")
    assert output_steps(spec, description, ["y"]) == 30
    assert routes(spec, description) == (("127.0.0.1", 0), ("127.0.0.1", 7001), ("127.0.0.1", 7100))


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
        assert min(description.resolution) >= 1
