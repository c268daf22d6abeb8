"""Refuse the rows of several agents or sensors as one signal: they would make a sawtooth."""

import json
import re
from collections.abc import Iterable

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.errors import InputError
from petc_master.scenario.tables import Table
from petc_master.scenario.tables.cells import is_value
from petc_master.scenario.tables.headings import Column, plain

_OWNERS = re.compile(
    r"(agent|sender|receiver|plant|vehicle|robot|node|device|sensor|station|channel|signal|variable"
    r"|run|seed|case|)([_.-]?(id|name|no|nr))?"
)
_ALL_ROWS = "If they are one signal, set where = {}."


def check_unmixed(
    table: Table, used: Iterable[Column], rows: Integers | slice, times: Floats, values: Floats
) -> None:
    known = {table.index(column) for column in used}
    for index, heading in enumerate(table.headings):
        if index in known or not heading.text:
            continue
        name, first = plain(heading.name), table.first_text(index + 1)
        # A column of numbers tells rows apart only if its name says so.
        is_owner = name != "name" and bool(_OWNERS.fullmatch(name))
        if not is_owner and (not first or is_value(first)):
            continue
        names, codes = table.labels(index + 1)
        codes = codes[rows]
        present = [names[code] for code in np.flatnonzero(np.bincount(codes))]
        if len(present) < 2 or not (is_owner or all(present)):
            continue
        if name == "agent" or _tells_apart(codes, len(present), is_owner, times, values):
            key = heading.text if heading.text.isidentifier() else _quoted(heading.text)
            raise InputError(
                f"mixes the rows of several signals: {heading.text} is "
                f"{', '.join(present[:6])}{', …' if len(present) > 6 else ''}",
                f"Choose one, as where = {{ {key} = {_quoted(present[0])} }}. {_ALL_ROWS}",
                file=table.path,
            )
    if _jumps_at_every_time(times, values):
        raise InputError(
            "has several rows for each time, as if it mixed several signals",
            f"Choose some by another column, as where = {{ COLUMN = 1 }}. {_ALL_ROWS}",
            file=table.path,
        )


def _tells_apart(
    codes: Integers, count: int, is_owner: bool, times: Floats, values: Floats
) -> bool:
    """Whether these labels name owners, and not the phases of one signal."""
    changes, backwards = codes[1:] != codes[:-1], times[1:] < times[:-1]
    if 2 * count > len(codes):
        return False
    if backwards.any() and changes[backwards].all():
        return True
    if changes.sum() < count:
        return False
    if is_owner:
        return True
    order = codes.argsort(kind="stable")
    apart = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0].sum()
    # Labels such as "on" and "off", with one value each, only name that value.
    return bool(4 * changes.sum() >= len(codes) and 0 < 1.5 * apart < np.abs(np.diff(values)).sum())


def _jumps_at_every_time(times: Floats, values: Floats) -> bool:
    """A staircase does too, but it is level between its jumps."""
    same_time, differs = times[1:] == times[:-1], values[1:] != values[:-1]
    instants = np.count_nonzero(~same_time) + 1
    repeated = np.unique(times[1:][same_time]).size
    return bool(
        instants > 1
        and same_time[0]
        and repeated >= 0.9 * instants
        and (differs & same_time).any()
        and (differs & ~same_time).any()
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
