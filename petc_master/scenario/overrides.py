"""Change a scenario's keys from outside its file: `--set`, sweeps and `load`."""

from collections.abc import Mapping
from typing import Any

from petc_master.errors import InputError, suggest
from petc_master.scenario.documents import MAX_NESTING, parse_toml, plain, too_deep


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with the value in TOML; what is not TOML is plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"'{text}' is not KEY=VALUE", "Write it as stop_time=5.")
    return key, parse_value(value)


def parse_value(text: str) -> Any:
    try:
        return plain(parse_toml(f"value = {text}")["value"])
    except ValueError as error:
        if text.startswith(("{", "[")):
            raise InputError(
                f"'{text[:80]}' is not a TOML value: {error}",
                'Write a table as {kind = "constant", value = 0.001}, with quotes around text.',
            ) from None
        return text


def with_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy. `*` in a key stands for every entry there, and None removes the key."""
    for key, value in overrides.items():
        parts = _split(key)
        if len(parts) > MAX_NESTING:
            raise too_deep(key[:60])
        if len(parts) > 2 and parts[0] in ("agents", "plants") and parts[1] != "*":
            _check_declared(document.get(parts[0]), parts[1], key)
        document = _assign(document, parts, value, key)
    return document


def _check_declared(tables: Any, name: str, key: str) -> None:
    """Without this, a misspelt name would add an agent."""
    tables = tables if isinstance(tables, dict) else {}
    for declared, table in tables.items():
        count = table.get("count") if isinstance(table, dict) else None
        number = name.removeprefix(declared) if name.startswith(declared) else ""
        is_member = isinstance(count, int) and number.isdecimal() and 0 < int(number[:9]) <= count
        if name == declared or (is_member and number == str(int(number[:9]))):
            return
    raise InputError(f"there is no '{name}' to change", suggest(name, tables), key=key)


def _split(key: str) -> list[str]:
    if '"' not in key:
        return key.split(".")
    try:
        table = parse_toml(key.replace("*", '"*"') + " = 0")
    except ValueError:
        raise InputError("is not a key", 'Write it as a.b."c.d".', key=key) from None
    parts = []
    while isinstance(table, dict):
        part, table = next(iter(table.items()))
        parts.append(part)
    return parts


def _assign(container: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    part, *rest = parts
    if isinstance(container, list) and part.isdecimal() and int(part[:9]) < len(container):
        changed = list(container)
        changed[int(part)] = _assign(container[int(part)], rest, value, key)
        return changed
    if not isinstance(container, dict) or (part == "*" and not container):
        raise InputError(f"'{part}' is not inside a table", "Set the whole value.", key=key)
    table = dict(container)
    for name in container if part == "*" else [part]:
        if value is not None or (rest and name in table):
            table[name] = _assign(container.get(name, {}), rest, value, key)
        elif not rest:
            table.pop(name, None)
    return table
