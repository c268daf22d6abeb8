import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace

import psutil
import pytest

from petc_master.errors import RunError
from petc_master.studies.sweep.cluster import on_cluster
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

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A scheduler and two workers. Each has its own working folder and an empty cache."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        card = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", card)
        self.address = wait_for(lambda: self._address_in(card))
        self.workers = []

    def fill(self):
        self.workers = [worker for worker in self.workers if not has_ended(worker)]
        while len(self.workers) < 2:
            worker = self._start("worker", self.address, "--no-nanny", "--nthreads", "1")
            self.workers.append(worker)

    def _start(self, *arguments):
        home = self._folder / str(len(list(self._folder.iterdir())))
        home.mkdir()
        log = self._stack.enter_context((home / "log").open("w"))
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
            cwd=home,
            env=os.environ | {"COSIM_CACHE": str(home / "cache"), "TMPDIR": str(home)},
            stdout=log,
            stderr=log,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        if arguments[0] == "worker":
            wait_for(lambda: "Registered to" in (home / "log").read_text())
        return psutil.Process(process.pid)

    @staticmethod
    def _address_in(card):
        with suppress(OSError, ValueError):
            return json.loads(card.read_text())["address"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


def test_the_table_is_the_same_from_one_process_from_two_and_from_dask(tmp_path, cluster):
    cluster.fill()
    path = write_moody(tmp_path)
    path.write_text(
        path.read_text().replace('network.edges = [["a1", "a2"]]', "")
        + """
        [sweep]
        seeds = 2
        grid."network.topology" = [{ kind = "file", file = "edges.csv" }]
        [sweep.cases.own]
        defaults.trigger.options.mood = ["fine", "fail"]
        [sweep.cases.paper]
        "defaults.trigger" = [{ kind = "consensus" }]
        "agents.a1.references.r.column" = ["r"]
        "agents.a1.references.r.file" = ["low.csv", "high.csv"]
        "agents.a1.control.u" = ["ref.r - own.y"]
        "defaults.clock.max" = [0.01, 1]
        """
    )
    (tmp_path / "edges.csv").write_text("sender,receiver\na1,a2\n")
    (tmp_path / "low.csv").write_text("time,r\n0,0\n1,1\n")
    (tmp_path / "high.csv").write_text("time,r\n0,0\n1,9\n")
    tables = []
    for number, where in enumerate((["-j", 1], ["-j", 2], ["--scheduler", cluster.address])):
        sweep(path, "-o", tmp_path / str(number), "--no-plot", *where)
        tables.append((tmp_path / str(number) / "sweep.csv").read_bytes())
    assert tables[0] == tables[1] == tables[2]
    rows = rows_of(tmp_path / "2")
    assert [row["status"][0] for row in rows] == list("ccffccrrccrr")
    assert len({row["integrated_error"] for row in rows if row["status"] == "complete"}) == 6
    assert not any(worker.children() for worker in cluster.workers)


def test_a_lost_worker_costs_no_row_and_ctrl_c_ends_the_runs(tmp_path, cluster):
    cluster.fill()
    arguments = [write_moody(tmp_path), "--grid", f"{MOOD}=hang", "--no-plot"]
    with start_sweep(*arguments, "--scheduler", cluster.address, "-o", tmp_path) as process:
        try:
            first = hanging_process(tmp_path, "hang")
            (tmp_path / "marks" / f"hang.{first.pid}").unlink()
            (worker,) = (each for each in cluster.workers if each.pid == first.ppid())
            worker.kill()
            second = hanging_process(tmp_path, "hang")
            wait_for(lambda: has_ended(first))
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=1200)
        finally:
            process.kill()
    assert "interrupted by Ctrl-C" in output
    assert "Traceback" not in output
    assert has_ended(second)
    assert rows_of(tmp_path) == []


def test_a_worker_with_another_release_does_no_run(tmp_path, cluster):
    if not cluster.workers:
        cluster.fill()
    plan = plan_sweep(write_scenario(tmp_path), {}, {})
    with (
        on_cluster(replace(plan.study, version="0.0"), cluster.address) as submit,
        pytest.raises(RunError, match="Install the same release"),
    ):
        submit(plan.job(0)).result()


def test_a_lost_scheduler_ends_the_sweep_with_a_message(tmp_path):
    (tmp_path / "dask").mkdir()
    with ExitStack() as stack:
        lonely = Cluster(tmp_path / "dask", stack)
        arguments = [write_scenario(tmp_path), "--seeds", 50, "-o", tmp_path]
        process = stack.enter_context(start_sweep(*arguments, "--scheduler", lonely.address))
        stack.callback(process.kill)
        assert "no worker yet" in process.stdout.readline()
        lonely.scheduler.kill()
        output, _ = process.communicate(timeout=1200)
    assert process.returncode == 1
    assert "has 0 of 50 rows" in output
    assert "Traceback" not in output


def test_an_address_without_a_port_is_bad_input(tmp_path):
    result = sweep(write_scenario(tmp_path), "-o", tmp_path, "--scheduler", "127.0.0.1")
    assert result.exit_code == 2
    assert "missing port number" in result.output
