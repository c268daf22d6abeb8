"""The quirky FMU fails on a call that the standard forbids, so each run checks the sequence too."""

import ctypes
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from petc_master.errors import InputError, PlantError
from petc_master.plants.fmi.instance import StepEnd
from petc_master.plants.stepping.native import native_access
from tests.plants.support import VARIABLE_STEPS, exact, final, irregular, notes, opener

VERSIONS = pytest.mark.parametrize("version", [1, 2, 3])
EVENT_MODE = f'{VARIABLE_STEPS} hasEventMode="true"'
SECOND = 10**9


@VERSIONS
def test_irregular_steps_give_the_exact_solution(quirky, open_plant, version):
    plant = open_plant(quirky(version=version), parameters={"a": 2, "u": 3}, trial=False)
    assert final(plant, irregular(1)) == pytest.approx(exact(1, a=2, u=3), abs=1e-12)


@VERSIONS
def test_a_write_waits_for_the_next_step(quirky, open_plant, version):
    plant = open_plant(quirky(version=version), trial=False)
    read, write = plant.reader(["z", "u"]), plant.writer(["u"])
    plant.start()
    write([5.0])
    plant.advance(0)
    assert read() == [0.0, 5.0]
    plant.advance(10**6)
    assert read() == [5.0, 5.0]
    assert not plant.refreshes_outputs


def test_feedthrough_shows_at_once_while_it_initialises_and_its_lag_is_reported(quirky, open_plant):
    plant = open_plant(quirky(), trial=False)
    plant.writer(["u"])([2.0])
    assert plant.reader(["z"])() == [2.0]
    assert [plant.info.variables[name].feedthrough for name in "yz"] == [set(), {"u"}]
    assert "'z' can show a new input only after the next step" in notes(plant)


def test_our_own_fmus_take_any_step_and_need_no_trial(open_plant):
    plant = open_plant("Integrator")
    assert final(plant, [1], u=3.0) == pytest.approx(3e-9, rel=1e-12)
    assert plant.refreshes_outputs and plant.staleness == 0 and not notes(plant)


def test_a_tiny_step_is_put_off_and_counted_as_staleness(quirky, open_plant):
    plant = open_plant(quirky(), trial=False)
    assert final(plant, [999]) == 1.0
    assert plant.staleness == 1000


def test_an_fmu_that_adds_up_its_steps_never_drifts(quirky):
    with opener(stop=300) as open_plant:
        plant = open_plant(quirky(), parameters={"a": 0.01}, max_step=0.001, trial=False)
        assert final(plant, [300 * SECOND]) == pytest.approx(exact(300, a=0.01), rel=1e-9)


@pytest.mark.parametrize("version", [1, 2])
def test_an_fmu_with_one_step_size_gets_only_that(quirky, open_plant, version):
    model = quirky("period", version, flags="")
    with pytest.raises(InputError, match="steps of one size"):
        open_plant(model, trial=False)
    for plant in open_plant(model, inner_step=0.02, trial=False), open_plant(model):
        assert final(plant, [SECOND // 10, *irregular(1)[100:]]) == pytest.approx(exact(1))


def test_fmi_1_has_negated_aliases_and_booleans(quirky, open_plant):
    plant = open_plant(quirky(version=1), trial=False)
    read = plant.reader(["y", "minus_y", "on"])
    assert read() == [1.0, -1.0, 0.0]
    final(plant, [SECOND], on=1.0)
    assert read() == pytest.approx([exact(1), -exact(1), 1.0])


def test_event_mode_and_early_return(quirky, open_plant):
    plant = open_plant(quirky("needs_events", 3, flags=EVENT_MODE), trial=False)
    assert final(plant, irregular(1)) == pytest.approx(exact(0.75, x0=exact(0.25) + 1))


def test_endless_early_returns_end_the_run(quirky, open_plant):
    with pytest.raises(PlantError, match="keeps returning early"):
        final(open_plant(quirky("stalls", 3, flags=EVENT_MODE), trial=False), [SECOND])


@pytest.mark.parametrize(
    ("quirk", "version", "message"),
    [
        ("error", 1, r"returned an error. The FMU says: the tank is empty \(code 42\)"),
        ("error", 2, r"returned an error. The FMU says: the tank is empty \(code 42\)"),
        ("error", 3, "returned an error. The FMU says: the tank is empty"),
        ("fatal", 2, "a fatal error. The FMU says: out of memory"),
        ("discard", 2, "discarded a step.*inner_step.*no convergence"),
        ("ends", 2, "ended the simulation"),
        ("ends", 3, "ended the simulation"),
    ],
)
def test_a_failure_names_the_plant_the_time_and_the_cause(
    quirky, open_plant, quirk, version, message
):
    plant = open_plant(quirky(quirk, version), name="tank", trial=False)
    time = 0.3 if (quirk, version) == ("ends", 3) else 0.2  # only there does it tell its time
    with pytest.raises(PlantError, match=f"plant 'tank' at t = {time} s: .*{message}"):
        final(plant, range(0, SECOND, SECOND // 10))


def test_warnings_reach_the_user_under_the_plants_name_without_flooding(quirky, open_plant, caplog):
    other = open_plant(quirky("grumbles"), name="other", trial=False)
    plant = open_plant(quirky("grumbles"), name="boiler", trial=False)
    with caplog.at_level(logging.WARNING):
        assert final(plant, range(0, SECOND + 1, SECOND // 100)) == pytest.approx(exact(1))
    plant.close()
    assert caplog.messages[0] == "plant 'boiler' says: running hot (code 42)"
    assert len(caplog.messages) == 10
    assert plant.report().counters == {"fmu_warnings": 75}
    assert not plant.report().outside_proof and not other.report().counters


def test_outputs_that_freeze_after_a_warning_are_reported(quirky, open_plant):
    plant = open_plant(quirky("freezes"), trial=False)
    final(plant, range(0, SECOND, SECOND // 10))
    plant.close()
    assert "not changed since a warning at t = 0.3 s" in plant.report().outside_proof[0]


def test_a_parameter_that_the_fmu_overwrites_is_reported(quirky, open_plant, caplog):
    plant = open_plant(quirky("stubborn"), parameters={"a": 4}, trial=False)
    plant.start()
    assert "a was set to 4, and reads 1.0" in plant.report().outside_proof[0]
    assert "a was set to 4" in caplog.text


@pytest.mark.parametrize(
    ("quirk", "parameters", "message"),
    [("unlicensed", {}, "no licence"), ("sound", {"a": -200}, "a is too low")],
)
def test_a_refusal_at_set_up_is_bad_input(quirky, open_plant, quirk, parameters, message):
    with pytest.raises(InputError, match=f"cannot be set up.*{message}"):
        open_plant(quirky(quirk), parameters=parameters, trial=False)


@pytest.mark.parametrize("version", [2, 3])
def test_native_access_steps_the_instance_and_gives_the_same_error(quirky, open_plant, version):
    twin, plant = (open_plant(quirky("error", version), trial=False) for _ in range(2))
    with pytest.raises(PlantError) as expected:
        final(twin, [2 * 10**8, SECOND])
    native = native_access(plant, ["y"], ["u"])
    plant.start()
    pointer, double, size = ctypes.c_void_p, ctypes.c_double, ctypes.c_size_t
    answers = [ctypes.byref(double()) for _ in range(4)] if version == 3 else []
    signature = (ctypes.c_int, pointer, double, double, ctypes.c_int, *[pointer] * len(answers))
    do_step = ctypes.CFUNCTYPE(*signature)(native.do_step)
    get = ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer, size, pointer, size)(native.get)
    y = double()
    assert do_step(native.instance, 0.0, 0.2, 1, *answers) == 0
    get(native.instance, (ctypes.c_uint * 1)(*native.reads), 1, ctypes.byref(y), 1)
    assert y.value == pytest.approx(exact(0.2))
    status = do_step(native.instance, 0.2, 0.8, 1, *answers)
    assert str(native.step_error(StepEnd(status), 2 * 10**8)) == str(expected.value)
    assert (native.fmi_version, native.writes, native.min_step) == (version, (3,), 1000)


def test_warnings_that_compiled_code_saw_are_reported_alike(quirky, open_plant):
    plant = open_plant(quirky(), trial=False)
    native = native_access(plant, ["y"], [])
    plant.start()
    native.account(3 * 10**8, warnings=2)
    native.account(SECOND, warnings=0)
    plant.close()
    assert plant.report().counters == {"fmu_warnings": 2}
    assert "not changed since a warning at t = 0.3 s" in notes(plant)


def test_runs_in_different_threads_do_not_see_each_others_values(quirky):
    model, ticks = quirky(), range(0, SECOND, 50_000)

    def trace(plant):
        read = plant.reader(["y"])
        plant.start()
        return [plant.advance(tick) or read()[0] for tick in ticks]

    with opener() as one, opener() as other, ThreadPoolExecutor(2) as pool:
        plants = one(model, trial=False), other(model, trial=False, parameters={"x0": -5})
        traces = list(pool.map(trace, plants))
    for values, x0 in zip(traces, (1, -5), strict=True):
        assert values == pytest.approx([exact(tick / SECOND, x0=x0) for tick in ticks], abs=1e-9)
