"""How an agent's outputs lie in a frame, and what is left of them afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.payload import Encoding, FloatEncoding

EXACT, SINGLE, SCALED = range(3)
_FLOAT64 = FloatEncoding.model_construct(kind="float64")


@dataclass(frozen=True, slots=True)
class Rounding:
    """What is sent is (value − offset) / scale, held within its range and rounded half to even."""

    form: int = EXACT
    scale: float = 1.0
    offset: float = 0.0
    lowest: float = -np.inf
    highest: float = np.inf

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the largest value that can be sent."""
        return self.offset + self.scale * self.lowest, self.offset + self.scale * self.highest


@dataclass(frozen=True)
class Field:
    """One output. It is little-endian (Intel, in a DBC file), and begins at a whole byte."""

    output: str
    type: str  # as numpy and <stdint.h> name it: float64, float32, int16, uint8, …
    start_bit: int
    bits: int
    rounding: Rounding


@dataclass(frozen=True)
class Payload:
    """The outputs in their order, with no gap between."""

    fields: tuple[Field, ...]

    @property
    def bytes(self) -> int:
        return sum(field.bits for field in self.fields) // 8

    @property
    def rounded_fields(self) -> list[Field]:
        return [field for field in self.fields if field.rounding.form != EXACT]


def payload_of(agent: AgentSpec) -> Payload:
    fields, start = [], 0
    for output in agent.outputs:
        given = agent.payload.get(output) if isinstance(agent.payload, dict) else agent.payload
        encoding = given or _FLOAT64
        bits = 8 * np.dtype(encoding.kind).itemsize
        fields.append(Field(output, encoding.kind, start, bits, _rounding(encoding)))
        start += bits
    return Payload(tuple(fields))


def as_received(rule: Rounding, value: float) -> float:
    """Both engines run this very function."""
    if rule.form == EXACT:
        return value
    raw = min(max((value - rule.offset) / rule.scale, rule.lowest), rule.highest)
    if rule.form == SINGLE:
        return float(np.float32(raw))
    return rule.offset + rule.scale * round(raw)


def packed(payload: Payload, values: Sequence[float]) -> bytes:
    parts = []
    for field, value in zip(payload.fields, values, strict=True):
        rule = field.rounding
        raw = min(max((value - rule.offset) / rule.scale, rule.lowest), rule.highest)
        kind = np.dtype(field.type).newbyteorder("<")
        parts.append(np.array(round(raw) if rule.form == SCALED else raw, kind).tobytes())
    return b"".join(parts)


def _rounding(encoding: Encoding) -> Rounding:
    if not isinstance(encoding, FloatEncoding):
        span = np.iinfo(encoding.kind)
        return Rounding(SCALED, encoding.scale, encoding.offset, float(span.min), float(span.max))
    if encoding.kind == "float64":
        return Rounding()
    largest = float(np.finfo(np.float32).max)
    return Rounding(SINGLE, lowest=-largest, highest=largest)
