from pathlib import Path

import pytest

from petc_master.modelica.cache import cached_fmu
from tests.support import modelica


@pytest.fixture(scope="session")
def ramp_source(tmp_path_factory):
    """x' = k + u and y = x, with further variables of other types and with units."""
    declarations = """
        type Mode = enumeration(slow, fast);
        parameter Real k = 1;
        parameter Real length(unit = "m") = 2;
        parameter Integer n = 1;
        parameter Boolean on = true;
        parameter Mode mode = Mode.slow;
        input Real u, reach(unit = "mm");
        input Integer gear;
        Real x(start = 0, fixed = true);
        output Real y, span(unit = "m"), seen;
        output Integer count;"""
    equations = """
        der(x) = (if on then k else 0) + (if mode == Mode.fast then 10 else 0) + u + gear;
        y = x; span = length; seen = reach; count = n;"""
    return Path(modelica(tmp_path_factory.mktemp("ramp"), "Ramp", declarations, equations))


@pytest.fixture(scope="session")
def ramp(ramp_source):
    return cached_fmu(ramp_source).read_bytes()
