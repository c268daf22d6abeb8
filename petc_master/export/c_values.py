"""Numbers, initialisers and enumerations as C."""

import math
import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from petc_master.errors import InputError
from petc_master.export.names import plain
from petc_master.network.payload import EXACT, SCALED, SINGLE, Field

_FLOAT = np.finfo(np.float32)
_FORMS = {EXACT: "FLOAT64", SINGLE: "FLOAT32", SCALED: "INTEGER"}


def number(value: float, *, is_float: bool = False) -> str:
    """The shortest literal that gives the same value."""
    if math.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    if not is_float:
        return repr(float(value))
    if abs(value) > float(_FLOAT.max):
        raise _beyond_float(value)
    return f"{np.float32(value)!s}f"


def constant(value: float, *, is_float: bool) -> str:
    """Unlike a recorded value, a constant must not dwindle to 0."""
    if is_float and 0 < abs(value) < float(_FLOAT.tiny):
        raise _beyond_float(value)
    return number(value, is_float=is_float)


def ticks(value: int) -> str:
    return f"INT64_C({value})" if value >= 0 else f"(-INT64_C({-value}))"


def braced(items: Iterable[object]) -> str:
    """C99 has no empty initialiser."""
    return f"{{{', '.join(map(str, items)) or '0'}}}"


def array(declaration: str, items: Iterable[str]) -> list[str]:
    return [f"static const {declaration} = {{", *(f"    {item}," for item in items), "};"]


def defines(prefix: str, values: Mapping[str, object]) -> list[str]:
    """A value may be a pair, with a remark."""
    lines = []
    for name, given in values.items():
        value, remark = given if isinstance(given, tuple) else (given, "")
        line = f"#define {prefix}{name} {int(value) if isinstance(value, bool) else value}"
        lines.append(f"{line} /* {plain(remark)} */" if remark else line)
    return lines


def enumeration(remarks: Mapping[str, str]) -> list[str]:
    last = len(remarks) - 1
    members = [
        f"    {name}{',' * (index < last)} /* {plain(remark)} */"
        for index, (name, remark) in enumerate(remarks.items())
    ]
    return ["enum {", *members, "};"] if members else []


def statement(code: str) -> list[str]:
    return textwrap.wrap(
        code,
        100,
        initial_indent=" " * 4,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )


def fields(of: Iterable[Field]) -> list[str]:
    def one(field: Field) -> str:
        rule = field.rounding
        numbers = map(number, (rule.scale, rule.offset, rule.lowest, rule.highest))
        return braced([_FORMS[rule.form], field.bits // 8, *numbers])

    return array("field FIELDS[]", map(one, of))


def _beyond_float(value: float) -> InputError:
    return InputError(
        f"the number {value:.6g} is beyond the range of a float",
        "Export in double, or change the units.",
    )
