"""Model exchange takes the place of a flawed co-simulation only if it works."""

import pytest

from petc_master import InputError
from tests import third_party
from tests.plants.hooked import EULER, agent, build, ends, said, simulate
from tests.plants.support import VARIABLE_STEPS, exact, notes
from tests.support import cosim

GRID = f'{VARIABLE_STEPS} fixedInternalStepSize="0.001"'
ON_GRID = "for (; m->inner + 0.001 <= t + h + 1e-12; m->inner += 0.001) flow(m, 0.001)"
# By what goes wrong in model exchange: the hook, its code, and the words for it.
FAULTS = {
    "frozen": ("get", "m->v[SLOPE] = 0", "'y' stands still in it"),
    "stale output": ("get", "if (references[i] == Y) { values[i] = 1; continue; }", "stands still"),
    "wrong rate": ("get", "m->v[SLOPE] = m->v[U] - 2 * m->v[Y]", "differ in 'y'"),
    "deaf": ("get", "m->v[SLOPE] = -m->v[Y]", "differ in 'y'"),
    "no start": ("begin", "return ERROR", "it fails"),
    "crash": ("begin", "abort()", "crashed with SIGABRT"),
    "fails later": ("get", "if (m->time > 0.3) return ERROR", "it fails"),
}


def both(folder, hook="get", code="", version=2, step=EULER, flags=VARIABLE_STEPS, **hooks):
    hooks[hook] = f"if (m->is_model_exchange) {{ {code}; }} {hooks.get(hook, '')}"
    return build(folder, version, step=step, xml={"exchange": "too", "flags": flags}, **hooks)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_model_exchange_that_goes_wrong_is_not_used(tmp_path, fault):
    hook, code, words = FAULTS[fault]
    model = both(tmp_path, hook, code, step=ON_GRID, flags=GRID, version=3)
    result = simulate(agent(model, control={"u": "3"}))
    assert ends(result) == pytest.approx([exact(1, u=3)], abs=1e-9)
    assert "its model exchange is not used" in said(result) and words in said(result)


@pytest.mark.parametrize("fault", ["frozen", "deaf"])
def test_a_co_simulation_that_converges_is_the_witness_too(tmp_path, fault):
    hook, code, words = FAULTS[fault]
    result = simulate(agent(both(tmp_path, hook, code), control={"u": "3"}), stop_time=0.2)
    assert ends(result) == pytest.approx([exact(0.2, u=3)], abs=1e-4) and words in said(result)


def test_outputs_that_set_off_late_or_need_a_push_are_compared(tmp_path):
    for name, when in (("late", "t >= 3"), ("push", "m->v[U] > 1")):
        step = f"if ({when}) m->v[Y] += h"
        flags = f'{VARIABLE_STEPS} fixedInternalStepSize="0.125"'
        model = both(tmp_path / name, code="m->v[SLOPE] = 0", step=step, flags=flags, version=3)
        result = simulate(agent(model, control={"u": "2 * (t >= 3)"}), stop_time=40)
        assert ends(result) == pytest.approx([38])


@pytest.mark.parametrize(
    "step",
    [EULER, "flow(m, floor(h / 0.004) * 0.004)", "flow(m, 0.01)", "if (h < 0.02) return DISCARD"],
    ids=["Euler", "whole periods", "counts its steps", "refuses"],
)
def test_a_sound_model_exchange_is_not_blamed_for_its_co_simulation(tmp_path, step):
    result = simulate(agent(both(tmp_path, step=step), control={"u": "3"}))
    assert ends(result) == pytest.approx([exact(1, u=3)], abs=1e-8)
    assert "model exchange, because" in said(result) and "compare with" not in said(result)


def test_where_neither_interface_works_both_reasons_are_given(tmp_path):
    model = both(tmp_path, code="m->v[SLOPE] = 0", step="m->v[Y]++")
    with pytest.raises(InputError, match=r"settled at no step.*'y' stands still"):
        simulate(agent(model, trial_budget=3), stop_time=0.001)


def test_an_input_that_cannot_be_read_back_does_not_spoil_the_trial(tmp_path):
    model = both(tmp_path, code="", step="flow(m, h)", get="if (references[i] == U) return ERROR")
    assert "do not depend on the step" in said(simulate(agent(model, control={"u": "3"})))


def test_a_model_exchange_with_no_states_must_be_seen_to_move(tmp_path):
    step = "if (m->v[U] > 50) m->v[Y] += h"  # beyond any nudge
    model = both(tmp_path, step=step, code="")
    description = tmp_path / "modelDescription.xml"
    states = '<Derivatives><Unknown index="6"/></Derivatives>'
    description.write_text(description.read_text().replace(states, ""))
    result = simulate(agent(model, control={"u": "60"}))
    assert ends(result) == pytest.approx([2]) and "it has no states" in said(result)


def test_check_reports_the_comparison(tmp_path):
    hook, code, words = FAULTS["frozen"]
    shown = cosim("check", both(tmp_path, hook, code, step=ON_GRID, flags=GRID, version=3)).stdout
    assert words in shown and 'interface = "co-simulation"' in shown


@pytest.mark.parametrize("name", ["BouncingBall", "Dahlquist", "VanDerPol", "StateSpace"])
def test_the_reference_fmus_pass(open_plant, name):
    plant = open_plant(third_party.fmu(name, 3))
    assert notes(plant) == "model exchange, because its co-simulation declares a fixed step"
