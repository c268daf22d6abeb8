import json
import signal
import tempfile
from dataclasses import replace

import numpy as np
import psutil
import pytest

from petc_master import load, simulate
from petc_master.studies.sweep import crew
from petc_master.studies.sweep.picture import sweep_figure
from petc_master.studies.sweep.plan import plan_sweep
from tests.sweep.support import (
    MOOD,
    hanging_process,
    has_ended,
    rows_of,
    start_sweep,
    sweep,
    wait_for,
    write_moody,
    write_scenario,
)
from tests.third_party import fmu


def test_rows_are_those_of_single_runs_and_impossible_points_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=1+1;$x^$,<b>"
    path = write_scenario(tmp_path, f'[sweep.cases."{name}"]\n"agents.a1.parameters.x0" = [-9]\n')
    grid = ["--grid", "defaults.clock.min=0.001,0.008", "--grid", "defaults.clock.max=0.005,0.01,1"]
    result = sweep(path, *grid, "--seeds", 2, "-j", 1)
    assert result.exit_code == 0, result.output
    folder = tmp_path / "results" / "pair-sweep"
    rows = rows_of(folder)
    assert sorted(each.name for each in folder.iterdir()) == [
        "sweep.csv",
        "sweep.json",
        "sweep.png",
    ]
    assert [row["status"][0] for row in rows] == list("ccccrrrrccrr")
    assert {(row["case"], row["agents.a1.parameters.x0"]) for row in rows} == {(f"'{name}", "-9")}
    assert "τ_MASP" in rows[4]["reason"]
    assert "min = 0.008 is above max = 0.005" in rows[6]["reason"]
    for row in rows[:4]:
        keys = {key: json.loads(row[key]) for key in row if "." in key or key == "seed"}
        summary = simulate(load(path, keys)).summary
        assert int(row["samples"]) == summary["samples"]
        assert int(row["packets"]) == summary["metrics"]["packets"]
        assert float(row["mean_inter_event_time"]) == summary["metrics"]["mean_inter_event_time"]
        assert row["guarantee_level"] == "proved"

    table = (folder / "sweep.csv").read_bytes()
    again = sweep(path, *grid, "--seeds", 2, "--no-plot")
    assert "12 of 12 runs are done" in again.output
    assert (folder / "sweep.csv").read_bytes() == table


def test_a_failure_a_crash_and_a_hang_each_cost_one_row(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = set(psutil.Process().children())
    grid = ["--grid", f"{MOOD}=crash,poison,fine,fail,hang", "-j", 1, "--no-plot"]
    result = sweep(write_moody(tmp_path), *grid, "--timeout", 3, "-o", tmp_path)
    rows = rows_of(tmp_path)
    assert result.exit_code == 1
    # The run after the poison crashed for no fault of its own, and was done again.
    statuses = [row["status"] for row in rows]
    assert statuses == ["crashed", "complete", "complete", "failed", "timeout"]
    assert rows[0]["reason"] == "the run crashed with SIGABRT"
    assert "ValueError: =1+1; no (moody.py:" in rows[3]["reason"]
    assert [bool(row["packets"]) for row in rows] == [False, True, True, False, False]
    assert set(psutil.Process().children()) <= before
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_child_and_resumes(tmp_path, monkeypatch, number):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    out = tmp_path / "out"
    arguments = [write_moody(tmp_path), "--grid", f"{MOOD}=fine1,hang,fine2", "-o", out]
    arguments += ["-j", 1, "--no-plot"]
    with start_sweep(*arguments) as process:
        try:
            worker = hanging_process(tmp_path, "hang")
            wait_for(lambda: rows_of(out))
            assert "another sweep is writing here" in sweep(*arguments).output
            process.send_signal(number)
            output, _ = process.communicate(timeout=1200)
        finally:
            process.kill()
    wait_for(lambda: has_ended(worker))
    assert json.loads((out / "sweep.json").read_text())["status"] == "interrupted"
    if number == signal.SIGKILL:
        with (out / "sweep.csv").open("a") as file:
            file.write("1,,hang,0,complete,12")
    else:
        assert process.returncode == 1
        assert "has 1 of 3 rows. The same command resumes" in output
        assert not list(scratch.iterdir())

    (tmp_path / "marks" / "go").touch()
    assert "Resuming: 1 of 3" in sweep(*arguments).output
    rows = rows_of(out)
    assert [row.pop("run") + row.pop(MOOD) for row in rows] == ["0fine1", "1hang", "2fine2"]
    assert rows[0] == rows[1] == rows[2]
    assert json.loads((out / "sweep.json").read_text())["status"] == "complete"


def test_a_folder_is_resumed_by_its_own_sweep_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, out = write_moody(tmp_path), tmp_path / "results" / "pair-sweep"
    assert sweep(path, "--no-plot").exit_code == 0
    table = (out / "sweep.csv").read_text()

    def refusal(*more):
        before = (out / "sweep.csv").read_text()
        result = sweep(path, "-o", out, *more)
        assert (result.exit_code, (out / "sweep.csv").read_text()) == (2, before)
        return result.output

    assert "differs in its seeds" in refusal("--seeds", 2)
    assert "differs in its grid" in refusal("--grid", "stop_time=1,2")
    assert "differs in its scenario" in refusal("--set", "stop_time=1")
    assert "differs in its engine" in refusal("--engine", "python")

    (out / "sweep.csv").write_text(table.replace("\n0,", "\n5,"))
    assert "sweep.csv:2: this is not a row of the sweep" in refusal()
    (out / "sweep.csv").write_text(table.replace("complete", "crashed"))
    assert sweep(path, "--no-plot", "--timeout", 500).exit_code == 0
    assert (out / "sweep.csv").read_text() == table

    with (tmp_path / "moody.py").open("a") as file:
        file.write("# changed\n")
    assert "differs in its files" in refusal()
    assert "pair-sweep-2" in sweep(path, "--no-plot").output
    (out / "sweep.json").unlink()
    assert "already holds a sweep.csv" in refusal()
    assert sweep(path, "-o", out, "--force", "--no-plot", "--seeds", 2).exit_code == 0
    assert len(rows_of(out)) == 2


def test_force_spares_a_sweep_until_the_new_one_has_begun_and_others_files_always(tmp_path):
    path, out = write_scenario(tmp_path), tmp_path / "out"
    out.mkdir()
    for name in ("sweep.csv", "sweep.json", "sweep.png"):
        (out / name).write_text("mine")
        assert "no part of a result" in sweep(path, "-o", out, "--force").output
        assert (out / name).read_text() == "mine"
        (out / name).rename(tmp_path / name)
    (tmp_path / "sweep.png").rename(out / "sweep.png")
    assert sweep(path, "-o", out, "--force", "--no-plot", "-j", 1).exit_code == 0
    before = {each.name: each.read_bytes() for each in out.iterdir()}
    assert before["sweep.png"] == b"mine"
    again = "-o", out, "--force", "--no-plot", "--seeds", 2
    assert sweep(path, *again, "--scheduler", "tcp://127.0.0.1:no-port").exit_code == 2
    assert {each.name: each.read_bytes() for each in out.iterdir()} == before


def test_what_a_worker_cannot_set_up_has_failed_and_is_not_refused(tmp_path):
    path = write_moody(tmp_path)
    (tmp_path / "moody.py").write_text("import not_on_this_machine")
    result = sweep(path, "-o", tmp_path)
    (row,) = rows_of(tmp_path)
    assert (result.exit_code, row["status"]) == (1, "failed")
    assert "not_on_this_machine" in row["reason"]


def test_the_shipped_comparison_gives_every_trigger_the_same_clocks(tmp_path):
    result = sweep("baselines", "--seeds", 1, "--set", "stop_time=0.5", "-j", 1, "-o", tmp_path)
    rows = rows_of(tmp_path)
    assert result.exit_code == 0
    assert len({row["case"] for row in rows}) == 6
    samples = simulate(load("baselines", {"stop_time": 0.5})).summary["samples"]
    assert {(int(row["samples"]), row["error_of"]) for row in rows} == {(samples, "disagreement")}
    assert all((row["guarantee_level"] == "proved") == (row["case"] == "dynamic") for row in rows)


def test_the_picture_has_medians_and_leaves_out_a_point_that_lacks_a_seed(tmp_path):
    grid = {"defaults.trigger.decay": [0, 1], "stop_time": [1, 2]}
    plan = plan_sweep(write_scenario(tmp_path), {"sweep.seeds": 3}, grid)
    outcomes = {run: {"status": "complete", "packets": 100 + run**2} for run in plan.runs}
    figure = sweep_figure(plan, outcomes | {11: {"status": "failed"}})
    first, second = (line.get_xydata() for line in figure.axes[0].lines)
    np.testing.assert_array_equal([first, second], [[[1, 101], [2, 116]], [[1, 149], [2, np.nan]]])
    assert [text.get_text() for text in figure.legends[0].texts] == ["decay=0", "decay=1"]
    assert "1 not complete" in figure.get_suptitle()


def test_a_process_is_replaced_before_it_has_loaded_too_much(tmp_path):
    plan = plan_sweep(write_scenario(tmp_path), {}, {})
    job = plan.job(0)
    heavy = replace(job, loads=crew.MOST_LOADS // 2)
    before, hands, seen = set(psutil.Process().children()), crew.Crew(plan.study), []
    try:
        for _ in range(3):
            assert hands.run(heavy)["status"] == "complete"
            (child,) = set(psutil.Process().children()) - before
            seen.append(child.pid)
    finally:
        hands.close()
    assert seen[0] == seen[1] != seen[2]


def test_an_openmodelica_fmu_is_swept_and_its_loads_are_counted(tmp_path):
    text = f"""
        stop_time = 0.002
        [agents.mass]
        model = '{fmu("Mass_Damper")}'
        outputs = ["y"]
        control = {{ f = "-own.y" }}
        clock = {{ kind = "uniform", min = 0.0005, max = 0.001 }}
        trigger = {{ kind = "every_sample" }}
    """
    path = write_scenario(tmp_path, text=text)
    assert plan_sweep(path, {}, {}).job(0).loads == 1
    result = sweep(path, "--seeds", 5, "-j", 1, "--no-plot", "-o", tmp_path)
    assert result.exit_code == 0, result.output
    assert [row["status"] for row in rows_of(tmp_path)] == ["complete"] * 5
    assert "model exchange" in result.output
