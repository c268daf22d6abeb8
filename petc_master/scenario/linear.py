"""A plant that is given by its matrices, as a Modelica model and its parameters."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, located
from petc_master.scenario.base import Instant, Spec
from petc_master.scenario.constants import Constants
from petc_master.scenario.elements import Arrays, arrays_in, numbered
from petc_master.scenario.merging import Table
from petc_master.scenario.messages import validated
from petc_master.scenario.nominals import nominals_of
from petc_master.scenario.signal_names import LETTERS, aliases_of
from petc_master.scenario.vectors import Array, shape_text
from petc_master.ticks import TICK

_MOST_ENTRIES = 20_000
_SHORTEST_PERIOD = 1e-6
_SIZES = {"A": ("state",) * 2, "B": ("state", "input"), "C": ("output", "state")}
_SIZES["D"] = "output", "input"


class LinearKeys(Spec):
    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    x0: Any = None
    period: Instant = 0.0
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    states: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Linear:
    """x' = A·x + B·u and y = C·x + D·u. With a period, x' is the state one period later."""

    matrices: dict[str, Floats]
    period: float
    # By the key that lists them: further names for the inputs, the outputs or the states.
    names: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, table: Table, constants: Constants) -> Self:
        keys, given = validated(LinearKeys, table), {}
        for key in _SIZES:
            with located(key=key):
                if (value := getattr(keys, key)) is not None:
                    given[key] = constants.numbers(value)
        if 0 < keys.period < _SHORTEST_PERIOD:
            raise InputError("is too short", f"The limit is {_SHORTEST_PERIOD:g} s.", key="period")
        matrices = _completed({key: matrix for key, matrix in given.items() if matrix.size})
        if sum(map(np.count_nonzero, matrices.values())) > _MOST_ENTRIES:
            raise InputError(
                f"has more than {_MOST_ENTRIES:,} entries other than 0",
                "Reduce its order, or give it in a sparse form, such as the modal one.",
            )
        names = {key: getattr(keys, key) for key in LETTERS if getattr(keys, key)}
        return cls(matrices, keys.period, names)

    @cached_property
    def aliases(self) -> dict[str, str]:
        return aliases_of(self.names, self._own_arrays, self.matrices)

    @cached_property
    def arrays(self) -> Arrays:
        """With each signal's name, and the arrays that those make up, such as pos[0], pos[1]."""
        named = arrays_in(self.aliases) | {name: np.array([name]) for name in self.aliases}
        variables = np.vectorize(self.aliases.get, otypes=[object])
        return {name: variables(names) for name, names in named.items()} | self._own_arrays

    @cached_property
    def _own_arrays(self) -> dict[str, Array]:
        (outputs, inputs), states = self.matrices["D"].shape, len(self.matrices["A"])
        sizes = {"u": inputs, "y": outputs, "x": states, "x0": states}
        return {name: numbered(name, (size,)) for name, size in sizes.items() if size}

    @cached_property
    def name(self) -> str:
        return f"Linear-{hashlib.sha256(self.source.encode()).hexdigest()[:16]}.mo"

    @cached_property
    def source(self) -> str:
        nominals = [] if self.period else nominals_of(self.matrices["A"], self.matrices["B"])
        given = f"nominal = {{{', '.join(map(str, nominals))}}}, " if nominals else ""
        return self.structure.replace("(start = x0", f"({given}start = x0")

    @cached_property
    def structure(self) -> str:
        """It holds only where the entries are, so plants that differ in numbers share an FMU.

        Proofs are fingerprinted with this text: any change to it would void them.
        """
        sizes = {name: len(elements) for name, elements in self._own_arrays.items()}
        lines = [
            f"parameter Real {name}[{len(values)}] = fill(1, {len(values)});"
            for name, values in self._entries.items()
        ]
        if states := sizes.get("x"):
            lines.append(f"parameter Real x0[{states}] = zeros({states});")
        lines += [f"input Real u[{sizes['u']}];"] if "u" in sizes else []
        lines.append(f"output Real y[{sizes['y']}];")
        lines += [f"output Real x[{states}](start = x0, each fixed = true);"] if states else []
        lines += self._in_steps(sizes) if self.period else self._continuous()
        return "\n".join(["model Linear", *lines, "end Linear;\n"])

    def as_plant(self, table: Table, start_time: float, stop_time: float) -> Table:
        """The parameters in `table` are x0 or its elements."""
        written, start = table.get("parameters", {}), np.zeros(len(self.matrices["A"]))
        elements = list(self.arrays.get("x0", ()))
        for name, value in sorted(written.items()):
            if name not in ("x0", *elements):
                raise InputError(
                    "a model from matrices has no such parameter",
                    "It has only x0 and its elements. Change a matrix under 'model'.",
                    key=f"parameters.{name}",
                )
            with located(key=f"parameters.{name}"):
                values = Constants({}).numbers(value)
                count = len(start) if name == "x0" else 1
                if values.ndim and values.size != count:
                    raise InputError(f"has {values.size} entries", f"It needs {count}.")
            start[slice(None) if name == "x0" else [elements.index(name)]] = values.ravel()
        parameters: Table = self._entries | ({"x0": start.tolist()} if elements else {})
        if self.period:
            # Within one tick, unless the FMU would take that for the rounding of so late a time.
            # Model exchange counts an event within half a tick to the instant itself.
            lag = min(max(0.75 * TICK, 4e-12 * stop_time), self.period / 10)
            parameters |= {"period": self.period, "first": start_time, "lag": lag}
        return table | {"model": self.name, "parameters": parameters}

    def as_written(self, plant: Table) -> Table:
        """The inverse of `as_plant`."""
        model = {key: each.tolist() if each.size else [] for key, each in self.matrices.items()}
        model["x0"] = plant["parameters"].get("x0", [])
        model |= {key: list(names) for key, names in self.names.items()}
        rest = {key: value for key, value in plant.items() if key != "parameters"}
        return rest | {"model": model | ({"period": self.period} if self.period else {})}

    @cached_property
    def _entries(self) -> dict[str, list[float]]:
        matrices = self.matrices.items()
        return {f"entries_{key}": each[each != 0].tolist() for key, each in matrices if each.any()}

    def _rows(self, *products: tuple[str, str]) -> list[str]:
        """The rows of a sum of matrices times vectors; {} in a vector stands for its index."""
        rows: list[list[str]] = [[] for _ in self.matrices[products[0][0]]]
        for key, vector in products:
            for entry, (row, column) in enumerate(np.argwhere(self.matrices[key]), start=1):
                rows[row].append(f"entries_{key}[{entry}] * {vector.format(column + 1)}")
        return [" + ".join(terms) or "0" for terms in rows]

    def _continuous(self) -> list[str]:
        rates = self._rows(("A", "x[{}]"), ("B", "u[{}]"))
        outputs = self._rows(("C", "x[{}]"), ("D", "u[{}]"))
        return ["equation", *_equations("der(x[{}])", rates), *_equations("y[{}]", outputs)]

    def _in_steps(self, sizes: dict[str, int]) -> list[str]:
        """The input is taken just after each instant, so that a law that acts then counts."""
        now = self._rows(("C", "x[{}]"))
        direct = self._rows(("C", "pre(x[{}])"), ("D", "pre(u[{}])"))
        is_direct = self.matrices["D"].any(axis=1)
        taken = [f"taken[{k + 1}] = pre(u[{k + 1}]);" for k in range(sizes.get("u", 0))]
        lines = ["parameter Real period = 1, first = 0, lag = 0;"]
        lines += [f"Real taken[{len(taken)}](each start = 0, each fixed = true);"] if taken else []
        lines.append("initial equation")
        lines += [f"y[{k + 1}] = {now[k]};" for k in np.flatnonzero(is_direct)]
        lines.append("equation")
        lines += [f"y[{k + 1}] = {now[k]};" for k in np.flatnonzero(~is_direct)]
        if taken:
            taken += [f"y[{k + 1}] = {direct[k]};" for k in np.flatnonzero(is_direct)]
            lines += ["when sample(first + lag, period) then", *taken, "end when;"]
        if steps := _equations("x[{}]", self._rows(("A", "pre(x[{}])"), ("B", "pre(taken[{}])"))):
            lines += ["when sample(first + period, period) then", *steps, "end when;"]
        return lines


def _equations(left: str, rows: list[str]) -> list[str]:
    return [f"{left.format(k)} = {row};" for k, row in enumerate(rows, start=1)]


def _completed(given: dict[str, Floats]) -> dict[str, Floats]:
    """Without C the outputs are the states, without B there is no input, and D is 0 by default."""
    if "A" not in given and given.keys() != {"D"}:
        raise InputError("is missing", "Add it. A static gain has only D.", key="A")
    matrices = {key: np.atleast_2d(matrix) for key, matrix in given.items()}
    states = len(matrices.get("A", ()))
    if "B" in given and given["B"].ndim == 1 and states > 1:
        matrices["B"] = matrices["B"].T
    if states:
        matrices.setdefault("C", np.eye(states))
    sizes = {
        "state": states,
        "input": next((matrices[key].shape[-1] for key in "BD" if key in matrices), 0),
        "output": next(len(matrices[key]) for key in "CD" if key in matrices),
    }
    if "D" in given and given["D"].size == 1 and not given["D"].any():
        del matrices["D"]
    for key, (rows, columns) in _SIZES.items():
        shape = sizes[rows], sizes[columns]
        if matrices.setdefault(key, np.zeros(shape)).shape != shape:
            raise InputError(
                f"is {shape_text(given[key].shape)}",
                f"It needs a row for each {rows} ({shape[0]}), and a column for each {columns} "
                f"({shape[1]}).",
                key=key,
            )
    return {key: matrices[key] for key in _SIZES}
