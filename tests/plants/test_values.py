"""Parameters, and variables of every type."""

import math

import pytest

from petc_master.errors import InputError, PlantError
from tests import third_party
from tests.plants.support import final

SECOND = 10**9
EXTREMES = {
    "Float32_continuous": 0.5,
    "Float64_discrete": -1e300,
    "Int8": -128,
    "UInt8": 255,
    "Int16": -(2**15),
    "UInt16": 2**16 - 1,
    "Int32": -(2**31),
    "UInt32": 2**32 - 1,
    "Int64": -(2**63),
    "UInt64": 2**63,
    "Boolean": 1,
    "Enumeration": 2,
}


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_every_numeric_type_passes_as_a_float(open_plant, version, interface):
    plant = open_plant(third_party.fmu("Feedthrough", version), interface=interface, trial=False)
    given = {
        name: float(v) for name, v in EXTREMES.items() if f"{name}_input" in plant.info.variables
    }
    read = plant.reader([f"{name}_output" for name in given])
    plant.start()
    plant.writer([f"{name}_input" for name in given])(list(given.values()))
    plant.advance(SECOND)
    assert read() == list(given.values()) and len(given) >= 4
    assert {type(value) for value in read()} == {float}


@pytest.mark.parametrize(
    ("name", "value"),
    [("Int32", 0.5), ("UInt8", 256), ("UInt8", -1), ("Int8", math.nan), ("Boolean", 2)],
)
def test_a_value_that_does_not_fit_is_refused(open_plant, name, value):
    plant = open_plant(third_party.fmu("Feedthrough", 3), interface="co-simulation", trial=False)
    plant.start()
    with pytest.raises(PlantError, match=f"'{name}_input' cannot be"):
        plant.writer([f"{name}_input"])([float(value)])


def test_an_integer_too_large_for_a_float_is_refused(open_plant):
    plant = open_plant(third_party.fmu("Feedthrough", 3), parameters={"Int64_input": 2**53 + 1})
    with pytest.raises(PlantError, match="cannot hold exactly"):
        plant.reader(["Int64_output"])()


@pytest.mark.parametrize("version", [2, 3])
def test_strings_and_enumeration_items_as_start_values(open_plant, version):
    values = {"String_input": "grüß %s", "Enumeration_input": "Option 2", "Boolean_input": True}
    plant = open_plant(third_party.fmu("Feedthrough", version), parameters=values, trial=False)
    assert plant.reader(["Enumeration_output", "Boolean_output"])() == [2, 1]
    (text,) = plant.instance.get("String", [plant.layout.slots["String_output"].reference], 1)
    assert text in ("grüß %s", "grüß %s".encode())


def test_structural_parameters_size_the_arrays(open_plant):
    oscillator = {"A": [[0, 1], [-1, 0]], "B": [0, 1], "C": [1, 0], "D[1, 1]": 3}
    sizes = {"n": 2, "m": 1, "r": 1}
    plant = open_plant(third_party.fmu("StateSpace", 3), parameters=oscillator | sizes)
    assert [name for name in plant.info.variables if name[0] in "yA"] == [
        *("A[1,1]", "A[1,2]", "A[2,1]", "A[2,2]", "y[1]")
    ]
    assert final(plant, [SECOND], "y[1]", **{"u[1]": 1}) == pytest.approx(1 - math.cos(1) + 3)


def test_one_element_of_an_array_input_leaves_the_others(open_plant):
    plant = open_plant(third_party.fmu("StateSpace", 3), interface="co-simulation")
    plant.start()
    plant.writer(["u[2]"])([-5.0])
    plant.advance(SECOND)
    assert plant.reader(["u[3]", "u[2]", "u[1]"])() == [3, -5, 1]


def test_an_fmi_2_array_takes_a_list(tmp_path, open_plant):
    source = tmp_path / "Sum.mo"
    source.write_text("""model Sum parameter Real k[2] = {1, 1}; output Real y(start = 0);
    equation der(y) = k[1] + 10 * k[2]; end Sum;""")
    assert final(open_plant(source, parameters={"k": [2, 3]}), [SECOND]) == pytest.approx(32)


def test_a_dotted_key_is_one_name(open_plant):
    model = third_party.fmu("Mass_Damper")
    plant = open_plant(model, parameters={"mass": {"m": 4}}, trial=False)
    assert plant.reader(["mass.m"])() == [4]


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("BouncingBall", {"E": 1}, "parameters.E: .*no parameter 'E'\nDid you mean 'e'"),
        ("BouncingBall", {"e": "1"}, "Give a number"),
        ("BouncingBall", {"e": True}, "Give a number"),
        ("BouncingBall", {"e": [1]}, "Give a number"),
        ("BouncingBall", {"e": 2}, "at most 1"),
        ("BouncingBall", {"v_min": 1}, "does not let 'v_min' be set"),
        ("Feedthrough", {"Boolean_input": 1}, "true or false"),
        ("Feedthrough", {"Int8_input": 1.5}, "whole number from -128 to 127"),
        ("Feedthrough", {"String_input": 1}, "text in quotes"),
        ("Feedthrough", {"Enumeration_input": "option2"}, "Did you mean 'Option 2'"),
        ("StateSpace", {"x0": [1, 2]}, "list of 3 values"),
        ("StateSpace", {"A": [[1] * 9]}, "size 3 × 3"),
        ("StateSpace", {"x0": [1, 2, 3], "x0[1]": 1}, "set twice"),
        ("StateSpace", {"x0": [1], "n": -1}, "parameters.n"),
        ("StateSpace", {"n": 10**9}, "over the limit"),
    ],
)
def test_bad_parameters(open_plant, model, parameters, message):
    with pytest.raises(InputError, match=message):
        open_plant(third_party.fmu(model, 3), parameters=parameters)
