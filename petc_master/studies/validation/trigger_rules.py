"""The triggers' rules, stated a second time from the scenario's keys.

They judge the engines, so they must take no function and no constant from `etm` or `engine`.
"""

import bisect
import cmath
import math
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Flags, Floats
from petc_master.scenario.triggers import (
    BaselineTrigger,
    ConsensusTrigger,
    PaperTrigger,
    PeriodicTrigger,
    RelativeTrigger,
    SendOnDelta,
)
from petc_master.ticks import LONGEST_SECONDS, TICK, TICKS_PER_SECOND, to_ticks

# Of the terms that a value is the sum of. Where they cancel, that is more than any share of it.
_ROUNDING = 1e-12
_UNDERFLOW = 1e-300


@dataclass(frozen=True)
class Steps:
    """Samples, each with what its agent knew. Times are in ticks of the agent's own clock."""

    sigma: Floats  # since its last sample
    tau: Floats  # since its last transmission
    error: Floats  # |r − y|
    eta: Floats  # after its last sample
    sent: Flags


@dataclass(frozen=True)
class Expected:
    """Where neither flag is set, the decision is a tie within rounding."""

    must_send: Flags
    must_not_send: Flags
    eta: Floats  # after the decision that was made
    eta_doubt: Floats


def of_a_baseline(
    spec: BaselineTrigger, steps: Steps, threshold: Floats, y_size: Floats, u_size: Floats
) -> Expected:
    zero = np.zeros(len(steps.tau))
    if isinstance(spec, RelativeTrigger):
        threshold = threshold + spec.ratio * (u_size if spec.to == "input" else y_size)
    if isinstance(spec, RelativeTrigger | SendOnDelta):
        excess, doubt = steps.error - threshold, _ROUNDING * threshold
        return Expected(excess > doubt, excess <= -doubt, zero, zero)
    is_due = steps.tau >= (to_ticks(spec.period) if isinstance(spec, PeriodicTrigger) else 0)
    return Expected(is_due, ~is_due, zero, zero)


class PapersRule:
    def __init__(self, spec: PaperTrigger, receivers: int) -> None:
        self._spec, self._n = spec, receivers
        if isinstance(spec, ConsensusTrigger):
            self._gamma = math.sqrt(1 / spec.a + spec.alpha / receivers)
            self._mu = (1 - spec.delta) * (1 / receivers - spec.a)
            self._slope, scale = 0.0, receivers**-0.5
        else:
            assert spec.gamma and spec.mu
            self._gamma, self._mu = spec.gamma, spec.mu
            self._slope, scale = spec.lipschitz * receivers**0.5, 1.0
        self._start = scale * spec.phi0
        # γ times this is λ²·γ̃(1)·φ₁(0).
        self._last = scale * spec.phi1 * spec.lambda_

    def phi(self, ticks: Floats | int) -> Floats:
        """φ₀, up to its first zero. It is p/q, where (p, q)' = (−b·p − γ·q, a·p + b·q)."""
        a, b = self._gamma / self._mu / self._spec.epsilon, self._slope
        omega, time = cmath.sqrt(a * self._gamma - b * b), np.asarray(ticks) * TICK
        if omega:  # φ₀ has reached 0 before a quarter turn, and long before cosh overflows
            time = np.minimum(time, (math.pi / 2 if omega.real else 300) / abs(omega))
        cosine = np.cos(omega * time).real
        sine = (np.sin(omega * time) / omega).real if omega else time
        p = self._start * (cosine - b * sine) - self._gamma * sine
        q = cosine + (b + a * self._start) * sine
        phi: Floats = np.maximum(p / q, 0)
        return phi

    def tau_max(self) -> int:
        # φ₀ falls by at least γ a second.
        most = int(min(self._start / self._gamma, LONGEST_SECONDS) * TICKS_PER_SECOND)
        return bisect.bisect(range(1, most + 1), False, key=lambda t: self.phi(t) < self._last)

    def inflow(self, varsigma: Floats, h_lower: Floats) -> Floats:
        weight = self._n * self._mu * (1 - self._spec.epsilon)
        return self._spec.slack + varsigma + weight * np.square(h_lower)

    def expected(
        self, steps: Steps, psi: Floats, psi_doubt: Floats, tau_miet: int, tau_max: int
    ) -> Expected:
        from scipy.special import exprel

        seconds, decay = steps.sigma * TICK, self._spec.decay
        span = seconds * exprel(-decay * seconds)
        flowed = steps.eta * np.exp(-decay * seconds) + psi * span
        weight = self._gamma * self._n * np.square(steps.error)
        ahead = self.phi(tau_max if self._spec.conservative else tau_miet + steps.sigma)
        is_past, is_free = steps.tau > tau_miet, steps.tau >= tau_miet
        kept = flowed + np.where(is_past, weight * (ahead - self.phi(tau_miet)), 0)
        doubt = _ROUNDING * (np.abs(steps.eta) + psi * span + is_free * weight * self._start)
        doubt += psi_doubt * span + _UNDERFLOW * ((steps.eta + psi + steps.error) != 0)
        eta = np.where(steps.sent, flowed + weight * (ahead - self._last), kept)
        return Expected(is_free & (kept <= -doubt), ~is_free | (kept > doubt), eta, doubt)
