import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from petc_master import InputError, RunError, load, read_result, simulate
from petc_master.results.recording.recorder import _shortened
from petc_master.results.storage import hdf5_file
from tests.support import DATA, cosim, modelica, observer, pair, read_exactly, run

SHORT = {"stop_time": 1.0}


def assert_same_tables(first, second):
    for table in ("samples", "packets", "grid"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )


@pytest.mark.parametrize("name", ["consensus", "reactors"])
def test_memory_csv_and_hdf5_hold_the_same_numbers(tmp_path, name):
    memory = run(name, SHORT)
    run(name, SHORT, output=tmp_path / "csv", formats=["csv"], plot=False)
    memory.save(tmp_path / "hdf5", formats=["hdf5"], plot=False)
    assert not (tmp_path / "csv" / "results.h5").exists()
    assert not (tmp_path / "hdf5" / "samples.csv").exists()
    for path in ("csv", "hdf5", "hdf5/results.h5"):
        stored = read_result(tmp_path / path)
        assert_same_tables(memory, stored)
        assert stored.summary == memory.summary
    plain = read_exactly(tmp_path / "csv" / "samples.csv")
    pd.testing.assert_frame_equal(plain, memory.samples, check_exact=True)
    with h5py.File(tmp_path / "hdf5" / "results.h5") as file:
        assert list(file["samples/y"]) == list(plain.y)
        assert list(file["agents"].asstr()[:][file["samples/agent"][:]]) == list(plain.agent)
        assert (file["samples/time"].attrs["unit"], file.attrs["status"]) == ("s", "complete")


def test_the_fixed_names(tmp_path):
    done = cosim("run", "consensus", "--stop-time", 1, "--seed", 3, "-o", tmp_path)
    assert done.exit_code == 0
    assert "proved" in done.stdout and str(tmp_path) in done.stdout
    files = "samples.csv packets.csv results.h5 summary.json overview.png run.json inputs.zip"
    assert {path.name for path in tmp_path.iterdir()} == set(files.split())
    assert (
        (tmp_path / "samples.csv")
        .read_text()
        .startswith("time,agent,sent,eta,y,u\n0.0,a1,1,0.0,8.0,")
    )
    assert (
        (tmp_path / "packets.csv")
        .read_text()
        .startswith("sender,receiver,sent,arrived,processed\n")
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["seed"], summary["stop_time"]) == ("complete", 3, 1)


def test_a_seed_fixes_the_files(tmp_path):
    def in_a_new_process(*arguments):
        subprocess.run([sys.executable, "-m", "petc_master", *arguments], check=True)

    def files(name, seed, call=cosim):
        options = "--stop-time", "1", "--no-plot", "--seed", seed, "-o", tmp_path / name
        call("run", "consensus", *options)
        return [(tmp_path / name / each).read_bytes() for each in ("samples.csv", "packets.csv")]

    assert files("first", "1", in_a_new_process) == files("second", "1") != files("third", "2")


def test_the_summarys_figures_match_the_tables():
    result = run("consensus", {"stop_time": 5.0})
    metrics, packets = result.summary["metrics"], result.packets
    gaps = result.samples.query("sent == 1").groupby("agent").time.diff()
    assert metrics["shortest_inter_event_time"] == pytest.approx(gaps.min())
    assert metrics["mean_inter_event_time"] == pytest.approx(gaps.mean())
    assert metrics["packets"] == len(packets)
    assert metrics["longest_total_delay"] == pytest.approx((packets.processed - packets.sent).max())
    assert metrics["agents"]["a2"]["samples"] == (result.samples.agent == "a2").sum()


def test_earlier_results_are_never_overwritten_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = "run", "consensus", "--stop-time", 0.1, "--no-plot"
    assert (cosim(*quick).exit_code, cosim(*quick).exit_code) == (0, 0)
    assert {path.name for path in Path("results").iterdir()} == {"consensus", "consensus-2"}
    folder = Path("results/consensus")
    (folder / "notes.txt").write_text("mine")
    before = (folder / "samples.csv").read_bytes()
    refusal = cosim(*quick, "--seed", 1, "-o", folder)
    assert refusal.exit_code == 2 and "--force" in refusal.stderr
    assert cosim(*quick, "-o", folder, "--force", "--set", "defaults.outputs=['x9']").exit_code == 2
    assert (folder / "samples.csv").read_bytes() == before
    assert cosim(*quick, "-o", folder, "--force", "--format", "hdf5").exit_code == 0
    assert not (folder / "samples.csv").exists()
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_result_runs_again_without_its_sources(tmp_path):
    sources = shutil.copytree(DATA / "reactors", tmp_path / "sources")
    first = run(
        sources / "scenario.toml", {"stop_time": 0.5}, output=tmp_path / "first", plot=False
    )
    shutil.rmtree(sources)
    alone = shutil.copy(tmp_path / "first" / "results.h5", tmp_path / "alone.h5")
    assert_same_tables(first, simulate(read_result(alone).scenario))
    assert cosim("run", tmp_path / "first", "-o", tmp_path / "again", "--no-plot").exit_code == 0
    assert_same_tables(first, read_result(tmp_path / "again"))


@pytest.mark.parametrize("name", ["csv", "results.h5"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_result_of_each_format_opens_validates_and_runs_again(version, name):
    """These files are never made anew: every later release must read them as they are."""
    path = DATA / f"format_{version}" / name
    stored = read_result(path)
    assert stored.summary["format_version"] == version
    assert list(stored.samples.columns) == ["time", "agent", "sent", "eta", "y", "u"]
    assert len(stored.samples) == stored.summary["samples"] > 100
    assert list(stored.grid.columns) == ["time", "a1.y", "a2.y"]
    assert cosim("validate", path).exit_code == 0
    again = simulate(stored.scenario)
    pd.testing.assert_frame_equal(again.packets, stored.packets)
    pd.testing.assert_frame_equal(again.samples, stored.samples, atol=1e-8)


def test_a_library_with_no_stored_file_is_sought_where_it_was(tmp_path):
    (library := tmp_path / "unused").mkdir()
    model = modelica(tmp_path, "Ramp", "output Real y(start = 0, fixed = true);", "der(y) = 1;")
    agent = observer(model, libraries=[str(library)])
    first = run({"stop_time": 0.1, "agents": {"a": agent}}, output=tmp_path / "out", plot=False)
    assert read_result(tmp_path / "out").scenario.files.find(str(library)) == library
    library.rmdir()
    assert_same_tables(first, simulate(read_result(tmp_path / "out").scenario))


def test_newer_formats_are_refused(tmp_path):
    run(pair(), output=tmp_path, plot=False)
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"result format 3(.|\n)*Upgrade"):
        read_result(tmp_path / "results.h5")
    (tmp_path / "run.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match=r"result format 3(.|\n)*Upgrade"):
        read_result(tmp_path)
    with pytest.raises(InputError, match=r"has format 2(.|\n)*Upgrade"):
        load(pair() | {"format_version": 2, "future_key": 1})


@pytest.mark.parametrize("name", ["results.h5", "run.json", "summary.json", "samples.csv"])
def test_a_damaged_result_is_named(tmp_path, name):
    run(pair(), output=tmp_path, plot=False)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:10])
    done = cosim("validate", tmp_path)
    assert done.exit_code == 2 and name in done.stderr


@pytest.mark.parametrize("table", ["samples", "packets", "grid"])
def test_a_table_that_lost_its_last_rows_is_refused(tmp_path, table):
    run("reactors", {"stop_time": 0.2}, output=tmp_path, formats=["csv"], plot=False)
    rows = len(getattr(read_result(tmp_path), table))
    file = tmp_path / f"{table}.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match=f"{rows - 1} rows, and its summary says {rows}"):
        getattr(read_result(tmp_path), table)
    done = cosim("validate", tmp_path)
    assert done.exit_code == 1 and f"its {table} table has {rows - 1} rows" in done.stdout


def test_users_text_stays_text(tmp_path):
    names = [
        "=1+1",
        "@SUM(A1)",
        "'quoted",
        'a,b;"c"',
        "NA",
        "007",
        "x/y",
        "$\\bad$",
        "_é[red]",
        "#1",
    ]
    agent = observer("Integrator", parameters={"x0": -1})
    agents = {name: agent | {"outputs": {"-a/b%": "y", ".": "y"}} for name in names}
    document = {"stop_time": 0.1, "network": {"topology": {"kind": "ring"}}, "agents": agents}
    memory = run(document)
    folder = memory.save(tmp_path / "out")
    assert (folder / "overview.png").stat().st_size > 10_000
    assert_same_tables(memory, read_result(folder / "results.h5"))
    assert cosim("validate", folder).exit_code == 0
    cells = pd.read_csv(folder / "samples.csv", dtype=str, keep_default_na=False)
    assert not any(text.startswith(tuple("=+-@")) for text in [*cells.columns, *cells.agent])


def test_many_plants_notes_are_merged_and_none_is_lost():
    notes = [(f"p{k}", "its step is fixed") for k in range(60)] + [("q", "it may be wrong")]
    assert _shortened(["p1.y lags"], notes) == [
        "p0 and 59 more: its step is fixed",
        "q: it may be wrong",
        "p1.y lags",
    ]


def test_a_table_of_many_columns_is_written_less_often_and_whole(tmp_path):
    plants = {f"p{k}": {"model": "Integrator", "parameters": {"x0": k}} for k in range(60)}
    plants = {name: plant | {"record": ["x", "y"]} for name, plant in plants.items()}
    law = {"u": "1 / (t < 0.0305)"}
    document = {
        "stop_time": 1,
        "plants": plants,
        "agents": {"a": observer("Integrator", control=law)},
    }
    with pytest.raises(RunError):
        run(document | {"coupling": {"step": 0.001}}, output=tmp_path, plot=False)
    stored = read_result(tmp_path)
    assert list(stored.samples.time) == [0, 0.01, 0.02, 0.03] and stored.summary["samples"] == 4
    assert list(stored.grid["p59.y"]) == [59] * 41


def test_agents_that_differ_leave_empty_cells():
    agents = {
        "a": observer("Integrator"),
        "b": observer("Reactor", record=["x"], control={"u": "1"}),
    }
    samples = run({"stop_time": 0.1, "agents": agents}).samples
    assert list(samples.columns) == ["time", "agent", "sent", "eta", "y", "u", "x"]
    assert np.array_equal(samples.x.isna(), samples.agent == "a")


def test_large_chunks_hold_the_same_rows(tmp_path, monkeypatch):
    monkeypatch.setitem(hdf5_file._CHUNK_ROWS, "samples", 8)
    keys = {"stop_time": 1.0}
    stored = run(
        "consensus", keys, output=tmp_path, plot=False, formats=["hdf5"], engine="compiled"
    )
    with h5py.File(tmp_path / "results.h5") as file:
        assert file["samples/time"].chunks == (128,)
    assert stored.samples.equals(run("consensus", keys, engine="compiled").samples)
