"""Results are read a chunk at a time. Where the chunks end has no effect on what is found."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from petc_master import InputError, read_result
from petc_master.results.analysis.outline import Outline
from petc_master.results.analysis.performance import measure
from petc_master.results.pictures.courses import Courses, error_of
from petc_master.results.record import read_records
from petc_master.results.storage import csv_files, store
from petc_master.studies.report.traces import Traces
from petc_master.studies.validation.suite import validate
from tests.support import pair, random_consensus, read_exactly, run

FREE = {"guarantee": False, "stop_time": 0.5}
CASES = {
    "mixed clocks": (random_consensus(3, 0.15), {"initial_estimates": "zero"}),
    "losses": ("consensus", FREE | {"network.loss": {"kind": "independent", "probability": 0.2}}),
    "overtaking": ("consensus", FREE | {"network.delay": {"kind": "uniform", "max": 0.3}}),
    "noise": ("consensus", FREE | {"agents.a2.noise": {"y": 0.01}, "agents.a3.clock.drift": 1e-3}),
    "certificate": ("reactors", {"start_time": 3.0, "stop_time": 3.25}),
    "signals": ("platoon", {"stop_time": 0.3}),
    "real time": ("consensus", {"stop_time": 0.3}),
}


def set_chunks(monkeypatch, rows):
    monkeypatch.setattr(store, "FEWEST_CHUNK_ROWS", rows)
    monkeypatch.setattr(store, "CHUNK_VALUES", 6 * rows)


def all_that_is_found(folder):
    copies = read_records(folder)
    history = copies[0].history
    traces = Traces(history)
    dots = [traces.dots(name) for name in ("marks", "delays", "lost")]
    courses = Courses(copies[0], ["eta"], 200)
    drawn = courses.gaps.points(), courses.lines("eta"), error_of(history).line
    return validate(copies), measure(history), dots, drawn


@pytest.mark.parametrize("name", CASES)
def test_findings_and_figures_do_not_depend_on_the_chunks(tmp_path, monkeypatch, name):
    result = run(*CASES[name], output=tmp_path, plot=False, realtime=name == "real time")
    has_storage = name != "signals"
    whole, storage = all_that_is_found(tmp_path), result.storage() if has_storage else None
    set_chunks(monkeypatch, 23)
    assert len(list(read_records(tmp_path)[0].history.slices())) > 10
    np.testing.assert_equal(all_that_is_found(tmp_path), whole)
    assert not has_storage or read_result(tmp_path).storage().equals(storage)


@pytest.mark.parametrize("seed", range(12))
def test_a_fault_is_found_alike_in_any_chunks(tmp_path, monkeypatch, seed):
    run(random_consensus(seed, 0.1), output=tmp_path, formats=["csv"], plot=False)
    cells = [("samples", c) for c in ("time", "eta", "y")]
    table, column = (cells + [("packets", c) for c in ("sent", "arrived", "processed")])[seed % 6]
    frame, dice = read_exactly(tmp_path / f"{table}.csv"), np.random.default_rng(seed)
    rows = dice.choice(np.flatnonzero(frame[column].notna()), 3)
    frame.loc[rows, column] += dice.uniform(0.003, 0.03, 3)
    frame.to_csv(tmp_path / f"{table}.csv", index=False)
    whole = validate(read_records(tmp_path))
    assert "FAIL" in {each.outcome for each in whole.values()}
    set_chunks(monkeypatch, 17)
    assert validate(read_records(tmp_path)) == whole


def test_a_runs_certificate_does_not_depend_on_the_chunks(tmp_path, monkeypatch):
    wrong = {"stop_time": 0.3, "certificate.V": ["a1.y**2 + 300 * max(t - 0.2, 0)"]}
    whole = run("reactors", wrong).summary["certificate"]
    set_chunks(monkeypatch, 17)
    for form in ("csv", "hdf5"):
        stored = run("reactors", wrong, output=tmp_path / form, formats=[form], plot=False)
        assert stored.summary["certificate"] == whole
    assert not whole["held"]


def test_memory_does_not_grow_with_the_result(tmp_path, monkeypatch):
    def peak(stop_time):
        folder = tmp_path / str(stop_time)
        run("reactors", {"stop_time": stop_time}, output=folder, plot=False)
        tracemalloc.start()
        try:
            copies = read_records(folder)
            validate(copies), measure(copies[0].history)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    set_chunks(monkeypatch, 1000)
    monkeypatch.setattr(Outline.__init__, "__defaults__", (100, 1))
    assert peak(1) * 1.5 > peak(10)


def test_an_outline_keeps_both_ends_and_every_peak():
    values = np.zeros(100_003)
    values[[777, 54_321, 100_001]] = 5, -5, 1
    outline = Outline(0, len(values), spans=100)
    for rows in np.array_split(np.arange(len(values)), 71):
        outline.add({"time": rows, "value": values[rows]})
    kept = outline.points()["time"]
    assert len(kept) <= 400 and {0, 777, 54_321, 100_001, 100_002} <= set(kept)


def test_our_own_csv_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_files, "MAX_BYTES", 100)
    monkeypatch.delattr(csv_files, "read_table")
    names = ["=1", 'a,"b"', "NA"]
    document = pair() | {"network": {"topology": {"kind": "ring"}}}
    memory = run(document | {"agents": {name: {} for name in names}})
    stored = read_result(memory.save(tmp_path, formats=["csv"], plot=False))
    assert stored.samples.equals(memory.samples) and stored.packets.equals(memory.packets)
    with (tmp_path / "samples.csv").open("a") as file:
        file.write("1.0,nobody,0,0,0,0\n")
    with pytest.raises(InputError, match="not as cosim wrote it"):
        len(read_result(tmp_path).samples)


def test_an_eta_that_is_no_number_reads_back(tmp_path):
    (tmp_path / "odd.py").write_text(
        "class Odd:\n    def should_send(self, agent):\n"
        "        self.eta = float('inf' if agent.time < 0.5 else 'nan')\n        return False\n"
    )
    trigger = {"kind": "python", "class": f"{tmp_path / 'odd.py'}:Odd"}
    memory = run(pair(), {"defaults.trigger": trigger})
    assert memory.samples.eta.isna().any() and np.isinf(memory.samples.eta).any()
    stored = read_result(memory.save(tmp_path / "out", formats=["csv"], plot=False))
    assert stored.samples.equals(memory.samples)


@pytest.mark.parametrize(
    "resave",
    [
        lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
        lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
        lambda frame, path: frame[frame.columns[::-1]].to_csv(path),
        lambda frame, path: frame.sort_values("agent", kind="stable").to_csv(path, index=False),
        lambda frame, path: path.write_text(frame.to_csv(index=False) + ",,,,,\n# checked\n"),
    ],
)
def test_a_table_that_a_spreadsheet_saved_anew(tmp_path, monkeypatch, resave):
    set_chunks(monkeypatch, 200)
    true = run(pair(), output=tmp_path, formats=["csv"], plot=False).samples
    findings = validate(read_records(tmp_path))
    resave(true, tmp_path / "samples.csv")
    again = read_result(tmp_path).samples.sort_values(["time", "agent"], ignore_index=True)
    pd.testing.assert_frame_equal(again, true, check_exact=True)
    assert validate(read_records(tmp_path)) == findings
