"""Wherever a writer stops, a reader gets the rows of a whole write, and no others."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

from petc_master import InputError, read_result
from petc_master.results.storage import hdf5_file
from petc_master.results.storage.journal import JournaledFile
from tests.support import ROOT, pair, run


def test_kills_at_random_times_on_each_format_and_engine():
    command = [sys.executable, "-m", "benchmarks.kills", "3", "1"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("| 3 | 0 | 0 | 0 | 0 |") == 6


def test_hdf5_is_whole_in_the_middle_of_a_change_in_place(tmp_path, monkeypatch):
    """The file is copied as a kill would leave it. Tiny chunks make its indices split."""
    monkeypatch.setitem(hdf5_file._CHUNK_ROWS, "samples", 4)
    path, write, states = tmp_path / "out" / "results.h5", JournaledFile._write, []

    def write_in_halves(file, start, data):
        if file._committed and data and (start < file._committed or start >= file._size):
            write(file, start, data[: len(data) // 2])
            states.append(path.read_bytes())
        write(file, start, data)

    monkeypatch.setattr(JournaledFile, "_write", write_in_halves)
    true = run(pair(), {"stop_time": 0.6}, output=path.parent, formats=["hdf5"], plot=False)
    counts = []
    for state in states[::3]:
        (tmp_path / "left.h5").write_bytes(state)
        left = read_result(tmp_path / "left.h5")
        counts.append(len(left.samples))
        assert left.samples.equals(true.samples[: counts[-1]]) or not counts[-1]
        assert left.status == "interrupted" or left.summary == true.summary
    assert counts == sorted(counts) and len(set(counts)) > 4 and counts[-1] > 64 * 4


def test_chunks_that_were_never_stored_are_no_rows(tmp_path):
    """A kill could leave format 1 so: the lengths were written, and one column's index was not."""
    true = run(
        "consensus", {"stop_time": 12}, output=tmp_path, formats=["hdf5"], plot=False
    ).samples
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file["samples/y"].resize((16384,))
        file["samples/y"].resize((len(true),))
        assert not file["samples/y"][16384:].any()
    shutil.copy(tmp_path / "results.h5", tmp_path / "closed.h5")
    with pytest.raises(InputError, match="damaged"):
        len(read_result(tmp_path / "closed.h5").samples)
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file["summary"][()] = '{"status": "interrupted"}'
    pd.testing.assert_frame_equal(read_result(tmp_path / "results.h5").samples, true[:16384])


def test_a_half_written_line_is_no_row(tmp_path):
    true = run(pair(), output=tmp_path, formats=["csv"], plot=False).samples
    (tmp_path / "summary.json").write_text('{"status": "interrupted"}')
    text = (tmp_path / "samples.csv").read_bytes()
    (tmp_path / "samples.csv").write_bytes(text[:-4])
    assert np.array_equal(read_result(tmp_path).samples, true[:-1])
