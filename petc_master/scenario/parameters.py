"""Parameters that are computed or drawn, for each agent anew."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from petc_master.errors import InputError, located
from petc_master.scenario.base import Number, Spec
from petc_master.scenario.constants import Constants
from petc_master.scenario.elements import Arrays, numbered
from petc_master.scenario.messages import validated
from petc_master.scenario.vectors import each
from petc_master.streams import stream


class FormulaValue(Spec):
    formula: str | Number


class RandomValue(Spec):
    min: Number
    max: Number


@dataclass(frozen=True)
class Parameters:
    """Those of one plant. `numbers` are `i` and `n`; a shared plant has none."""

    plant: str
    seed: int
    numbers: Mapping[str, int]
    constants: Constants
    arrays: Arrays

    def value(self, name: str, written: Any) -> Any:
        if isinstance(written, list):
            elements = self.arrays.get(name, ())
            if len(elements) != len(written) or np.ndim(elements) != 1:
                elements = numbered(name, (len(written),))
            return [self.value(*pair) for pair in zip(elements, written, strict=True)]
        # In a shared plant, any other table is a name with dots.
        if not isinstance(written, dict) or not (self.numbers or written.keys() == {"formula"}):
            return written
        if "formula" in written:
            return self._computed(name, validated(FormulaValue, written).formula)
        if "min" not in written and "max" not in written:
            raise InputError(
                "a table here needs 'formula', or 'min' and 'max'",
                'Put a name with a dot in quotes: "body.mass" = 2.',
            )
        bounds = validated(RandomValue, written)

        def draw(element: str) -> float:
            share = stream(self.seed, "parameter", self.plant, element).random()
            return bounds.min + (bounds.max - bounds.min) * share

        return each(draw, self.arrays[name]).tolist() if name in self.arrays else draw(name)

    def _computed(self, name: str, formula: str | float) -> Any:
        try:
            with located(key="formula"):
                values = self.constants.numbers(formula, self.numbers)
        except InputError as error:
            if error.problem == "has no finite value" and self.numbers:
                raise InputError(f"{error.problem} for agent {self.plant}", error.remedy) from None
            raise
        if name in self.arrays and not values.ndim:
            values = np.full(self.arrays[name].shape, values)
        return values.tolist()
