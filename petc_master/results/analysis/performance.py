"""How well a run controlled its plants: the error's size over time, and figures of it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np

from petc_master.arrays import Floats
from petc_master.results.analysis.history import History
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Name, names, names_in, parse
from petc_master.scenario.model import Scenario

SETTLING_BAND = 0.02
_AT_REST = 1e-9  # of the error's peak
# Instants times variables, beyond which only every n-th instant is used.
_MOST_VALUES = 10**7
_FEWEST_INSTANTS = 2001
# An interval's start and its two Gauss points. Those integrate the square of a straight line
# exactly, and never fall on a jump.
_POINTS = np.array([0, 0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)])


@dataclass(frozen=True)
class Performance:
    """A figure is None where the run does not define it."""

    error_of: Literal["z", "disagreement", "outputs"] | None = None
    settling_time: float | None = None
    integrated_error: float | None = None
    final_error: float | None = None
    l2_gain: float | None = None


def measure(history: History) -> Performance:
    scenario = history.scenario
    if not (history.is_complete and (scenario.spec.performance or scenario.spec.agents)):
        return Performance()
    instants = _instants(history)
    spans = np.diff(instants)
    times = np.append(instants[:-1, None] + spans[:, None] * _POINTS, instants[-1])
    weights = np.append(spans[:, None] * [0, 0.5, 0.5], 0)
    agreed = _agreed_outputs(scenario)
    if performance := scenario.spec.performance:
        squares = sum((history.expression(z, times) ** 2 for z in performance.z), 0 * times)
    else:
        squares = _output_squares(history, agreed, times)
    if not (spans.size and np.isfinite(squares).all()):
        return Performance()
    error = np.sqrt(squares)
    return Performance(
        error_of="z" if performance else "disagreement" if agreed else "outputs",
        settling_time=_settling_time(times - times[0], error),
        integrated_error=_integral(weights, error),
        final_error=float(error[-1]),
        l2_gain=_gain(weights, error, _disturbance_squares(history, times)),
    )


def l2_gain(history: History) -> float | None:
    """‖error‖₂ / ‖signals‖₂, if the error starts at zero.

    From any other start the ratio holds the start's own response, and is not the system's gain.
    """
    return measure(history).l2_gain


def _instants(history: History) -> Floats:
    """All that were recorded, up to the last one at which every part of the error is known."""
    spec, on_grid = history.scenario.spec, history.manifest.units.get("grid", {})
    if spec.performance:
        read = {name for z in spec.performance.z for name, _ in names(parse(z)) if name.scope}
    else:
        read = {Name(name, output) for name, each in spec.agents.items() for output in each.outputs}
    sampled = {name.scope for name in read if str(name) not in on_grid}
    end = min((history.column(agent, "time")[-1] for agent in sampled), default=spec.stop_time)
    recorded = np.union1d(history.samples["time"], history.table("grid")["time"] if on_grid else [])
    recorded = recorded[recorded < end]
    step = 1 + len(recorded) * len(read) // _MOST_VALUES
    return np.union1d(recorded[::step], np.linspace(spec.start_time, end, _FEWEST_INSTANTS))


def _agreed_outputs(scenario: Scenario) -> set[str]:
    """Those that the agents compare, and whose common level no control law responds to."""
    laws = {
        (law, tuple(link.weight for link in scenario.heard_by(name)))
        for name, agent in scenario.spec.agents.items()
        for law in agent.control.values()
    }
    texts = [(law, weights) for law, weights in laws if isinstance(law, str)]
    if len(texts) < len(laws):
        return set()
    compared = {output for law, _ in texts for output in names_in(parse(law), "other")}
    return {output for output in compared if all(_ignores_level(*law, output) for law in texts)}


def _ignores_level(law: str, weights: tuple[float, ...], output: str) -> bool:
    def inputs(level: float) -> Floats:
        random = np.random.default_rng(0)

        def values(shift: float) -> dict[str, Floats]:
            return defaultdict(lambda: random.random(16), {output: random.random(16) + shift})

        scopes = {"own": values(level), "local": values(level), "ref": values(0), "": values(0)}
        others = [(weight, values(level)) for weight in weights]
        with np.errstate(all="ignore"):
            return np.asarray(formula(parse(law), arrays=True)(scopes, others), dtype=float)

    unshifted = inputs(0)
    return all(np.allclose(inputs(level), unshifted, 1e-9, 1e-9) for level in (-1.7, 2.9))


def _output_squares(history: History, agreed: set[str], times: Floats) -> Floats:
    squares = np.zeros(len(times))
    means: dict[str, tuple[int, Floats]] = {}
    for agent, spec in history.scenario.spec.agents.items():
        for output in spec.outputs:
            values = history.variable(Name(agent, output), times)
            if output not in agreed:
                squares += values**2
                continue
            # Welford's update: a tiny disagreement around a large mean keeps its digits.
            count, mean = means.get(output, (0, values))
            squares += (values - mean) ** 2 * count / (count + 1)
            means[output] = count + 1, mean + (values - mean) / (count + 1)
    return squares


def _disturbance_squares(history: History, times: Floats) -> Floats | None:
    """None if a signal from a table was not recorded."""
    squares = np.zeros(len(times))
    for name, signal in history.scenario.signals().items():
        agent = history.scenario.spec.agents.get(name.scope)
        if isinstance(signal, str):
            squares += history.expression(signal, times) ** 2
        elif str(name) in history.manifest.units.get("grid", {}) or (
            agent and name.name in agent.signals
        ):
            squares += history.variable(name, times) ** 2
        else:
            return None
    return squares


def _integral(weights: Floats, values: Floats) -> float:
    # Not a dot product: BLAS rounds differently with the number of its threads.
    return float(np.sum(weights * values))


def _settling_time(times: Floats, error: Floats) -> float | None:
    band = SETTLING_BAND * error.max()
    outside = np.flatnonzero(error > band)
    if not outside.size:
        return 0.0
    if (last := outside[-1]) == len(error) - 1:
        return None
    return float(np.interp(band, error[[last + 1, last]], times[[last + 1, last]]))


def _gain(weights: Floats, error: Floats, disturbance_squares: Floats | None) -> float | None:
    if disturbance_squares is None:
        return None
    energy = _integral(weights, disturbance_squares)
    if not 0 < energy < np.inf:
        return None
    if error[0] > _AT_REST * error.max():
        return None
    return float(np.sqrt(_integral(weights, error**2) / energy))
