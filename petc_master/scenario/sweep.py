"""The keys of [sweep]."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, JsonValue

from petc_master.scenario.base import Count, Duration, Spec
from petc_master.scenario.fields import Label


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted `a.b = [1, 2]` as a table in a table, and to a grid it is one key."""
    if not isinstance(table, dict):
        return table
    grid: dict[str, Any] = {}
    for part, values in table.items():
        key = prefix + (f'"{part}"' if prefix and "." in part else part)
        if isinstance(values, dict) and values:
            found = _dotted(values, f"{key}.")
        elif isinstance(values, list) and values:
            found = {key: values}
        else:
            raise ValueError(
                f"'{key}' has no list of values\n"
                "Write [0.1, 0.2] for two values, and [0.1] or [{ ... }] for one."
            )
        if twice := grid.keys() & found.keys():
            raise ValueError(f"'{min(twice)}' is given twice\nKeep one.")
        grid |= found
    return grid


# From a dotted key, as `--set` takes it, to its values.
Grid = dict[str, list[JsonValue]]
_WrittenGrid = Annotated[Grid, BeforeValidator(_dotted, json_schema_input_type=dict[str, Any])]


class SweepSpec(Spec):
    seeds: Count = 1
    timeout: Duration | None = None
    grid: _WrittenGrid = Field(default_factory=dict)
    cases: dict[Label, _WrittenGrid] = {}
