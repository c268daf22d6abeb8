"""Text with its columns between commas, semicolons, tabs, bars or spaces."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from petc_master.errors import InputError
from petc_master.scenario.tables.cells import SEPARATOR
from petc_master.scenario.tables.rows import Block
from petc_master.scenario.tables.sheets import Sheet
from petc_master.text import pieces

_DELIMITERS = ",;\t| "
_CELLS_AT_ONCE = 2000


def ways_to_split(path: Path, text: str) -> list[Sheet]:
    return [Sheet(path, partial(_blocks, path, text, each), delimiter=each) for each in _DELIMITERS]


def _blocks(path: Path, text: str, delimiter: str) -> Iterator[Block]:
    def spaced(part: str) -> str:
        return part.replace("\t", " ") if delimiter == " " else part

    # After the last quote each line is a row, and splitting it is five times as fast as `csv`.
    plain = text.find("\n", text.rfind('"')) + 1 or len(text) if '"' in text else 0
    yield from _parsed(path, map(spaced, pieces(text, end=plain)), delimiter, 0)
    done = text.count("\n", 0, plain)
    for piece in pieces(text, plain):
        count = piece.count("\n")
        if block := _even(piece, delimiter, range(done + 1, done + count + 1)):
            yield block
        else:
            yield from _parsed(path, [spaced(piece)], delimiter, done)
        done += count


def _even(piece: str, delimiter: str, lines: range) -> Block | None:
    """None unless all its lines have the same number of cells."""
    if not piece.endswith("\n"):
        return None
    marked = piece.replace("\n", delimiter + SEPARATOR + delimiter)
    cells = marked.split() if delimiter == " " else marked.split(delimiter)[:-1]
    step = cells.index(SEPARATOR) + 1
    if step == 1 or cells[step - 1 :: step] != [SEPARATOR] * len(lines):
        return None
    return Block(lines, columns=[cells[index::step] for index in range(step - 1)])


def _parsed(path: Path, parts: Iterable[str], delimiter: str, before: int) -> Iterator[Block]:
    lines = itertools.chain.from_iterable(map(io.StringIO, parts))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done, count = before, 1
    try:
        while rows := list(itertools.islice(reader, count)):
            if before + reader.line_num - done == len(rows):
                yield Block(range(done + 1, done + len(rows) + 1), rows)
            else:
                spans = (1 + "".join(row).count("\n") for row in rows)
                yield Block([done + span for span in itertools.accumulate(spans)], rows)
            done = before + reader.line_num
            count = min(2 * count, _CELLS_AT_ONCE // (len(rows[-1]) + 2) + 10)
    except csv.Error as error:
        problem, line = f"is not valid CSV: {error}", before + reader.line_num
        raise InputError(problem, "Check its quotes.", file=path, line=line) from None
