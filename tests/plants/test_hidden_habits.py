"""The step trial, on FMUs that behave as those of real tools were seen to."""

import math
import re
import tomllib

import pytest

from petc_master import InputError, RunError
from tests.plants.hooked import EULER, IRREGULAR, agent, build, ends, said, simulate
from tests.plants.support import VARIABLE_STEPS, exact
from tests.support import ENGINES, cosim, of

AHEAD = "for (; m->inner < t + h; m->inner += {0}) flow(m, {0})"
BEHIND = "for (; m->inner + {0} <= t + h; m->inner += {0}) flow(m, {0})"
WHOLE = "flow(m, floor(h / {0}) * {0})"
DISCRETE = 'causality="output" variability="discrete"'


def staleness(result):
    return float(re.search(r"can be (\S+) s old", said(result))[1])


def test_a_pulse_late_in_a_run_that_is_no_power_of_ten_is_seen(tmp_path):
    model = build(tmp_path, step="m->v[Y] += h * (t >= 0.3104 && t < 0.3229) * 80")
    result = simulate(agent(model, clock=IRREGULAR), stop_time=0.5)
    assert ends(result) == pytest.approx([2], abs=1e-3)


def test_a_pulse_between_the_two_longest_steps_is_seen(tmp_path):
    model = build(tmp_path, step="m->v[Y] += h * (1 + 200 * (t > 1.20149 && t < 1.20649))")
    result = simulate(agent(model), stop_time=10, engine="compiled")  # a million steps
    assert ends(result) == pytest.approx([12], abs=3e-3)


def test_an_output_that_a_nudge_does_not_move_is_judged_or_doubted(tmp_path):
    step = "m->v[Z] += h; m->v[Y] += h * ((m->v[U] > m->v[Y0]) - m->v[Y])"
    model = build(tmp_path, begin="m->v[Y] = 0", step=step)
    near, far = (
        simulate(agent(model, parameters={"y0": band}, control={"u": "100"})) for band in (1, 50)
    )
    assert ends(near) == pytest.approx([1 - exact(1)], abs=1e-4)
    assert "'y' stood still in the trial and moved in the run" in said(far)


def test_a_large_output_does_not_hide_the_error_of_a_small_one(tmp_path):
    model = build(tmp_path, begin="m->v[Z] = 2e7, m->v[Y] = 1e-5", step="m->v[Y] -= h * m->v[Y]")
    assert ends(simulate(agent(model))) == pytest.approx([exact(1, x0=1e-5)], rel=1e-4)


@pytest.mark.parametrize(
    ("step", "grid", "xml"),
    [
        (AHEAD, 0.01, {}),
        (AHEAD, 0.02, {"y": DISCRETE, "z": DISCRETE}),
        (BEHIND, 0.0125, {}),
        (f"m->v[Z] = t + h; {AHEAD}", 0.05, {}),  # beside an output that tells the time
        (WHOLE, 0.004, {}),
    ],
)
def test_a_hidden_grid_is_found_and_its_points_are_exact(tmp_path, step, grid, xml):
    model = build(tmp_path, step=step.format(grid), xml=xml)
    for engine in ENGINES:
        result = simulate(agent(model, clock=IRREGULAR), engine=engine)
        assert staleness(result) == grid
        points = (result.samples.time / grid + 1e-9).map(math.floor) * grid
        assert result.samples.y.tolist() == pytest.approx(points.map(exact).tolist(), rel=1e-9)


@pytest.mark.parametrize(
    ("step", "keys", "version"), [(AHEAD, {"inner_step": 0.01}, 2), (WHOLE, {}, 3)]
)
def test_a_grid_that_is_given_is_also_stepped_so_that_rounding_does_no_harm(
    tmp_path, step, keys, version
):
    flags = VARIABLE_STEPS + ' fixedInternalStepSize="0.01"' * (not keys)
    model = build(tmp_path, version, step=step.format(0.01), xml={"flags": flags})
    samples = simulate(agent(model, **keys)).samples
    assert samples.y.tolist() == pytest.approx(samples.time.map(exact).tolist(), rel=1e-9)


@pytest.mark.parametrize(
    ("step", "period"),
    [
        (f"if (t > 0.3) {{ m->inner = fmax(m->inner, 0.3); {BEHIND.format(0.0005)}; }}", 0.0005),
        (BEHIND.format("(1.0 / 30)"), 1 / 30),
        ("for (; m->inner < t + h; m->inner += 0.05) m->v[Y] = m->v[U]", 0.05),
        (f"{BEHIND.format(0.01)}; m->v[Z] = floor((t + h) / 0.025)", 0.025),
        ("m->v[Y] = round(100 * exp(-0.02 * floor((t + h) / 0.02)))", 0.02),
    ],
    ids=["sets off late", "odd", "moves only with its input", "two rates", "rounded"],
)
def test_other_grids_count_as_delay(tmp_path, step, period):
    assert staleness(simulate(agent(build(tmp_path, step=step)))) == pytest.approx(period, rel=1e-3)


def test_a_plant_whose_output_alone_is_sampled_still_gets_its_inputs_on_time(tmp_path):
    step = """m->next += h * m->v[U];
    for (; m->inner + 0.1 <= t + h + 1e-12; m->inner += 0.1) m->v[Y] = m->next"""
    model = build(tmp_path, begin="m->next = m->v[Y]", step=step)
    result = simulate(agent(model, control={"u": "t >= 0.42 and t < 0.45"}))
    assert ends(result) == pytest.approx([1.03])
    assert staleness(result) == pytest.approx(0.1, rel=1e-3)


def test_a_grid_that_the_start_time_is_not_on_is_not_stepped_from_there(tmp_path):
    model = build(tmp_path, step="m->v[Y] = 0.01 * floor((t + h) / 0.01)")
    result = simulate(agent(model, clock=IRREGULAR), start_time=0.008)
    assert (result.samples.time - result.samples.y)[1:].max() <= staleness(result) < 0.0101


def test_a_controller_that_ticks_just_after_each_point_does_not_show_it_sooner(tmp_path):
    model = build(tmp_path, step="for (; (m->count + 1) * 0.125 < t + h; m->count++) m->v[Y]++")
    result = simulate(agent(model, clock={"kind": "periodic", "period": 0.125}))
    assert result.samples.y.tolist() == [1, 1, 2, 3, 4, 5, 6, 7, 8]
    assert staleness(result) == pytest.approx(0.125, rel=1e-3)


def test_a_controller_that_answers_a_period_after_it_reads_keeps_that_delay(tmp_path):
    step = """if (!m->ticks) m->next = m->v[U], m->ticks = true;
    if (t + h >= (m->count + 1) * 0.125) m->count++, m->v[Y] += m->next, m->ticks = false"""
    keys = {"control": {"u": "t"}, "clock": {"kind": "periodic", "period": 0.125 / 5}}
    result = simulate(agent(build(tmp_path, step=step), **keys))
    assert ends(result) == pytest.approx([1 + 0.125 * sum(range(8))])


def test_a_quantised_ramp_and_a_square_wave_are_no_grids(tmp_path):
    step = """m->inner += h * m->v[U]; m->v[Y] = floor(m->inner * 1000);
    m->v[Z] = fmod(t + h, 0.2) > 0.1"""
    assert "grid" not in said(simulate(agent(build(tmp_path, step=step))))


def test_a_counter_that_is_declared_discrete_puts_no_other_output_on_its_grid(tmp_path):
    model = build(tmp_path, step="m->v[Y] += h; m->v[Z] = floor(10 * (t + h))", xml={"z": DISCRETE})
    samples = simulate(agent(model, clock=IRREGULAR)).samples
    assert samples.y.tolist() == pytest.approx((1 + samples.time).tolist(), abs=1e-6)


def test_an_open_loop_that_fails_is_judged_before_that(tmp_path):
    model = build(tmp_path, step="flow(m, h); if (fabs(m->v[Y]) > 10) return ERROR")
    keys = {"parameters": {"a": -5}, "control": {"u": "-10 * own.y"}}
    result = simulate(agent(model, **keys), stop_time=20)
    assert "do not depend on the step" in said(result) and "with no control it fails" in said(
        result
    )
    check = cosim("check", model, "--parameter", "a=-5", "--stop-time", 20)
    assert check.exit_code == 0 and "grid" not in check.stdout and "open loop" in check.stdout
    assert "leave each other alone" in check.stdout


def test_the_trial_keeps_to_the_run_and_to_its_budget_and_is_quiet(tmp_path, capfd):
    step = f"if (t < 7 || t > 7.5) abort(); {EULER}"
    model = build(tmp_path, begin='puts("BANNER"), fflush(stdout)', step=step)
    result = simulate(agent(model, trial_budget=0.1), start_time=7.0, stop_time=7.42)
    assert "budget" in said(result) and "isolated" not in said(result)
    assert "".join(capfd.readouterr()).count("BANNER") == 1


def test_a_trial_that_failed_is_not_kept(tmp_path):
    begin = f'if (access("{tmp_path}/licence", F_OK)) return ERROR'
    model = build(tmp_path / "fmu", begin=begin, step=EULER)
    with pytest.raises(RunError, match="failed with status"):
        simulate(agent(model))
    (tmp_path / "licence").touch()
    assert "steps of at most 0.0001 s" in said(simulate(agent(model)))


@pytest.mark.parametrize(
    ("step", "found", "lag"),
    [
        (EULER, 1e-4, 1e-4),
        (BEHIND.format(0.02).replace("t + h", "t + h + 1e-9"), 0.02, 0.02),
        (AHEAD.format(0.02), 0.02, 0.04),
        ("if (h != 0.008) return ERROR; flow(m, h)", 0.008, 0.008),
    ],
    ids=["any one step", "behind", "ahead", "strict"],
)
def test_a_fixed_step_that_is_not_stated_is_found(tmp_path, step, found, lag):
    step = f"if (m->next < 1 && m->next != h) return ERROR; m->next = h; {step}"
    model = build(tmp_path, step=step, xml={"flags": ""})
    result = simulate(agent(model, clock=IRREGULAR))
    assert staleness(result) == lag
    assert ends(result) == pytest.approx([exact(1)], abs=lag / 2 if lag > found else 1e-4)
    keys = tomllib.loads(cosim("check", model).stdout.partition("keys:\n")[2])
    assert keys["inner_step"] == found


def test_a_fixed_step_that_is_longer_than_the_usual_one_is_found_in_a_long_run(tmp_path):
    model = build(tmp_path, step=WHOLE.format(0.01), xml={"flags": ""})
    result = simulate(agent(model, parameters={"a": 0.1}), stop_time=10)
    assert ends(result) == pytest.approx([exact(1)]) and staleness(result) == 0.01


def test_an_fmu_that_takes_only_divisors_of_its_period_and_may_crash_gets_one(tmp_path):
    step = "if (h < 2e-6) abort(); if (10000000 % (long)(h * 1e9)) return DISCARD; flow(m, h)"
    model = build(tmp_path, step=step, end="if (m->time == 0) abort()")
    result = simulate(agent(model, clock=IRREGULAR))
    assert ends(result) == pytest.approx([exact(1)])
    assert "constant steps of 0.001 s" in said(result) and "isolated" in said(result)


def test_without_a_trial_a_step_is_recommended(tmp_path):
    more = """<ScalarVariable name="solver.stepSize" valueReference="4" causality="parameter"
    variability="fixed"><Real start="0.005"/></ScalarVariable>"""
    model = build(tmp_path, xml={"flags": "", "more": more})
    with pytest.raises(InputError, match=r"inner_step = 0.005 .* its parameter solver.stepSize"):
        simulate(agent(model, trial=False))
    assert "inner_step = 0.001" in cosim("inspect", model).stdout


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("trial", [True, False])
def test_outputs_that_are_declared_discrete_and_move_are_under_error_control(
    tmp_path, engine, trial
):
    roles = {"y": DISCRETE, "z": DISCRETE, "u": 'causality="input" variability="discrete"'}
    model = build(tmp_path, xml=roles)
    agents = agent(model, trial=trial), agent(model, trial=trial, parameters={"y0": 0})
    coupling = {"tolerance": 1e-4, "connections": [["p.y", "q.u"]]}
    result = simulate(*agents, engine=engine, coupling=coupling)
    assert of(result, "q").y.iloc[-1] == pytest.approx(math.exp(-1), abs=2e-4)
    assert 0 < result.summary["coupling"]["mean_error"] < 2e-4
    assert (result.summary["coupling"]["exchanges"] < 200) == trial
