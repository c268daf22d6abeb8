"""Bring a scenario with arrays and constants down to scalar names and expressions.

What has neither keeps its very text, on which the fingerprints of proofs rest.
"""

from functools import cached_property, partial
from typing import Any

from petc_master.errors import InputError, located
from petc_master.scenario.constants import Constants
from petc_master.scenario.elements import Arrays, arrays_in, index_of
from petc_master.scenario.expressions import LAW_SCOPES, Name, names, parse
from petc_master.scenario.files import Files
from petc_master.scenario.merging import Table
from petc_master.scenario.messages import validated
from petc_master.scenario.network import NetworkSpec
from petc_master.scenario.plant_tables import Plants
from petc_master.scenario.spelling import add_entries, connected, listed, with_elements
from petc_master.scenario.topology import links_of, without_topology
from petc_master.scenario.vectors import (
    FUNCTIONS,
    Array,
    Resolve,
    Text,
    each,
    of_names,
    shape_text,
    stacked,
    written_out,
)

_OF_TRIGGERS = ("varsigma", "h_lower", "delta", "floor")
_OF_THE_SYSTEM = {"performance": ("z",), "certificate": ("V", "supply")}


def lowered(document: Table, plants: Plants, constants: Constants, files: Files) -> Table:
    """`document` has a table for each agent and plant. What is malformed is left as it is."""
    try:
        return _Lowering(document, plants, constants, files).tables()
    except InputError as error:
        if not error.key.startswith("network"):
            plants.check_were_read()
        raise


class _Lowering:
    def __init__(self, document: Table, plants: Plants, constants: Constants, files: Files) -> None:
        self._document, self._plants = document, plants
        self._constants, self._files = constants, files
        self._agents: dict[str, Table] = {}
        self._named: dict[str, dict[str, Array]] = {}
        # By agent or plant: all that AGENT.name can stand for.
        self._arrays: dict[str, Arrays] = dict(plants.arrays)
        for name, agent in document["agents"].items():
            arrays = plants.arrays.get(str(agent["plant"]), {})
            with plants.blame(name):
                self._agents[name], self._named[name] = with_elements(agent, arrays)
            tables = (self._agents[name].get(key) for key in ("outputs", "inputs", "record"))
            aliases = {alias for table in tables if isinstance(table, dict) for alias in table}
            visible = {key: value for key, value in arrays.items() if key not in aliases}
            self._arrays[name] = visible | self._named[name]
        # Read here, or a fault of the network would be laid to the first law that needs it.
        self._senders = self._read_senders() if self._array_names else {}

    def tables(self) -> Table:
        document = self._document | {"agents": self._agents, "plants": self._plants.tables}
        for name, agent in self._agents.items():
            with self._plants.blame(name):
                self._lower_agent(name, agent)
        for name, plant in document["plants"].items():
            if isinstance(plant, dict) and plant.keys() & {"signals", "record"}:
                with self._plants.blame(name):
                    document["plants"][name] = self._plant(name, plant)
        if isinstance(coupling := document.get("coupling"), dict) and "connections" in coupling:
            connections = connected(coupling["connections"], self._arrays)
            document["coupling"] = coupling | {"connections": connections}
        for section, keys in _OF_THE_SYSTEM.items():
            for key in keys:
                if isinstance(table := document.get(section), dict) and key in table:
                    with located(key=f"{section}.{key}"):
                        document[section] = table | {key: self._terms(table[key], key == "z")}
        return document

    def _lower_agent(self, name: str, agent: Table) -> None:
        named, in_law = self._named[name], partial(self._in_law, name)
        of_time = self._constants.resolve
        for key, arrays, resolve in (
            ("references", {}, of_time),
            ("signals", named, of_time),
            ("control", named, in_law),
        ):
            if key in agent:
                agent[key] = self._entries(key, agent[key], arrays, resolve)
        if isinstance(trigger := agent.get("trigger"), dict):
            for key in _OF_TRIGGERS:
                if isinstance(trigger.get(key), str):
                    with located(key=f"trigger.{key}"):
                        value = _single(self._values(trigger[key], in_law))
                    agent["trigger"] = agent["trigger"] | {key: value}

    def _plant(self, owner: str, plant: Table) -> Table:
        plant, arrays = dict(plant), self._plants.arrays.get(owner, {})
        if "signals" in plant:
            plant["signals"] = self._entries(
                "signals", plant["signals"], arrays, self._constants.resolve
            )
        if isinstance(recorded := plant.get("record"), list):
            if linear := self._plants.linear.get(owner):  # a column goes by the name that was asked
                own = {name: listed(name) for name in linear.aliases}
                arrays = {**arrays, **arrays_in(own), **own}
            parts = (arrays.get(str(name), listed(name)) for name in recorded)
            plant["record"] = [element for part in parts for element in part.flat]
        return plant

    def _entries(self, key: str, table: Any, arrays: Arrays, resolve: Resolve) -> Any:
        if not isinstance(table, dict):
            return table
        entries: Table = {}
        for name, written in table.items():
            with located(key=f"{key}.{name}"):
                values, elements = self._values(written, resolve), arrays.get(name)
                is_table = isinstance(written, dict) or callable(written)
                if is_table and elements is not None and elements.size > 1:
                    raise InputError(
                        f"gives one value, and '{name}' is {shape_text(elements.shape)}",
                        "Give a list with a table or function for each element.",
                    )
                add_entries(entries, name, elements, values)
        return entries

    def _terms(self, written: Any, may_be_arrays: bool) -> Any:
        parts = written if isinstance(written, list) else [written]
        values = [self._values(part, self._in_system) for part in parts]
        if may_be_arrays:
            return [value for array in values for value in array.flat]
        return list(map(_single, values))

    def _values(self, written: Any, resolve: Resolve) -> Array:
        """Texts and numbers, and anything else as it is."""
        if isinstance(written, list):
            return stacked([self._values(entry, resolve) for entry in written])
        if not isinstance(written, str) or _is_scalar(written, resolve):
            return listed(written)
        return each(lambda e: e.text if isinstance(e, Text) else e, written_out(written, resolve))

    def _in_system(self, name: Name) -> Array | None:
        if not name.scope:
            return self._constants.resolve(name)
        elements = self._arrays.get(name.scope, {}).get(name.name)
        return None if elements is None else of_names(name.scope, elements)

    def _in_law(self, agent: str, name: Name) -> Array | None:
        scope, elements = name.scope, None
        if not scope:
            return self._constants.resolve(name)
        if scope == agent and scope not in LAW_SCOPES:
            own = self._in_law(agent, Name("own", name.name))
            return of_names("own", listed(name.name)) if own is None else own
        if scope == "ref":
            references = self._agents[agent].get("references")
            elements = arrays_in(references if isinstance(references, dict) else ()).get(name.name)
        elif scope == "other":
            elements = self._sent_to(agent, name.name)
        elif (owner := agent if scope in LAW_SCOPES else scope) in self._named:
            elements = self._elements(owner, name.name)
        return None if elements is None else of_names(scope, elements)

    def _elements(self, agent: str, name: str) -> Array | None:
        """y[1] is also a name of an array of one element, which goes by y."""
        named = self._named[agent]
        if name.endswith("[1]") and (whole := name.removesuffix(index_of(name))) in named:
            return listed(whole) if named[whole].size == 1 and whole in named[whole] else None
        return named.get(name)

    def _sent_to(self, agent: str, output: str) -> Array | None:
        if output.partition("[")[0] not in self._array_names:
            return None
        found = [self._elements(sender, output) for sender in self._senders[agent] or [agent]]
        # An array of one element, under its plain name, is just what a scalar is.
        spellings = {(output,) if each is None else tuple(each.flat) for each in found}
        if len(spellings) > 1:
            raise InputError(
                f"the agents that {agent} hears send '{output}' in different sizes",
                "Read each by its name, such as a1.y, in place of sum(other.y).",
            )
        return found[0]

    @cached_property
    def _array_names(self) -> set[str]:
        return {name.partition("[")[0] for named in self._named.values() for name in named}

    def _read_senders(self) -> dict[str, list[str]]:
        with located(key="network"):
            network = validated(NetworkSpec, self._document.get("network", {}))
        agents = list(self._agents)
        senders: dict[str, list[str]] = {name: [] for name in agents}
        for link in links_of(without_topology(network, agents, self._files), agents):
            if link.sender != link.receiver:
                senders[link.receiver].append(link.sender)
        return senders


def _is_scalar(text: str, resolve: Resolve) -> bool:
    """Also true of a text that is wrong for another reason, which the usual check then gives."""
    try:
        node = parse(text)
    except InputError:
        return not any(sign in text for sign in ("@", "[", *FUNCTIONS))
    wholes = (
        Name(n.scope, n.name if n.scope else n.name.partition("[")[0]) for n, _ in names(node)
    )
    return all(resolve(name) is None for name in wholes)


def _single(values: Array) -> Any:
    if values.size != 1:
        raise InputError(
            f"gives {shape_text(values.shape)}", "It needs one value, such as norm(v) or v @ v."
        )
    return values.item()
