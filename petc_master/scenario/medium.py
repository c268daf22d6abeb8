"""The keys of a shared medium, and of the other traffic on it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from petc_master.scenario.base import Count, Duration, Flag, Instant, Number, Spec
from petc_master.scenario.fields import Label

Whole = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
BitRate = Annotated[Number, Field(ge=1, le=1e9)]
Exponent = Annotated[int, Field(strict=True, ge=0, le=8)]


class Message(Spec):
    """Queued `offset` after the start and then every `period`, each time up to `jitter` late."""

    name: Label
    bytes: Whole
    period: Duration
    offset: Instant = 0.0
    jitter: Instant = 0.0

    @model_validator(mode="after")
    def _keeps_its_order(self) -> Self:
        if self.jitter > self.period:
            raise ValueError("the jitter is longer than the period\nKeep it within the period.")
        return self


class CanMessage(Message):
    identifier: Whole
    # Where they are not given, these two are as for the agents.
    extended: Flag | None = None
    fd: Flag | None = None
    bit_rate_switch: Flag = True
    # For the analysis alone, where events can send it sooner than its period. 0: at any rate.
    least_spacing: Instant | None = None

    @model_validator(mode="after")
    def _keeps_its_spacing(self) -> Self:
        if (self.least_spacing or 0) > self.period:
            raise ValueError("least_spacing is longer than the period\nLower it, or remove it.")
        return self


class DbcSpec(Spec):
    file: str
    # For the messages to which the file gives no cycle time.
    period: Duration | None = None
    # For those that are sent on events, and to which it gives no delay time.
    least_spacing: Duration | None = None
    # Messages, or the nodes that send them.
    ignore: tuple[str, ...] = ()


def _as_table(file: Any) -> Any:
    return {"file": file} if isinstance(file, str) else file


class _Medium(Spec):
    # How many of an agent's frames can wait. One more pushes out the oldest.
    queue: Annotated[Count, Field(le=1024)] = 1


class _Can(_Medium):
    bit_rate: BitRate
    identifiers: dict[str, Whole] = {}
    extended: Flag = False
    # For the analysis alone: the least time between two errors on the bus.
    error_gap: Duration | None = None
    traffic: tuple[CanMessage, ...] = ()
    dbc: (
        Annotated[DbcSpec, BeforeValidator(_as_table, json_schema_input_type=str | DbcSpec)] | None
    ) = None


class Can(_Can):
    kind: Literal["can"]


class CanFd(_Can):
    kind: Literal["can_fd"]
    data_bit_rate: BitRate | None = None

    @model_validator(mode="after")
    def _data_is_not_slower(self) -> Self:
        if self.data_bit_rate and self.data_bit_rate < self.bit_rate:
            raise ValueError("data_bit_rate is below bit_rate\nRaise it, or remove it.")
        return self


class Tdma(_Medium):
    """By default a frame has as many bits as a CAN frame."""

    kind: Literal["tdma"]
    bit_rate: BitRate
    slot: Duration | None = None
    guard: Instant = 0.0
    # Each slot's owner; "" leaves one unused.
    slots: tuple[str, ...] | None = None
    overhead_bits: Annotated[Count, Field(le=10**6)] = 55
    bits_per_byte: Annotated[Count, Field(ge=8, le=1000)] = 10
    traffic: tuple[Message, ...] = ()


class Wireless(_Medium):
    """IEEE 802.15.4 at 2.4 GHz, with macMinBE, macMaxBE and macMaxCSMABackoffs."""

    kind: Literal["ieee802154"]
    min_exponent: Exponent = 3
    max_exponent: Exponent = 5
    max_backoffs: Annotated[Whole, Field(le=5)] = 4
    capture: Flag = False
    traffic: tuple[Message, ...] = ()

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min_exponent > self.max_exponent:
            raise ValueError("min_exponent is above max_exponent\nSwap them.")
        return self


CanSpec = Can | CanFd
MediumSpec = Annotated[Can | CanFd | Tdma | Wireless, Field(discriminator="kind")]
