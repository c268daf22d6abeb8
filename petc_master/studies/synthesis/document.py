"""The user's own scenario document, changed step by step and written out again."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from petc_master.engine.timing import Timing, plan_timing
from petc_master.errors import InputError
from petc_master.locations import shipped_models
from petc_master.results.record import is_result
from petc_master.scenario.documents import read_document
from petc_master.scenario.loading import find_scenario, from_document, load_file
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario
from petc_master.scenario.overrides import with_overrides

_WIDTH = 100
_LAST = ("defaults", "agents", "performance", "synthesis", "sweep", "certificate")
_PATH_KEYS = ("model", "libraries", "file", "dbc")
_LONG_TABLES = ("squares", "region")
_TABLES_OF_TEXTS = ("parameters", "outputs", "inputs", "record")


class Draft:
    """It keeps the user's [defaults], groups and topology, so that the result reads like theirs."""

    def __init__(self, source: str | Path, overrides: Mapping[str, Any]) -> None:
        if is_result(path := Path(source)) and not (path / "scenario.toml").is_file():
            raise InputError(
                "is a result, and synthesis rewrites a scenario file",
                "Give the file that the run came from.",
                file=path,
            )
        self.original = load_file(source, overrides)
        written = read_document(find_scenario(source))
        self.document: Table = copy.deepcopy(with_overrides(written, overrides))

    def scenario(self) -> Scenario:
        original = self.original
        return from_document(self.document, original.files, original.name, original.file)

    def timing(self, triggers: Mapping[str, Table]) -> Timing:
        """With these triggers, which the draft then keeps."""
        self.set_for_agents("trigger", triggers)
        return plan_timing(self.scenario())

    def set_for_agents(self, key: str, tables: Mapping[str, Table]) -> None:
        """Replace one table of every agent. What they have in common goes into [defaults]."""
        agents = self.document["agents"]
        first, *others = tables.values()
        common = {k: v for k, v in first.items() if all(each.get(k) == v for each in others)}
        defaults = self.document.setdefault("defaults", {})
        for table in (defaults, *agents.values()):
            table.pop(key, None)
        if common:
            defaults[key] = common
        for name, table in tables.items():
            if own := {k: v for k, v in table.items() if k not in common}:
                agents.setdefault(name, {})[key] = own

    def text(self, folder: Path, renamed: Mapping[str, str]) -> str:
        """As TOML, with paths that start at `folder`, or that are `renamed`."""
        original = self.original
        written = self.scenario().written_paths()
        for plant in original.spec.plants.values():
            written += [plant.model or "", *plant.libraries, *plant.named_files(original.files)]
        network = self.document.get("network", {})
        for table in (network.get("topology", {}), network.get("medium", {}).get("dbc", {})):
            written.append(table if isinstance(table, str) else table.get("file", ""))
        moved = {
            path: _relative(original.files.find(path), folder)
            for path in written
            if path and path not in shipped_models()
        }
        document = _with_paths(self.document, moved | dict(renamed))
        order = [key for key in document if key not in _LAST]
        order.sort(key=lambda key: isinstance(document[key], dict))
        order += [key for key in _LAST if key in document]
        return "".join(_entry(key, document[key]) for key in order)


def _relative(path: Path, folder: Path) -> str:
    # Only the folders are resolved: a model's neighbours are those beside its link.
    target = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()


def _with_paths(value: Any, moved: Mapping[str, str], key: str = "") -> Any:
    if isinstance(value, dict):
        return {k: _entry_with_paths(k, v, moved, key) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_with_paths(each, moved, key) for each in value]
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
        return _with_paths(value, moved)
    if "parameters" in (key, table):  # in which any text may name a file
        return _with_paths(value, moved, "parameters")
    return value if key in _TABLES_OF_TEXTS else _with_paths(value, moved, key)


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
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
