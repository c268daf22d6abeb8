"""A DBC file's messages and attributes.

Real files have slips that general readers refuse: names that start with a digit, attributes that
are not declared, damaged signals and comments. No frame's timing depends on those. So only the
statements that it does depend on are read, and none of them is ever passed over.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from petc_master.errors import InputError

_EXTENDED = 2**31
_HOLDS_UNUSED_SIGNALS = "VECTOR__INDEPENDENT_SIG_MSG"
_NO_NODE = "Vector__XXX"
_TEXT = r'"(?:\\"|[^"\n])*"'
_REMARK = re.compile(rf'\bCM_\b[^";\n]*\s*"(?:\\"|[^"])*"\s*;|\bCM_\b.*|//.*|({_TEXT})')
# BO_ and SG_ also stand inside other statements, but not with a colon behind the name.
_KEYWORD = re.compile(
    rf'{_TEXT}|\b(BA_DEF_DEF_|BA_DEF_|BA_)(?=\s*(?:(?:BO|SG|BU|EV)_\s*)?"|[ \t]+\w+[ \t]+\S)'
    r"|\b(BO_TX_BU_)(?=[ \t]+\d)|(?:^[ \t]*|\b(?=\w+\s+\w+\s+\w+\s*:))(BO_|SG_)(?=[ \t]+\S)",
    re.MULTILINE,
)
_NAME, _VALUE = r'\s*"?(?P<name>[^\s";]+)"?', rf'\s*(?P<value>{_TEXT}|[^\s";]*)[ \t]*(?:;|$)'
_FORMS = {
    "BO_": r"\s*(?P<number>\d+)\s+(?P<name>[^\s:]+)\s*:\s*(?P<bytes>\d{1,9})\b[ \t]*(?P<nodes>\w*)",
    "SG_": r"\s*(?P<name>[^\s:]+)",
    "BO_TX_BU_": r"\s*(?P<number>\d+)\s*:(?P<nodes>[^;\n]*)",
    "BA_DEF_": rf"\s*(?P<of>\w\w_)?{_NAME}\s*(?:ENUM(?P<choices>(?:[\s,]*{_TEXT})*))?",
    "BA_DEF_DEF_": _NAME + _VALUE,
    "BA_": rf"{_NAME}\s*(?:BO_\s+(?P<number>\d+)|SG_\s+(?P<holder>\d+)\s+(?P<signal>[^\s\"]+)"
    rf"|(?:BU_|EV_)\s+(?P<node>[^\s\"]+))?{_VALUE}",
}
_STATEMENTS = {keyword: re.compile(form, re.MULTILINE) for keyword, form in _FORMS.items()}
_MATTERS = re.compile(r"^(BO_|BA_.*(time|send|repet|frameformat|brs|baud))", re.IGNORECASE)


@dataclass(frozen=True)
class Value:
    """Of an enumeration, the text is the choice's name."""

    name: str
    text: str
    line: int


# By the attribute's name in lower case. A file can give one several values.
Attributes = dict[str, list[Value]]


@dataclass
class DbcMessage:
    name: str
    identifier: int
    extended: bool
    bytes: int
    senders: list[str]
    # These include the file's defaults.
    attributes: Attributes = field(default_factory=dict)
    signals: dict[str, Attributes] = field(default_factory=dict)


@dataclass(frozen=True)
class Database:
    messages: list[DbcMessage]
    attributes: Attributes  # of the bus


@dataclass(frozen=True)
class _Statement:
    keyword: str
    parts: dict[str, str]
    line: int


def last_text(attributes: Attributes, name: str, otherwise: str = "") -> str:
    values = attributes.get(name.lower())
    return values[-1].text if values else otherwise


def parse_dbc(text: str) -> Database:
    statements = list(_statements(text))
    by_number: dict[int, list[DbcMessage]] = defaultdict(list)
    messages: list[DbcMessage] = []
    for each in statements:
        if each.keyword == "BO_":
            number, size = int(each.parts["number"]), int(each.parts["bytes"])
            name, senders = each.parts["name"], each.parts["nodes"].split()
            messages.append(DbcMessage(name, number % _EXTENDED, number >= 2**11, size, senders))
            by_number[number].append(messages[-1])
        elif each.keyword == "SG_" and messages:
            messages[-1].signals[each.parts["name"]] = {}
    bus, nodes = _assign_attributes(statements, messages, by_number)
    for message in messages:
        message.name = last_text(message.attributes, "SystemMessageLongSymbol") or message.name
        message.senders = [
            last_text(nodes[node], "SystemNodeLongSymbol") or node
            for node in message.senders
            if node != _NO_NODE
        ]
    return Database([each for each in messages if each.name != _HOLDS_UNUSED_SIGNALS], bus)


def _statements(text: str) -> Iterator[_Statement]:
    text = _REMARK.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    place, counted, line = 0, 0, 1
    while found := _KEYWORD.search(text, place):
        place = found.end()
        if not (keyword := found[1] or found[2] or found[3]):
            continue
        line, counted = line + text.count("\n", counted, place), place
        if statement := _STATEMENTS[keyword].match(text, place):
            place = statement.end()
            yield _Statement(keyword, statement.groupdict(""), line)
        elif _MATTERS.match(written := keyword + text[place : place + 100].partition("\n")[0]):
            raise InputError(
                f"this is no statement of a DBC file: {written}",
                "Mend it, or list the file's messages in 'traffic'.",
                line=line,
            )


def _assign_attributes(
    statements: list[_Statement], messages: list[DbcMessage], by_number: dict[int, list[DbcMessage]]
) -> tuple[Attributes, dict[str, Attributes]]:
    """The answer has those of the bus, and those of each node."""
    declared = {e.parts["name"].lower(): e.parts for e in statements if e.keyword == "BA_DEF_"}
    choices = {name: re.findall('"([^"]*)"', parts["choices"]) for name, parts in declared.items()}
    bus: Attributes = {}
    nodes: dict[str, Attributes] = defaultdict(dict)
    defaults: dict[str, Attributes] = defaultdict(dict)
    for each in statements:
        parts, name = each.parts, each.parts.get("name", "").lower()
        number = int(parts.get("number") or parts.get("holder") or -1)
        # Some files mark a 29-bit identifier in one place and not in another.
        meant = by_number.get(number) or by_number.get(number ^ _EXTENDED, [])
        if each.keyword == "BO_TX_BU_":
            for message in meant:
                message.senders += re.findall(r"\w+", parts["nodes"])
        if not parts.get("value"):
            continue
        if each.keyword == "BA_DEF_DEF_":
            owners = [defaults[declared.get(name, {}).get("of") or _owner_by_name(name)]]
        elif parts["signal"]:
            owners = [message.signals.setdefault(parts["signal"], {}) for message in meant]
        elif parts["number"]:
            owners = [message.attributes for message in meant]
        else:
            owners = [nodes[parts["node"]] if parts["node"] else bus]
        value = Value(parts["name"], _chosen(parts["value"], choices.get(name, [])), each.line)
        for owner in owners:
            owner.setdefault(name, []).append(value)
    for message in messages:
        message.attributes = defaults["BO_"] | message.attributes
        message.signals = {name: defaults["SG_"] | own for name, own in message.signals.items()}
    return defaults[""] | bus, nodes


def _owner_by_name(attribute: str) -> str:
    return "" if "baud" in attribute else "SG_" if "sig" in attribute else "BO_"


def _chosen(written: str, choices: list[str]) -> str:
    text = written.strip('"').strip()
    is_place = text.isdecimal() and not (written.startswith('"') and text in choices)
    return choices[int(text)] if is_place and int(text) < len(choices) else text
