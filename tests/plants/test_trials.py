"""Each kind of FMU that goes wrong in silence gives the right result with no key set."""

import logging
from contextlib import closing
from pathlib import Path

import pytest

from petc_master.errors import InputError
from petc_master.plants import loader
from petc_master.plants.trials import running
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from tests import third_party
from tests.plants.support import (
    VARIABLE_STEPS,
    exact,
    final,
    irregular,
    notes,
    opener,
)

SECOND = 10**9


@pytest.fixture
def children(monkeypatch, tmp_path):
    """The trials that ran, from an empty cache."""
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    started, child = [], running.Child
    monkeypatch.setattr(
        running, "Child", lambda *a, **k: started.append(a[1].__name__) or child(*a, **k)
    )
    return started


@pytest.mark.parametrize(
    ("quirk", "staleness", "note"),
    [
        ("sound", 1e-6, "do not depend on the step size"),
        ("euler", 1e-6, "at most 0.0001 s"),
        ("short_steps", 1e-6, "at most 0.001 s"),
        ("no_tiny_steps", 1e-4, "can be 0.0001 s old"),
        ("grid", 0.004, "can be 0.004 s old"),
        ("whole_steps", 0.002, "fixed grid"),
        ("period", 0.02, "fixed grid"),
    ],
)
def test_the_trial_finds_steps_that_work(quirky, open_plant, quirk, staleness, note):
    plant = open_plant(quirky(quirk))
    assert final(plant, irregular(1)) == pytest.approx(exact(1), abs=1e-4)
    assert plant.staleness == round(staleness * SECOND)
    assert note in notes(plant)


def test_without_the_trial_the_same_fmu_is_wrong(quirky, open_plant, children):
    plant = open_plant(quirky("euler"), trial=False)
    assert abs(final(plant, irregular(1)) - exact(1)) > 1e-3
    assert not children
    assert "with no trial" in notes(plant)


def test_an_fmu_that_diverges_throughout_a_long_trial_gets_a_short_one(quirky):
    with opener(stop=1e6) as open_plant:
        for name in ("first", "second"):  # the second needs the trial of two instances
            assert "in steps of at most 0.0001 s" in notes(open_plant(quirky("euler"), name))


@pytest.mark.parametrize("stop", [10, 1000])
def test_a_long_run_gets_steps_as_short_as_a_run_of_one_second(open_plant, stop):
    model = third_party.fmu("CoupledClutches")
    with opener(stop) as open_for_long:
        plant = open_for_long(model)
        assert plant.limits == open_plant(model).limits


def test_a_plant_that_runs_without_end_gets_the_trial_of_one_second(quirky, children):
    with opener(stop=1) as open_plant:
        expected = open_plant(quirky("euler")).limits
    with loader.PlantLoader(Files(Path()), stop=None) as endless:
        spec = FmuSpec(model=str(quirky("euler")))
        with closing(endless.open("p", spec)) as plant:
            assert plant.limits == expected
    assert children.count("StepBench") == 1


def test_a_start_value_that_openmodelica_ignores_is_reported(open_plant):
    plant = open_plant(third_party.fmu("Mass_Damper"), parameters={"y": 0.3})
    plant.start()
    assert "y was set to 0.3, and reads 0.0" in notes(plant)


def test_model_exchange_is_taken_where_it_is_offered(quirky, open_plant):
    plant = open_plant(quirky("euler", model_exchange=True))
    assert final(plant, irregular(1)) == pytest.approx(exact(1), abs=1e-6)
    assert "model exchange, because the outputs of its co-simulation depend" in notes(plant)


def test_a_fast_transient_is_not_overlooked(quirky):
    with opener(stop=10) as open_plant:
        plant = open_plant(quirky("euler"), parameters={"a": 100})
        assert final(plant, [10**7]) == pytest.approx(exact(0.01, a=100), abs=5e-3)
        assert "still off by" in plant.report().outside_proof[0]


def test_the_users_parameters_are_tried_too(quirky, open_plant):
    slow = open_plant(quirky("euler"), parameters={"a": 0})
    fast = open_plant(quirky("euler"), parameters={"a": 2})
    assert "do not depend" in notes(slow)
    assert final(fast, [SECOND]) == pytest.approx(exact(1, a=2), abs=1e-4)


def test_outputs_that_never_settle_are_refused(quirky, open_plant):
    with pytest.raises(InputError, match=r"settled at no step.*\n.*inner_step"):
        open_plant(quirky("counts_steps"))
    assert final(open_plant(quirky("counts_steps"), inner_step=0.1, max_step=0.1), [SECOND]) == 11


def test_the_users_limit_stands_but_is_doubted(quirky, open_plant, caplog):
    with caplog.at_level(logging.WARNING):
        plant = open_plant(quirky("euler"), max_step=0.1)
    assert final(plant, [SECOND]) == pytest.approx(0.9**10)
    assert "would set max_step to 0.0001 s" in plant.report().outside_proof[0]
    assert "would set max_step" in caplog.text


def test_a_trial_is_kept_and_a_damaged_record_is_made_again(quirky, children, tmp_path):
    def chosen():
        with opener() as open_plant:
            return notes(open_plant(quirky("euler", model_exchange=True)))

    first = chosen()
    both = ["StepBench", "ComparisonBench"]
    assert (chosen(), children) == (first, both)
    for record in (tmp_path / "cache" / "trials").iterdir():
        record.write_text('{"kind": "fr')
    assert (chosen(), children) == (first, both * 2)


def test_many_sets_of_parameters_share_a_few_trials(quirky, open_plant, children, monkeypatch):
    monkeypatch.setattr(running, "MOST_TRIALS", 2)
    plants = [open_plant(quirky("euler"), parameters={"a": a}) for a in (0, 1, 1.5, 0.5)]
    assert children.count("StepBench") == 2
    assert final(plants[2], [SECOND]) == pytest.approx(exact(1, a=1.5), abs=1e-4)
    assert "other parameters" in notes(plants[2])


@pytest.mark.parametrize(
    "flags", [VARIABLE_STEPS, f'{VARIABLE_STEPS} canBeInstantiatedOnlyOncePerProcess="true"']
)
def test_global_state_gets_a_binary_for_each_instance(quirky, flags):
    for _ in range(2):
        with opener() as open_plant:
            model, trial = quirky("global", flags=flags), flags == VARIABLE_STEPS
            plants = {
                a: open_plant(model, parameters={"a": a}, inner_step=0.01, trial=trial)
                for a in (1, 2, 3)
            }
            for a, plant in plants.items():
                assert final(plant, [SECOND]) == pytest.approx(exact(1, a=a))


def test_maplesim_is_sub_stepped_to_its_converged_result(open_plant):
    model = third_party.fmu("CoupledClutches")
    fine = final(open_plant(model, max_step=2e-6, trial=False), [SECOND // 2], "outputs[1]")
    assert final(open_plant(model), irregular(0.5), "outputs[1]") == pytest.approx(fine, abs=1e-3)
