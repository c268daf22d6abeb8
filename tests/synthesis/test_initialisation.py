"""A proof is of the plant as the run initialises it."""

import shutil

import pytest

from petc_master import InputError, design, load, simulate
from petc_master.modelica.cache import cached_fmu
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import one_loop

AGED = """model Aged
  parameter Real by_input = 0, a(fixed = false);
  input Real u(start = 0);
  output Real y(start = 1, fixed = true);
initial equation
  a = time / 100 + by_input * u;
equation
  der(y) = a * y + u;
end Aged;"""


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aged")
    (folder / "Aged.mo").write_text(AGED)
    (folder / "Timed.mo").write_text(AGED.replace(" + by_input * u", "").replace("Aged", "Timed"))
    fmu = shutil.copy(cached_fmu(folder / "Aged.mo"), folder / "Aged.fmu")
    return {"source": str(folder / "Timed.mo"), "fmu": str(fmu)}


def starting(time):
    return {"start_time": time, "stop_time": time + 0.1}


@pytest.mark.parametrize("kind", ["source", "fmu"])
def test_a_gain_that_is_taken_from_the_start_time(models, kind):
    """From 200 s, the loop is y' = +y."""
    with pytest.raises(InputError, match="unstable even with no network: it has a pole at 1"):
        synthesise(one_loop(models[kind]) | starting(200))
    for start in (0, 50):
        found = synthesise(one_loop(models[kind]) | starting(start)).scenario
        assert simulate(found).summary["guarantee"]["level"] == "proved"
        later = design(load(found, starting(200))).attrs["verdict"]
        assert later["level"] == "timing only" and "depend on when they start" in later["basis"]


def test_an_fmu_that_takes_a_gain_from_its_first_input_is_not_taken_for_linear(models):
    assert synthesise(one_loop(models["fmu"], parameters={"by_input": 1})).scope == "local"
