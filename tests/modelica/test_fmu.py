"""The FMU as an importer sees it."""

import math
import os
import subprocess
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import fmpy
import numpy as np
import pytest

from petc_master.modelica.units import base_unit
from petc_master.toolchain import find_compiler, fmi_headers
from tests.modelica.harness import build

MODEL = """
model M
  parameter Real k = 2, twice = 2 * k, rate = 1;
  parameter Integer count = 1;
  parameter Boolean on = true;
  input Modelica.Units.SI.Force u(start = 1);
  input Real w(unit = "km/h"), unused(unit = "furlong");
  output Real direct(unit = "degC") = twice * w + 0 * u;
  output Real x(start = 1, fixed = true);
  output Real looped;
  Real other, fast;
equation
  der(x) = if on and time < 50 then -x * looped else count;
  der(fast) = rate * (x - fast);
  looped + other ^ 3 = u + x;
  other = looped;
  assert(x < 100, "too large");
end M;
"""


def test_dependencies_and_units_are_exact(tmp_path):
    description = fmpy.read_model_description(build(tmp_path, MODEL))

    def table(unknowns):
        return {u.variable.name: {known.name for known in u.dependencies} for u in unknowns}

    assert description.generationTool == "petc-master"
    assert table(description.outputs) == {"direct": {"w"}, "x": {"x"}, "looped": {"u", "x"}}
    assert table(description.derivatives) == {
        "der(x)": {"time", "u", "x"},
        "der(fast)": {"x", "fast"},
    }
    assert table(description.initialUnknowns)["direct"] == {"k", "w"}
    units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    assert (units["N"].kg, units["N"].m, units["N"].s, units["N"].factor) == (1, 1, -2, 1)
    assert (units["km/h"].factor, units["degC"].offset) == (pytest.approx(1 / 3.6), 273.15)
    assert units["furlong"] is None


@pytest.mark.parametrize(
    ("text", "factor", "exponents"),
    [
        ("J/(kg.K)", 1, {"m": 2, "s": -2, "K": -1}),
        ("mm2", 1e-6, {"m": 2}),
        ("kN.m/rad", 1e3, {"kg": 1, "m": 2, "s": -2, "rad": -1}),
        ("rev/min", math.pi / 30, {"rad": 1, "s": -1}),
        ("ms-1", 1e3, {"s": -1}),
        ("mOhm", 1e-3, {"kg": 1, "m": 2, "s": -3, "A": -2}),
        ("cd", 1, {"cd": 1}),
        ("1", 1, {}),
    ],
)
def test_units(text, factor, exponents):
    unit = base_unit(text)
    assert unit.factor == pytest.approx(factor)
    assert {base: power for base, power in unit.exponents.items() if power} == exponents


@pytest.mark.parametrize("text", ["m/s/s", "J/kg.K", "m^2", "m s", ""])
def test_a_unit_that_is_not_modelica_is_not_guessed(text):
    assert base_unit(text) is None


def test_differences_and_the_experiment_are_exported(load, tmp_path):
    text = """model M
      type Rise = Real(unit = "degC") annotation(absoluteValue = false);
      Modelica.Units.SI.TemperatureDifference a = 1;
      Rise b = 1;
      Real c(unit = "K") = 1 annotation(absoluteValue = false);
      Modelica.Units.SI.Temperature d = 1;
      Real x, begun;
    initial equation
      begun = time;
    equation
      der(x) = if time >= 3600.5 then 2 else 0;
      der(begun) = 0;
      annotation(experiment(StartTime = 3600, StopTime = 3.601e3));
    end M;"""
    description = fmpy.read_model_description(build(tmp_path, text))
    root = ElementTree.fromstring(
        zipfile.ZipFile(build(tmp_path, text)).read("modelDescription.xml")
    )
    assert [v.get("name") for v in root.findall(".//Real[@relativeQuantity='true']/..")] == list(
        "abc"
    )
    experiment = description.defaultExperiment
    assert (float(experiment.startTime), float(experiment.stopTime)) == (3600, 3601)
    model = load(text).initialise(start=3600).step(1)
    assert [model["x"], model["begun"]] == pytest.approx([1, 3600])


def test_a_get_after_a_set_shows_the_feedthrough(load):
    model = load(MODEL).initialise().step(0.1)
    for value in (1, 2):
        model["w"] = value
        assert model["direct"] == 4 * value


def test_directional_derivatives_pass_through_a_loop(load):
    model = load(MODEL).initialise()  # looped = 1, with a slope of 1/4
    unknowns, knowns = (
        [model.variables[name].valueReference for name in names]
        for names in (["der(x)", "looped", "direct"], ["x", "u", "w"])
    )
    jacobian = [model.slave.getDirectionalDerivative(unknowns, knowns, list(d)) for d in np.eye(3)]
    assert (
        pytest.approx(np.array([[-1.25, -0.25, 0], [0.25, 0.25, 0], [0, 0, 4]]))
        == np.array(jacobian).T
    )


def test_directional_derivatives_of_the_initial_values(load):
    model = load(MODEL).initialise({"w": 3}, finish=False)
    unknowns, knowns = (
        [model.variables[name].valueReference for name in names]
        for names in (["twice", "direct", "looped"], ["k", "x"])
    )
    assert model.slave.getDirectionalDerivative(unknowns, knowns, [1, 1]) == pytest.approx(
        [2, 6, 0.25]
    )


def test_the_sources_name_their_prefix(tmp_path):
    header = zipfile.ZipFile(build(tmp_path, MODEL)).read("sources/model.h")
    assert b"#define FMI2_FUNCTION_PREFIX M_\n" in header


def test_a_serialised_state_goes_on_identically_in_another_instance(load):
    first, second = load(MODEL).initialise({"rate": 1e7}).step(1), load(MODEL)
    saved = first.slave.getFMUstate()
    restored = second.slave.deSerializeFMUstate(first.slave.serializeFMUstate(saved))
    second.slave.setFMUstate(restored)
    second.time = 1
    assert second.step(1)["fast"] == first.step(1)["fast"]
    first.slave.freeFMUstate(saved)
    second.slave.freeFMUstate(restored)


def test_what_users_write_stays_text(load, tmp_path):
    name, words = "'a*/ #x; %s ??/ <b>'", 'é </x> & \\" */ %n ??/'
    text = f"""
        model 'my model/..' "{words}"
          output Real {name}(unit = "<&>") = time "{words}\\n\x01";
        equation
          assert({name} < 1, "{words}", AssertionLevel.warning);
        end 'my model/..';"""
    model = load(text).initialise().step(2)
    assert model[name] == 2
    assert model.variables[name].description.strip() == words.replace("\\", "")
    assert model.log[0].endswith(words.replace("\\", "").replace("%", "%%"))
    members = zipfile.ZipFile(build(tmp_path, text)).namelist()
    assert not any(".." in member for member in members)


def test_the_runtime_refuses_wrong_calls_and_is_clean_under_the_sanitizers(tmp_path):
    fmu = build(tmp_path, MODEL)
    zipfile.ZipFile(fmu).extractall(tmp_path)
    variables = fmpy.read_model_description(fmu).modelVariables
    flags = ["-std=c99", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    program = tmp_path / "program"

    def compile_and_run(*arguments):
        command = [*find_compiler(), *flags, *arguments, "-o", program, "-lm"]
        done = subprocess.run(command, capture_output=True, text=True)
        return done if done.returncode else subprocess.run(program, capture_output=True, text=True)

    (tmp_path / "empty.c").write_text("int main(void) { return 0; }\n")
    if compile_and_run(tmp_path / "empty.c").returncode and os.environ.get("CI") != "true":
        pytest.skip("this C compiler has no working AddressSanitizer and UBSan")
    done = compile_and_run(
        *("-Wall", "-Werror", f"-I{fmi_headers()}", f"-I{tmp_path / 'sources'}"),
        *(f"-DVR_{v.name}={v.valueReference}" for v in variables if v.name.isidentifier()),
        Path(__file__).with_name("wrong_calls.c"),
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "done\n")
