"""However a real process ends, what it wrote opens and is not taken for complete."""

import os
import resource
import signal
import subprocess
import sys
import time

import pytest

from petc_master import read_result
from tests.support import ENGINES, cosim, run


def start(folder, *arguments, **options):
    scratch = folder / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "petc_master", "run", "consensus", "--stop-time", "1e6"]
    return subprocess.Popen(
        [*command, "--no-plot", "-o", folder / "out", *arguments],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def end_once_running(process, folder, number):
    path, deadline = folder / "out" / "samples.csv", time.monotonic() + 1200
    try:
        while not (path.exists() and path.stat().st_size > 50_000):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(number)
        return process.communicate(timeout=1200)[1]
    finally:
        process.kill()


@pytest.mark.parametrize(
    ("number", "reason", "arguments"),
    [
        (signal.SIGINT, "Ctrl-C", ["--engine", ENGINES[0]]),
        (signal.SIGTERM, "SIGTERM", ["--engine", ENGINES[1]]),
        (signal.SIGINT, "Ctrl-C", ["--realtime"]),
    ],
)
def test_a_signal_ends_the_run_in_order(tmp_path, number, reason, arguments):
    process = start(tmp_path, *arguments)
    errors = end_once_running(process, tmp_path, number)
    assert process.returncode == 1 and "Traceback" not in errors
    result = read_result(tmp_path / "out")
    assert result.status == "interrupted" and reason in result.summary["reason"]
    assert len(result.samples) == result.summary["samples"] > 500
    assert len(result.packets) == result.summary["metrics"]["packets"]
    assert not list((tmp_path / "scratch").iterdir())


def test_a_second_ctrl_c_does_not_wait_for_a_stuck_law(tmp_path):
    def law(agent):
        if agent.time > 1:
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
            time.sleep(600)
        return 0

    with pytest.raises(KeyboardInterrupt):
        run("consensus", {"agents.a1.control.u": law}, output=tmp_path, plot=False)
    result = read_result(tmp_path)
    assert result.status == "interrupted"
    assert len(result.samples) == result.summary["samples"] > 0


def test_what_was_flushed_survives_a_kill(tmp_path):
    process = start(tmp_path, "--engine", "python")
    end_once_running(process, tmp_path, signal.SIGKILL)
    result = read_result(tmp_path / "out")
    assert result.status == "interrupted" and "killed" in result.summary["reason"]
    assert len(result.samples) > 500
    assert cosim("validate", tmp_path / "out").exit_code == 1


def test_a_crash_leaves_the_hdf5_file_readable(tmp_path):
    (tmp_path / "crash.py").write_text(
        "import os\ndef law(a):\n    return os._exit(9) if a.time > 3 else 0\n"
    )
    law = f"agents.a1.control.u={{python = '{tmp_path / 'crash.py'}:law'}}"
    process = start(tmp_path, "--format", "hdf5", "--set", law)
    process.communicate(timeout=1200)
    result = read_result(tmp_path / "out" / "results.h5")
    assert (process.returncode, result.status) == (9, "interrupted")
    assert 0 < result.samples.time.max() < 3.01


@pytest.mark.parametrize("formats", [["--format", "csv"], ["--format", "hdf5"], []])
def test_a_disk_that_takes_no_more(tmp_path, formats):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, 4_000_000))

    process = start(tmp_path, *formats, "--engine", "python", preexec_fn=limit)
    errors = process.communicate(timeout=1200)[1]
    assert (
        process.returncode == 1 and "could not be written" in errors and "Traceback" not in errors
    )
    result = read_result(tmp_path / "out")
    assert result.status == "failed" and "could not be written" in result.summary["reason"]
    assert len(result.samples) == result.summary["samples"] > 0
