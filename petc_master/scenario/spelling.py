"""Where a table names an array, name each of its elements.

An array of one element keeps its plain name, so that it goes with any scalar.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from petc_master.errors import InputError, located
from petc_master.scenario.elements import Arrays, arrays_in, index_of, numbered
from petc_master.scenario.merging import Table
from petc_master.scenario.payload import is_one_encoding
from petc_master.scenario.vectors import Array, shape_text


def with_elements(agent: Table, arrays: Arrays) -> tuple[Table, dict[str, Array]]:
    """The agent's table, and the names that now stand for each name that it had for an array."""
    agent, named, columns = dict(agent), dict[str, Array](), list[str]()
    if (inputs := _aliases(agent.get("inputs", {}))) is not None:
        tables = (agent.get(key) for key in ("control", "signals"))
        driven = [name for table in tables if isinstance(table, dict) for name in table]
        agent["inputs"] = {name: name for name in driven if name in arrays} | inputs
    for key in ("outputs", "inputs", "record"):
        if (aliases := _aliases(agent.get(key))) is not None:
            with located(key=key):
                agent[key] = _spelt_out(aliases, arrays, named)
            columns += agent[key]
    named = arrays_in(columns) | named
    for key in ("noise", "payload"):
        if isinstance(table := agent.get(key), dict) and (
            key == "noise" or not is_one_encoding(table)
        ):
            agent[key] = {}
            for name, value in table.items():
                with located(key=f"{key}.{name}"):
                    add_entries(agent[key], name, named.get(name), listed(value))
    return agent, named


def _spelt_out(aliases: dict[str, str], arrays: Arrays, named: dict[str, Array]) -> dict[str, str]:
    """Each array's new names are added to `named`."""
    spelt: dict[str, str] = {}
    for name, variable in aliases.items():
        if (elements := arrays.get(variable)) is None:
            spelt[name] = variable
            continue
        # Elements that have names of their own are counted as those are.
        own = arrays_in(each for each in arrays if each.startswith(f"{variable}["))
        indices = map(index_of, own.get(variable, elements).flat)
        names = [name] if elements.size == 1 else [name + index for index in indices]
        if elements.size > 1 and (twice := aliases.keys() & names):
            raise InputError(f"'{min(twice)}' is also part of '{name}'", "Keep one.")
        named[name] = np.array(names, dtype=object).reshape(elements.shape)
        spelt |= zip(names, elements.flat, strict=True)
    return spelt


def listed(value: Any) -> Array:
    """A list as an array, and anything else as a single value."""
    if isinstance(value, list):
        return np.array(value, dtype=object)
    (single := np.empty((), dtype=object))[()] = value
    return single


def add_entries(table: Table, name: str, elements: Array | None, values: Array) -> None:
    """An entry for each element. A single value serves them all."""
    if elements is None:
        is_scalar = values.size == 1
        elements = listed(name) if is_scalar else numbered(name, values.squeeze().shape)
    if not values.size or (values.ndim and values.squeeze().shape != elements.squeeze().shape):
        raise InputError(
            f"gives {shape_text(values.shape)}, and '{name}' is {shape_text(elements.shape)}",
            "Give an entry for each element.",
        )
    given = values.flat if values.ndim else [values[()]] * elements.size
    for element, value in zip(elements.flat, given, strict=True):
        if element in table:
            raise InputError(f"'{element}' is given twice", "Give the array or its elements.")
        table[element] = value


def connected(connections: Any, arrays_of: Mapping[str, Arrays]) -> Any:
    """Arrays at both ends are joined element by element."""
    if not isinstance(connections, list):
        return connections
    joined: list[Any] = []
    for index, written in enumerate(connections):
        ends = [written.get("from"), written.get("to")] if isinstance(written, dict) else written
        if not (isinstance(ends, list) and [type(end) for end in ends] == [str, str]):
            joined.append(written)
            continue
        sources, targets = (_ends(end, arrays_of) for end in ends)
        if len(sources) != len(targets):
            raise InputError(
                f"{ends[0]} has {len(sources)} element(s), and {ends[1]} has {len(targets)}",
                "Connect arrays of one size, or single elements such as y[1].",
                key=f"coupling.connections[{index}]",
            )
        for source, target in zip(sources, targets, strict=True):
            table = written if isinstance(written, dict) else {}
            joined.append(table | {"from": source, "to": target})
    return joined


def _ends(text: str, arrays_of: Mapping[str, Arrays]) -> list[str]:
    owner, _, variable = text.partition(".")
    elements = arrays_of.get(owner, {}).get(variable)
    return [text] if elements is None else [f"{owner}.{each}" for each in elements.flat]


def _aliases(names: Any) -> dict[str, str] | None:
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return dict(zip(names, names, strict=True)) if len(set(names)) == len(names) else None
    is_table = isinstance(names, dict) and all(isinstance(each, str) for each in names.values())
    return names if is_table else None
