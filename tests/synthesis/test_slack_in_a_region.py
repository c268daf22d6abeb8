"""A region holds a constant inflow only for so long."""

from petc_master import design, load, simulate
from petc_master.studies.synthesis.design import synthesise
from tests.synthesis.support import one_loop


def test_a_regional_proof_gives_no_figure_for_the_long_run():
    document = one_loop("Integrator", "-sin(own.y)", parameters={"x0": 0.1})
    found = synthesise(document | {"stop_time": 0.5, "synthesis": {"accuracy": 0.4}})
    guarantee = simulate(found.scenario).summary["guarantee"]
    assert (found.scope, guarantee["level"]) == ("regional", "proved")
    assert "nothing is claimed beyond" in guarantee["basis"]
    assert "at most 0.4" not in " ".join([guarantee["basis"], *found.notes])
    longer = design(load(found.scenario, {"stop_time": 1e5})).attrs["verdict"]
    assert longer["level"] == "timing only" and "holds the slack for at most" in longer["basis"]
