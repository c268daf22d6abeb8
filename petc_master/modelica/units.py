"""Modelica's unit strings, such as "kg.m2/s2", in SI base units as FMI wants them.

pint is no help here: it reads "m2" and "N.m" differently, and drops the radian.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

_BASE = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_DERIVED = {
    "g": (1e-3, "kg"),
    "sr": (1, "rad2"),
    "Hz": (1, "1/s"),
    "N": (1, "kg.m/s2"),
    "Pa": (1, "N/m2"),
    "J": (1, "N.m"),
    "W": (1, "J/s"),
    "C": (1, "A.s"),
    "V": (1, "W/A"),
    "F": (1, "C/V"),
    "Ohm": (1, "V/A"),
    "S": (1, "A/V"),
    "Wb": (1, "V.s"),
    "T": (1, "Wb/m2"),
    "H": (1, "Wb/A"),
    "var": (1, "W"),
    "min": (60, "s"),
    "h": (3600, "s"),
    "d": (86400, "s"),
    "l": (1e-3, "m3"),
    "L": (1e-3, "m3"),
    "bar": (1e5, "Pa"),
    "Wh": (3600, "J"),
    "deg": (math.pi / 180, "rad"),
    "rev": (2 * math.pi, "rad"),
    "rpm": (1, "rev/min"),
    "degC": (1, "K"),
    "degF": (5 / 9, "K"),
    "%": (0.01, "1"),
}
_OFFSETS = {"degC": 273.15, "degF": 459.67 * 5 / 9}
_PREFIXES = dict(
    zip("pnumcdhkMGT", (1e-12, 1e-9, 1e-6, 1e-3, 1e-2, 0.1, 1e2, 1e3, 1e6, 1e9, 1e12), strict=True)
)
# The built-in conversion functions, from_NAME and to_NAME, with their units.
CONVERTED = {name: name for name in ("deg", "rpm", "degC", "degF", "bar")}
CONVERTED |= {"kmh": "km/h", "Hz": "rev/s", "minute": "min", "hour": "h", "day": "d", "litre": "l"}
_FACTOR = re.compile(r"([A-Za-z%]+)([+-]?\d)?")
_QUOTIENT = re.compile(r"([^/()]+|\([^/()]+\))(?:/([^/().]+|\([^/()]+\)))?")


@dataclass
class BaseUnit:
    """value in SI = factor * value + offset"""

    factor: float = 1.0
    offset: float = 0.0
    exponents: Counter[str] = field(default_factory=Counter)


def base_unit(text: str) -> BaseUnit | None:
    """None for a unit that is not understood: it then only matches itself, by name."""
    quotient = _QUOTIENT.fullmatch(text)
    if not quotient or len(text) > 40:
        return None
    unit = BaseUnit(offset=_OFFSETS.get(text, 0.0))
    for product, sign in zip(quotient.groups("1"), (1, -1), strict=True):
        for part in product.strip("()").split("."):
            if part == "1":
                continue
            factor = _FACTOR.fullmatch(part)
            if not factor or not (named := _named(factor[1])):
                return None
            power = sign * int(factor[2] or 1)
            unit.factor *= named.factor**power
            unit.exponents.update({base: n * power for base, n in named.exponents.items()})
    return unit


def _named(symbol: str) -> BaseUnit | None:
    for scale, name in ((1.0, symbol), (_PREFIXES.get(symbol[0]), symbol[1:])):
        if scale and name in _BASE:
            return BaseUnit(scale, exponents=Counter([name]))
        if scale and name in _DERIVED and (unit := base_unit(_DERIVED[name][1])):
            return BaseUnit(scale * _DERIVED[name][0] * unit.factor, exponents=unit.exponents)
    return None
