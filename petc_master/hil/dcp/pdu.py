"""DCP's protocol data units as bytes. The numbers are those of the specification, section 3.3."""

import socket
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from petc_master.hil.frames import Codec, Frame
from petc_master.scenario.hardware import NUMBER_TYPES

SEQUENCE_MODULUS = 2**16
LARGEST_COUNT = 2**32 - 1
LARGEST_PDU = 65507  # that UDP carries
UDP_IPV4 = 0
TYPES_BY_NUMBER = tuple(NUMBER_TYPES)


class Kind(IntEnum):
    STC_register = 0x01
    STC_deregister = 0x02
    STC_prepare = 0x03
    STC_configure = 0x04
    STC_initialize = 0x05
    STC_run = 0x06
    STC_do_step = 0x07
    STC_send_outputs = 0x08
    STC_stop = 0x09
    STC_reset = 0x0A
    CFG_time_res = 0x20
    CFG_steps = 0x21
    CFG_input = 0x22
    CFG_output = 0x23
    CFG_clear = 0x24
    CFG_target_network_information = 0x25
    CFG_source_network_information = 0x26
    CFG_parameter = 0x27
    CFG_tunable_parameter = 0x28
    CFG_param_network_information = 0x29
    CFG_logging = 0x2A
    CFG_scope = 0x2B
    INF_state = 0x80
    INF_error = 0x81
    INF_log = 0x82
    RSP_ack = 0xB0
    RSP_nack = 0xB1
    RSP_state_ack = 0xB2
    RSP_error_ack = 0xB3
    NTF_state_changed = 0xE0
    DAT_input_output = 0xF0


class State(IntEnum):
    ALIVE = 0
    CONFIGURATION = 1
    PREPARING = 2
    PREPARED = 3
    CONFIGURING = 4
    CONFIGURED = 5
    INITIALIZING = 6
    INITIALIZED = 7
    SENDING_I = 8
    SYNCHRONIZING = 9
    SYNCHRONIZED = 10
    RUNNING = 11
    COMPUTING = 12
    COMPUTED = 13
    SENDING_D = 14
    STOPPING = 15
    STOPPED = 16
    ERRORHANDLING = 17
    ERRORRESOLVED = 18


class Mode(IntEnum):
    HardRealTime = 0
    SoftRealTime = 1
    NonRealTime = 2


class Scope(IntEnum):
    ALWAYS = 0
    INITIALIZATION = 1
    RUN = 2


class Fault(IntEnum):
    NONE = 0
    PROTOCOL_ERROR_GENERIC = 0x1001
    PROTOCOL_ERROR_HEARTBEAT_MISSED = 0x1002
    PROTOCOL_ERROR_PDU_NOT_ALLOWED_IN_THIS_STATE = 0x1003
    PROTOCOL_ERROR_PROPERTY_VIOLATED = 0x1004
    PROTOCOL_ERROR_STATE_TRANSITION_IN_PROGRESS = 0x1005
    INVALID_LENGTH = 0x2001
    INVALID_MAJOR_VERSION = 0x2005
    INVALID_MINOR_VERSION = 0x2006
    INVALID_NETWORK_INFORMATION = 0x2007
    INVALID_OP_MODE = 0x2008
    INVALID_PAYLOAD = 0x2009
    INVALID_SCOPE = 0x200A
    INVALID_SOURCE_DATA_TYPE = 0x200B
    INVALID_START_TIME = 0x200C
    INVALID_STATE_ID = 0x200D
    INVALID_STEPS = 0x200E
    INVALID_TIME_RESOLUTION = 0x200F
    INVALID_TRANSPORT_PROTOCOL = 0x2010
    INVALID_UUID = 0x2011
    INVALID_VALUE_REFERENCE = 0x2012
    INVALID_SEQUENCE_ID = 0x2013
    INCOMPLETE_CONFIG_GAP_INPUT_POS = 0x3001
    INCOMPLETE_CONFIG_GAP_OUTPUT_POS = 0x3002
    INCOMPLETE_CONFIG_NW_INFO_INPUT = 0x3004
    INCOMPLETE_CONFIG_NW_INFO_OUTPUT = 0x3005
    INCOMPLETE_CONFIG_SCOPE = 0x3007
    INCOMPLETE_CONFIG_STEPS = 0x3008
    INCOMPLETE_CONFIG_TIME_RESOLUTION = 0x3009
    INCOMPLETE_CONFIGURATION = 0x300A
    NOT_SUPPORTED_VARIABLE_STEPS = 0x4003
    NOT_SUPPORTED_TRANSPORT_PROTOCOL = 0x4004
    NOT_SUPPORTED_PDU = 0x4005
    NOT_SUPPORTED_PDU_SIZE = 0x4006


# What follows the type, the sequence number and the slave's number.
_BODIES = {
    Kind.STC_register: "B16sBBB",  # state, UUID, mode, major and minor version
    Kind.STC_deregister: "B",  # state, as first in every STC
    Kind.STC_prepare: "B",
    Kind.STC_configure: "B",
    Kind.STC_initialize: "B",
    Kind.STC_run: "Bq",  # Unix time
    Kind.STC_do_step: "BI",  # steps
    Kind.STC_send_outputs: "B",
    Kind.STC_stop: "B",
    Kind.STC_reset: "B",
    Kind.CFG_time_res: "II",  # numerator, denominator
    Kind.CFG_steps: "IH",  # steps, data id
    Kind.CFG_input: "HHQB",  # data id, position, value reference, type
    Kind.CFG_output: "HHQ",  # data id, position, value reference
    Kind.CFG_clear: "",
    Kind.CFG_target_network_information: "HBHI",  # data id, transport, port, host
    Kind.CFG_source_network_information: "HBHI",
    Kind.CFG_parameter: "QB",  # value reference, type; the value follows
    Kind.CFG_scope: "HB",  # data id, scope
    Kind.INF_state: "",
    Kind.INF_error: "",
    Kind.RSP_ack: "",
    Kind.RSP_nack: "HH",  # expected sequence number, fault
    Kind.RSP_state_ack: "B",  # state
    Kind.RSP_error_ack: "H",  # fault
}
_LAYOUTS = {kind: struct.Struct("<" + body) for kind, body in _BODIES.items()}
_KINDS = {kind.value: kind for kind in Kind}
_HEADER = struct.Struct("<BHB")
_DATA_HEADER = struct.Struct("<BHH")


class Pdu(NamedTuple):
    """Any but a data PDU. `fields` is None if the length is wrong or the kind is not covered."""

    kind: Kind
    sequence: int
    slave: int
    fields: tuple[Any, ...] | None


def encode(kind: Kind, sequence: int, slave: int, *fields: Any) -> bytes:
    if kind is Kind.NTF_state_changed:
        return bytes((kind, slave, *fields))
    header = _HEADER.pack(kind, sequence % SEQUENCE_MODULUS, slave)
    if kind is Kind.CFG_parameter:
        return header + struct.pack(_parameter_layout(fields[1], len(fields) - 2), *fields)
    return header + _LAYOUTS[kind].pack(*fields)


def decode(data: bytes) -> Pdu | None:
    kind = _KINDS.get(data[0]) if data else None
    if kind is Kind.NTF_state_changed:
        return Pdu(kind, 0, data[1], (data[2],)) if len(data) == 3 else None
    if kind is None or kind is Kind.DAT_input_output or len(data) < _HEADER.size:
        return None
    _, sequence, slave = _HEADER.unpack_from(data)
    body, layout = data[_HEADER.size :], _LAYOUTS.get(kind)
    if kind is Kind.CFG_parameter and layout is not None and len(body) >= layout.size:
        type_number = body[layout.size - 1]
        if type_number >= len(TYPES_BY_NUMBER):  # text or bytes, which are not covered
            return Pdu(kind, sequence, slave, (*layout.unpack_from(body), None))
        layout = struct.Struct(_parameter_layout(type_number))
    fits = layout is not None and len(body) == layout.size
    return Pdu(kind, sequence, slave, layout.unpack(body) if layout and fits else None)


def _parameter_layout(type_number: int, count: int = 1) -> str:
    return f"<{_BODIES[Kind.CFG_parameter]}{count}{NUMBER_TYPES[TYPES_BY_NUMBER[type_number]]}"


def is_covered(kind: Kind) -> bool:
    return kind in _LAYOUTS


def data_id_of(data: bytes) -> int | None:
    """None if this is not a data PDU."""
    is_data = len(data) >= _DATA_HEADER.size and data[0] == Kind.DAT_input_output
    return _DATA_HEADER.unpack_from(data)[2] if is_data else None


class DataFormat(Codec):
    """The DAT_input_output of one data id."""

    modulus = SEQUENCE_MODULUS

    def __init__(self, data_id: int, types: Sequence[str]) -> None:
        self._id = data_id
        self._struct = struct.Struct(_DATA_HEADER.format + "".join(NUMBER_TYPES[t] for t in types))
        self._is_empty = not types
        self.size = self._struct.size

    def pack(self, sequence: int, values: Sequence[float]) -> bytes:
        if self._is_empty:
            return b""
        return self._struct.pack(Kind.DAT_input_output, sequence % self.modulus, self._id, *values)

    def unpack(self, data: bytes) -> Frame | None:
        if len(data) != self.size or data_id_of(data) != self._id:
            return None
        numbers = self._struct.unpack(data)
        return Frame(numbers[1], numbers[3:])


def host_to_number(host: str) -> int:
    return int.from_bytes(socket.inet_aton(host), "big")


def number_to_host(number: int) -> str:
    return socket.inet_ntoa(number.to_bytes(4, "big"))


def spell_fault(code: int) -> str:
    return next((fault.name for fault in Fault if fault == code), f"error {code:#06x}")
