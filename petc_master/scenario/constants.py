"""The numbers, vectors and matrices that a scenario names once, in [constants]."""

import keyword
import math
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, suggest
from petc_master.scenario import expressions, vectors
from petc_master.scenario.evaluation import evaluate
from petc_master.scenario.expressions import Name, has_sum, names, parse
from petc_master.scenario.vectors import Array, Element, Text, each, stacked, written_out

_TAKEN = {"t", "i", "n", "pi", "weight", "sum", "var", *expressions.LAW_SCOPES}
_TAKEN |= {*expressions.FUNCTIONS, *vectors.FUNCTIONS}


class Constants:
    """Each may use the others, in any order."""

    def __init__(self, table: Any) -> None:
        if not isinstance(table, dict):
            raise InputError("should be a table", "Write it as [constants].", key="constants")
        self.names = table.keys()
        self._table = table
        self._values: dict[str, Array] = {}
        self._open: list[str] = []
        self._read: set[str] = set()
        # A formula is worked out for each agent of a group.
        self._written_out = cache(partial(written_out, resolve=self.resolve))
        for name in table:
            if not str(name).isidentifier() or keyword.iskeyword(name) or name in _TAKEN:
                raise InputError(
                    f"{name!r} cannot name a constant",
                    "Use letters, digits and _, and no word that expressions already have.",
                    key="constants",
                )
        for name in table:
            self._define(name)

    def resolve(self, name: Name) -> Array | None:
        if name.scope or name.name not in self._table:
            return None
        self._read.add(name.name)
        return self._define(name.name)

    def numbers(self, value: Any, given: Mapping[str, float] | None = None) -> Floats:
        """A number, an expression of constants and what is `given`, or lists of these."""
        return self._elements(value, given or {}).astype(float)

    def check_overrides(self, overrides: Mapping[str, Any], declared: Any) -> None:
        """A misspelt one would change nothing, nor would any on a stored result, which has none."""
        known = declared if isinstance(declared, Mapping) else {}
        for key in overrides:
            table, name, *_ = *key.split("."), ""
            if table == "constants" and name in self.names and name not in {*known, *self._read}:
                remedy = "A result keeps only the values: change the scenario that it came from."
                raise InputError(
                    "nothing reads this constant",
                    suggest(name, known) if known else f"Use it in an expression. {remedy}",
                    key=key,
                )

    def _define(self, name: str) -> Array:
        if name not in self._values:
            if name in self._open or len(self._open) > 10:
                raise InputError(
                    f"{' → '.join([*self._open, name])} goes round in a circle or too deep",
                    "Give one of them as a number, or define each after those that it uses.",
                )
            self._open.append(name)
            try:
                self._values[name] = self._elements(self._table[name], {})
            except InputError as error:
                error.key = error.key or f"constants.{name}"
                raise
            self._open.pop()
        return self._values[name]

    def _elements(self, value: Any, given: Mapping[str, float]) -> Array:
        if isinstance(value, list):
            return stacked([self._elements(entry, given) for entry in value])
        if isinstance(value, str):
            found = self._written_out(value)
            return each(lambda element: self._number(element, given), found)
        if type(value) not in (int, float) or not abs(value) < 1e308:
            raise InputError(
                f"{repr(value)[:60]} is not a finite number",
                "Give a number, a list of them, a list of rows, or an expression in quotes.",
            )
        return np.array(float(value), dtype=object)

    def _number(self, element: Element, given: Mapping[str, float]) -> float:
        if not isinstance(element, Text):
            return element
        if has_sum(node := parse(element.text)):
            raise InputError("sum(...) has no agents to run over here", "Write the terms out.")
        for name, _ in names(node):
            if str(name) not in given:
                remedy = suggest(str(name), [*given, *self.names])
                raise InputError(f"'{name}' cannot be read here", remedy)
        if not math.isfinite(value := evaluate(node, {"": given})):
            raise InputError("has no finite value", "Check the formula.")
        return value
