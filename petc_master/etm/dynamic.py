"""The paper's dynamic trigger at one sample. Both engines run these very functions."""

import math
from dataclasses import dataclass
from functools import lru_cache

from petc_master.etm.design import Design
from petc_master.etm.riccati import Riccati, phi
from petc_master.ticks import TICK


@dataclass(frozen=True, slots=True)
class DynamicRule:
    phi0: Riccati
    gamma: float
    receivers: float
    decay: float
    h_gain: float  # (1 − ε)·μ·N
    slack: float
    phi0_at_miet: float
    level_after_sending: float  # λ²·γ̃(1)·φ₁(0)
    tau_miet: int
    tau_max: int
    conservative: bool


@lru_cache(maxsize=4096)  # like agents share one, which keeps it in the processor's cache
def dynamic_rule(design: Design) -> DynamicRule:
    return DynamicRule(
        phi0=design.curves[0],
        gamma=design.gammas[0],
        receivers=design.receivers,
        decay=design.spec.decay,
        h_gain=(1 - design.spec.epsilon) * design.mu * design.receivers,
        slack=design.spec.slack,
        phi0_at_miet=phi(design.curves[0], design.tau_miet * TICK),
        level_after_sending=design.level_after_sending,
        tau_miet=design.tau_miet,
        tau_max=design.tau_max,
        conservative=design.spec.conservative,
    )


def inflow(rule: DynamicRule, varsigma: float, h_lower: float) -> float:
    """Ψ, which feeds η."""
    return varsigma + rule.h_gain * h_lower * h_lower + rule.slack


def dynamic_sample(
    rule: DynamicRule, eta: float, psi: float, sigma: int, tau: int, error: float
) -> tuple[float, bool]:
    """η after this sample, and whether to transmit.

    σ and τ are the ticks since the last sample and the last transmission; `error` is |r − y|.
    """
    # η' = Ψ − decay·η, exactly (Remark 1).
    if rule.decay > 0:
        eta -= math.expm1(-rule.decay * sigma * TICK) * (psi / rule.decay - eta)
    else:
        eta += psi * sigma * TICK
    if tau < rule.tau_miet:
        return eta, False

    e_squared = rule.receivers * error * error
    phi0 = phi(rule.phi0, (rule.tau_max if rule.conservative else rule.tau_miet + sigma) * TICK)
    nu = rule.gamma * (phi0 - rule.phi0_at_miet) * e_squared if tau > rule.tau_miet else 0.0
    if eta + nu > 0:
        return eta + nu, False
    return eta + (rule.gamma * phi0 - rule.level_after_sending) * e_squared, True
