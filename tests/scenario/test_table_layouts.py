"""Matrices that lie on their side, merged and far cells, and small files that stand for much."""

import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from petc_master import InputError
from petc_master.scenario.tables import read_table, sheets
from petc_master.scenario.tables.matlab import read_matlab
from tests.scenario.test_signal_tables import ROWS, matlab

TIME = np.linspace(0, 2, 5)
HIGH, LOW = np.full(5, 20.0), -TIME


@pytest.mark.parametrize(
    ("variables", "keys", "expected"),
    [
        ({"ans": [TIME, HIGH]}, {"column": 2, "time_in": "row"}, 40),
        ({"ans": [[0, 1, 2], [2, 3, 9]]}, {"column": 2, "time_in": "column"}, 4),
        ({"ans": [TIME, HIGH, LOW]}, {"column": 3}, -2),
        ({"ans": [HIGH, TIME]}, {"column": 1, "time": 2}, 40),
        ({"wind": [TIME, LOW]}, {}, -2),
        ({"t": TIME, "y": [HIGH, LOW]}, {"column": 1}, 40),
        ({"clock": TIME, "y": [HIGH, LOW]}, {"column": 2, "time": "clock"}, -2),
        ({"ans": [[0, 7, 1], [2, 9, 1]]}, {"column": 2}, 16),
        ({"t": [0, 2], "y": [[1, 2, 3], [5, 6, 7]]}, {"column": 3}, 10),
    ],
)
def test_the_time_of_a_matrix_may_be_in_a_row(save, integral, variables, keys, expected):
    assert integral(save(matlab(**variables), "w.mat"), **keys) == expected


@pytest.mark.parametrize(
    "variables", [{"ans": [TIME, HIGH]}, {"t": TIME, "y": [0 * HIGH, HIGH]}], ids=["in", "beside"]
)
def test_a_matrix_that_could_lie_either_way_is_refused(save, integral, variables):
    with pytest.raises(InputError, match=r"2 rows and 5 columns(.|\n)*time_in"):
        integral(save(matlab(**variables), "w.mat"), column=2)


def test_text_has_its_time_in_a_column(save, integral):
    assert integral(save("#1\ndouble a(2,3)\n0 1 2\n2 3 9\n"), column=2) == 4
    with pytest.raises(InputError, match="cannot be in a row"):
        integral(save("0,1,2\n2,3,9\n"), column=2, time_in="row")


def sheet(rows, merged=(), formatted=()):
    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        for cell in formatted:
            book.active[cell].number_format = "0.00"
        book.save(path)

    return write


def test_the_merged_index_of_pandas(save, integral):
    """It is long enough for a merged cell to reach from one block of rows into the next."""
    time = np.arange(321) / 160
    index = pd.MultiIndex.from_product([["north", "south"], time], names=["agent", "time"])
    file = save(pd.DataFrame({"wind": np.r_[time, 3 * time]}, index).to_excel, "w.xlsx")
    assert integral(file, where={"agent": "north"}) == 2
    assert integral(file, where={"agent": "south"}) == 6


@pytest.mark.parametrize(
    ("rows", "merged", "expected"),
    [
        ([ROWS[0], (0, 4), (1,), (2, 0)], ["B2:B3"], 6),
        ([ROWS[0], (0, 1), (1, 1), (None, 5), (2, 5)], ["A3:A4"], 6),
        ([("time", "gust", "wind"), (0, 9, 0), (1, 4), (2, 9, 0)], ["B3:C3"], 4),
        ([("Log",), ROWS[0], (None, "km/h"), (0, 36), (2, 36)], ["A1:B1", "A2:A3"], 20),
        ([*ROWS, ("End of data",)], ["A5:B5"], 3),
        (ROWS, ["B2:D2", "B3:D3", "B4:D4"], 3),
    ],
)
def test_a_merged_cell_holds_for_all_that_it_covers(save, integral, rows, merged, expected):
    assert integral(save(sheet(rows, merged), "w.xlsx")) == expected


def test_merged_cells_that_were_saved_as_text_are_refused(save, integral):
    file = save("agent,time,wind\nnorth,0,1\n,1,5\nsouth,0,9\n,1,9\n")
    with pytest.raises(InputError, match=r"w.csv:3: agent is empty"):
        integral(file, where={"agent": "north"}, interpolation="hold")


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(old, new, content))
    return path


def test_far_cells_are_not_walked_to(save, integral, monkeypatch):
    blocks, gather = [], sheets.Body.gather
    monkeypatch.setattr(
        sheets.Body, "gather", lambda body, given: blocks.extend(given) or gather(body, blocks)
    )
    file = save(sheet(ROWS, formatted=["XFD2", "XFD9", "B1048576"]), "w.xlsx")
    assert integral(file) == 3
    assert [len(row) for block in blocks for _, row in block] == [2] * 4


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"1048576", b"2000000000", "row 2000000000 is beyond a sheet's limit of 1048576"),
        (b'<row r="4"', b'<row r="2"', "row 2 stands after row 3"),
    ],
)
def test_rows_that_no_sheet_has(save, integral, old, new, words):
    file = save(sheet(ROWS, formatted=["B1048576"]), "w.xlsx")
    with pytest.raises(InputError, match=words):
        integral(edited(file, old, new))


MEBIBYTE_OF_ZEROS = np.zeros((2**17, 1))


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    "value",
    [
        np.zeros((2**18, 1)),
        {"inner": {"a": MEBIBYTE_OF_ZEROS, "b": MEBIBYTE_OF_ZEROS}},
        np.array([MEBIBYTE_OF_ZEROS, MEBIBYTE_OF_ZEROS, "text"], dtype=object),
        {name: sparse.csc_array(MEBIBYTE_OF_ZEROS) for name in "ab"},
    ],
    ids=["vector", "struct", "cell", "sparse"],
)
def test_all_that_a_matlab_file_holds_counts_to_its_size(tmp_path, value, compressed):
    savemat(tmp_path / "w.mat", {"t": TIME, "log": value}, do_compression=compressed)
    assert "t" in read_matlab(tmp_path / "w.mat", 3 * 2**20).by_name
    with pytest.raises(InputError, match="limit of 2 MiB"):
        read_matlab(tmp_path / "w.mat", 2 * 2**20)


def test_the_cells_of_a_matlab_file_are_counted_before_they_are_built(tmp_path):
    path, count = tmp_path / "w.mat", 1_100_000
    savemat(path, {"t": TIME})
    flags, shape, name = (6, 8, 1, 0), (5, 8, count, 1), (0x10001, ord("c"))
    cell = struct.pack("=10I", *flags, *shape, *name) + struct.pack("=2I", 14, 0) * count
    path.write_bytes(path.read_bytes() + struct.pack("=2I", 14, len(cell)) + cell)
    with pytest.raises(InputError, match="limit of 1,000,000 arrays"):
        read_table(path, ["t"])
