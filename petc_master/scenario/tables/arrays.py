"""Tables from named vectors and matrices, as MATLAB and Modelica keep them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petc_master.errors import InputError, suggest
from petc_master.scenario.tables.cells import Cells
from petc_master.scenario.tables.headings import TIME, Heading, heading, matches
from petc_master.scenario.tables.table import MissingColumnError, Request, Table

# Numbers in two dimensions, or texts in one.
Array = NDArray[Any]


@dataclass(frozen=True)
class Arrays:
    path: Path
    # A field of a struct is named as in MATLAB: log.speed.
    by_name: Mapping[str, Array]
    # The names of a matrix's columns, where the file gives them.
    headers: Mapping[str, list[str]] = field(default_factory=dict)
    # Whether the format itself puts the time in a column.
    is_upright: bool = False

    def table(self, request: Request) -> Table:
        matrices = [name for name, array in self.by_name.items() if _is_matrix(array)]
        if request.part in matrices:
            return self._matrix(str(request.part), request)
        prefix = f"{request.part}." if request.part else ""
        names = [name for name in self.by_name if name.startswith(prefix)]
        if not names:
            problem = f"has no matrix '{request.part}'" if prefix else "holds no numbers"
            raise InputError(problem, suggest(request.part or "", self.by_name), file=self.path)
        wanted = request.columns[-1] if request.columns else 0
        if isinstance(wanted, int):
            matrices = [name for name in matrices if name in names]
            return self._matrix(self._only(matrices, "matrices", "table"), request)
        found = _named(names, wanted)
        if found and (name := self._only(found, f"arrays named '{wanted}'", "column")):
            if name not in matrices:
                return self._vectors(name, request)
            if wanted not in self.headers.get(name, ()):
                return self._pair(name, wanted, request)
        headed = [name for name in self.headers if self._matrix(name, request).has(wanted)]
        if headed:
            name = self._only(headed, f"matrices with a column '{wanted}'", "table")
            return self._matrix(name, request)
        raise MissingColumnError(
            f"has no vector or matrix named '{wanted}'", suggest(wanted, names), file=self.path
        )

    def _only(self, names: list[str], what: str, key: str) -> str:
        if len(names) != 1:
            raise InputError(
                f"has {len(names) or 'no'} {what}",
                f'Choose one, as {key} = "{names[0]}". It has: {", ".join(names[:12])}.'
                if names
                else f"It has: {', '.join(list(self.by_name)[:12])}.",
                file=self.path,
            )
        return names[0]

    def _matrix(self, name: str, request: Request) -> Table:
        matrix, names = self.by_name[name], self.headers.get(name)
        if self._has_time_in_a_row(name, request):
            matrix, names = matrix.T, None
        headings = list(map(heading, names or [""] * matrix.shape[1]))
        columns = list(matrix.T)
        time = self._time_beside(name, len(matrix), request)
        if time is not None and not np.array_equal(time, columns[0]):
            headings.append(heading(_time_name(request)))
            columns.append(time)
        return Table(self.path, headings, columns, range(1, len(matrix) + 1), part=name)

    def _has_time_in_a_row(self, name: str, request: Request) -> bool:
        """Simulink's To File block and scipy's solvers give a column for each instant."""
        if request.time_in:
            return request.time_in == "row"
        matrix = self.by_name[name]
        rows, width = matrix.shape
        if self.is_upright or not request.numeric:
            return False
        if self._time_beside(name, rows, request) is not None:
            return False
        time = request.numeric[0] - 1 if isinstance(request.numeric[0], int) else 0
        if (beside := self._time_beside(name, width, request)) is not None:
            in_row = True
        else:
            in_row = width > rows > time and _rises(matrix[time])
        if in_row and time < width and _rises(matrix[:, time]):
            across = "the vector beside it" if beside is not None else f"row {time + 1}"
            raise InputError(
                f"'{name}' has {rows} rows and {width} columns, and its time could be "
                f"column {time + 1} or {across}",
                'Set time_in = "row" if each row is a signal, as from Simulink\'s To File block, '
                'or else time_in = "column".',
                file=self.path,
            )
        return in_row

    def _time_beside(self, name: str, length: int, request: Request) -> Array | None:
        """Simulink keeps the time beside the matrix: tout and yout."""
        beside = self._beside(name, length)
        found = matches([Heading(each, each) for each in beside], _time_name(request))
        return list(beside.values())[found[0]].ravel() if found else None

    def _pair(self, name: str, wanted: str, request: Request) -> Table:
        """A matrix of times and values goes by its own name."""
        table = self._matrix(name, request)
        if len(table.columns) != 2:
            rows, width = self.by_name[name].shape
            raise InputError(
                f"'{name}' has {rows} rows and {width} columns",
                f'Choose a column by its number: table = "{name}", column = 2.',
                file=self.path,
            )
        first, second = table.headings
        headings = [Heading(TIME, TIME, first.unit), Heading(wanted, wanted, second.unit)]
        return Table(self.path, headings, table.columns, table.lines, part=name)

    def _vectors(self, name: str, request: Request) -> Table:
        vector = self.by_name[name]
        vectors = {
            leaf: each
            for leaf, each in self._beside(name, vector.size).items()
            if each is not vector
        }
        vectors[str(request.columns[-1])] = vector
        for column in request.columns[:-1]:
            if isinstance(column, str) and not matches([Heading(n, n) for n in vectors], column):
                other = self.by_name.get(column)
                if other is None or other.size != vector.size:
                    raise MissingColumnError(
                        f"has no vector '{column}' as long as '{name}'",
                        f"Of that length it has: {', '.join(vectors)[:200]}.",
                        file=self.path,
                    )
                vectors[column] = other
        columns = [_column(each.ravel()) for each in vectors.values()]
        headings = [Heading(each, each) for each in vectors]
        return Table(self.path, headings, columns, range(1, vector.size + 1))

    def _beside(self, name: str, length: int) -> dict[str, Array]:
        """The vectors of that length in its struct and those around it; the nearest counts."""
        found = {}
        for other in sorted(self.by_name, key=lambda other: other.count(".")):
            scope, dot, leaf = other.rpartition(".")
            array = self.by_name[other]
            if name.startswith(scope + dot) and _is_vector(array) and array.size == length:
                found[leaf] = array
        return found


def _named(names: list[str], wanted: str) -> list[str]:
    if wanted in names:
        return [wanted]
    headings = [Heading(name, name.rpartition(".")[2]) for name in names]
    return [names[index] for index in matches(headings, wanted)]


def _time_name(request: Request) -> str:
    return next((each for each in request.numeric[:1] if isinstance(each, str)), TIME)


def _rises(vector: Array) -> bool:
    numbers = vector[np.isfinite(vector)]
    return bool(numbers.size and numbers[-1] > numbers[0] and (numbers[1:] >= numbers[:-1]).all())


def _is_vector(array: Array) -> bool:
    return array.ndim == 1 or 1 in array.shape


def _is_matrix(array: Array) -> bool:
    return not _is_vector(array) and array.dtype.kind != "U"


def _column(vector: Array) -> Cells | Array:
    if vector.dtype.kind != "U":
        return vector
    cells = Cells()
    cells.extend(text.replace("\0", "") for text in vector.tolist())
    return cells
