"""A medium in stored results, validation, reports and sweeps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from petc_master import read_result
from petc_master.network.media.state import OUTCOMES
from petc_master.results.record import read_records
from petc_master.results.result import record_of
from petc_master.results.storage import store
from petc_master.results.storage.store import MemoryStore, rows_of
from tests.bus.support import CAN, crowd, failures, medium_findings, message
from tests.support import cosim, run

RULES = "frames follow the medium's rules"
MEDIA = {
    "can": CAN | {"traffic": [message("=other", 3, 2, 0.01)]},
    "tdma": {"kind": "tdma", "bit_rate": 250000},
    "radio": {"kind": "ieee802154"},
}


@pytest.fixture(scope="module")
def records():
    return {name: record_of(run(crowd(medium, stop_time=0.2))) for name, medium in MEDIA.items()}


def with_tables(record, change):
    tables = {name: dict(record.table(name)) for name in record.manifest.units}
    tables = {name: {k: v.copy() for k, v in each.items()} for name, each in tables.items()}
    change(tables)
    return replace(record, chunks=MemoryStore(tables).chunks)


def with_medium(record, **keys):
    """The same tables, said to be of another medium."""
    scenario = record.manifest.scenario
    network = scenario["network"] | {"medium": scenario["network"]["medium"] | keys}
    manifest = record.manifest.model_copy(update={"scenario": scenario | {"network": network}})
    return replace(record, manifest=manifest)


def test_both_formats_hold_the_frames_also_after_a_spreadsheet(tmp_path):
    document = crowd(MEDIA["can"], stop_time=0.1)
    frames = run(document).frames
    assert {"delivered", "replaced"} == set(frames.outcome)
    run(document, output=tmp_path, plot=False)
    assert read_result(tmp_path / "results.h5").frames.equals(frames)
    (tmp_path / "results.h5").unlink()
    assert read_result(tmp_path).frames.equals(frames)
    path = tmp_path / "frames.csv"
    path.write_text(path.read_text().replace(",", ";"), encoding="utf-16")
    assert read_result(tmp_path).frames.equals(frames)
    assert failures(read_records(tmp_path)[0]) == {}
    run("consensus", {"stop_time": 0.1}, output=tmp_path, plot=False, force=True)
    assert not path.exists()
    assert read_result(tmp_path).frames.empty


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("can", {"identifiers": {"a2": 1, "a1": 2}}, "loses to the less urgent a1"),
        ("can", {"bit_rate": 125001}, "takes 0.00108 s"),
        ("can", {"queue": 2}, "no send overfills the queue"),
        ("can", {"traffic": [message("=other", 3, 2, 0.011)]}, "next frame was due at 0.011"),
        ("tdma", {"guard": 1e-9}, "does not start with its next slot"),
        ("radio", {"capture": True}, "so it was captured"),
        ("radio", {"max_backoffs": 1}, "no backoffs add up"),
    ],
)
def test_validation_tells_one_medium_from_another(records, name, keys, words):
    assert failures(records[name]) == {}
    assert words in failures(with_medium(records[name], **keys))[RULES]


@pytest.mark.parametrize("name", MEDIA)
@pytest.mark.parametrize("shift", [-1e-9, 1e-9])
def test_validation_finds_a_frame_that_is_a_nanosecond_off(records, name, shift, monkeypatch):
    def move(tables):
        frames = tables["frames"]
        row = np.flatnonzero((frames["outcome"] == 0) & (frames["sender"] < 8))[20]
        for column in ("started", "ended", "wait"):
            frames[column][row] += shift

    found = failures(with_tables(records[name], move))
    assert {RULES, "arrivals follow the frames"} <= found.keys()
    sound = medium_findings(records[name])
    monkeypatch.setattr(store, "FEWEST_CHUNK_ROWS", 40)
    monkeypatch.setattr(store, "CHUNK_VALUES", 240)
    assert failures(with_tables(records[name], move)) == found
    assert medium_findings(replace(records[name])) == sound


def test_validation_finds_a_missing_frame_and_a_collision_that_was_heard(records):
    def remove(tables):
        frames = tables["frames"]
        row = np.flatnonzero(frames["outcome"] == OUTCOMES.index("replaced"))[3]
        tables["frames"] = rows_of(frames, np.arange(len(frames["wait"])) != row)

    def deliver(tables):
        tables["packets"]["arrived"][np.isnan(tables["packets"]["arrived"]).argmax()] = 1.0

    found = failures(with_tables(records["can"], remove))
    assert "its transmission has no frame" in found[RULES]
    assert "its frames table has" in found["the result is whole"]
    found = failures(with_tables(records["radio"], deliver))
    assert "though its frame was lost" in found["arrivals follow the frames"]


def test_validation_holds_the_delays_against_the_stated_bound():
    record = record_of(run("consensus_can", {"stop_time": 0.1}))
    assert medium_findings(record)["frame delay ≤ worst delay"].outcome == "pass"
    record.manifest.agents["a8"].design["worst_delay"] = 0.002159999
    assert "a8 at t = 0 s: 0.00216 s exceeds" in failures(record)["frame delay ≤ worst delay"]


def test_a_real_time_run_has_the_same_frames():
    changes = {"stop_time": 0.3, "realtime.speed": 5}
    assert run("consensus_can", changes, realtime=True).frames.equals(
        run("consensus_can", changes).frames
    )


def test_the_report_draws_the_medium(tmp_path):
    run(crowd(MEDIA["can"], stop_time=0.1), output=tmp_path, plot=False)
    assert cosim("report", tmp_path).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Medium", "Frame delays"))


def test_a_sweep_takes_the_mediums_keys_and_its_dbc_file(tmp_path):
    (tmp_path / "car.dbc").write_text('VERSION ""\nBO_ 256 Speed: 8 Engine\n')
    done = cosim(
        *("sweep", "consensus_can", "-o", tmp_path / "out", "-j1", "--no-plot"),
        *("--set", "stop_time=0.05", "--grid", "network.medium.bit_rate=125000,1000000"),
        *("--set", f"network.medium.dbc={{file='{tmp_path / 'car.dbc'}', period=0.02}}"),
    )
    assert done.exit_code == 0
    runs = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(runs.status) == ["refused", "complete"]
    assert runs.load[1] == pytest.approx((8 + 3) * 135e-6 / 0.05)
