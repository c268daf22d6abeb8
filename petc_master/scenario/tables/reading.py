"""Tell a file's format from its content, and find in it the table that is asked for."""

import unicodedata
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from petc_master.errors import InputError, suggest
from petc_master.scenario.tables.arrays import Arrays
from petc_master.scenario.tables.delimited import ways_to_split
from petc_master.scenario.tables.matlab import read_matlab
from petc_master.scenario.tables.modelica_text import is_modelica_text, read_modelica_text
from petc_master.scenario.tables.sheets import Sheet, no_header
from petc_master.scenario.tables.table import Request, Table
from petc_master.scenario.tables.trajectories import Trajectory, as_trajectory_if_one
from petc_master.scenario.tables.workbook import worksheets
from petc_master.text import MEBIBYTE, read_start, read_text

MAX_BYTES = 512 * MEBIBYTE
_AS_CSV = "Export it as CSV."
_AS_XLSX = "Save it as .xlsx, or as CSV."
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an .xls workbook, or one with a password", _AS_XLSX),
    b"\x89HDF": ("an HDF5 file", f"{_AS_CSV} Of a run's result, use samples.csv or grid.csv."),
    b"PAR1\x15": ("a Parquet file", _AS_CSV),
    b"MDF  ": ("an MDF measurement", _AS_CSV),
    b"TDSm": ("a TDMS measurement", _AS_CSV),
    b"\x93NUMPY": ("a NumPy array", "Write it with numpy.savetxt."),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it."),
    b"<?xml": ("XML", _AS_CSV),
}


class TableFile:
    """It is read once, however many columns are asked of it."""

    def __init__(self, path: Path, *, cut_short: bool = False) -> None:
        self.path = path
        self._content = _open(path, cut_short)

    def table(self, request: Request) -> Table:
        if request.time_in == "row" and not isinstance(self._content, Arrays):
            raise InputError(
                "is no file of matrices, so its time cannot be in a row",
                "Remove the key 'time_in', and give the time a column.",
                file=self.path,
            )
        if not isinstance(self._content, list):
            return self._content.table(request)
        sheets = self._content
        if request.part is not None:
            names = [sheet.name for sheet in sheets if sheet.name]
            if request.part not in names:
                remedy = suggest(request.part, names) if names else "Remove the key 'table'."
                raise InputError(f"has no sheet '{request.part}'", remedy, file=self.path)
            sheets = [sheets[names.index(request.part)]]
        if not all(isinstance(column, str) for column in request.columns or [0]):
            # With no names to go by, the right delimiter is the one that yields numbers.
            sheets = sorted(sheets, key=lambda sheet: -sheet.share_of_values())
        fitting = ((each, found) for each in sheets if (found := each.layout(request)))
        if (first := next(fitting, None)) is None:
            raise no_header(sheets, request)
        sheet, layout = first
        if sheet.name and (others := [other.name for other, _ in fitting]):
            raise InputError(
                f"has such a table on several sheets: {', '.join([sheet.name, *others])}",
                f'Choose one, as table = "{sheet.name}".',
                file=self.path,
            )
        return sheet.table(layout, request)


def read_table(path: Path, columns: Sequence[str], *, cut_short: bool = False) -> Table:
    """The table under the first row that names all the columns.

    With `cut_short`, a last line that has no line end is taken as half written, and left out.
    """
    return TableFile(path, cut_short=cut_short).table(Request(columns))


def _open(path: Path, cut_short: bool) -> list[Sheet] | Arrays | Trajectory:
    start = read_start(path, 128, MAX_BYTES)
    for mark, (kind, remedy) in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"is {kind}, which cannot be read as a table", remedy, file=path)
    if start.startswith(b"PK\x03\x04"):
        _check_is_workbook(path)
        return worksheets(path, MAX_BYTES)
    # Version 4 has no mark of its own.
    if b"\0" in start and (start[126:] in (b"IM", b"MI") or path.suffix.lower() == ".mat"):
        return as_trajectory_if_one(read_matlab(path, MAX_BYTES))
    # Some programs save é as e and an accent; names in a scenario never have that form.
    text = unicodedata.normalize("NFC", read_text(path, MAX_BYTES))
    if is_modelica_text(text):
        return as_trajectory_if_one(read_modelica_text(path, text))
    return ways_to_split(path, text[: text.rfind("\n") + 1] if cut_short else text)


def _check_is_workbook(path: Path) -> None:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if "content.xml" in names:
            raise InputError("is an OpenDocument spreadsheet", _AS_XLSX, file=path)
        if "[Content_Types].xml" not in names:
            raise InputError("is a zip archive, not a table", "Unpack it.", file=path)
