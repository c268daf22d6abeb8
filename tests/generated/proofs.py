"""Synthesise a drawn loop, and try to break what is proved of it.

The loop's equations, V and U are evaluated here, with neither the prover's nor the checker's code.
"""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from petc_master import InputError, load
from petc_master.checker.findings import FalseProofError
from petc_master.engine.timing import plan_timing
from petc_master.studies.synthesis.design import synthesise
from tests.generated.controlled_plant import NUMPY, draw
from tests.synthesis.at_the_bounds import run_at_the_bounds, storage
from tests.synthesis.support import written

STARTS, RUNS = 200, 3


def search(seed, folder):
    random = np.random.default_rng(seed)
    loop, path = draw(random, folder)
    try:
        synthesis = synthesise(path)
    except FalseProofError:
        raise
    except InputError:
        return "refused"
    if synthesis.scope == "local":
        return "local"
    assert not loop.grows, "a hidden mode grows"
    path = written(synthesis, folder)
    try_to_break(loop, path, synthesis.timing.designs, random)
    return synthesis.scope


def try_to_break(loop, path, designs, random):
    with np.errstate(all="ignore"):
        claim = Claim(loop, load(path))
        starts = claim.starts(random)
        rates = loop.flow(starts, loop.inputs(starts))
        assert not np.isnan(rates).any(), "the loop has no value in its region"
        look_for_equilibria(loop, claim, starts[..., :40])
        hold(loop, claim, starts, min(each.tau_max for each in designs.values()) / 1e9)
    # Sliding along a jump in a rate is beyond the plants' solver.
    mild = np.flatnonzero(np.abs(rates).max(axis=(0, 1)) < 1e3) if not loop.jumps else []
    for k in mild[:RUNS]:
        run_from(loop, claim, path, starts[..., [k]], int(random.integers(2**31)))


class Claim:
    """V and the region, of points as `Loop` takes them."""

    def __init__(self, loop, scenario):
        self._loop, self._certificate = loop, scenario.spec.certificate
        region = self._certificate.region
        self.level, self._limits = (region.level, region.limits) if region else (np.inf, ())
        shape = len(loop.agents), len(loop.rates), 1
        # Outside its region V may be negative.
        # Where the loop has several equilibria, the proof need not be about the one at 0.
        self.rest, size = np.zeros(shape), abs(self.v(np.ones(shape))[0])
        if self.v(self.rest)[0] > 1e-12 * size:
            least = minimize(lambda s: self.v(s.reshape(shape))[0] / size, np.zeros(shape).ravel())
            self.rest = least.x.reshape(shape)
        self.usual = min(self.level, size)

    def v(self, points):
        return sum(self._value(text, points) for text in self._certificate.V)

    def is_within_limits(self, points):
        inside = np.ones(points.shape[-1], dtype=bool)
        for each in (each for each in self._limits if ".w" not in each.of):
            inside &= (each.min <= (value := self._value(each.of, points))) & (value <= each.max)
        return inside

    def covers(self, points):
        return (self.v(points) <= 0.98 * self.level) & self.is_within_limits(points)

    def starts(self, random):
        """All over the region, and many at its edge; or from near rest to far out."""
        directions = random.normal(size=(*self.rest.shape[:2], STARTS))
        directions[:, self._loop.settling :] *= 0.1
        low, high = np.zeros(STARTS), 10 ** random.uniform(-1, 2, STARTS)
        for _ in range(30):
            is_inside = self.covers(self.rest + (middle := (low + high) / 2) * directions)
            low, high = np.where(is_inside, middle, low), np.where(is_inside, high, middle)
        starts = self.rest + directions * low * np.minimum(random.uniform(0.1, 1.5, STARTS), 1)
        return starts[..., self.covers(starts)]

    def _value(self, text, points):
        names = dict(NUMPY)
        for agent, point, states in zip(
            self._loop.agents, points, self._loop.states(points), strict=True
        ):
            variables = {f"x{k}": each for k, each in enumerate(states, start=1)}
            names[agent] = SimpleNamespace(**variables, **self._loop.sent(point))
        return eval(text, names)


def look_for_equilibria(loop, claim, points):
    """Newton's method, on the coordinates that come to rest."""
    points, count = points.copy(), loop.settling
    axes = np.eye(len(points) * count).reshape(-1, len(points), count, 1)

    def unrest(change):
        moved = points.copy()
        moved[:, :count] += change
        return loop.flow(moved, loop.inputs(moved))[:, :count].reshape(len(axes), -1).T

    for _ in range(25):
        here = unrest(0)
        slopes = np.stack([(unrest(1e-7 * axis) - here) / 1e-7 for axis in axes], axis=2)
        slopes = np.where(np.abs(slopes) < 1e100, slopes, 0)
        steps = (np.linalg.pinv(slopes) @ here[..., None])[..., 0].T.reshape(len(points), count, -1)
        points[:, :count] -= steps.clip(-3, 3)
    is_other = (np.abs(unrest(0)).max(axis=1) < 1e-13) & (claim.v(points) > 1e-6 * claim.usual)
    found = points[..., is_other & claim.covers(points)]
    assert not found.size, f"there is another equilibrium at {found[..., 0]}"


def hold(loop, claim, starts, period):
    """If all send at once with no delay, U is V. So V cannot rise in one hold of τ_max."""
    inputs, ends = loop.inputs(starts), []
    for steps in (9, 20, 43):
        points, h = starts, period / steps
        for _ in range(steps):
            first = loop.flow(points, inputs)
            second = loop.flow(points + h / 2 * first, inputs)
            third = loop.flow(points + h / 2 * second, inputs)
            fourth = loop.flow(points + h * third, inputs)
            points = points + h / 6 * (first + 2 * second + 2 * third + fourth)
        ends.append(claim.v(points))
    before = claim.v(starts)
    # Where the three step sizes disagree, as they do if it is stiff, nothing is known.
    rose = np.min(ends, axis=0) - before > 50 * np.ptp(ends, axis=0) + 1e-6 * (before + claim.usual)
    assert not rose.any(), f"V rises in one hold from {starts[..., rose.argmax()]}"


def run_from(loop, claim, path, start, seed):
    states = zip(loop.agents, loop.states(start), strict=True)
    keys = {f"agents.{name}.parameters.x0": each[:, 0].tolist() for name, each in states}
    if (scenario := load(path)).signals():
        keys["agents.a.signals.w"] = "0"
    if scenario.spec.initial_estimates == "zero" and claim.level < np.inf:
        # The estimates' error adds to U at the start, and above the level nothing is claimed.
        designs = plan_timing(scenario).designs.values()
        weight = max(each.spec.gamma * each.spec.phi1 * each.spec.lambda_ for each in designs)
        errors = sum(y[0] ** 2 for point in start for y in loop.sent(point).values())
        if claim.v(start)[0] + weight * errors > 0.98 * claim.level:
            return
    result, period = run_at_the_bounds(path, seed, 5, keys)
    u = storage(result, period)
    # The plants' solver has its own error, and a connection a larger one.
    allowed = (1e-4 if loop.passed_on == "0" else 3e-3) * u[0] + 1e-8 * claim.usual
    assert (u - np.minimum.accumulate(u)).max() <= allowed, f"U rises from {start.ravel()}"
    assert "until" not in result.summary["certificate"], (
        f"it leaves the region from {start.ravel()}"
    )
