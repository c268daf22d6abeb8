"""The keys of [synthesis], and of the proof that it leaves in [certificate]."""

from typing import Literal

from petc_master.scenario.base import Positive, Spec


class SynthesisSpec(Spec):
    rho: Positive = 0.05


class ProofSpec(Spec):
    fingerprint: str
    scope: Literal["global", "local"]
