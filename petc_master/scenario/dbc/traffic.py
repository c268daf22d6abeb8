"""Write a DBC file's messages out as a medium's `traffic`."""

import logging
from collections import Counter
from collections.abc import Iterator

from petc_master.errors import InputError, located, suggest
from petc_master.scenario.dbc.reading import Database, DbcMessage, last_text, parse_dbc
from petc_master.scenario.dbc.spacing import Spacing, number_in, spacing_of
from petc_master.scenario.files import Files
from petc_master.scenario.medium import CanFd, CanMessage, CanSpec, DbcSpec
from petc_master.scenario.messages import validated
from petc_master.scenario.network import NetworkSpec
from petc_master.text import MEBIBYTE, listed, read_text

# By their places in Vector's enumeration, for a file that does not declare it.
_FORMATS = {"3": "J1939PG", "14": "StandardCAN_FD", "15": "ExtendedCAN_FD"}
_log = logging.getLogger(__name__)


def without_dbc(network: NetworkSpec, files: Files) -> NetworkSpec:
    """The same network, with its DBC file's messages written out as `traffic`."""
    medium = network.medium
    if not (isinstance(medium, CanSpec) and medium.dbc):
        return network
    with located(key="network.medium.dbc"):
        path = files.find(medium.dbc.file)
    with located(path):
        database = parse_dbc(read_text(path, 64 * MEBIBYTE))
        if not database.messages:
            raise InputError("holds no message", "Check that this is the right file.")
        _compare_bit_rates(database, medium, medium.dbc.file)
        # What the scenario lists itself takes the place of the file's message of that name.
        messages = _kept(database, medium.dbc, {message.name for message in medium.traffic})
        traffic = (*medium.traffic, *_traffic(messages, medium.dbc))
    changed = medium.model_copy(update={"dbc": None, "traffic": traffic})
    return network.model_copy(update={"medium": changed})


def _compare_bit_rates(database: Database, medium: CanSpec, file: str) -> None:
    rates = [("baudrate", "bit_rate", medium.bit_rate)]
    if isinstance(medium, CanFd):
        rates.append(("baudratecanfd", "data_bit_rate", medium.data_bit_rate or medium.bit_rate))
    for attribute, key, rate in rates:
        for stated in database.attributes.get(attribute, [])[-1:]:
            if not stated.text[:1].isdecimal() or number_in(stated) in (0, rate):
                continue
            _log.warning(
                "%s: its %s is %s, and the scenario's %s is %.0f. The delays and the guarantee "
                "hold for the scenario's.",
                *(file, stated.name, stated.text, key, rate),
            )


def _kept(database: Database, spec: DbcSpec, replaced: set[str]) -> list[DbcMessage]:
    known = {name: None for each in database.messages for name in (each.name, *each.senders)}
    for name in spec.ignore:
        if name not in known:
            raise InputError(f"has no message or node '{name}' to ignore", suggest(name, known))
    ignored = set(spec.ignore)
    return [
        each
        for each in database.messages
        if each.name not in ignored | replaced and not (each.senders and ignored >= {*each.senders})
    ]


def _traffic(messages: list[DbcMessage], spec: DbcSpec) -> Iterator[CanMessage]:
    timed = [(each, *_times(spacing_of(each), spec)) for each in messages]
    if untimed := [each.name for each, period, _ in timed if not period]:
        raise InputError(
            f"gives no cycle time (GenMsgCycleTime) or delay time for {len(untimed)} of its "
            f"{len(messages)} messages: {listed(untimed)}",
            'Give their least spacing, as in dbc = { file = "...", period = 0.1 }, or leave them '
            'out with ignore = ["..."].',
        )
    if unbounded := [each.name for each, _, least in timed if not least]:
        _log.warning(
            "%s: these are also sent on events, with no delay time (GenMsgDelayTime), so nothing "
            "is proved for an agent that they outrank: %s. Give their least spacing, as in "
            'dbc = { file = "...", least_spacing = 0.01 }.',
            spec.file,
            listed(unbounded),
        )
    names = Counter(each.name for each in messages)
    for each, period, least in timed:
        form = last_text(each.attributes, "VFrameFormat")
        form = _FORMATS.get(form, form).upper()
        table = {
            "name": each.name + (f" {each.identifier:#x}" if names[each.name] > 1 else ""),
            "identifier": each.identifier,
            "extended": each.extended,
            # Many files of FD buses do not mark their frames, but only FD has such lengths.
            "fd": "FD" in form or (each.bytes > 8 and "J1939" not in form),
            "bit_rate_switch": last_text(each.attributes, "CANFD_BRS").lower() not in ("0", "no"),
            "bytes": each.bytes,
            "period": period,
            "least_spacing": least if least < period else None,
        }
        try:
            yield validated(CanMessage, table)
        except InputError as error:
            error.key = f"{each.name}.{error.key}"
            raise


def _times(stated: Spacing, spec: DbcSpec) -> tuple[float, float]:
    """The period at which a run sends it, and its least spacing. 0 if they are not known."""
    # For a message with no cycle, the scenario's period is its least spacing.
    given = 0.0 if stated.cycle else spec.period or 0.0
    on_events = stated.delay or spec.least_spacing or given
    is_cyclic = bool(stated.fastest_cycle) and not stated.is_on_events
    period = stated.cycle or given or stated.fastest_cycle or on_events
    return period, min(period, stated.fastest_cycle or period, period if is_cyclic else on_events)
