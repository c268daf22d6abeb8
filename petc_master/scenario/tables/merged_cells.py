"""A merged cell is stored in its first row and column, and holds for all that it covers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from petc_master.scenario.tables.cells import is_value
from petc_master.scenario.tables.rows import Block


class Merge(NamedTuple):
    first_line: int
    last_line: int
    columns: range  # counted from 0

    @classmethod
    def of(cls, left: int, top: int, right: int, bottom: int) -> Self:
        return cls(int(top), int(bottom), range(left - 1, right))


def unmerged(blocks: Iterable[Block], merges: Iterable[Merge], width: int) -> Iterator[Block]:
    """Text is carried down only: across a row it is a remark, and no value of those columns."""
    waiting = sorted(merges, key=lambda merge: -merge.first_line)
    covered: dict[int, tuple[int, str]] = {}  # by column: up to which line, and with what
    for block in blocks:
        rows = []
        for line, cells in block:
            row = cells + [""] * (width - len(cells))
            while waiting and waiting[-1].first_line <= line:
                first_line, last_line, columns = waiting.pop()
                for column in range(columns.start, min(columns.stop, width)):
                    text = row[columns.start] if first_line == line else ""
                    is_held = column == columns.start or is_value(text)
                    covered[column] = last_line, text if is_held else ""
            covered = {column: cover for column, cover in covered.items() if cover[0] >= line}
            for column, (_, text) in covered.items():
                row[column] = text
            rows.append(row)
        yield Block(block.lines, rows)
