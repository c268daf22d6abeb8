import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from fmpy.ssp.ssd import read_ssd
from lxml import etree

from petc_master import InputError, load, simulate
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.ssp.exporting import export_ssp
from tests.ssp.support import imported, zipped
from tests.support import cosim, observer, run

SCENARIO = """
stop_time = 1.0

[network]
topology = { kind = "file", file = "../data/links.csv" }
delay = { kind = "uniform", max = 0.002 }

[defaults]
outputs = ["y"]
clock = { kind = "uniform", min = 0.002, max = 0.004 }
trigger = { kind = "send_on_delta", delta = 0.01 }

[agents.a]
model = "../models/Ramp.mo"
parameters = { k = { min = 1, max = 2 }, length = 0.5, n = 2, mode = 2 }
signals = { u = { file = "../data/wind.csv", column = "speed" } }

[agents.b]
model = "Ramp 1.fmu"
parameters = { on = false }
record = ["seen"]
control = { u = "20 * sum(other.y - own.y)" }

[plants.c]
model = "Ramp 1.fmu"
signals = { u = 4 }

[coupling]
step = 0.001
connections = [{ from = "a.span", to = "b.reach", factor = 2, offset = 1 }, ["a.count", "c.gear"]]

[sweep.cases.wide]
"defaults.trigger.delta" = [0.01, 0.1]
"""


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def assert_same_run(first, second):
    for table in ("samples", "packets", "grid"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


@pytest.fixture(scope="module")
def exported(tmp_path_factory, ramp, ramp_source):
    """The package and the scenario's run. The scenario's own files are gone."""
    folder = tmp_path_factory.mktemp("export")
    files = {
        "study/scenario.toml": SCENARIO.encode(),
        "study/Ramp 1.fmu": ramp,
        "models/Ramp.mo": ramp_source.read_bytes(),
        "data/wind.csv": b"time,speed\n0,0\n1,6\n",
        "data/links.csv": b"from,to\na,b\n",
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    done = cosim("export", folder / "study", "--format", "ssp", "-o", folder / "study.ssp")
    assert done.exit_code == 0 and "no guarantee is claimed" in done.output
    result = run(folder / "study", engine="python")
    for name in files:
        (folder / name).unlink()
    return folder / "study.ssp", result


def test_importing_it_gives_the_same_run(exported, tmp_path):
    done = cosim("import", exported[0], "-o", tmp_path)
    assert "the scenario that it carries" in done.output and "Warning" not in done.output
    assert_same_run(run(tmp_path, engine="python"), exported[1])
    assert "[defaults]" in (tmp_path / "scenario.toml").read_text()


def test_its_system_alone_does_what_the_scenario_did(exported, tmp_path):
    assert cosim("import", exported[0], "-o", tmp_path, "--plain").exit_code == 0
    last = run(tmp_path, {"plants.*.trial": False}, engine="python").grid.iloc[-1]
    final = exported[1].summary["final"]
    assert [last["a.y"], last["b.y"]] == pytest.approx([final[n]["y"] for n in "ab"], abs=0.03)
    assert [last["b.seen"], last["c.y"]] == pytest.approx([2 * 500 + 1, 1 + 4 + 2])


def test_another_reader_finds_it_valid_and_flat(exported):
    system = read_ssd(exported[0], validate=True).system
    names = [each.name for each in system.elements]
    assert sorted(names) == ["a", "a_agent", "b", "b_agent", "c", "signals"]
    text = members(exported[0])["SystemStructure.ssd"].decode()
    assert 'factor="2000.0" offset="1.0"' in text and 'name="initialValues"' in text


def test_each_component_names_the_solver_that_has_the_step(exported):
    """OMSimulator 3 takes the step from there, and version 2 from the element within."""
    system = etree.fromstring(members(exported[0])["SystemStructure.ssd"]).find("{*}System")
    path = "{*}Annotations/{*}Annotation/{*}Annotations/{*}SimulationInformation"
    (solver,) = system.findall(path)
    assert (solver.get("method"), solver.get("fixedStepSize")) == ("oms_ma", "0.001")
    assert solver.find("{*}FixedStepMaster").get("stepSize") == "0.001"
    assert [each.find(path).get("name") for each in system.find("{*}Elements")] == ["master"] * 6


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('value="0.5"', 'value="0.7"', "the value of a.length"),
        ('factor="2000.0"', 'factor="3.0"', "the connection to b.reach"),
        ('<ssd:Connection [^>]*endConnector="gear"/>', "", "the connection to c.gear"),
        ('stopTime="1.0"', 'stopTime="0.5"', "the times"),
    ],
)
def test_a_change_by_another_tool_is_taken_and_named(exported, tmp_path, old, new, named):
    files = members(exported[0])
    files["SystemStructure.ssd"] = re.sub(old, new, files["SystemStructure.ssd"].decode())
    done = cosim("import", zipped(tmp_path / "changed.ssp", files), "-o", tmp_path)
    assert f"Warning: {named} changed after the export" in done.output
    assert "a_agent" in load(tmp_path).to_dict()["plants"]


def test_another_fmu_is_noticed_and_so_is_a_lost_scenario(exported, tmp_path):
    files = members(exported[0])
    cases = {
        "the FMU of a_agent changed": files
        | {"resources/a_agent.fmu": files["resources/a_agent.fmu"] + b" "},
        "missing or damaged": {k: v for k, v in files.items() if not k.startswith("extra")},
        "is missing": {k: v for k, v in files.items() if not k.endswith("wind.csv")},
    }
    for message, content in cases.items():
        done = cosim("import", zipped(tmp_path / "x.ssp", content), "-o", tmp_path, "--force")
        assert message in done.output and "its system" in done.output


def test_saving_it_again_with_a_drawing_is_no_change(exported, tmp_path):
    files = members(exported[0])
    text = files["SystemStructure.ssd"].decode().replace("\n  ", "\r\n").replace('"0.5"', '"5e-1"')
    drawn = '<ssd:SystemGeometry x1="0" y1="0" x2="9" y2="9"/><ssd:Elements>'
    files["SystemStructure.ssd"] = text.replace("<ssd:Elements>", drawn)
    done = cosim("import", zipped(tmp_path / "saved.ssp", files), "-o", tmp_path)
    assert "the scenario that it carries" in done.output


def test_a_proof_and_its_matrix_come_through(tmp_path):
    scenario = load("platoon", {"stop_time": 0.2})
    export_ssp(scenario, tmp_path / "platoon.ssp")
    assert cosim("import", tmp_path / "platoon.ssp", "-o", tmp_path).exit_code == 0
    before, after = simulate(scenario, engine="python"), run(tmp_path, engine="python")
    assert_same_run(before, after)
    assert after.summary["guarantee"]["level"] == "proved"


@pytest.mark.parametrize("fits", [True, False])
def test_a_fingerprint_fits_after_its_files_have_moved_only_if_it_did(tmp_path, ramp_source, fits):
    (tmp_path / "r.csv").write_text("time,r\n0,0\n1,1\n")
    reference = {"r": {"file": str(tmp_path / "r.csv"), "column": "r"}}
    agent = observer(ramp_source, references=reference, control={"u": "ref.r"})
    certificate = {"V": "a.y**2", "proof": {"fingerprint": "stale", "scope": "global"}}
    document = {"stop_time": 1, "agents": {"a": agent}, "certificate": certificate}
    if fits:
        certificate["proof"]["fingerprint"] = fingerprint(load(document), "global")
    export_ssp(load(document), tmp_path / "a.ssp")
    assert cosim("import", tmp_path / "a.ssp", "-o", tmp_path / "out").exit_code == 0
    after = load(tmp_path / "out")
    assert (after.spec.certificate.proof.fingerprint == fingerprint(after, "global")) == fits


def test_a_stored_result_is_exported(tmp_path, ramp):
    (tmp_path / "Ramp.fmu").write_bytes(ramp)
    plant = {"model": str(tmp_path / "Ramp.fmu"), "parameters": {"k": 3}, "record": ["y"]}
    document = {"start_time": 2, "stop_time": 3, "plants": {"p": plant}, "coupling": {"step": 0.1}}
    stored = run(document, output=tmp_path / "result", plot=False, engine="python")
    (tmp_path / "Ramp.fmu").unlink()
    export_ssp(load(tmp_path / "result"), tmp_path / "p.ssp")
    for options in ([], ["--plain"]):
        last = imported(tmp_path / "p.ssp", tmp_path / f"out{len(options)}", *options)[1]
        np.testing.assert_allclose(last[["time", "p.y"]], stored.grid.iloc[-1][["time", "p.y"]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents.a.control.u": {"python": "math:sin"}}, "a law in Python cannot be exported"),
        ({"agents.a.outputs": ["u"]}, r"a\.u → a_agent\.measured\.u cannot be exported"),
        (
            {"coupling.connections": [{"from": "a.count", "to": "a.gear", "factor": 2}]},
            "a factor and an offset only for Reals",
        ),
    ],
)
def test_what_ssp_cannot_hold_is_refused(tmp_path, ramp_source, changes, message):
    document = {"stop_time": 1, "agents": {"a": observer(ramp_source)}, "coupling": {"step": 0.1}}
    with pytest.raises(InputError, match=message):
        export_ssp(load(document, changes), tmp_path / "x.ssp")
    assert not (tmp_path / "x.ssp").exists()
