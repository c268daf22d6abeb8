import pytest

from petc_master import load
from petc_master.scenario.sweep import SweepSpec
from petc_master.studies.sweep.plan import parse_axes, plan_sweep
from tests.sweep.support import sweep, write_scenario

CASES = """
[sweep]
seeds = 2
grid.stop_time = [0.1, 0.2]
[sweep.cases.dynamic]
defaults.trigger.decay = [0, 1]
[sweep.cases.periodic]
"defaults.trigger" = [{ kind = "periodic", period = 0.1 }]
stop_time = [0.3]
"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,true", [1, 2.5, True]),
        ("[1,2]", [1, 2]),
        ("a.fmu,b c.fmu, 3", ["a.fmu", "b c.fmu", 3]),
        ("[hold,extrapolate]", ["hold", "extrapolate"]),
        ('"min(t, 1)","t"', ["min(t, 1)", "t"]),
        ("{a = 1, b = 2},{a = 3}", [{"a": 1, "b": 2}, {"a": 3}]),
        ("[[1,2]],[]", [[[1, 2]], []]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert parse_axes([f"key={text}"]) == {"key": values}


def test_cases_are_crossed_with_the_shared_grid_and_the_seeds(tmp_path):
    plan = plan_sweep(write_scenario(tmp_path, CASES), {"seed": 7}, {})
    periodic = {"defaults.trigger": {"kind": "periodic", "period": 0.1}, "stop_time": 0.3}
    points = [{"defaults.trigger.decay": d, "stop_time": s} for d in (0, 1) for s in (0.1, 0.2)]
    expected = [point | {"seed": seed} for point in [*points, periodic] for seed in (7, 8)]
    assert [plan.job(run).overrides for run in plan.runs] == expected


def test_the_command_line_replaces_a_key_in_every_case(tmp_path):
    plan = plan_sweep(write_scenario(tmp_path, CASES), {}, {"stop_time": [5]})
    assert [point.values["stop_time"] for point in plan.points] == [5, 5, 5]


def test_the_table_survives_in_a_resolved_scenario(tmp_path):
    scenario = load(write_scenario(tmp_path, CASES))
    assert load(scenario.to_dict()).spec.sweep == scenario.spec.sweep
    assert list(scenario.spec.sweep.cases["periodic"]) == ["defaults.trigger", "stop_time"]


def test_a_name_with_a_dot_stays_one_part_of_its_key():
    spec = SweepSpec.model_validate({"grid": {"defaults": {"parameters": {"mass.m": [1]}}}})
    assert list(spec.grid) == ['defaults.parameters."mass.m"']


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--grid", "defaults.triger.decay=1,2"], "Did you mean 'trigger'?"),
        (["--grid", "defaults.trigger.decy=1,2"], "Did you mean 'decay'?"),
        (["--grid", "agents.a3.parameters.x0=1,2"], "there is no 'a3'"),
        (["--grid", "agents.a1.parameters.x00=1,2"], "Did you mean 'x0'?"),
        (["--grid", "defaults.control.uu=1,2"], "Did you mean 'u'?"),
        (["--grid", "defaults.model=Integrator,gone.fmu"], "at defaults.model = gone.fmu"),
        (["--grid", "stop_time=1,-1"], "In the sweep at stop_time = -1."),
        (["--grid", "stop_time=1,nan"], "stop_time"),
        (["--grid", "stop_time=1,2020-01-01"], "stop_time"),
        (["--grid", "defaults.parameters.x0=1,2"], "all its values give the same scenario"),
        (["--grid", "seed=1,2"], "--seeds N"),
        (["--grid", "stop_time"], "is not KEY=VALUES"),
        (["--grid", "stop_time=1,,2"], "is not a TOML value"),
        (["--grid", "stop_time=[]"], "has no list of values"),
        (["--grid", "stop_time=1", "--grid", "stop_time=2"], "twice"),
        (["--set", "sweep.grid.stop_time=1"], "has no list of values"),
        (["--set", "sweep.sedes=2"], "Did you mean 'seeds'?"),
        (["--seeds", "0"], "sweep.seeds"),
        (["--seeds", "100001"], "The limit is 100,000"),
        (["--timeout", "nan"], "sweep.timeout"),
        (["--scheduler", "tcp://127.0.0.1:1", "-j", "2"], "Give one of the two"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, arguments, message):
    result = sweep(write_scenario(tmp_path), "-o", tmp_path / "out", *arguments)
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert not (tmp_path / "out").exists()


def test_hardware_is_not_swept(tmp_path):
    result = sweep("consensus_hil", "-o", tmp_path)
    assert result.exit_code == 2
    assert "does not drive hardware" in result.output


def test_without_numba_no_worker_may_choose_the_compiled_engine(tmp_path, monkeypatch):
    monkeypatch.setattr("petc_master.studies.sweep.plan.find_spec", lambda name: None)
    assert plan_sweep(write_scenario(tmp_path), {}, {}).study.engine == "python"
