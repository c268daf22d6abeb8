"""The keys of [synthesis], and of the proof that it leaves in [certificate]."""

import re
from typing import Annotated, Literal

from pydantic import Field

from petc_master.scenario.base import Number, Spec
from petc_master.scenario.triggers import Gain

_LAST_INDEX = re.compile(r"\[[0-9, ]+\]$")


class SynthesisSpec(Spec):
    rho: Gain = 0.05
    kappa: Annotated[Number, Field(ge=0, le=1e12)] | None = None
    l2_gain: Gain | None = None


class ProofSpec(Spec):
    fingerprint: str
    scope: Literal["global", "local"]
    # Parameters that only say where a plant starts, so that the proof holds whatever they are.
    start_values: tuple[str, ...] = ()


def array_name(name: str) -> str:
    """x0 for x0[2]; any other name as it is."""
    return _LAST_INDEX.sub("", name)
