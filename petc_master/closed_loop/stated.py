"""Bounds that the user states for a plant whose equations cannot be seen."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.probes import PROBES
from petc_master.errors import InputError, suggest
from petc_master.plants.linearise import Dynamics
from petc_master.scenario.model import Scenario

_KEY = "synthesis.bounds"
_DECADES, _SLOPE_ERROR = 4, 1e-6


@dataclass(frozen=True)
class Gains:
    """By the row and column of the plant's Jacobian, what its entry may be."""

    bounds: dict[tuple[int, int], tuple[float, float]]
    within: dict[int, float]  # by coordinate, the distance from rest up to which they hold


def check_plants_exist(scenario: Scenario) -> None:
    plants = scenario.spec.plants
    for index, each in enumerate(scenario.spec.synthesis.bounds if scenario.spec.synthesis else ()):
        if not any(_matches(name, each.plant) for name in plants):
            problem, key = f"no plant is called '{each.plant}'", f"{_KEY}[{index}].plant"
            raise InputError(problem, suggest(each.plant, plants), key=key)


def stated_gains(scenario: Scenario, dynamics: Dynamics) -> Gains | None:
    def place(name: str, names: list[str], key: str) -> int:
        if name not in names:
            what = "a state" if key.endswith("rate") else "a state or a driven input"
            problem = f"'{name}' is not {what} of '{dynamics.name}'"
            raise InputError(problem, suggest(name, names), file=scenario.file, key=key)
        return names.index(name)

    gains, coordinates = Gains({}, {}), [*dynamics.states, *dynamics.inputs]
    for index, each in enumerate(scenario.spec.synthesis.bounds if scenario.spec.synthesis else ()):
        if _matches(dynamics.name, each.plant):
            key = f"{_KEY}[{index}]"
            row = place(each.rate, dynamics.states, f"{key}.rate")
            gains.bounds[row, place(each.by, coordinates, f"{key}.by")] = each.min, each.max
            for name, distance in each.within.items():
                column = place(name, coordinates, f"{key}.within")
                gains.within[column] = min(distance, gains.within.get(column, distance))
    return gains if gains.bounds else None


def check_against_plant(gains: Gains, dynamics: Dynamics, rest: Floats, slopes: Floats) -> None:
    """Calling it cannot prove the bounds, but it can show them to be wrong."""
    low, high = slopes.copy(), slopes.copy()
    for place, (least, most) in gains.bounds.items():
        low[place], high[place] = least, most
    random, at_rest, sizes = np.random.default_rng(0), dynamics(rest), dynamics.sizes(rest)
    limits = np.array([gains.within.get(k, np.inf) for k in range(len(rest))])
    for exponent in np.linspace(-_DECADES, _DECADES, PROBES):
        reach = np.minimum(10**exponent * sizes, limits) * (random.random(len(rest)) < 0.6)
        step = reach * random.uniform(-1, 1, len(rest))
        change, ends = dynamics(rest + step) - at_rest, np.array([low * step, high * step])
        room = _SLOPE_ERROR * np.abs(ends).max(axis=0).sum(axis=1) + 1e-12 * np.abs(at_rest)
        room += 1e-12 * np.abs(slopes) @ np.abs(rest)
        least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        if not (fits := (least - room <= change) & (change <= most + room)).all():
            row, names = int(fits.argmin()), [*dynamics.states, *dynamics.inputs]
            what = [*(f"the rate of {name}" for name in dynamics.states), *dynamics.reads][row]
            where = [f"{names[k]} = {(rest + step)[k]:.4g}" for k in np.flatnonzero(step)]
            raise InputError(
                f"'{dynamics.name}' breaks its stated bounds: at {', '.join(where)}, {what} moves "
                f"by {change[row]:.6g}, outside [{least[row]:.6g}, {most[row]:.6g}]",
                "Widen them, add 'within', or state bounds for each other term that is not linear.",
                key=_KEY,
            )


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
