"""The result files of Dymola, OpenModelica and the tools that follow them."""

import re
from contextlib import suppress
from functools import cached_property

from petc_master.errors import InputError, suggest
from petc_master.scenario.tables.arrays import Array, Arrays
from petc_master.scenario.tables.headings import TIME, Heading, matches
from petc_master.scenario.tables.table import MissingColumnError, Request, Table

# A description ends with [unit], [unit|display unit] or [unit:#(type=Integer)].
_UNIT = re.compile(r"\[([^\[\]|:]*)(?:[|:][^\[\]]*)?\]$")


class Trajectory:
    def __init__(self, arrays: Arrays) -> None:
        self._path, self._arrays = arrays.path, arrays.by_name
        self._transposed = "binTrans" in _texts(self._arrays["Aclass"])

    def table(self, request: Request) -> Table:
        """The time and one variable. Parameters have times of their own: the start and the end."""
        wanted = str(request.columns[-1]) if request.columns else ""
        try:
            # Modelica's names differ by case, so one that is spelt otherwise is only suggested.
            found = matches(self._headings, wanted)
            names = [self._headings[index].text for index in found]
            if len(found) != 1 or names[0].replace(" ", "") != wanted.replace(" ", ""):
                known = names or [each.text for each in self._headings]
                raise MissingColumnError(
                    f"has no variable '{wanted}'", suggest(wanted, known), file=self._path
                )
            times, values = self._values(found[0])
        except (KeyError, IndexError, ValueError, TypeError) as error:
            raise InputError(
                f"is a simulation's result, but not a whole one: {error}",
                "Check that the simulation has ended, or export it as CSV.",
                file=self._path,
            ) from None
        headings = [Heading(TIME, TIME), self._headings[found[0]]]
        return Table(self._path, headings, [times, values], range(1, len(times) + 1))

    def _matrix(self, name: str) -> Array:
        return self._arrays[name].T if self._transposed else self._arrays[name]

    @cached_property
    def _headings(self) -> list[Heading]:
        if "names" in self._arrays:
            return [Heading(name, name) for name in _texts(self._matrix("names"))]
        names = _texts(self._matrix("name"))
        described = _texts(self._matrix("description")) if "description" in self._arrays else []
        units = [found[1] if (found := _UNIT.search(each)) else "" for each in described]
        units += [""] * len(names)
        return [Heading(n, n, unit, loose=True) for n, unit in zip(names, units, strict=False)]

    def _values(self, variable: int) -> tuple[Array, Array]:
        if "names" in self._arrays:
            data = self._matrix("data")
            return data[:, 0], data[:, variable]
        block, column = map(int, self._matrix("dataInfo")[variable, :2])
        data = self._matrix(f"data_{block or 2}")
        # An alias is stored once; a negative column means that it has the opposite sign.
        values = data[:, abs(column) - 1]
        return data[:, 0], -values if column < 0 else values


def as_trajectory_if_one(arrays: Arrays) -> Arrays | Trajectory:
    kind = arrays.by_name.get("Aclass")
    is_one = kind is not None and kind.dtype.kind == "U" and _texts(kind)[0] == "Atrajectory"
    return Trajectory(arrays) if is_one else arrays


def _texts(characters: Array) -> list[str]:
    return [_decoded("".join(row).rstrip("\0 ")) for row in characters.tolist()]


def _decoded(text: str) -> str:
    """The format has a byte for each character, and OpenModelica puts UTF-8 there."""
    with suppress(UnicodeError):
        return text.encode("latin-1").decode()
    return text
