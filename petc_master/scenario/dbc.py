"""Other traffic on a CAN bus, from a DBC file."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from petc_master.errors import InputError, import_extra, located, suggest
from petc_master.scenario.files import Files
from petc_master.scenario.medium import CanMessage, CanSpec, DbcSpec
from petc_master.scenario.messages import validated
from petc_master.scenario.network import NetworkSpec
from petc_master.text import MEBIBYTE, read_text

_MILLISECONDS_PER_SECOND = 1000
_EXTENDED = 2**31
_ATTRIBUTES = "GenMsgCycleTime|GenMsgSendType|VFrameFormat|CANFD_BRS|SystemMessageLongSymbol"
_OF_A_FRAME = re.compile(rf'\s*((BO_|BO_TX_BU_)\s+\S|BA_\w*\s+(BO_\s+)?"({_ATTRIBUTES})")')
_ON_EVENTS = re.compile("event|spontan|change", re.IGNORECASE)
_log = logging.getLogger(__name__)


def without_dbc(network: NetworkSpec, files: Files) -> NetworkSpec:
    """The same network, with its DBC file's messages written out as `traffic`."""
    medium = network.medium
    if not (isinstance(medium, CanSpec) and medium.dbc):
        return network
    with located(key="network.medium.dbc"):
        path = files.find(medium.dbc.file)
    with located(path):
        # What the scenario lists itself takes the place of the file's message of that name.
        listed = {message.name for message in medium.traffic}
        traffic = (*medium.traffic, *_traffic(_read(path), medium.dbc, listed))
    changed = medium.model_copy(update={"dbc": None, "traffic": traffic})
    return network.model_copy(update={"medium": changed})


def _read(path: Path) -> Any:
    text = read_text(path, 64 * MEBIBYTE)
    cantools = import_extra("cantools", "can", "a DBC file").database
    # It warns of signals and of names that stand twice.
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        try:
            database = cantools.load_string(text, "dbc", strict=False)
        except cantools.Error:
            # Many files have slips in their signals and comments, which no frame's timing needs.
            database = cantools.load_string(_frames_alone(text), "dbc", strict=False)
    except cantools.Error as error:
        cause = str(getattr(error, "e_dbc", None) or error)
        line = re.search(r"line (\d+)", cause)
        raise InputError(
            f"is not a DBC file that cantools can read: {cause[:200]}",
            "Mend it, or list its messages in 'traffic'.",
            line=int(line[1]) if line else 0,
        ) from None
    if not database.messages:
        raise InputError("holds no message", "Check that this is the right file.")
    return database


def _frames_alone(text: str) -> str:
    """Each line keeps its number. An identifier too long for 11 bits gets the mark of 29."""

    def marked(found: re.Match[str]) -> str:
        number = int(found[1])
        return f"BO_ {number | _EXTENDED if number >= 2**11 else number}"

    lines = (line if _OF_A_FRAME.match(line) else "" for line in text.split("\n"))
    return re.sub(r"\bBO_\s+(\d+)", marked, 'VERSION "" ' + "\n".join(lines))


def _traffic(database: Any, spec: DbcSpec, listed: set[str]) -> Iterator[CanMessage]:
    messages = database.messages
    known = {name: None for each in messages for name in (each.name, *each.senders)}
    for name in spec.ignore:
        if name not in known:
            raise InputError(f"has no message or node '{name}' to ignore", suggest(name, known))
    ignored = set(spec.ignore)
    messages = [
        each
        for each in messages
        if each.name not in ignored | listed and not (each.senders and ignored >= {*each.senders})
    ]
    if not spec.period and (untimed := [each.name for each in messages if not each.cycle_time]):
        raise InputError(
            f"gives no cycle time (GenMsgCycleTime) for {len(untimed)} of its {len(messages)} "
            f"messages: {_some(untimed)}",
            'Give their least spacing, as in dbc = { file = "...", period = 0.1 }, or leave them '
            'out with ignore = ["..."].',
        )
    if hasty := [e.name for e in messages if e.cycle_time and _ON_EVENTS.search(e.send_type or "")]:
        _log.warning(
            "%s: these are also sent on events, and count only at their cycle time: %s. "
            "List them in 'traffic' with their least spacing.",
            spec.file,
            _some(hasty),
        )
    names = Counter(each.name for each in messages)
    for each in messages:
        table = {
            "name": each.name + (f" {each.frame_id:#x}" if names[each.name] > 1 else ""),
            "identifier": each.frame_id,
            "extended": each.is_extended_frame,
            # Many files of FD buses do not mark their frames, but only FD has such lengths.
            "fd": each.is_fd or (each.length > 8 and each.protocol != "j1939"),
            "bit_rate_switch": _switches_bit_rate(database, each),
            "bytes": each.length,
            "period": (each.cycle_time or 0) / _MILLISECONDS_PER_SECOND or spec.period,
        }
        try:
            yield validated(CanMessage, table)
        except InputError as error:
            error.key = f"{each.name}.{error.key}"
            raise


def _switches_bit_rate(database: Any, message: Any) -> bool:
    if (definition := database.dbc.attribute_definitions.get("CANFD_BRS")) is None:
        return True
    own = message.dbc.attributes.get("CANFD_BRS")
    return str(own.value if own else definition.default_value) != "0"


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (", …" if len(names) > 5 else "")
