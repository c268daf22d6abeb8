"""Convert units across a connection, or from a table to an input."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from typing import Any

from petc_master.errors import InputError
from petc_master.plants.base import BaseUnit, Variable

_DIMENSIONS = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
_TEMPERATURE, _ACCELERATION, _RATE = (
    (0, 0, 0, 0, 1, 0, 0),
    (0, 1, -2, 0, 0, 0, 0),
    (0, 0, -1, 0, 0, 0, 0),
)
_ANGLE = re.compile(r"rad|deg|rev")
_PER_MINUTE = re.compile(r"1?/min|min-1")
# From what engineers write to Modelica's notation, in this order.
_SPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"(?i)(?:°|\bdeg(?:rees?)?[ ._]?|\bo)\s?([CF])\b": lambda found: f"deg{found[1].upper()}",
    r"(?i)° ?K\b|\bdeg[ .]?K\b": "K",
    "°": "deg",
    r"(?i)\b(volt|amp|watt|deg|bar|percent|celsius|kelvin)s?\b": lambda found: found[1].lower(),
    r"(?i)\b(?:rpm|r/min|U/min|tr/min)\b": "rev/min",
    r"(?i)\b(?:km/h|kmh|kph|kmph)\b": "km/h",
    r"(?i)^% ?(?:RH|rF|r\.H\.)$": "%",
    r"\b([kmM]?N)m\b": r"\1.m",
    r"(?:\^|\*\*)\(?(-?\d)\)?": r"\1",
    r" ?[*·⋅] ?": ".",
    "−": "-",
    r"/\(?(kg|m2|m)[. ]?K\)?$": r"/(\1.K)",
    "^/": "1/",
}
# What these letters mean where the other end is of that quantity.
_BY_QUANTITY: dict[tuple[str, tuple[int, ...]], str] = {
    ("C", _TEMPERATURE): "degC",
    ("F", _TEMPERATURE): "degF",
    ("g", _ACCELERATION): "gravity",
}


def conversion(source: Variable, target: Variable) -> tuple[float, float]:
    """The scale and offset from the source's unit to the target's. No unit fits every unit."""
    units = source.unit, target.unit
    if not all(units) or source.unit == target.unit:
        return 1.0, 0.0
    given, wanted = _base_unit(source), _base_unit(target)
    if not source.base_unit and (meant := _BY_QUANTITY.get((source.unit, wanted.exponents))):
        given = _look_up(meant) or given
    spellings = sorted(map(_spelt, units))
    if "rev/min" in spellings and any(map(_PER_MINUTE.fullmatch, spellings)):
        return 1.0, 0.0
    if given.exponents != wanted.exponents or _hides_a_turn(spellings, given):
        raise InputError(
            f"'{source.unit}' cannot be converted to '{target.unit}'",
            "Connect variables of the same quantity.",
        )
    # Many exporters do not mark a difference, so one marked end speaks for both.
    offset = 0.0 if source.relative or target.relative else given.offset - wanted.offset
    return given.factor / wanted.factor, offset / wanted.factor


def is_known(unit: str) -> bool:
    return _look_up(unit) is not None


def is_coherent(unit: str) -> bool:
    """Whether it is made of SI's base units, with no factor and no offset."""
    found = _look_up(unit)
    return found is not None and math.isclose(found.factor, 1) and not found.offset


def _hides_a_turn(spellings: list[str], unit: BaseUnit) -> bool:
    """SI cannot tell hertz or 1/min from rad/s, but the 2π between them matters."""
    counts = [each for each in spellings if not _ANGLE.search(each)]
    if len(counts) != 1:
        return False
    is_of_turns = unit.exponents == _RATE and "min" in counts[0]
    return "Hz" in counts[0] or is_of_turns


def _spelt(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).strip()
    for written, meant in _SPELLINGS.items():
        unit = re.sub(written, meant, unit)
    return unit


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
    if not re.fullmatch(r"[\w./()%‰ -]{1,40}", unit := _spelt(unit)):
        return None
    # Modelica's kg.m2/s2 is pint's kg*m**2/s**2.
    spelling = re.sub(r"(?<=[^\W\d])(-?\d)(?!\d)", r"**\1", unit).replace(".", "*")
    spelling = re.sub(r"\brev\b", "revolution", spelling.replace("Ohm", "ohm"))
    try:
        zero, one, two = (
            _registry().Quantity(x, spelling).to_base_units() for x in (0.0, 1.0, 2.0)
        )
    except Exception:  # pint's parser lets out errors of many unrelated types
        return None
    if not math.isclose(two.magnitude + zero.magnitude, 2 * one.magnitude):
        return None  # Decibels have no factor.
    exponents = tuple(int(one.dimensionality.get(f"[{name}]", 0)) for name in _DIMENSIONS)
    return BaseUnit(exponents, one.magnitude - zero.magnitude, zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
