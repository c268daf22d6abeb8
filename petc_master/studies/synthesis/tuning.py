"""λ, ε and the start values of φ for given γ and μ: the usual ones, or those that fit a network.

With L = 0, take φ in units of √(μ·ε) and time in units of √(μ·ε)/γ. Then atan φ₀ falls at the rate
1 and atan φ₁ at 1/λ, whatever the agent, so one table of λ and φ₁(0) serves every search.
"""

import math
from functools import lru_cache

import numpy as np

from petc_master.closed_loop.wording import rounded
from petc_master.scenario.merging import Table
from petc_master.scenario.triggers import DynamicTrigger, TriggerSpec, Tuning

# φ₀(0)/√μ and φ₁(0)/√μ of the paper's agents with three neighbours, at its λ.
_PHI0, _PHI1, _LAMBDA = 6.13, 2.45, 0.2
_EPSILONS = (0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
_STEEPEST = math.atan(100)
_LAMBDAS, _ANGLES = np.meshgrid(np.arange(1, 100) / 100, np.linspace(0.02, _STEEPEST, 150))
# For the rounding of φ to four digits.
_SPARE = 1.003


def usual_tuning(old: TriggerSpec, mu: float) -> Table:
    """What the user chose for the old trigger, with start values of φ that fit the new μ."""
    if not isinstance(old, Tuning):
        old = DynamicTrigger.model_validate({"kind": "dynamic"})
    kept = old.model_dump(by_alias=True, include=old.model_fields_set & Tuning.model_fields.keys())
    if isinstance(old, DynamicTrigger) and kept.keys() & {"phi0", "phi1"}:
        # φ scales with √μ.
        starts, scale = (old.phi0, old.phi1), math.sqrt(mu / (old.mu or mu))
        if scale == 1:
            return kept
    else:
        # φ₀(0)/φ₁(0) must lie between λ and 1/λ, so it keeps its place there on a log scale.
        starts = _PHI1 * (_PHI0 / _PHI1) ** math.log(old.lambda_, _LAMBDA), _PHI1
        scale = math.sqrt(mu)
    return kept | {"phi0": rounded(starts[0] * scale, 4), "phi1": rounded(starts[1] * scale, 4)}


def retuned(
    trigger: Table, tau_mad: float, gap: float, epsilon: float | None = None
) -> Table | None:
    """With the longest τ_max that leaves this τ_MAD and sampling gap, at this ε if one is given.

    ε below 1 shortens every time and only serves H̲, so it goes no higher than it must, or to 1.
    """
    gamma, mu, first = trigger["gamma"], trigger["mu"], trigger.get("epsilon", 0.5)
    choices = [first, *(each for each in _EPSILONS if each > first)]
    for each in [epsilon] if epsilon else choices if "h_lower" in trigger else [1.0]:
        size = math.sqrt(mu * each)
        if found := _best(_SPARE * tau_mad * gamma / size, _SPARE * gap * gamma / size):
            lambda_, *angles = found
            phi1 = rounded(size * math.tan(angles[1]), 4)
            phi0 = rounded(min(size * math.tan(angles[0]), phi1 / lambda_ / _SPARE), 4, math.floor)
            return trigger | {"lambda": lambda_, "epsilon": each, "phi0": phi0, "phi1": phi1}
    return None


def longest_tau_mad(trigger: Table) -> float:
    """That any tuning gives, with sampling that takes no time."""
    low, high = 0.0, math.pi / 2
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if _best(middle, 0.0) else (low, middle)
    return float(low * math.sqrt(trigger["mu"]) / trigger["gamma"] / _SPARE)


@lru_cache(maxsize=4096)
def _best(tau_mad: float, gap: float) -> tuple[float, float, float] | None:
    """λ, atan φ₀(0) and atan φ₁(0), in the module's units."""
    later = _ANGLES - tau_mad / _LAMBDAS
    # φ₀(0) as large as lets φ₁/λ stay above φ₀, both at the start and at τ_MAD.
    at_mad = tau_mad + np.arctan(np.tan(later.clip(0)) / _LAMBDAS)
    first = np.minimum(np.arctan(np.tan(_ANGLES) / _LAMBDAS), at_mad).clip(max=_STEEPEST)
    tau_max = np.where(later > 0, first - np.arctan(_LAMBDAS * np.tan(_ANGLES)), 0)
    if tau_max.flat[best := tau_max.argmax()] <= tau_mad + gap:
        return None
    return float(_LAMBDAS.flat[best]), float(first.flat[best]), float(_ANGLES.flat[best])
