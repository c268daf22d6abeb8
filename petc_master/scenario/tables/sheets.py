"""From rows of text to a table: pass over the title, and find the header and the units."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from petc_master.errors import InputError
from petc_master.scenario.tables.cells import from_cell, is_value
from petc_master.scenario.tables.headings import TIME, Heading, heading, matches
from petc_master.scenario.tables.merged_cells import Merge, unmerged
from petc_master.scenario.tables.rows import Block, Body, Row, width_of
from petc_master.scenario.tables.table import MissingColumnError, Request, Table
from petc_master.scenario.tables.time_units import SECONDS

_TITLE_ROWS = 200
_TITLE_CELLS = 200_000
_ROWS_UNDER_A_HEADER = 3
_COMMENT_MARK = re.compile(r"(#+|%|//|;)\s*")
_NO_VALUE = ("nan", "inf", "-inf", "na", "n/a", "#n/a", "null", "none")


@dataclass(frozen=True)
class Layout:
    headings: tuple[Heading, ...]
    # The rows up to this line are not data.
    last_line: int


@dataclass(eq=False)
class Sheet:
    """A sheet of a workbook, or a text as one delimiter splits it."""

    path: Path
    blocks: Callable[[], Iterator[Block]]
    name: str = ""
    delimiter: str = ""
    # The columns whose cells a spreadsheet shows as 50 % and stores as 0.5; `blocks` fills it.
    fractions: set[int] = field(default_factory=set)
    merges: Callable[[], list[Merge]] = list
    # Why a workbook's sheet could not be read, once `top` has tried.
    damage: InputError | None = None
    _tables: dict[object, Table] = field(default_factory=dict)

    @cached_property
    def top(self) -> list[tuple[int, Row]]:
        """The first rows that are not empty."""
        found, cells = [], 0
        try:
            for line, row in itertools.chain.from_iterable(self.blocks()):
                if "".join(row).strip():
                    found.append((line, [from_cell(cell) for cell in row]))
                    cells += len(row)
                if len(found) >= (_TITLE_ROWS if cells < _TITLE_CELLS else 10):
                    break
        except InputError as error:
            # Quotes may make no sense with this delimiter. If it is the right one, `table` says so.
            self.damage = error if self.name else None
        return found

    def share_of_values(self) -> float:
        cells = [cell for _, row in self.top[-10:] for cell in row if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    def layout(self, request: Request) -> Layout | None:
        if any(isinstance(column, int) for column in request.columns):
            return self._above_the_numbers(request)
        if not request.columns:
            return self._under_the_title()
        commented = None
        for place, (_, row) in enumerate(self.top):
            if all(map(is_value, row)):
                continue
            # A header is often written as a comment, but a comment may also describe the header.
            names = self._names(row)
            if names != row and self._is_header(row, place, request):
                return self._with_units(row, place, request)
            if self._is_header(names, place, request):
                if not _COMMENT_MARK.match(row[0]):
                    return self._with_units(names, place, request)
                commented = self._with_units(names, place, request)
        return commented

    def table(self, layout: Layout, request: Request) -> Table:
        if (key := (layout, bool(request.numeric))) not in self._tables:
            self._tables[key] = self._read(layout, request)
        return self._tables[key]

    def _names(self, row: Row) -> Row:
        if mark := _COMMENT_MARK.match(row[0]):
            row = [row[0][mark.end() :], *row[1:]]
        if self.delimiter != " ":
            return row
        names: Row = []
        for word in filter(None, (cell.rstrip(",;") for cell in row)):
            if word[0] in "[(" and names and names[-1][0] not in "[(":
                names[-1] += f" {word}"
            else:
                names.append(word)
        return names

    def _is_header(self, names: Row, place: int, request: Request) -> bool:
        headings = list(map(heading, names))
        if not all(matches(headings, column) for column in request.columns):
            return False
        rows = (row for _, row in self.top[place + 1 :] if not _COMMENT_MARK.match(row[0]))
        below = self._names(next(rows, names))
        if self.delimiter == " ":
            # Split at its spaces, a title may well hold the words; but the rows would not fit it.
            return len(below) == len(names)
        # A comment may list the names with commas, above rows that have spaces.
        return len(below) > 1 or not _COMMENT_MARK.match(self.top[place][1][0])

    def _with_units(self, names: Row, place: int, request: Request) -> Layout:
        headings = list(map(heading, names))
        numeric = [index for each in request.numeric for index in matches(headings, each)[:1]]
        if TIME in request.numeric and not matches(headings, TIME):
            numeric.insert(0, 0)
        last_line = self.top[place][0]
        remarks: list[Row] = []
        for line, row in self.top[place + 1 : -1][:_ROWS_UNDER_A_HEADER] if numeric else ():
            cells = self._names(row)
            is_comment = bool(_COMMENT_MARK.match(row[0]))
            if is_comment and len(cells) != len(names):
                continue
            cells = cells + [""] * len(names)
            first, *others = (cells[index] for index in numeric)
            if re.search(r"\d", first) or first.lower() in _NO_VALUE:
                break
            if any(is_value(cell) and cell != "1" for cell in others) and not is_comment:
                break
            if not first and all(not cell or cell == "1" for cell in others) and not remarks:
                break
            if not is_comment or _names_seconds(first):
                last_line = line
                remarks.append(cells)
        if remarks:
            # Loggers add rows that describe the channels, above the units or below them.
            units = next((row for row in remarks if _names_seconds(row[numeric[0]])), remarks[0])
            headings = [each.with_unit(cell) for each, cell in zip(headings, units, strict=False)]
        return Layout(tuple(headings), last_line)

    def _above_the_numbers(self, request: Request) -> Layout | None:
        """For columns that are asked for by number. Any header still gives their units."""
        for place, (line, row) in enumerate(self.top):
            cells = self._names(row)
            if _COMMENT_MARK.match(row[0]) or len(cells) < 2 or not self._is_data(cells):
                continue
            layout = Layout((heading(""),) * len(cells), line - 1)
            for above in reversed(range(max(place - _ROWS_UNDER_A_HEADER, 0), place)):
                names = self._names(self.top[above][1])
                if width_of(names) < width_of(cells) or any(
                    is_value(n) and n != "1" for n in names
                ):
                    break
                layout = self._with_units(names, above, request)
                if matches(layout.headings, TIME) or layout.headings[0].unit:
                    break
            return Layout(layout.headings, line - 1)
        return None

    def _is_data(self, cells: Row) -> bool:
        values = sum(map(is_value, cells))
        if not is_value(next(filter(None, cells), "")):
            return values > 1 and 2 * values > width_of(cells)
        return values > 1 or width_of(cells) == 1

    def _under_the_title(self) -> Layout | None:
        """All the rows as they are, from the first that is as wide as the last."""
        rows = [(line, row) for line, row in self.top if not _COMMENT_MARK.match(row[0])]
        rows = [(line, row) for line, row in rows if any(row[1:])]
        if not rows:
            return None
        width = width_of(rows[-1][1])
        rows = list(itertools.dropwhile(lambda each: len(each[1]) < width - 1, rows))
        (line, first), width = rows[0], max(width_of(row) for _, row in rows)
        if first[0] and width_of(first) == width - 1 and not any(map(is_value, first)):
            # R and pandas write no cell above the rows' labels.
            return Layout(tuple(Heading(name, name) for name in ["", *first]), line)
        return Layout((heading(""),) * width, line - 1)

    def _read(self, layout: Layout, request: Request) -> Table:
        width = width_of([each.text for each in layout.headings]) or len(layout.headings)
        headings = list(layout.headings[:width])
        # Tabs that only align a header leave columns with no name.
        aligned = (
            self.delimiter == "\t"
            and any(not each.text for each in headings[1:])
            and bool(headings[0].text)
        )
        body = Body(
            self.path, self.delimiter, width, layout.last_line, aligned, bool(request.numeric)
        )
        # One that begins in the header is there for the look of it.
        merges = [each for each in self.merges() if each.first_line > layout.last_line]
        blocks = unmerged(self.blocks(), merges, width) if merges else self.blocks()
        columns, lines = body.gather(blocks)
        for index in self.fractions & set(range(width)):
            headings[index] = Heading(headings[index].text, headings[index].name, "1")
        decimal = "," if self.delimiter == ";" else "."
        return Table(self.path, headings, columns, lines, decimal, self.name)


def no_header(sheets: Sequence[Sheet], request: Request) -> InputError:
    """Names what the most promising row lacks."""
    path, columns = sheets[0].path, request.columns
    if damage := next((sheet.damage for sheet in sheets if sheet.damage), None):
        return damage
    if not columns or any(isinstance(column, int) for column in columns):
        return InputError("has no rows of two or more columns", "Check the file.", file=path)

    def promise(row: Row) -> int:
        headings = list(map(heading, row))
        return 2 * sum(bool(matches(headings, column)) for column in columns) + (width_of(row) > 1)

    rows = (
        row
        for sheet in sheets
        for _, row in itertools.takewhile(lambda each: not is_value(each[1][0]), sheet.top)
    )
    closest: Row = max([[], *rows], key=promise)
    lacking = [each for each in columns if not matches(list(map(heading, closest)), each)]
    return MissingColumnError(
        f"has no column named '{lacking[0]}'" if lacking else "has no rows that fit its header",
        f"Its header must name {', '.join(map(str, columns))}; "
        f"it has: {', '.join(closest)[:200] or 'none'}",
        file=path,
    )


def _names_seconds(cell: str) -> bool:
    return cell.strip("[]() ").casefold() in SECONDS
