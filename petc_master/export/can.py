"""The agents' frames on a CAN bus: for the C that packs them, and as a DBC file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from petc_master.engine.timing import Timing
from petc_master.export import c_values as c
from petc_master.export.agent import ExportedAgent
from petc_master.export.names import identifiers, plain
from petc_master.network.media.lengths import padded_size
from petc_master.network.payload import SCALED, Field, Payload, payload_of
from petc_master.scenario.medium import CanFd, CanSpec

_EXTENDED = 2**31
_LONGEST_NAME = 32
_KEYWORDS = {"VERSION", "FILTER", "INT", "HEX", "FLOAT", "STRING", "ENUM", "Vector__XXX"}
_FLOAT_TYPES = {"float32": 1, "float64": 2}
# Vector's enumeration, in which the FD formats have the places 14 and 15.
_FORMATS = ("StandardCAN", "ExtendedCAN", *["reserved"] * 12, "StandardCAN_FD", "ExtendedCAN_FD")


@dataclass(frozen=True)
class Message:
    identifier: int
    payload: Payload

    @property
    def length(self) -> int:
        return padded_size(self.payload.bytes)


def message_of(timing: Timing, name: str) -> Message:
    assert timing.bus
    payload = payload_of(timing.scenario.spec.agents[name])
    return Message(timing.bus.by_name[name].identifier, payload)


def bus_section(agent: ExportedAgent, bus: CanSpec) -> list[str]:
    figures: dict[str, object] = {
        "ID": (hex(message_of(agent.timing, agent.name).identifier), "which sets its priority"),
        "EXTENDED": bus.extended,
        "FD": isinstance(bus, CanFd),
        "BIT_RATE": round(bus.bit_rate),
    }
    if isinstance(bus, CanFd):
        rate = round(bus.data_bit_rate or bus.bit_rate)
        figures["DATA_BIT_RATE"] = rate, "if it is higher, send with the bit rate switch"
    return c.defines(f"{agent.prefix.upper()}_CAN_", figures)


def messages_section(agent: ExportedAgent) -> list[str]:
    rows, fields = [], list[Field]()
    for name in (*agent.senders, agent.name):
        message = message_of(agent.timing, name)
        own = message.payload.fields
        rows.append(c.braced([hex(message.identifier), message.length, len(fields), len(own)]))
        fields += own
    links = (agent.scenario.links[each] for each in agent.scenario.outgoing[agent.name])
    receivers = [hex(message_of(agent.timing, link.receiver).identifier) for link in links]
    return [
        *c.defines("", {"RECEIVER_COUNT": len(receivers)}),
        *c.array("uint32_t RECEIVERS[]", receivers or ["0"]),
        "/* Those of the senders, and then its own. */",
        *c.array("message MESSAGES[]", rows),
        *c.fields(fields),
    ]


def dbc(timing: Timing, bus: CanSpec) -> list[str]:
    """Every agent of the scenario is a node, and sends one message of its own name."""
    scenario, is_fd = timing.scenario, isinstance(bus, CanFd)
    nodes = _names(scenario.spec.agents)
    messages, comments, attributes, types = [], [], [], []
    for name, node in nodes.items():
        message, spec = message_of(timing, name), scenario.spec.agents[name]
        number = message.identifier | _EXTENDED * bus.extended
        receivers = (nodes[scenario.links[each].receiver] for each in scenario.outgoing[name])
        heard_by = ",".join(receivers) or "Vector__XXX"
        signals = _names(spec.outputs)
        messages += [f"BO_ {number} {node}: {message.length} {node}"]
        remark = (
            f"Sent on events by agent {name}. With no data, it asks the agent's senders to send"
        )
        comments += [f"CM_ BO_ {number} {_quoted(remark)};"]
        for field in message.payload.fields:
            signal = signals[field.output]
            messages += [f' SG_ {signal} : {_layout(field)} "" {heard_by}']
            variable = f"{spec.plant}.{spec.variable(field.output)}"
            comments += [f"CM_ SG_ {number} {signal} {_quoted(variable)};"]
            if field.type in _FLOAT_TYPES:
                types += [f"SIG_VALTYPE_ {number} {signal} : {_FLOAT_TYPES[field.type]};"]
        messages += [""]
        values = {"VFrameFormat": 14 * is_fd + bus.extended}
        values["GenMsgDelayTime"] = timing.spacings[name] // 1_000_000
        attributes += [f'BA_ "{key}" BO_ {number} {value};' for key, value in values.items()]
    return [
        *('VERSION ""', "", "NS_ :"),
        *(f"\t{each}" for each in ("CM_", "BA_DEF_", "BA_", "BA_DEF_DEF_", "SIG_VALTYPE_")),
        *("", "BS_:", "", f"BU_: {' '.join(nodes.values())}", ""),
        *(*messages, *comments, *_definitions(bus), *attributes, *types),
    ]


def _names(names: Iterable[str]) -> dict[str, str]:
    return identifiers(((name, name) for name in names), _KEYWORDS, _LONGEST_NAME)


def _layout(field: Field) -> str:
    rule = field.rounding
    sign = "+" if field.type.startswith("uint") else "-"
    low, high = rule.limits if rule.form == SCALED else (0, 0)  # which means any value
    return f"{field.start_bit}|{field.bits}@1{sign} ({rule.scale},{rule.offset}) [{low}|{high}]"


def _definitions(bus: CanSpec) -> Iterator[str]:
    is_fd = isinstance(bus, CanFd)
    switches = isinstance(bus, CanFd) and (bus.data_bit_rate or 0) > bus.bit_rate
    yield 'BA_DEF_ "BusType" STRING ;'
    yield 'BA_DEF_ "Baudrate" INT 1 1000000000;'
    yield f'BA_DEF_ BO_ "VFrameFormat" ENUM {",".join(map(_quoted, _FORMATS))};'
    yield 'BA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";'
    yield 'BA_DEF_ BO_ "GenMsgDelayTime" INT 0 2147483647;'
    yield 'BA_DEF_DEF_ "BusType" "CAN";'
    yield 'BA_DEF_DEF_ "Baudrate" 500000;'
    yield 'BA_DEF_DEF_ "VFrameFormat" "StandardCAN";'
    yield f'BA_DEF_DEF_ "CANFD_BRS" "{switches:d}";'
    yield 'BA_DEF_DEF_ "GenMsgDelayTime" 0;'
    yield f'BA_ "BusType" "CAN{" FD" * is_fd}";'
    yield f'BA_ "Baudrate" {round(bus.bit_rate)};'


def _quoted(text: str) -> str:
    return '"{}"'.format(plain(text).replace('"', "'"))
