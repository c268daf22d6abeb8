"""A parameter binding's values, under the names that its prefix and its mapping give them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from petc_master.plants.base import Variable
from petc_master.plants.fmi.values import Value
from petc_master.ssp.elements import INTEGERS, REALS, TYPES, Node, read_xml
from petc_master.ssp.names import listed
from petc_master.ssp.package import Location
from petc_master.ssp.transformations import Passage, Units, passage

_MEDIA_TYPES = {
    "ParameterSet": "application/x-ssp-parameter-set",
    "ParameterMapping": "application/x-ssp-parameter-mapping",
}


@dataclass(frozen=True)
class Bound:
    value: Value
    given: Variable  # its name and unit in the parameter set
    passage: Passage
    number: int | None  # of an enumeration's item, for an FMU that has it as an Integer
    # Another value of the same name. Real sets have such, so it is a fault only if it is used.
    rival: Node | None = None


@dataclass(frozen=True)
class Binding:
    node: Node
    values: dict[str, Bound]
    notes: tuple[str, ...] = ()


def read_binding(node: Node, description: Node, find: Callable[[Node], Location]) -> Binding:
    """`find` gives the file of an element's source."""
    parameters = _content(node, node.optional("ParameterValues"), "ParameterSet", find)
    owners = [parameters] if node.get("source") else [description, parameters]
    units = Units(*owners)
    values: dict[str, Bound] = {}
    for parameter in parameters.all("Parameters", "Parameter"):
        name, typed = node.get("prefix") + parameter.text("name"), parameter.one(*TYPES)
        value, given = _value(typed), units.variable(name, typed)
        _add(values, name, Bound(value, given, Passage(parameter), _number(typed, value, owners)))
    if (holder := node.optional("ParameterMapping")) is None:
        return Binding(node, values)
    entries = _content(holder, holder, "ParameterMapping", find).all("MappingEntry")
    mapped: dict[str, Bound] = {}
    for entry in entries:
        if bound := values.get(entry.text("source")):
            _add(mapped, entry.text("target"), replace(bound, passage=passage(entry)))
    sources = dict.fromkeys(entry.text("source") for entry in entries)
    unused = {
        "the mapping leaves out": [name for name in values if name not in sources],
        "the mapping finds no value for": [name for name in sources if name and name not in values],
    }
    notes = (f"{holder.place}: {text} {listed(names)}" for text, names in unused.items() if names)
    return Binding(node, mapped, tuple(notes))


def _content(node: Node, inline: Node | None, tag: str, find: Callable[[Node], Location]) -> Node:
    """From the element's source, or else from within `inline`."""
    if (kind := node.get("type") or _MEDIA_TYPES[tag]) != _MEDIA_TYPES[tag]:
        raise node.error(f"the type '{kind}' is not supported", f"Save it as SSP's {tag}.")
    if bool(node.get("source")) == bool(inline and inline.children()):
        raise node.error(
            f"{node.tag} needs exactly one of a source and a {tag} within it", "Give one."
        )
    if inline and inline.children():
        if entries := inline.all("MappingEntry"):
            raise entries[0].error(f"MappingEntry stands outside an ssm:{tag}", "Put it in one.")
        return inline.one(tag)
    location = find(node)
    return read_xml(location.path, str(location), tag)


def _add(values: dict[str, Bound], name: str, bound: Bound) -> None:
    def meaning(each: Bound) -> object:
        way = each.passage
        return each.value, each.given.unit, way.transformation, way.converts_units

    if meaning(values.setdefault(name, bound)) != meaning(bound):
        values[name] = replace(values[name], rival=bound.passage.node)


def _number(typed: Node, value: Value, owners: list[Node]) -> int | None:
    if typed.tag != "Enumeration":
        return None
    types = [each for owner in owners for each in owner.all("Enumerations", "Enumeration")]
    named = [each for each in types if each.get("name") == typed.get("name")]
    items = [item for each in named for item in each.all("Item") if item.get("name") == value]
    return items[-1].integer("value") if items else None


def _value(typed: Node) -> Value:
    if typed.tag in REALS:
        return typed.number("value")
    if typed.tag in INTEGERS:
        return typed.integer("value")
    if typed.tag == "Boolean":
        return typed.flag("value")
    if typed.tag == "Binary":
        raise typed.error("a Binary value is not supported", "Remove it.")
    return (typed.optional("Value") or typed).text("value")
