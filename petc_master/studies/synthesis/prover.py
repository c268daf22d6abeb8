"""Prove a loop as widely as can be done: everywhere, in a region, or for its linearisation."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.forms import Key, NotBounded
from petc_master.closed_loop.loop import closed_loop
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.probes import seems_settled
from petc_master.closed_loop.reach import everywhere
from petc_master.closed_loop.stated import check_against_plant
from petc_master.closed_loop.wording import rounded
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Connection
from petc_master.scenario.evaluation import formula
from petc_master.scenario.model import Scenario
from petc_master.scenario.synthesis import Scope, SynthesisSpec
from petc_master.scenario.triggers import Tuning
from petc_master.studies.synthesis.problem import Effort, Problem, Solved
from petc_master.studies.synthesis.regions import Outset, Region, RegionSearch

_SIGNAL_POINTS = 20_001


@dataclass(frozen=True)
class Proof:
    scope: Scope
    problem: Problem
    solved: Solved
    region: Region | None = None
    obstacle: str = ""  # why it is only local, or why its region is no wider

    @property
    def covers_the_run(self) -> bool:
        return self.region.holds_the_run if self.region else self.scope == "global"


class Prover:
    """It needs the plants only while it is made."""

    def __init__(self, parts: Parts) -> None:
        scenario, ideal = parts.scenario, IdealLoop(parts)
        self.parts, self._settings = parts, scenario.spec.synthesis or SynthesisSpec()
        point = ideal.operating_point()
        self._exact: Problem | None = None
        # A kink at rest leaves no linearisation, but may still lie in a sector.
        self._linear: Problem | InputError
        try:
            ideal.check_smooth(point)
            loop = closed_loop(ideal, point)
        except InputError as error:
            self._linear, self.doubts = error, parts.doubts or ["z"]
        else:
            try:
                self._linear = Problem(scenario, loop)
            except InputError as error:
                raise _jump_on_the_way(ideal, point) or error from None
            self.doubts = parts.doubts + ["z"] * (not loop.z_is_linear)
        self._obstacle = self._read_equations(ideal, point) if self.doubts else ""
        self._outset = _outset(ideal, point, self._exact.rho if self._exact else 0.0)
        # Whether the linearised loop stays the same along the modes that its V leaves out.
        self.is_uniform = (
            isinstance(self._linear, InputError)
            or not (self.doubts and self._linear.modes.unseen.size)
            or ideal.is_alike_along(point, self._linear.modes.unseen)
        )

    def prove(self, effort: Effort) -> Proof:
        obstacle = self._obstacle
        if exact := self._exact:
            premises = exact.loop.premises
            is_limited = premises or any(limit < math.inf for limit in exact.loop.faces.values())
            may_be_global = self._settings.scope == "global" or not exact.loop.faces
            if may_be_global and not is_limited and (solved := exact.solve(effort, everywhere)):
                return Proof("global", exact, solved)
            region = (search := RegionSearch(exact, effort, self._outset)).best()
            if region and region.holds_the_run:
                return Proof("regional", exact, region.solved, region)
            if (broken := search.broken) and broken.remedy:
                raise InputError(broken.breach, broken.remedy)
            obstacle = broken.breach if broken else ""
            if region:
                return Proof("regional", exact, region.solved, region, obstacle)
            obstacle = obstacle or "no region was found in which their bounds allow a proof"
        if isinstance(self._linear, InputError):
            raise self._linear
        if solved := self._linear.solve(effort):
            return Proof("local" if self.doubts else "global", self._linear, solved, None, obstacle)
        raise InputError(
            "the loop is stable, but the solver found no solution that passes the check",
            "It may be too stiff or too large: leave the fastest dynamics out of the model."
            + (" Or ask for a larger l2_gain." if self._settings.l2_gain else ""),
        )

    def assumed(self, proof: Proof) -> list[str]:
        """The plants whose stated bounds it rests on."""
        plants = self.parts.plants.items() if proof.scope != "local" else ()
        return [name for name, part in plants if part.gains]

    def _read_equations(self, ideal: IdealLoop, point: Floats) -> str:
        """What stands in the way of more than a local proof, if anything."""
        if self._settings.scope == "local":
            return '[synthesis] has scope = "local"'
        for name, part in self.parts.plants.items():
            if part.gains:
                rest, slopes = point[ideal.coordinates[name]], ideal.jacobian(name, point)
                check_against_plant(part.gains, part.dynamics, rest, slopes)
                if not seems_settled(part.dynamics):
                    return f"the equations of {name} depend on its inputs at the start"
        try:
            self._exact = Problem(self.parts.scenario, closed_loop(ideal, point, is_exact=True))
        except NotBounded as term:
            return f"no bounds are known for {term}"
        except RecursionError:
            return "the equations are nested too deeply to be bounded"
        except InputError:
            return "nonlinear terms depend on a mode that does not settle"
        return ""


def _jump_on_the_way(ideal: IdealLoop, point: Floats) -> InputError | None:
    """An encoder is flat at rest, so its loop's linearisation fails for reasons that mislead."""
    away = (ideal.start - point)[: len(ideal.states)]

    def to_the_start(face: Key) -> float:
        return abs(sum(float(factor * away[atom]) for atom, factor in face if atom < len(away)))

    with suppress(NotBounded, RecursionError):
        for each in closed_loop(ideal, point, is_exact=True).premises if ideal.parts.doubts else ():
            if each.remedy and not each.holds(to_the_start):
                return InputError(each.breach, each.remedy)
    return None


def slack_of(scenario: Scenario, rho: float) -> dict[str, float]:
    """Each agent's. U' ≤ Σ slack − ρ·|z|² bounds the mean of |z|² in the long run."""
    agents, settings = scenario.spec.agents, scenario.spec.synthesis
    if settings and settings.accuracy:
        each = rounded(rho * settings.accuracy**2 / len(agents), 3, math.floor)
        return dict.fromkeys(agents, each)
    return {n: a.trigger.slack if isinstance(a.trigger, Tuning) else 0.0 for n, a in agents.items()}


def _outset(ideal: IdealLoop, point: Floats, rho: float) -> Outset:
    scenario, n = ideal.parts.scenario, len(ideal.states)
    spec, origins = scenario.spec, {each.target: each.origin for each in ideal.parts.drives}
    times = np.linspace(spec.start_time, spec.stop_time, _SIGNAL_POINTS)
    peaks, energy, length = [], 0.0, spec.stop_time - spec.start_time
    for name in scenario.signals():
        origin = origins[ideal.parts.port(name)]
        assert not isinstance(origin, Connection)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(formula(origin, arrays=True)({"": {"t": times}}, ()))
        peaks.append(float(np.abs(values).max()))
        energy += float(np.mean(np.square(values))) * length
    held_errors = 0.0
    if spec.initial_estimates == "zero":
        reads = np.nan_to_num(ideal.evaluate(ideal.start)[1])
        held_errors = sum(float(np.sum(reads[held] ** 2)) for held in ideal.held.values())
    slack = sum(slack_of(scenario, rho).values()) * length
    return Outset((ideal.start - point)[:n], np.array(peaks), energy, slack, held_errors)
