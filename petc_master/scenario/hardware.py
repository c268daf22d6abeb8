"""The keys of a plant that runs outside this process, and of a run in real time."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from petc_master.errors import suggest
from petc_master.locations import shipped_models
from petc_master.scenario.base import Count, Duration, Instant, Number, Spec

LOOPBACK = "127.0.0.1"
DEFAULT_PERIOD = 0.001
# Their codes in the struct module, in the order of DCP's type numbers.
NUMBER_TYPES = {
    "uint8": "B",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
    "int8": "b",
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "float32": "f",
    "float64": "d",
}


def split_address(written: str) -> tuple[str, int]:
    """The host and port of "HOST:PORT". With no host it is this machine's loopback."""
    match = re.fullmatch(r"(?:([A-Za-z0-9._-]*):)?([0-9]{1,5})", written)
    if not match or int(match[2]) > 65535:
        raise ValueError(
            f"'{written}' is not an IPv4 address with a port\n"
            'Write HOST:PORT, such as "127.0.0.1:5000".'
        )
    return match[1] or LOOPBACK, int(match[2])


def split_field(written: str) -> tuple[str, str]:
    """The name and type of "NAME:TYPE"."""
    name, _, number_type = (part.strip() for part in written.rpartition(":"))
    if not name:
        raise ValueError(f"'{written}' is not a field\nWrite NAME:TYPE, such as \"u:float64\".")
    if number_type not in NUMBER_TYPES:
        raise ValueError(f"there is no type '{number_type}'\n{suggest(number_type, NUMBER_TYPES)}")
    return name, number_type


def _address(written: str) -> str:
    split_address(written)
    return written


def _field(written: str) -> str:
    split_field(written)
    return written


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("the lower limit is above the upper one\nWrite [lowest, highest].")
    return limits


Address = Annotated[str, AfterValidator(_address)]
FrameFields = Annotated[tuple[Annotated[str, AfterValidator(_field)], ...], Field(max_length=1000)]
Limits = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Speed = Annotated[Number, Field(ge=1e-6, le=1e6)]


class HardwareSpec(Spec):
    """What rigs and DCP slaves share."""

    udp: Address | None = None
    listen: Address | None = None
    limits: dict[str, Limits] = Field(default={})
    safe: dict[str, Number] = Field(default={})
    timeout: Duration = 1.0
    period: Duration | None = None
    stand_in: str | None = None

    def written_paths(self) -> list[str]:
        """The files that it reads, as the scenario writes them."""
        return [self.stand_in] if self.stand_in and self.stand_in not in shipped_models() else []


class RigSpec(HardwareSpec):
    """A rig that exchanges plain frames, over UDP or a serial port."""

    source: Address | None = None
    serial: str | None = None
    baud: Annotated[Count, Field(le=100_000_000)] = 115_200
    send: FrameFields = ()
    receive: FrameFields
    byte_order: Literal["little", "big"] = "little"
    align: Literal[1, 2, 4, 8] = 1
    sequence: Literal["uint8", "uint16", "uint32", "uint64"] | None = None

    @model_validator(mode="after")
    def _has_one_link(self) -> Self:
        if (self.udp is None) == (self.serial is None):
            raise ValueError(
                "a rig needs exactly one of 'udp' and 'serial'\n"
                'Give udp = "HOST:PORT" or serial = "/dev/ttyUSB0".'
            )
        if (self.udp is None) != (self.listen is None):
            raise ValueError(
                "'udp' and 'listen' go together\n"
                "'udp' is the rig's address, and 'listen' is where it sends its frames."
            )
        if self.udp is None and self.source is not None:
            raise ValueError("a serial port has no 'source'\nRemove it.")
        return self

    @model_validator(mode="after")
    def _has_distinct_fields(self) -> Self:
        if not self.receive:
            raise ValueError("'receive' is empty\nList the fields that the rig sends.")
        names = [split_field(field)[0] for field in self.send + self.receive]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two fields are named '{name}'\nGive each its own name.")
        return self


class DcpSpec(HardwareSpec):
    """A slave of the Distributed Co-Simulation Protocol, on UDP."""

    description: str | None = None
    mode: Literal["lock-step", "free-running"] = "lock-step"
    data: Address | None = None
    sync_wait: Duration = 2.0

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, written: Any) -> Any:
        return {"description": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.description is None and self.stand_in is None:
            raise ValueError(
                "a DCP slave needs its 'description'\nGive the path of its .dcpx or .dcp file."
            )
        if self.period is not None and self.mode == "lock-step":
            raise ValueError(
                "a slave in lock-step has no 'period'\nRemove it, or set mode = \"free-running\"."
            )
        return self

    def written_paths(self) -> list[str]:
        return ([self.description] if self.description else []) + super().written_paths()


class RealtimeSpec(Spec):
    """How a run with --realtime keeps to the clock."""

    speed: Speed = 1.0
    overrun: Literal["catch-up", "stop"] = "catch-up"
    max_lateness: Duration = 0.01


class TargetClock(Spec):
    """The time of the model that `cosim target` serves."""

    speed: Speed
    start_time: Instant
