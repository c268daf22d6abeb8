"""The paper's Condition 3: from a trigger's constants to τ_max, τ_MAD and τ_MIET."""

import bisect
import math
from dataclasses import dataclass
from functools import lru_cache

from petc_master.errors import InputError
from petc_master.etm.riccati import Riccati, phi, riccati, time_to_fall
from petc_master.scenario.triggers import ConsensusTrigger, PaperTrigger
from petc_master.ticks import LONGEST_SECONDS, TICKS_PER_SECOND, to_seconds, to_ticks


@dataclass(frozen=True)
class Violation:
    """An inequality of the guarantee that fails, and the value that would fit."""

    key: str
    problem: str
    remedy: str


@dataclass(frozen=True)
class Design:
    """One agent's constants. Times are in ticks; the pairs are for l = 0 and l = 1."""

    spec: PaperTrigger
    receivers: int
    mu: float
    gammas: tuple[float, float]
    curves: tuple[Riccati, Riccati]
    tau_max: int
    tau_mad_bound: int
    tau_masp: int
    tau_miet: int
    tau_mad: int

    @property
    def level_after_sending(self) -> float:
        """λ²·γ̃(1)·φ₁(0)."""
        return self.spec.lambda_**2 * self.gammas[1] * self.curves[1].start


def consensus_constants(spec: ConsensusTrigger, neighbours: int) -> tuple[float, float]:
    """The γ and c that the paper prints for its consensus example."""
    return math.sqrt(neighbours / spec.a + spec.alpha), (1 - spec.delta) * (1 - spec.a * neighbours)


@lru_cache(maxsize=4096)
def design_trigger(spec: PaperTrigger, receivers: int, longest_gap: int) -> Design:
    gamma, mu, lipschitz, scale = _constants(spec, receivers)
    gammas = gamma, gamma / spec.lambda_
    slopes = math.sqrt(receivers) * lipschitz, math.sqrt(receivers) * lipschitz / spec.lambda_
    phi0, phi1 = (
        riccati(start * scale, gain / (mu * spec.epsilon), slope, gain)
        for start, gain, slope in zip((spec.phi0, spec.phi1), gammas, slopes, strict=True)
    )
    longest = min(time_to_fall(phi0, spec.lambda_ * phi1.start), LONGEST_SECONDS)
    tau_max = math.floor(longest * TICKS_PER_SECOND)

    def has_crossed(ticks: int) -> bool:
        time = to_seconds(ticks)
        return gammas[1] * phi(phi1, time) < gammas[0] * phi(phi0, time)

    # Wherever the two meet, γ̃(1)·φ₁ falls faster, so they cross once and bisection finds it.
    tau_mad_bound = max(bisect.bisect(range(tau_max + 1), False, key=has_crossed) - 1, 0)
    tau_masp = to_ticks(spec.tau_masp) if spec.tau_masp else longest_gap
    tau_miet = to_ticks(spec.tau_miet) if spec.tau_miet else max(tau_max - tau_masp, 1)
    tau_mad = to_ticks(spec.tau_mad) if spec.tau_mad else min(tau_mad_bound, tau_miet)
    return Design(
        spec,
        receivers,
        mu,
        gammas,
        (phi0, phi1),
        tau_max,
        tau_mad_bound,
        tau_masp,
        tau_miet,
        tau_mad,
    )


def _constants(spec: PaperTrigger, receivers: int) -> tuple[float, float, float, float]:
    """γ, μ, L, and the factor on φ₀(0) and φ₁(0)."""
    if isinstance(spec, ConsensusTrigger):
        gamma, c = consensus_constants(spec, receivers)
        if c <= 0:
            raise InputError(
                f"a = {spec.a:g} is not below 1/N for an agent with N = {receivers} receivers",
                f"Choose a < {1 / receivers:.6g}.",
                key="a",
            )
        # The printed γ bounds one link's error, while the theorem's bounds the sum over N links.
        scale = 1 / math.sqrt(receivers)
        return gamma * scale, c / receivers, 0.0, scale
    if spec.gamma is None or spec.mu is None:
        raise InputError(
            "the dynamic trigger needs 'gamma' and 'mu'",
            "Give them, let 'cosim design --synthesize' find them, or choose another kind.",
        )
    return spec.gamma, spec.mu, spec.lipschitz, 1.0


def violations(design: Design, longest_gap: int) -> list[Violation]:
    spec = design.spec
    low, high = spec.lambda_ * spec.phi1, spec.phi1 / spec.lambda_
    if not low < spec.phi0 <= high:
        return [
            Violation(
                "trigger.phi0",
                f"γ̃(1)φ₁(0) ≥ γ̃(0)φ₀(0) > λ²γ̃(1)φ₁(0) fails for φ₀(0) = {spec.phi0:g}",
                f"Choose phi0 above {low:.6g} and at most {high:.6g}.",
            )
        ]
    found = []
    room = design.tau_max - design.tau_masp
    if longest_gap > design.tau_masp:
        found.append(
            Violation(
                "trigger.tau_masp",
                f"sampling gap ≤ τ_MASP fails: {shown(longest_gap)} > {shown(design.tau_masp)}",
                f"Set tau_masp to at least {shown(longest_gap)}, or remove it.",
            )
        )
    if design.tau_miet > room:
        fixed_too_long = room > 0
        found.append(
            Violation(
                "trigger.tau_miet" if fixed_too_long else "clock",
                f"τ_MIET ≤ τ_max − τ_MASP fails: {shown(design.tau_miet)} > "
                f"{shown(design.tau_max)} − {shown(design.tau_masp)}",
                f"Set tau_miet to at most {shown(room)}, or sample faster."
                if fixed_too_long
                else "Keep the sampling gaps to at most "
                f"{shown(min(design.tau_mad_bound, design.tau_max // 2))} s.",
            )
        )
    if design.tau_mad > (most := min(design.tau_mad_bound, design.tau_miet)):
        found.append(
            Violation(
                "trigger.tau_mad",
                f"τ_MAD ≤ min(its bound, τ_MIET) fails: {shown(design.tau_mad)} > {shown(most)}",
                f"Set tau_mad to at most {shown(most)}, or remove it.",
            )
        )
    return found


def shown(ticks: int) -> str:
    """Seconds to the tick, so that a value copied from a message does fit."""
    return f"{to_seconds(ticks):.9f}".rstrip("0").rstrip(".")
