"""From the tables that a user writes to one table for each agent and each plant."""

from dataclasses import dataclass, field
from typing import Any

from petc_master.errors import InputError, located, suggest
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.base import Count, Spec
from petc_master.scenario.fields import check_label
from petc_master.scenario.messages import validated
from petc_master.scenario.payload import is_one_encoding
from petc_master.scenario.plant import PlantSpec

Table = dict[str, Any]
MAX_AGENTS = 100_000
PLANT_KEYS = tuple(key for key in PlantSpec.known_keys() if key not in AgentSpec.known_keys())
_AGENT_KEYS = (*AgentSpec.known_keys(), *PLANT_KEYS)
_SOURCES = ("model", "rig", "dcp", "plant")
# The keys of these tables are the user's names, so "kind" means nothing special in them.
_TABLES_OF_NAMES = ("parameters", "control", "signals", "references", "outputs", "inputs", "record")


class Group(Spec):
    count: Count


@dataclass(frozen=True)
class Origins:
    """Where the user wrote each agent's keys, for messages."""

    defaults: Table = field(default_factory=dict)
    tables: dict[str, tuple[str, Table]] = field(default_factory=dict)

    def key(self, owner: str, key: str) -> str:
        if not owner:
            return key
        if owner not in self.tables:
            return f"plants.{owner}.{key}".rstrip(".")
        declared, table = self.tables[owner]
        if _depth_found(self.defaults, key) > _depth_found(table, key):
            return f"defaults.{key} (for agent {owner})"
        return f"agents.{declared}.{key}".rstrip(".")


def declared_agents(document: Table) -> Origins:
    """With each count expanded."""
    defaults = _table(document.get("defaults", {}), "defaults")
    _check_keys(defaults, _AGENT_KEYS, "defaults")
    origins = Origins(defaults)
    for declared, value in _table(document.get("agents", {}), "agents").items():
        _check_name(declared, "agents")
        key = f"agents.{declared}"
        table = dict(_table(value, key))
        _check_keys(table, (*_AGENT_KEYS, "count"), key)
        if "count" not in table:
            _add(origins, declared, declared, table)
            continue
        with located(key=key):
            count = validated(Group, {"count": table.pop("count")}).count
        if len(origins.tables) + count > MAX_AGENTS:
            raise _too_many_agents()
        for number in range(1, count + 1):
            _add(origins, f"{declared}{number}", declared, table)
    return origins


def spell_out(document: Table, origins: Origins) -> Table:
    """Merge [defaults], and move an agent's own plant into [plants]."""
    plants = dict(_table(document.get("plants", {}), "plants"))
    for name in plants:
        _check_name(name, "plants")
    agents: dict[str, Table] = {}
    for name, (_, table) in origins.tables.items():
        merged = _merge(_inherited(origins.defaults, table), table)
        agents[name] = {key: value for key, value in merged.items() if key not in PLANT_KEYS}
        own_plant = {key: value for key, value in merged.items() if key in PLANT_KEYS}
        _check_plant_choice(name, merged, own_plant, plants, origins)
        if "plant" not in merged:
            agents[name]["plant"] = name
            plants[name] = own_plant
    rest = {key: value for key, value in document.items() if key not in ("defaults", "constants")}
    return rest | {"agents": agents, "plants": plants}


def _add(origins: Origins, name: str, declared: str, table: Table) -> None:
    if name in origins.tables:
        # [agents.a7] beside [agents.a] with a count changes that one member.
        earlier_declared, earlier = origins.tables[name]
        if name not in (declared, earlier_declared):
            raise InputError(
                f"'{name}' also belongs to the group '{earlier_declared}'",
                "Rename one of the groups.",
                key=f"agents.{declared}",
            )
        group, single = (earlier, table) if name == declared else (table, earlier)
        declared, table = name, _merge(_inherited(group, single), single)
    elif len(origins.tables) >= MAX_AGENTS:
        raise _too_many_agents()
    origins.tables[name] = declared, table


def _too_many_agents() -> InputError:
    return InputError(f"more than {MAX_AGENTS} agents", "That is the limit.", key="agents")


def _inherited(defaults: Table, table: Table) -> Table:
    """An agent that takes its plant from another kind of source leaves the default plant behind."""
    if any(source in table and source not in defaults for source in _SOURCES) and any(
        source in defaults or (source in table and source != "model") for source in _SOURCES
    ):
        return {k: v for k, v in defaults.items() if k not in (*PLANT_KEYS, "plant")}
    return defaults


def _merge(default: Table, own: Table) -> Table:
    merged = default | own
    for key, value in own.items():
        inherited = default.get(key)
        if isinstance(value, dict) and isinstance(inherited, dict):
            if key == "payload" and is_one_encoding(value) != is_one_encoding(inherited):
                continue
            if key in (*_TABLES_OF_NAMES, "model"):
                merged[key] = inherited | value
            elif "kind" not in value or value["kind"] == inherited.get("kind", value["kind"]):
                merged[key] = _merge(inherited, value)
    return merged


def _check_plant_choice(
    name: str, merged: Table, own_plant: Table, plants: Table, origins: Origins
) -> None:
    if name in plants and merged.get("plant") != name:
        raise InputError(
            f"'{name}' names both an agent and another plant",
            f'Rename one, or give the agent plant = "{name}".',
            key=f"plants.{name}",
        )
    if "plant" in merged and own_plant:
        raise InputError(
            "this key belongs to the shared plant",
            f"Move it to [plants.{merged['plant']}].",
            key=origins.key(name, next(iter(own_plant))),
        )


def _table(value: Any, key: str) -> Table:
    if not isinstance(value, dict):
        raise InputError("should be a table", f"Write it as [{key}].", key=key)
    return value


def _check_keys(table: Table, known: tuple[str, ...], key: str) -> None:
    for each in table:
        if each not in known:
            raise InputError("unknown key", suggest(str(each), known), key=f"{key}.{each}")


def _check_name(name: Any, key: str) -> None:
    if not isinstance(name, str) or "." in name:
        raise InputError(f"{name!r} cannot be a name", "Use text with no dot.", key=key)
    try:
        check_label(name)
    except ValueError as error:
        raise InputError(*str(error).split("\n"), key=key) from None


def _depth_found(table: Any, key: str) -> int:
    depth = 0
    for part in key.replace("[", ".").split("."):
        if not isinstance(table, dict) or part not in table:
            break
        table, depth = table[part], depth + 1
    return depth
