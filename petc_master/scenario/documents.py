"""From a scenario's text to its tables, before anything is checked."""

import datetime
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from petc_master.errors import InputError, located
from petc_master.scenario.systems import is_system, matrices_of
from petc_master.text import read_text

MAX_NESTING = 20

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_NEXT_PART = rf"(?:[ \t]*+\.[ \t]*+{_KEY_PART})"
_LONG_TEXT = r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{3,5}' + r"|'''(?:[^']|'(?!''))*+'{3,5}"
# All that comes before the first key of too many parts, and then that key.
_DEEP_KEY = re.compile(
    rf"""(?:[^\w"'#-]++|#.*+|{_LONG_TEXT}"""
    rf"|{_KEY_PART}{_NEXT_PART}{{0,{MAX_NESTING}}}+(?!{_NEXT_PART}))*+"
    rf"{_KEY_PART}{_NEXT_PART}{{{MAX_NESTING}}}"
)
_LIKE_YAML = re.compile(r"(?:\s++|#.*+)*+(?:---|%YAML|[\w-]+:\s)")


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with located(path):
        document: dict[str, Any] = plain(
            _json(text) if re.match(r"\s*\{", text) else _toml(path, text)
        )
    return document


def parse_toml(text: str) -> dict[str, Any]:
    """tomllib's memory grows with the square of a dotted key's length, so that is checked first."""
    if _DEEP_KEY.match(text):
        raise too_deep()
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep() from None


def plain(value: Any, depth: int = 0) -> Any:
    """As JSON could hold it: there may also come dates, paths, numpy's types and systems."""
    if depth > MAX_NESTING:
        raise too_deep()
    if isinstance(value, Mapping):
        return {key: plain(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, depth + 1) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), depth) if value.dtype == object else value.tolist()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if is_system(value):
        return matrices_of(value)
    return str(value) if isinstance(value, PurePath) else value


def too_deep(key: str = "") -> InputError:
    return InputError("is too deeply nested", f"The limit is {MAX_NESTING} levels.", key=key)


def _toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return parse_toml(text)
    except ValueError as error:
        if path.suffix.lower() in (".yaml", ".yml") or _LIKE_YAML.match(text):
            raise InputError(
                "is YAML, and a scenario is TOML or JSON",
                "Convert it to either, with the same keys. 'cosim init' writes an example.",
            ) from None
        if path.suffix.lower() == ".json":
            raise InputError("is not a JSON object", 'Write {"stop_time": 1, ...}.') from None
        raise InputError(
            f"is not valid TOML: {error}",
            "Text needs straight quotes, decimals a point, and paths forward slashes.",
        ) from None


def _json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_json_table)
    except RecursionError:
        raise too_deep() from None
    except ValueError as error:
        raise InputError(
            f"is not valid JSON: {error}",
            "Text needs double quotes, and there are no comments and no comma after a last entry.",
        ) from None


def _json_table(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    """A null leaves its key out, as it does in an override."""
    table: dict[str, Any] = {}
    for key, value in entries:
        if key in table:
            raise InputError(f"the key '{key}' is given twice", "Keep one.")
        table[key] = value
    return {key: value for key, value in table.items() if value is not None}
