"""Convert units across a connection."""

import re
from functools import cache
from typing import Any

from petc_master.errors import InputError
from petc_master.plants.base import BaseUnit, Variable

_DIMENSIONS = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
_ANGLE = re.compile(r"rad|deg|rev|rpm")


def conversion(source: Variable, target: Variable) -> tuple[float, float]:
    """The scale and offset from the source's unit to the target's. No unit fits every unit."""
    units = source.unit, target.unit
    if not all(units) or source.unit == target.unit:
        return 1.0, 0.0
    given, wanted = _base_unit(source), _base_unit(target)
    # SI cannot tell hertz from rad/s, but the 2π between them matters.
    hertz_to_angle = any("Hz" in unit for unit in units) and any(map(_ANGLE.search, units))
    if given.exponents != wanted.exponents or hertz_to_angle:
        raise InputError(
            f"'{source.unit}' cannot be converted to '{target.unit}'",
            "Connect variables of the same quantity.",
        )
    # Many exporters do not mark a difference, so one marked end speaks for both.
    offset = 0.0 if source.relative or target.relative else given.offset - wanted.offset
    return given.factor / wanted.factor, offset / wanted.factor


def _base_unit(variable: Variable) -> BaseUnit:
    declared = variable.base_unit
    # Some exporters write an empty definition for every unit, so that one proves nothing.
    if declared and (any(declared.exponents) or declared.factor != 1):
        return declared
    if known := _look_up(variable.unit) or declared:
        return known
    raise InputError(
        f"the unit '{variable.unit}' of '{variable.name}' is unknown",
        "Give both ends the same unit, or define it in the FMU.",
    )


@cache
def _look_up(unit: str) -> BaseUnit | None:
    if not re.fullmatch(r"[\w./()%° -]{1,40}", unit):
        return None
    # Modelica's kg.m2/s2 is pint's kg*m**2/s**2.
    spelling = re.sub(r"(?<=[^\W\d])(-?\d)(?!\d)", r"**\1", unit).replace(".", "*")
    spelling = re.sub(r"\brev\b", "revolution", spelling.replace("Ohm", "ohm"))
    try:
        zero, one = (_registry().Quantity(x, spelling).to_base_units() for x in (0.0, 1.0))
    except Exception:  # pint's parser lets out errors of many unrelated types
        return None
    exponents = tuple(int(one.dimensionality.get(f"[{name}]", 0)) for name in _DIMENSIONS)
    return BaseUnit(exponents, one.magnitude - zero.magnitude, zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
