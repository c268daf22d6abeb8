"""The keys of [synthesis] and [certificate]."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from petc_master.scenario.base import Number, Positive, Spec
from petc_master.scenario.fields import SystemExpression, SystemExpressions
from petc_master.scenario.triggers import Gain

_LAST_INDEX = re.compile(r"\[[0-9, ]+\]$")


Scope = Literal["global", "regional", "local"]


class StatedBound(Spec):
    """In the rate of one state, the factor on one variable's distance from rest."""

    plant: str
    rate: str
    by: str
    min: Number
    max: Number
    within: dict[str, Gain] = {}

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}\nExchange them.")
        return self


class SynthesisSpec(Spec):
    rho: Gain | None = None
    kappa: Annotated[Number, Field(ge=0, le=1e12)] | None = None
    l2_gain: Gain | None = None
    scope: Scope = "global"
    accuracy: Gain | None = None
    max_error: Positive | None = None
    bounds: tuple[StatedBound, ...] = ()


class ProofSpec(Spec):
    fingerprint: str
    scope: Scope
    # Parameters that only say where a plant starts, so that the proof holds whatever they are.
    start_values: tuple[str, ...] = ()
    # The weight of z. A proof without it is from a release that could overlook a growing mode.
    rho: Gain | None = None
    start_time: Number = 0.0  # at which the plants were initialised for it
    assumed: tuple[str, ...] = ()  # the plants whose bounds the user has stated


class SquaresSpec(Spec):
    """|R·q|², with the matrix R in the file and these expressions as q."""

    file: str
    of: Annotated[SystemExpressions, Field(min_length=1)]


class Limits(Spec):
    of: SystemExpression
    min: Number
    max: Number


class RegionSpec(Spec):
    """A run that starts within the limits stays there, if U and all supply are below the level."""

    limits: Annotated[tuple[Limits, ...], Field(min_length=1)]
    level: Positive


class CertificateSpec(Spec):
    """A list of expressions stands for their sum."""

    V: SystemExpressions = ()
    squares: SquaresSpec | None = None
    supply: SystemExpressions = ()
    region: RegionSpec | None = None
    proof: ProofSpec | None = None

    @property
    def read_by_v(self) -> tuple[str, ...]:
        return (*self.V, *(self.squares.of if self.squares else ()))


def array_name(name: str) -> str:
    """x0 for x0[2]; any other name as it is."""
    return _LAST_INDEX.sub("", name)
