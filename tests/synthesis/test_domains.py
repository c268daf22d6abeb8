"""A region ends where the model or a law does, and a run that failed is not proved."""

import pytest

from petc_master import design
from petc_master.runner import RunOptions, run
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop

# Each has no value, or ends the run, from y = −1 down. Nothing sees `total`.
ENDING = {
    "root": "-0.1 * (sqrt(1 + y) - 1)",
    "switched off": "off * log(1 + y)",
    "quotient": "off / abs(3 * y + 3)",
    "power": "0.1 * ((1 + y) ^ 1.5 - 1)",
    "sine": "0.1 * asin(y)",
}
WHOLE = {
    "shielded": "-0.1 * ((if y > -1 then sqrt(1 + y) else 0) - 1)",
    "limited": "-0.1 * (sqrt(max(1 + y, 0)) - 1)",
    "square": "0.1 * (sqrt((y + 40) ^ 2 + 9 ^ 2) - 41)",
}
OTHERS = ["unseen", "assertion", "terminate"]
KINDS = [*ENDING, *WHOLE, *OTHERS]


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    declarations = """parameter Real kind = 0, off = 0, y0 = 0.3, bottom = -1; input Real u;
    output Real y(start = y0, fixed = true); Real total(fixed = true);"""
    on = {name: f"abs(kind - {k}) < 0.5" for k, name in enumerate(KINDS)}
    terms = "".join(f" + (if {on[name]} then {f} else 0)" for name, f in (ENDING | WHOLE).items())
    equations = f"""der(y) = u{terms};
    der(total) = if {on["unseen"]} then log(1 + y) else 0;
    assert(y > bottom or not {on["assertion"]}, "dry");
    when y < bottom and {on["terminate"]} then terminate("dry"); end when;"""
    model = modelica(tmp_path_factory.mktemp("tank"), "Tank", declarations, equations)

    def scenario(kind, y0=0.3):
        parameters = {"kind": KINDS.index(kind), "y0": y0}
        return one_loop(model, parameters=parameters) | {"stop_time": 0.1}

    return scenario


def lowest(found):
    (limits,) = found.scenario.spec.certificate.region.limits
    return limits.min


@pytest.mark.parametrize("kind", [*ENDING, *OTHERS])
def test_a_region_ends_where_the_model_does(tank, kind):
    found = synthesise(tank(kind))
    assert -1 <= lowest(found) < -0.3 and found.proof.covers_the_run
    assert "bottom" not in found.scenario.spec.certificate.proof.start_values


@pytest.mark.parametrize("kind", WHOLE)
def test_a_root_that_is_shielded_sets_no_limit(tank, kind):
    assert synthesise(tank(kind, y0=3)).proof.covers_the_run


def test_a_start_from_which_the_tank_could_run_dry_is_not_covered(tank):
    found = synthesise(tank("root", y0=3))
    verdict = design(found.scenario).attrs["verdict"]
    assert -1 <= lowest(found) < -0.8 and verdict["level"] == "timing only"
    assert "sqrt can lose its value in the plant of a" in verdict["basis"]


@pytest.mark.parametrize("term", ["0 * sqrt(1 + own.y)", "0.1 * own.y / (1 + own.y)"])
def test_a_region_ends_where_a_law_does(term):
    found = synthesise(one_loop("Integrator", f"{term} - own.y", parameters={"x0": 5}))
    assert lowest(found) >= -1 and not found.proof.covers_the_run


def test_a_run_that_failed_is_not_proved(tmp_path):
    declarations = "input Real u; output Real y(start = 1, fixed = true);"
    model = modelica(tmp_path, "Brief", declarations, 'der(y) = u; assert(time < 0.1, "over");')
    found = synthesise(one_loop(model))
    record, failure = run(found.scenario, RunOptions())
    assert found.scope == "global" and failure
    assert record.summary["guarantee"]["level"] == "timing only"
