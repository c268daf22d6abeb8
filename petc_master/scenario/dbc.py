"""Other traffic on a CAN bus, from a DBC file."""

import logging
import re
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


def _read(path: Path) -> list[Any]:
    text = read_text(path, 64 * MEBIBYTE)
    database = import_extra("cantools", "can", "a DBC file").database
    # It warns of signals and of names that stand twice. Only the frames matter here.
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        messages = list(database.load_string(text, "dbc", strict=False).messages)
    except database.Error as error:
        cause = str(getattr(error, "e_dbc", None) or error)
        line = re.search(r"line (\d+)", cause)
        raise InputError(
            f"is not a DBC file that cantools can read: {cause[:200]}",
            "Mend it, or list its messages in 'traffic'.",
            line=int(line[1]) if line else 0,
        ) from None
    if not messages:
        raise InputError("holds no message", "Check that this is the right file.")
    return messages


def _traffic(messages: list[Any], spec: DbcSpec, listed: set[str]) -> Iterator[CanMessage]:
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
            f"messages: {', '.join(untimed[:5])}{', …' if len(untimed) > 5 else ''}",
            'Give their least spacing, as in dbc = { file = "...", period = 0.1 }, or leave them '
            'out with ignore = ["..."].',
        )
    names = [each.name for each in messages]
    for each in messages:
        table = {
            "name": each.name + (f" {each.frame_id:#x}" if names.count(each.name) > 1 else ""),
            "identifier": each.frame_id,
            "extended": each.is_extended_frame,
            # Many files of FD buses do not mark their frames, but only FD has such lengths.
            "fd": each.is_fd or each.length > 8,
            "bytes": each.length,
            "period": (each.cycle_time or 0) / _MILLISECONDS_PER_SECOND or spec.period,
        }
        try:
            yield validated(CanMessage, table)
        except InputError as error:
            error.key = f"{each.name}.{error.key}"
            raise
