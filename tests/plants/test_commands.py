import tomllib

import pytest
from click.testing import CliRunner

import petc_master
from petc_master.cli import main
from tests import third_party
from tests.plants.support import description, members, pack


def cosim(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_inspect_shows_variables_units_capabilities_and_platforms():
    model = third_party.fmu("BouncingBall", 3)
    lines = [line.split() for line in cosim("inspect", model).stdout.splitlines()]
    rows = {line[0]: line[1:] for line in lines if line}
    assert rows["g"][:4] == ["parameter", "Float64", "-9.81", "m/s2"]
    assert "fixedInternalStepSize=1e-3," in rows["co-simulation"]
    assert "x86_64-linux," in rows["platforms"]
    assert "der(h)" not in rows and "der(h)" in cosim("inspect", model, "--all").stdout


@pytest.mark.parametrize("name", [("StateSpace", 3), ("Feedthrough", 3), ("MassSpringSystem",)])
def test_the_agent_that_inspect_prints_runs(name):
    block = cosim("inspect", third_party.fmu(*name)).stdout.rpartition("\n\n")[2]
    scenario = petc_master.load(tomllib.loads(f"stop_time = 0.1\n{block}"))
    assert petc_master.simulate(scenario).status == "complete"


def test_inspect_runs_no_code_and_keeps_names_as_text(tmp_path):
    xml = description("sound").replace('name="y"', 'name="y&quot;&#10;&#x9b;[red]"')
    xml = xml.replace('name="z"', 'name="time"')
    output = cosim("inspect", pack(tmp_path / "m.fmu", {"modelDescription.xml": xml})).stdout
    agent = tomllib.loads(output.rpartition("\n\n")[2])["agents"]["Quirky"]
    assert agent["outputs"] == {"y_red": 'y"\n\x9b[red]', "time_": "time"}
    assert "\x9b" not in output


@pytest.mark.parametrize(
    ("quirk", "findings", "keys"),
    [
        (
            "euler",
            ["depend on the step", "leave each other alone", "z follow", "runs the same again"],
            {"interface": "co-simulation", "min_step": 1e-6, "max_step": 1e-4},
        ),
        ("grid", ["grid of 0.004 s"], {"interface": "co-simulation", "inner_step": 0.004}),
        ("global", ["disturb each other"], {}),
        ("no_reset", ["does not run the same again"], {}),
    ],
)
def test_check_reports_and_recommends(quirky, quirk, findings, keys):
    result = cosim("check", quirky(quirk))
    assert result.exit_code == 0
    assert [each for each in findings if each not in result.stdout] == []
    assert keys.items() <= tomllib.loads(result.stdout.partition("keys:\n")[2]).items()


@pytest.mark.parametrize(
    ("quirk", "message"), [("crash_at_once", "SIGSEGV"), ("unlicensed", "no licence")]
)
def test_check_survives_an_fmu_that_cannot_run(quirky, quirk, message):
    result = cosim("check", quirky(quirk))
    assert result.exit_code == 1 and message in result.stdout.partition("Problem:")[2]


@pytest.mark.parametrize("options", [["--parameter", "b=1"], ["--stop-time", "nan"]])
def test_check_refuses_bad_options(quirky, options):
    assert cosim("check", quirky(), *options).exit_code == 2


@pytest.mark.parametrize("command", ["inspect", "check"])
def test_what_is_no_fmu_is_bad_input(tmp_path, command):
    (tmp_path / "m.fmu").write_text("text")
    result = cosim(command, tmp_path / "m.fmu")
    assert result.exit_code == 2 and "not a readable FMU" in result.stderr


def test_check_refuses_an_fmu_for_another_platform(tmp_path):
    xml = members()["modelDescription.xml"]
    result = cosim("check", pack(tmp_path / "m.fmu", {"modelDescription.xml": xml}))
    assert result.exit_code == 2 and "no binary at all" in result.stderr
