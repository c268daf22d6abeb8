"""A scenario that does not read the time gives the same run whenever it starts."""

import json
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from petc_master.results.analysis.performance import measure
from petc_master.results.result import record_of
from petc_master.studies.validation.suite import validate
from tests.support import ENGINES, cosim, run

TIMES = {"samples": ["time"], "packets": ["sent", "arrived", "processed"], "grid": ["time"]}


def in_ticks(result, table, start):
    frame = getattr(result, table).copy()
    frame[TIMES[table]] = np.rint(frame[TIMES[table]] * 1e9) - round(start * 1e9)
    return frame


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "start", "length"), [("consensus", 86400.0003, 2), ("reactors", 7.7773, 0.5)]
)
def test_a_later_start_shifts_the_result(name, start, length, engine):
    plain = run(name, {"stop_time": length}, engine=engine)
    shifted = run(name, {"start_time": start, "stop_time": start + length}, engine=engine)
    for table in TIMES:
        pd.testing.assert_frame_equal(
            in_ticks(shifted, table, start), in_ticks(plain, table, 0), atol=1e-8, rtol=0
        )
    assert shifted.summary["start_time"] == start
    assert shifted.summary["guarantee"] == plain.summary["guarantee"]
    assert shifted.summary.get("certificate") == plain.summary.get("certificate")
    for key in ("agents", "longest_total_delay", "mean_inter_event_time"):
        assert shifted.summary["metrics"][key] == plain.summary["metrics"][key]
    records = record_of(shifted), record_of(plain)
    assert validate(records[:1]) == validate(records[1:])
    assert validate(records[:1])["U never rises"].outcome == "pass"
    late, early = (astuple(measure(record.history)) for record in records)
    np.testing.assert_allclose(np.array(late[1:], float), np.array(early[1:], float), rtol=1e-6)
    np.testing.assert_allclose(shifted.storage() - [start, 0, 0], plain.storage(), atol=1e-6)


def test_the_commands_with_a_late_start(tmp_path):
    times = "--start-time", 1e6, "--stop-time", 1e6 + 0.25
    done = cosim("run", "consensus", *times, "-o", tmp_path, "--no-plot")
    assert "complete, from 1000000 s to 1000000.25 s of 1000000.25 s" in done.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["start_time"] == 1e6
    assert cosim("validate", tmp_path).exit_code == 0


def test_a_run_that_still_moves_at_the_latest_time_is_whole():
    keys = {"start_time": 3_999_990, "stop_time": 3_999_993, "defaults.trigger.slack": 0.01}
    assert validate([record_of(run("consensus", keys))])["the result is whole"].outcome != "FAIL"
