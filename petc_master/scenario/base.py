"""What every table of a scenario shares."""

from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from petc_master.errors import suggest
from petc_master.ticks import LONGEST_SECONDS, TICK

# Strict, so that `true` or "1" is never taken for a number.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Instant = Annotated[Number, Field(ge=0, le=LONGEST_SECONDS)]
Duration = Annotated[Number, Field(ge=TICK, le=LONGEST_SECONDS)]


class Spec(BaseModel):
    """A table that refuses unknown keys, NaN and infinities.

    A validator raises ValueError("the problem\\nThe remedy."); the loader adds file and key.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    @cache
    def known_keys(cls) -> tuple[str, ...]:
        return tuple(field.alias or name for name, field in cls.model_fields.items())

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = cls.known_keys()
            for key in table:
                if key not in known:
                    context = {"key": key, "remedy": suggest(str(key), known)}
                    raise PydanticCustomError("unknown_key", "unknown key", context)
        return table
