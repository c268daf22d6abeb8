"""Units and linear transformations, folded along a value's way into one factor and offset."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from petc_master.plants.base import BaseUnit, Variable
from petc_master.plants.coupling.units import conversion
from petc_master.ssp.elements import SI_UNITS, Node

_ROUNDED = 1e-4  # files give a degree as 0.0174533 or with all its digits


class Linear(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0

    def then(self, other: "Linear") -> "Linear":
        return Linear(other.factor * self.factor, other.factor * self.offset + other.offset)


UNCHANGED = Linear()


@dataclass(frozen=True)
class Passage:
    """What a connection or a mapping's entry does to a value."""

    node: Node
    transformation: Linear = UNCHANGED
    converts_units: bool = True

    def between(self, source: Variable, target: Variable) -> Linear:
        if not self.converts_units:
            return self.transformation
        if source.unit == target.unit and not _agree(source.base_unit, target.base_unit):
            raise self.node.error(
                f"the unit '{source.unit}' has one definition at {source.name}, and another at "
                f"{target.name}",
                "Give the two units different names.",
            )
        with self.node.blame(f"from {source.name} to {target.name}"):
            return Linear(*conversion(source, target)).then(self.transformation)


def passage(node: Node) -> Passage:
    linear = node.optional("LinearTransformation")
    return Passage(
        node,
        Linear(linear.number("factor", 1), linear.number("offset", 0)) if linear else UNCHANGED,
        not node.flag("suppressUnitConversion", "false"),
    )


class Units:
    """Those that a file defines. Any other is known by its name."""

    def __init__(self, *owners: Node) -> None:
        self._bases = {
            unit.text("name"): _base_unit(base)
            for owner in owners
            for unit in owner.all("Units", "Unit")
            for base in unit.all("BaseUnit")
        }

    def variable(self, name: str, typed: Node | None) -> Variable:
        unit = typed.get("unit") if typed else ""
        # CAD tools write [mm].
        bare = unit.strip().removeprefix("[").removesuffix("]")
        return Variable(name, "", unit=bare, base_unit=self._bases.get(unit))


def in_unit_of(variable: Variable, other: Variable) -> Variable:
    return replace(variable, unit=other.unit, base_unit=other.base_unit)


def _base_unit(node: Node) -> BaseUnit | None:
    exponents = tuple(node.integer(name) if node.get(name) else 0 for name in SI_UNITS)
    base = BaseUnit(exponents, node.number("factor", 1), node.number("offset", 0))
    if not base.factor:
        raise node.error("a unit's factor cannot be 0", "Give its size in SI units.")
    # Tools write an empty definition for a unit that they do not know.
    is_empty = not any(exponents) and (base.factor, base.offset) == UNCHANGED
    return None if is_empty and not node.number("rad", 0) else base


def _agree(first: BaseUnit | None, second: BaseUnit | None) -> bool:
    return not (first and second) or (
        first.exponents == second.exponents
        and math.isclose(first.factor, second.factor, rel_tol=_ROUNDED)
        and math.isclose(first.offset, second.offset, rel_tol=_ROUNDED)
    )
