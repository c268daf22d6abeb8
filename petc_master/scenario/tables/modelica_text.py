"""The text format of Modelica's CombiTimeTable, which Dymola's text results have too."""

import re
from pathlib import Path

import numpy as np

from petc_master.errors import InputError
from petc_master.scenario.tables.arrays import Array, Arrays
from petc_master.scenario.tables.cells import SEPARATOR, Cells
from petc_master.text import pieces

_DECLARATION = re.compile(
    r"\n[ \t]*(double|float|int|char)[ \t]+(\w+)[ \t]*\( *(\d{1,9}) *, *(\d{1,9}) *\)(.*)"
)
_COMMENT = re.compile("#.*")
_TO_SPACES = str.maketrans(",;", "  ")


def is_modelica_text(text: str) -> bool:
    return text.startswith("#1") and bool(_DECLARATION.search(text, 0, 2**16))


def read_modelica_text(path: Path, text: str) -> Arrays:
    arrays, headers = {}, {}
    declarations = list(_DECLARATION.finditer(text))
    ends = [each.start() for each in declarations[1:]] + [len(text)]
    for declaration, end in zip(declarations, ends, strict=True):
        kind, name, rows, width, comment = declaration.groups()
        body = text[declaration.end() + 1 : end]
        if kind == "char":
            arrays[name] = np.array(body.split("\n")[: int(rows)])
            continue
        try:
            if name in arrays:
                raise ValueError("is declared twice")
            arrays[name] = _matrix(body, int(rows), int(width))
        except ValueError as error:
            raise InputError(
                f"the table '{name}' {error}",
                f"Under {name}({rows},{width}), write {rows} rows of {width} numbers.",
                file=path,
                line=text.count("\n", 0, declaration.end()) + 1,
            ) from None
        names = [each.strip() for each in comment.partition("#")[2].split(",")]
        if len(names) == int(width) and all(names):
            headers[name] = names
    filled = {name: each for name, each in arrays.items() if each.size}
    return Arrays(path, filled, headers, is_upright=True)


def _matrix(body: str, rows: int, width: int) -> Array:
    """Rows need not keep to lines."""
    words = (_COMMENT.sub("", piece).translate(_TO_SPACES).split() for piece in pieces(body))
    cells = Cells([SEPARATOR.join(each) for each in words if each])
    numbers = cells.numbers()
    if (wrong := np.isinf(numbers)).any():
        word = next(cell for cell, is_wrong in zip(cells, wrong, strict=True) if is_wrong)
        raise ValueError(f"has '{word[:40]}' in row {wrong.argmax() // max(width, 1) + 1}")
    if numbers.size != rows * width:
        raise ValueError(f"has {numbers.size} numbers, not {rows * width}")
    return numbers.reshape(rows, width)
