"""A proof holds only where the loop has a value and no output jumps, and from its own start."""

import shutil

import pytest

from petc_master import InputError, design, load
from petc_master.closed_loop.forms import NotBounded
from petc_master.closed_loop.loop import closed_loop
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.parts import open_parts
from petc_master.modelica.cache import cached_fmu
from petc_master.runner import RunOptions, run
from petc_master.studies.synthesis.design import synthesise
from tests.support import modelica
from tests.synthesis.support import one_loop

RADII = (0.004, 0.49, 0.99, 1.01, 1e3)
# Each with the largest of those radii within which it neither jumps nor loses its value.
OUTPUTS = {
    "plain": ("x", 1e3),
    "encoder": ("0.01 * floor(x / 0.01 + 0.5)", 0.004),
    "quiet": ("noEvent(x + 0.1 * sign(x - 0.5) + 0.1)", 0.49),
    "turn": ("mod(x + 0.5, 1) - 0.5", 0.49),
    "wrapped": ("atan(tan(3 * x)) / 3", 0.49),
    "gated": ("x + (if w > 1 then x else 0)", 0.99),
    "kinked": ("if x > 0.5 then 0.25 + x / 2 else x", 1e3),
    "cancelled": ("x + (if x > 0.5 then 0.1 * x else 0) - (if x > 0.5 then 0.05 else 0)", 1e3),
}
TERMS = {
    "none": ("0", 1e3),
    "root": ("-0.1 * (sqrt(1 + x) - 1)", 0.99),
    "switched off": ("off * log(1 + x)", 0.99),
    "quotient": ("off / abs(3 * x + 1.5 + 1 / 7)", 0.49),
    "power": ("0.1 * ((1 + x) ^ 1.5 - 1)", 0.99),
    "sine": ("0.1 * asin(x)", 0.99),
    "shielded": ("(if x > -1 then sqrt(1 + x) else 0) - 1", 1e3),
    "limited": ("sqrt(max(1 + x, 0)) - 1", 1e3),
    "square": ("sqrt((x + 40) ^ 2 + 9 ^ 2) - 41", 1e3),
}
KINDS = [*TERMS, "unseen", "assertion", "terminate", "remembered"]


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """One build serves every test: `kind` switches one term or statement on."""
    declarations = f"""parameter Real kind = 0, off = 0, x0 = 0.3, bottom = -1, ageing = 0;
    parameter Real a(fixed = false); input Real u; output Real {", ".join(OUTPUTS)};
    Real x(start = x0, fixed = true), w(fixed = true), total(fixed = true);
    discrete Real alarm(fixed = true); initial equation a = ageing * time;"""
    on = {name: f"abs(kind - {k}) < 0.5" for k, name in enumerate(KINDS)}
    terms = "".join(f" + (if {on[name]} then {f} else 0)" for name, (f, _) in TERMS.items())
    equations = f"""der(x) = a * x + u{terms}; der(w) = x - w;
    der(total) = if {on["unseen"]} then log(1 + x) else 0;
    assert(x > bottom or not {on["assertion"]}, "dry");
    when x < bottom and {on["terminate"]} then terminate("dry"); end when;
    when x < bottom then alarm = 1; end when;
    assert(not {on["remembered"]} or pre(alarm) < 1, "was dry");"""
    equations += "".join(f"{name} = {formula};" for name, (formula, _) in OUTPUTS.items())
    model = modelica(tmp_path_factory.mktemp("premises"), "Plant", declarations, equations)

    def scenario(kind="none", output="plain", **parameters):
        parameters["kind"] = KINDS.index(kind)
        document = one_loop(model, outputs={"y": output}, parameters=parameters)
        return document | {"stop_time": 0.1}

    return scenario


def widest(document):
    with open_parts(load(document)) as parts:
        ideal = IdealLoop(parts)
        premises = closed_loop(ideal, 0 * ideal.start, is_exact=True).premises
    return max(r for r in RADII if all(each.holds(lambda _, r=r: r) for each in premises))


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_region_ends_before_an_output_jumps(plant, output):
    assert widest(plant(output=output)) == OUTPUTS[output][1]


@pytest.mark.parametrize("z", ["a.x", "a.y"])
def test_an_encoder_is_refused(plant, z):
    document = plant(output="encoder") | {"performance": {"z": z}}
    with pytest.raises(InputError, match="the output 'y' of a can jump"):
        synthesise(document)


@pytest.mark.parametrize("kind", [*TERMS, "unseen", "assertion", "terminate"])
def test_a_region_ends_where_the_model_does(plant, kind):
    assert widest(plant(kind)) == (TERMS[kind][1] if kind in TERMS else 0.99)


@pytest.mark.parametrize("term", ["0 * sqrt(1 + own.y)", "0.1 * own.y / (1 + own.y)"])
def test_a_region_ends_where_a_law_does(term):
    assert widest(one_loop("Integrator", f"{term} - own.y")) == 0.99


def test_an_assertion_on_what_the_model_remembers_leaves_no_region(plant):
    with pytest.raises(NotBounded, match="the domain of a, which rests on a 'when' or pre"):
        widest(plant("remembered"))


def test_a_start_from_which_a_tank_could_run_dry_is_not_covered(plant):
    found = synthesise(plant("assertion", x0=3)).scenario
    (limits,), verdict = found.spec.certificate.region.limits, design(found).attrs["verdict"]
    assert -1 < limits.min < -0.8 and verdict["level"] == "timing only"
    assert "can end the run in the plant of a" in verdict["basis"]
    assert "bottom" not in found.spec.certificate.proof.start_values


def test_a_run_that_failed_is_not_proved(tmp_path):
    declarations = "input Real u; output Real y(start = 1, fixed = true);"
    model = modelica(tmp_path, "Brief", declarations, 'der(y) = u; assert(time < 0.1, "over");')
    record, failure = run(synthesise(one_loop(model) | {"stop_time": 0.2}).scenario, RunOptions())
    assert failure and "the run failed" in record.summary["guarantee"]["basis"]


def starting(time):
    return {"start_time": time, "stop_time": time + 0.1}


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    declarations = """parameter Real by_input = 0, a(fixed = false); input Real u(start = 0);
    output Real y(start = 1, fixed = true); initial equation a = time / 100 + by_input * u;"""
    folder = tmp_path_factory.mktemp("aged")
    modelica(folder, "Aged", declarations, "der(y) = a * y + u;")
    return str(shutil.copy(cached_fmu(folder / "Aged.mo"), folder / "Aged.fmu"))


@pytest.mark.parametrize("is_fmu", [False, True])
def test_a_gain_that_is_taken_from_the_start_time(plant, fmu, is_fmu):
    """From 200 s, the loop is y' = +y."""
    document = one_loop(fmu) if is_fmu else plant(ageing=0.01)
    with pytest.raises(InputError, match="unstable even with no network: it has a pole at 1"):
        synthesise(document | starting(200))
    found = synthesise(document | starting(50)).scenario
    assert design(found).attrs["verdict"]["level"] == "proved"
    later = design(load(found, starting(200))).attrs["verdict"]
    assert later["level"] == "timing only" and "depend on when they start" in later["basis"]


def test_an_fmu_that_takes_a_gain_from_its_first_input_is_not_taken_for_linear(fmu):
    with open_parts(load(one_loop(fmu, parameters={"by_input": 1}))) as parts:
        assert parts.doubts == ["the plant of a"]
