"""Who may write a result folder, what they may remove there, and what a reader sees meanwhile."""

import shutil
import socket
import subprocess
import sys

import pytest

from petc_master import InputError, RunError, read_result
from tests.support import DATA, cosim, observer, pair, run

QUICK = "run", "consensus", "--stop-time", 0.1, "--no-plot"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def during_a_run(action, **options):
    """What the action gives in the middle of a run, and the run's result."""
    answers = []

    def law(agent):
        if agent.time > (0.3 if options.get("realtime") else 0.9) and not answers:
            answers.append(action())
        return -agent.own["y"]

    result = run(pair(), {"agents.a.control.u": law}, plot=False, **options)
    return answers[0], result


@pytest.mark.parametrize("realtime", [False, True])
def test_a_second_run_is_refused_and_changes_nothing(tmp_path, realtime):
    def second_run():
        return cosim(*QUICK, "-o", tmp_path, "--force")

    done, first = during_a_run(second_run, output=tmp_path, realtime=realtime)
    assert done.exit_code == 2 and "another run is writing here" in done.stderr
    assert first.status == "complete" and set(read_result(tmp_path).samples.agent) == {"a", "b"}
    assert cosim(*QUICK, "-o", tmp_path, "--force").exit_code == 0


def test_a_running_result_is_read_as_far_as_it_goes(tmp_path):
    running, ended = during_a_run(lambda: read_result(tmp_path), output=tmp_path)
    assert running.status == "running"
    assert 0 < len(running.samples) < len(ended.samples)
    assert running.samples.equals(ended.samples[: len(running.samples)])
    assert read_result(running.save(tmp_path / "copy", plot=False)).status == "interrupted"


@pytest.mark.parametrize("name", ["", "results.h5"])
def test_a_running_hdf5_file_says_so(tmp_path, name):
    def validate():
        return cosim("validate", tmp_path / name)

    done, _ = during_a_run(validate, output=tmp_path, formats=["hdf5"])
    assert done.exit_code == 2 and "running" in done.stderr and "damaged" not in done.stderr


def test_a_run_that_never_begins_leaves_the_earlier_results(tmp_path):
    assert cosim(*QUICK, "-o", tmp_path).exit_code == 0
    before = contents(tmp_path)
    undefined = "--set", "agents.a8.control.u=log(t)"
    done = cosim(*QUICK, "-o", tmp_path, "--force", *undefined)
    assert done.exit_code == 1 and "are kept" in done.stdout
    assert contents(tmp_path) == before


def test_a_silent_rig_leaves_the_earlier_results(tmp_path):
    assert cosim(*QUICK, "-o", tmp_path).exit_code == 0
    before = contents(tmp_path)
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        rig = {"udp": f"127.0.0.1:{silent.getsockname()[1]}", "listen": "127.0.0.1:0"}
        rig |= {"receive": ["y:float64"], "timeout": 0.05}
        agent = observer(None, rig=rig)
        del agent["model"]
        with pytest.raises(RunError, match=r"within 0\.05 s"):
            run(
                {"stop_time": 1, "agents": {"a": agent}}, output=tmp_path, force=True, realtime=True
            )
    assert contents(tmp_path) == before


def test_a_run_that_never_begins_still_has_a_result(tmp_path):
    for force in (False, True):
        with pytest.raises(RunError) as failure:
            run(pair(), {"agents.b.control.u": "log(t)"}, output=tmp_path, plot=False, force=force)
        assert failure.value.result.status == read_result(tmp_path).status == "failed"
        assert failure.value.result.samples.empty


def test_a_refused_run_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for place in ([], ["-o", "a/b"]):
        assert cosim(*QUICK, *place, "--set", "defaults.outputs.z='x9'").exit_code == 2
    assert not list(tmp_path.iterdir())


def test_files_that_we_did_not_write_stay(tmp_path):
    theirs = dict.fromkeys(["grid.csv", "report.html", "overview.png"], b"time\n0\n")
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    for _ in ("where no result is", "beside a result"):
        assert cosim(*QUICK, "-o", tmp_path, "--force").exit_code == 0
        assert theirs.items() <= contents(tmp_path).items()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"holds a grid\.csv that is no part"):
        run("reactors", output=tmp_path, plot=False, force=True)
    with pytest.raises(InputError, match=r"holds a overview\.png that is no part"):
        run(pair(), output=tmp_path, force=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["run.json", "summary.json", "inputs.zip", "results.h5", "samples.csv", "packets.csv"]
)
def test_force_does_not_overwrite_a_file_that_only_has_our_name(tmp_path, name):
    (tmp_path / name).write_text('{"status": "mine"}')
    done = cosim(*QUICK, "-o", tmp_path, "--force")
    assert done.exit_code == 2 and name in done.stderr
    assert contents(tmp_path) == {name: b'{"status": "mine"}'}


def test_force_removes_all_of_an_earlier_result(tmp_path):
    run("reactors", {"stop_time": 0.01}, output=tmp_path)
    assert cosim("report", tmp_path).exit_code == 0
    (tmp_path / "run.json").write_text("{")
    released = shutil.copytree(DATA / "format_1" / "csv", tmp_path / "released")
    for folder in (released, tmp_path):
        assert cosim(*QUICK, "-o", folder, "--force", "--format", "hdf5").exit_code == 0
        assert set(contents(folder)) == {"run.json", "summary.json", "inputs.zip", "results.h5"}
        shutil.rmtree(folder)


@pytest.mark.parametrize("form", ["csv", "hdf5"])
def test_an_open_result_never_shows_a_later_runs_rows(tmp_path, form):
    options = {"output": tmp_path, "formats": [form], "plot": False, "force": True}
    first = run(pair(), **options)
    run(pair(), {"agents.a.parameters.x0": 2}, **options)
    with pytest.raises(InputError, match="since the result was opened"):
        len(first.samples)


def test_a_result_can_be_saved_over_itself(tmp_path):
    result = run(pair(), output=tmp_path, formats=["hdf5"], plot=False)
    result.save(tmp_path, formats=["csv"], plot=False, force=True)
    assert result.samples.equals(read_result(tmp_path).samples)


def test_the_folder_is_where_the_command_began(tmp_path):
    (tmp_path / "away").mkdir()
    law = f"import os\ndef law(a):\n    os.chdir({str(tmp_path / 'away')!r})\n    return 0\n"
    (tmp_path / "law.py").write_text(law)
    setting = f"agents.a1.control.u={{python = '{tmp_path / 'law.py'}:law'}}"
    command = [sys.executable, "-m", "petc_master", *map(str, QUICK), "-o", "out", "--set", setting]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert read_result(tmp_path / "out").status == "complete"
    assert not list((tmp_path / "away").iterdir())
