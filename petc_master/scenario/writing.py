"""From a scenario's tables to TOML that reads as a person would write it."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from petc_master.errors import InputError
from petc_master.scenario.merging import Table

_WIDTH = 100
_LAST = ("defaults", "agents", "performance", "synthesis", "sweep", "certificate")
_PATH_KEYS = ("model", "libraries", "file", "dbc")
_LONG_TABLES = ("squares", "region")
_TABLES_OF_TEXTS = ("parameters", "outputs", "inputs", "record", "constants")


def as_toml(document: Table) -> str:
    order = [key for key in document if key not in _LAST]
    order.sort(key=lambda key: isinstance(document[key], dict))
    order += [key for key in _LAST if key in document]
    return "".join(_entry(key, document[key]) for key in order)


def with_paths(value: Any, moved: Mapping[str, str], key: str = "") -> Any:
    """A copy of a document, with the paths that are in `moved` replaced."""
    if isinstance(value, dict):
        given = ((k, v) for k, v in value.items() if v is not None)
        return {k: _entry_with_paths(k, v, moved, key) for k, v in given}
    if isinstance(value, list | tuple):
        return [with_paths(each, moved, key) for each in value]
    if isinstance(value, str) and key == "python":
        file, _, name = value.rpartition(":")
        return f"{moved.get(file, file)}:{name}"
    return (
        moved.get(value, value)
        if isinstance(value, str) and key in (*_PATH_KEYS, "parameters")
        else value
    )


def _entry_with_paths(key: str, value: Any, moved: Mapping[str, str], table: str) -> Any:
    if table in ("agents", "plants"):
        return with_paths(value, moved)
    if "parameters" in (key, table):  # in which any text may name a file
        return with_paths(value, moved, "parameters")
    return value if key in _TABLES_OF_TEXTS else with_paths(value, moved, key)


def _entry(key: str, value: Any) -> str:
    """tomli_w alone would give each name in a list of edges a line of its own."""
    if not isinstance(value, dict):
        return _assignment(key, value)
    if key in ("agents", "plants"):
        return "".join(_table(f"{key}.{_key(name)}", table) for name, table in value.items())
    return _table(key, value)


def _table(header: str, table: Table) -> str:
    """A table within it that holds a long list gets a header of its own."""
    inner = {k: v for k, v in table.items() if k in _LONG_TABLES and header == "certificate"}
    lines = (_assignment(key, value) for key, value in table.items() if key not in inner)
    return "".join(
        [f"\n[{header}]\n", *lines, *(_table(f"{header}.{k}", v) for k, v in inner.items())]
    )


def _assignment(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_inline(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line + "\n"
    rows = [""]
    for item in map(_inline, value):
        if rows[-1] and len(rows[-1]) + len(item) + 5 > _WIDTH:
            rows.append("")
        rows[-1] += f" {item},"
    return f"{_key(key)} = [\n" + "".join(f"   {row}\n" for row in rows) + "]\n"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if callable(value):
        raise InputError(
            f"'{getattr(value, '__name__', value)}' is a Python object, which TOML cannot hold",
            'Put it into a file, and name it as "file.py:name".',
        )
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
