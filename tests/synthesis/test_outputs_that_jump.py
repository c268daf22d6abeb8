"""A proof holds only where the transmitted outputs move continuously."""

import pytest

from petc_master import InputError, simulate
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop

JUMPING = {
    "encoder": "0.01 * floor(x / 0.01 + 0.5)",
    "quiet": "noEvent(x + 0.1 * sign(x - 0.5) + 0.1)",
    "switched": "if x > 0.5 then 2 * x else x",
    "turn": "mod(x + 0.5, 1) - 0.5",
    "wrapped": "atan(tan(3 * x)) / 3",
    "gated": "x + (if w > 0.01 then x else 0)",
}
KINKED = {
    "limited": "if x > 0.5 then 0.25 + x / 2 else x",
    "cancelled": "x + (if x > 0.5 then 0.1 * x else 0) - (if x > 0.5 then 0.05 else 0)",
}


@pytest.fixture(scope="module")
def sensor(tmp_path_factory):
    outputs = JUMPING | KINKED
    declarations = f"""parameter Real x0 = 1; input Real u; output Real {", ".join(outputs)};
    Real x(start = x0, fixed = true), w(start = x0, fixed = true);"""
    equations = "der(x) = u - x; der(w) = x - w;" + "".join(f"{y}={f};" for y, f in outputs.items())
    model = modelica(tmp_path_factory.mktemp("sensor"), "Sensor", declarations, equations)

    def scenario(output, x0=1):
        document = one_loop(model, "-2 * own.y", outputs={"y": output}, parameters={"x0": x0})
        return document | {"performance": {"z": "a.x"}, "stop_time": 0.2}

    return scenario


@pytest.mark.parametrize("output", JUMPING)
def test_an_output_that_jumps_on_the_way_to_rest_is_refused(sensor, output):
    with pytest.raises(InputError, match="the output 'y' of a can jump"):
        synthesise(sensor(output))


def test_an_encoder_is_named_also_where_it_leaves_no_loop_at_rest(sensor):
    with pytest.raises(InputError, match="the output 'y' of a can jump"):
        synthesise(sensor("encoder") | {"performance": {"z": "a.y"}})


def test_a_region_ends_before_the_outputs_jump(sensor):
    found = synthesise(sensor("turn", x0=0.2))
    assert 0.2 < found.scenario.spec.certificate.region.limits[0].max < 0.5
    assert simulate(found.scenario).summary["guarantee"]["level"] == "proved"


@pytest.mark.parametrize("output", KINKED)
def test_a_kink_is_no_jump(sensor, output):
    assert synthesise(sensor(output)).proof.covers_the_run
