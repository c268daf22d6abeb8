"""The keys that say in which form an agent's outputs travel."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from petc_master.scenario.base import Number, Spec


class FloatEncoding(Spec):
    kind: Literal["float64", "float32"]


class IntegerEncoding(Spec):
    """The value is offset + scale × the integer."""

    kind: Literal["int8", "int16", "int32", "uint8", "uint16", "uint32"]
    scale: Annotated[Number, Field(ge=1e-30, le=1e30)]
    offset: Annotated[Number, Field(ge=-1e30, le=1e30)] = 0.0


def is_one_encoding(payload: Any) -> bool:
    """Otherwise it is a table of them, by output."""
    if not isinstance(payload, dict):
        return True
    return isinstance(payload.get("kind"), str) or any(
        isinstance(payload.get(key), int | float) for key in ("scale", "offset")
    )


def _as_table(kind: Any) -> Any:
    return {"kind": kind} if isinstance(kind, str) else kind


Encoding = Annotated[
    Annotated[FloatEncoding | IntegerEncoding, Field(discriminator="kind")],
    BeforeValidator(
        _as_table,
        json_schema_input_type=Literal["float64", "float32"] | FloatEncoding | IntegerEncoding,
    ),
]
PayloadSpec = Annotated[
    Annotated[Encoding, Tag("(all)")] | Annotated[dict[str, Encoding], Tag("(each)")],
    Discriminator(lambda payload: "(all)" if is_one_encoding(payload) else "(each)"),
]
