"""The display of a real-time run."""

import io
import logging
import os
import pty
import re
import subprocess
import sys
import threading

from petc_master import load
from petc_master.cli import live
from petc_master.results.result import Result
from petc_master.runner import RunOptions, run
from tests.support import of, pair

LOSSY = {"network.loss": {"kind": "independent", "probability": 0.5}, "guarantee": True}


def test_a_terminal_shows_the_run_as_it_goes(tmp_path):
    command = [sys.executable, "-m", "petc_master", "run", "consensus", "--realtime", "--no-plot"]
    command += ["--stop-time", "50", "-o", tmp_path / "out"]
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": terminal}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        shown = b""
        os.close(terminal)
        try:
            while not re.search(rb"(?s)\b[1-9]\d?% \[.*a8", shown):
                shown += os.read(screen, 4096)
        finally:
            process.kill()
    os.close(screen)
    for word in (b"Guarantee", b"Lateness", b"Traffic", b"y = "):
        assert word in shown


def test_the_last_lines_agree_with_the_result():
    scenario, statuses = load(pair(), LOSSY | {"realtime.speed": 5}), []
    result = Result(run(scenario, RunOptions(realtime=True, status=statuses.append))[0])
    text, summary = "\n".join(live.StatusText(scenario).lines(statuses[-1])), result.summary
    assert f"{summary['transmissions']} transmissions in {summary['samples']} samples" in text
    assert f"{result.packets.arrived.isna().sum()} lost" in text
    assert f"worst {result.samples.lateness.max() * 1e3:.3g} ms" in text
    assert f"none: {summary['guarantee']['broken'][0]['assumption']} broke" in text
    assert f"y = {of(result, 'b').y.iloc[-1]: .4g}" in text


def test_a_terminal_that_takes_nothing_holds_up_no_run_and_loses_no_message(monkeypatch):
    class Stopped(io.StringIO):
        """As after Ctrl-S."""

        resumed = threading.Event()

        def isatty(self):
            return True

        def fileno(self):
            return terminal

        def write(self, text):
            assert self.resumed.wait(60)
            return super().write(text)

    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream := Stopped())
    logger, scenario = logging.getLogger("petc_master"), load(pair(), {"realtime.speed": 20})
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(stream)])
    with live.live_display(scenario) as show:
        logger.warning("a message")
        assert run(scenario, RunOptions(realtime=True, status=show))[1] is None
        assert not stream.getvalue()
        stream.resumed.set()
    os.close(screen), os.close(terminal)
    assert stream.getvalue().startswith("a message\n100% [")
