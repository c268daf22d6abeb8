"""Set up a loop's inequality, solve it, round the answer as a file will hold it, and check that."""

import logging
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.channels import Sector
from petc_master.closed_loop.curves import integral
from petc_master.closed_loop.loop import Loop
from petc_master.closed_loop.matrices import stacked
from petc_master.closed_loop.modes import stable_modes
from petc_master.closed_loop.reach import Box
from petc_master.closed_loop.wording import number, rounded
from petc_master.errors import InputError
from petc_master.scenario.model import Scenario
from petc_master.scenario.synthesis import SynthesisSpec
from petc_master.studies.synthesis import dense, large
from petc_master.studies.synthesis.feeds import find_feeds
from petc_master.studies.synthesis.inequality import Inequality, Sectors, Solution, cholesky
from petc_master.studies.synthesis.program import Goal

# The default ρ at a pace of 1/s. Any pace in this range counts as that.
USUAL_RHO, _USUAL_PACES = 0.05, (0.3, 10.0)
# With no κ given, the ς together add at most about this share to γ²/μ.
_SHARE_OF_KAPPA = 0.2
# The dense method's work grows with the sixth power of the inequality's side.
WIDEST_DENSE = 40
# Up to this many coordinates, V is short enough to stand in the scenario's text.
MOST_IN_TEXT = 10
_SLOW_FROM = 500
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Effort:
    """What may give way for longer times."""

    kappa_factor: float = 1.0
    # With no gain asked for, γ²/μ may grow by this factor for the sake of a small one.
    room_for_gain: float = 1.2
    weights: Mapping[str, float] = field(default_factory=dict)  # of each agent's γ²/μ


@dataclass(frozen=True)
class Integral:
    """V holds 2·weight·∫(p − edge·a) over the sector's argument a, which is never negative."""

    sector: Sector
    weight: float
    edge: float


@dataclass(frozen=True)
class Solved:
    """As a file will hold it: V = |root·ξ|² and the integrals."""

    gammas: dict[str, float]
    mus: dict[str, float]
    kappa: float
    gain: float
    theta_squared: float
    root: Floats
    integrals: list[Integral]
    inequality: Inequality
    solution: Solution

    @property
    def ratio(self) -> float:
        return max(self.gammas[name] ** 2 / self.mus[name] for name in self.mus)


class Problem:
    def __init__(self, scenario: Scenario, loop: Loop) -> None:
        self.loop, self.settings = loop, scenario.spec.synthesis or SynthesisSpec()
        self.modes = modes = stable_modes(loop)
        if not loop.errors:
            raise InputError(
                "no control law depends on a transmitted value, so there is no trigger to design",
                "Give the agents 'control' laws that read own or other.",
            )
        self.lower_bounds, self.inputs = find_feeds(scenario, loop, modes)
        self._fed = modes.reduced(loop.matrix(f for e in self.inputs.values() for f in e.forms))
        self._outputs, self._arguments = (
            modes.reduced(loop.matrix(getattr(each, side) for each in loop.sectors))
            for side in ("output", "argument")
        )
        self._first_channel = len(modes.kept) + len(loop.errors) + len(loop.signals)
        self._z = modes.reduced(loop.z)
        # With the outputs' rates as its only cost.
        self._bare = Inequality(
            rates=modes.rates(loop),
            costs=modes.reduced(loop.output_rates),
            poles=modes.poles,
            errors=loop.errors,
            signal_count=len(loop.signals),
            sectors=self._sectors({}),
            receivers={name: agent.receivers for name, agent in loop.agents.items()},
            kinds=[_kinds(scenario, name) for name in loop.agents],
        )
        if len(modes.kept) >= _SLOW_FROM:
            _logger.info("Solving for %d states, which can take minutes.", len(modes.kept))
        self.rho = self.settings.rho or self._default_rho()
        self._unfed = stacked([math.sqrt(self.rho) * self._z, self._bare.costs])

    @cached_property
    def pace(self) -> float:
        """In 1/s: how fast the outputs move for a given z, when the held values are in error."""
        bare = self._bare
        rates, z = (bare.peak(m, bare.error_columns, is_rough=True) for m in (bare.costs, self._z))
        return math.sqrt(rates / z) if rates and z else math.exp(np.log(np.abs(bare.poles)).mean())

    def _default_rho(self) -> float:
        """It weighs z against rates, so it goes with the square of the pace."""
        if _USUAL_PACES[0] <= self.pace <= _USUAL_PACES[1]:
            return USUAL_RHO
        rho, bare, gain = USUAL_RHO * self.pace**2, self._bare, self.settings.l2_gain
        if gain and self.loop.signals and rho < USUAL_RHO:
            # Too small a weight would put the gain that is asked for out of reach.
            fed = stacked([bare.costs, math.sqrt(self.settings.kappa or 0) * self._fed])
            rates, z = (bare.peak(each, bare.signal_columns) for each in (fed, self._z))
            rho = min(max(rho, 4 * rates / (gain**2 - z)), USUAL_RHO) if gain**2 > z else USUAL_RHO
        return min(max(rounded(rho, 1), 1e-12), 1e12)

    def solve(self, effort: Effort, box: Box | None = None) -> Solved | None:
        """For the nonlinear terms as they can be within the box; with none, for no such terms."""
        kappa = self._kappa
        if self.settings.kappa is None:
            # Behind a dead zone the errors have no linear effect by which to size κ.
            if self.inputs and not (kappa or self._theta_squared):
                ratio = unfed.ratio if (unfed := self._solve(effort, box, 0.0)) else 0.0
                kappa = _SHARE_OF_KAPPA * ratio / (self._peak_of_feeds or math.inf)
            kappa = rounded(kappa * effort.kappa_factor, 2)
        return self._solve(effort, box, kappa)

    def _solve(self, effort: Effort, box: Box | None, kappa: float) -> Solved | None:
        inequality, sectors = self._within(box, kappa)
        method = dense if inequality.width <= WIDEST_DENSE else large
        weights = np.array([effort.weights.get(name, 1.0) for name in inequality.receivers])
        for margin in np.multiply(method.MARGINS, self._share_of_margin).tolist():
            goal = Goal(weights, self._theta_squared or 0.0)
            if inequality.signal_count and self._theta_squared is None:
                is_signal = np.zeros(inequality.width, dtype=bool)
                is_signal[inequality.signal_columns] = True
                best = method.solve(inequality.only(~is_signal), goal, margin, needs_p=False)
                if best is None:
                    return None
                least = (weights * inequality.ratios(best.multipliers)).max()
                goal = Goal(weights, most_ratio=least * effort.room_for_gain)
            found = method.solve(inequality, goal, margin, needs_p=True)
            if found and (solved := self._checked(inequality, found, sectors, kappa)):
                return solved
        return None

    @cached_property
    def _theta_squared(self) -> float | None:
        """None unless a gain is asked for."""
        settings = self.settings
        if not (settings.l2_gain and self.loop.signals):
            return None
        theta_squared = self.rho * settings.l2_gain**2
        if theta_squared <= (least := self._least_theta_squared):
            raise InputError(
                f"no gain below {math.sqrt(least / self.rho):.4g} can be proved with "
                f"rho = {self.rho:g}, even with no network",
                "Ask for a larger gain, or raise rho, which tightens the bound."
                + (" Or leave kappa out." if settings.kappa else ""),
                key="synthesis.l2_gain",
            )
        return theta_squared

    @cached_property
    def _least_theta_squared(self) -> float:
        costs = stacked([self._unfed, math.sqrt(self.settings.kappa or 0) * self._fed])
        return self._bare.peak(costs, self._bare.signal_columns)

    @property
    def _share_of_margin(self) -> float:
        """A gain near the least leaves no room for the solver's usual margin."""
        if not self._theta_squared:
            return 1.0
        return min(max(5 * (1 - self._least_theta_squared / self._theta_squared), 0.01), 1.0)

    @cached_property
    def _peak_of_feeds(self) -> float:
        return self._bare.peak(self._fed, self._bare.error_columns)

    @cached_property
    def _kappa(self) -> float:
        bare, fed = self._bare, self._fed
        if not self.inputs or self.settings.kappa is not None:
            return (self.settings.kappa or 0.0) if self.inputs else 0.0
        costs = bare.peak(self._unfed, bare.error_columns)
        kappa = rounded(_SHARE_OF_KAPPA * costs / (self._peak_of_feeds or math.inf), 2)
        if self._theta_squared and (inputs := bare.peak(fed, bare.signal_columns)):
            # It takes the same share of what the gain that was asked for leaves.
            spare = self._theta_squared - self._least_theta_squared
            kappa = min(kappa, rounded(_SHARE_OF_KAPPA * spare / inputs, 2))
        return kappa

    def _within(self, box: Box | None, kappa: float) -> tuple[Inequality, list[Sector]]:
        """Without the channels that are 0 there, or that nothing feels."""
        costs = stacked([self._unfed, *([math.sqrt(kappa) * self._fed] if kappa else [])])
        is_felt = np.asarray(abs(stacked([self._bare.rates, costs])).sum(axis=0) > 0)
        is_felt[self._first_channel :] &= box is not None
        is_felt[: self._first_channel] = True
        bounds, sectors = {}, list(enumerate(self.loop.sectors))
        # A channel's argument holds only earlier ones.
        for row, sector in sorted(sectors, key=lambda pair: (-pair[1].channel, pair[0])):
            if box and is_felt[column := self._column(sector)]:
                low, high = (edge - sector.slope for edge in sector.bounds(box))
                if low == high == 0 and len(sector.output.terms) == 1:
                    is_felt[column] = False
                elif min(-low, high) < math.inf:
                    bounds[row] = min(low, 0.0), max(high, 0.0)
                    is_felt[stacked([self._arguments[[row]], self._outputs[[row]]]).indices] = True
        bounds = {
            row: bounds[row] for row, s in sectors if row in bounds and is_felt[self._column(s)]
        }
        inequality = replace(self._bare, costs=costs, sectors=self._sectors(bounds))
        return inequality.only(is_felt), [self.loop.sectors[row] for row in bounds]

    def _column(self, sector: Sector) -> int:
        return self.loop.columns[sector.channel] - int(self.modes.unseen.shape[1])

    def _sectors(self, bounds: Mapping[int, tuple[float, float]]) -> Sectors:
        rows, chosen = (
            np.array(list(bounds), dtype=np.int64),
            [self.loop.sectors[k] for k in bounds],
        )
        low, high = np.array(list(bounds.values())).reshape(-1, 2).T
        integrals = [each.mixture is not None and bool(integral(each.mixture)) for each in chosen]
        return Sectors(
            self._outputs[rows],
            self._arguments[rows],
            low,
            high,
            np.array(list(map(self._column, chosen)), dtype=np.int64),
            [each.kind for each in chosen],
            np.flatnonzero(integrals),
        )

    def _checked(
        self, inequality: Inequality, found: Solution, sectors: list[Sector], kappa: float
    ) -> Solved | None:
        receivers, theta, rho = inequality.receivers, inequality.theta, self.rho
        multipliers, ratios = found.multipliers.copy(), inequality.ratios(found.multipliers)
        # Rounded down, so that μ·N·|y'|² is at most the |y'|² that the costs have.
        mus = {name: rounded(1 / count, 6, math.floor) for name, count in receivers.items()}
        gammas = {
            name: rounded(math.sqrt(ratio * mu), 4, math.ceil)
            for (name, mu), ratio in zip(mus.items(), ratios.tolist(), strict=True)
        }
        multipliers[:theta] *= np.tile([gammas[n] ** 2 * receivers[n] for n in mus] / ratios, 2)
        gain = self.settings.l2_gain or rounded(math.sqrt(multipliers[theta] / rho), 3, math.ceil)
        multipliers[theta] = theta_squared = float(number(rho * gain**2))

        bounds, rows = inequality.sectors, inequality.sectors.integrals
        weights = np.array([rounded(each, 6) for each in multipliers[inequality.first_integral :]])
        multipliers[inequality.first_integral :] = weights
        edges = np.where(weights > 0, bounds.low[rows], np.where(weights, bounds.high[rows], 0))
        arguments = bounds.arguments[rows][:, : inequality.order].toarray()
        # With this moved from the integrals to P, each part of V is positive by itself.
        moved = arguments.T * (weights * edges) @ arguments
        for root in _roots(found.p + moved, self.modes.scales):
            scaled = root * self.modes.scales
            if inequality.holds(solution := Solution(scaled.T @ scaled - moved, multipliers)):
                parts = zip(rows.tolist(), weights.tolist(), edges.tolist(), strict=True)
                integrals = [Integral(sectors[row], w, edge) for row, w, edge in parts if w]
                return Solved(
                    gammas, mus, kappa, gain, theta_squared, root, integrals, inequality, solution
                )
        return None


def _kinds(scenario: Scenario, agent: str) -> list[Hashable]:
    """By its model, and by how much it is heard and hears, in ever wider bins."""
    model = scenario.spec.plants[scenario.spec.agents[agent].plant].model
    heard = sum(abs(scenario.links[index].weight) for index in scenario.incoming[agent])
    sizes = np.log1p([len(scenario.outgoing[agent]), heard])
    bins = [tuple((sizes / width).round()) for width in np.geomspace(0.1, 3, 16)]
    return [*((model, each) for each in bins), *bins]


def _roots(p: Floats, scales: Floats) -> Iterator[Floats]:
    """R with P = RᵀR, to ever more digits. A sum of squares cannot be negative, however rounded."""
    if (root := cholesky(p)) is None:
        return
    root = root / scales
    if len(root) > MOST_IN_TEXT:
        yield root
        return
    for digits in (6, 10, 15):
        noise = np.abs(root) < 10.0 ** (1 - digits) * np.linalg.norm(root, axis=0)
        yield np.vectorize(rounded)(np.where(noise, 0.0, root), digits)
