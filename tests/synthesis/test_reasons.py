"""A refusal names its true cause, and a default fits the loop."""

import pytest

from petc_master import InputError
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop


def test_a_delay_is_named_and_not_taken_for_a_change_with_time(tmp_path):
    declarations = "parameter Real k = 0.1; input Real u; output Real y(start = 1); Real old;"
    model = modelica(
        tmp_path, "Late", declarations, "der(y) = u - k * old;\nold = 2 * delay(y, 1);"
    )
    with pytest.raises(InputError, match=r"old \(Late.mo:5\) reads a delay\(\)"):
        synthesise(one_loop(model))
    assert synthesise(one_loop(model, parameters={"k": 0})).scope == "global"
