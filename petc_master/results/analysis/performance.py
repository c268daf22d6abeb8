"""How well a run controlled its plants: the error's size over time, and figures of it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from petc_master.arrays import Floats
from petc_master.results.analysis.history import History
from petc_master.results.analysis.slices import distinct
from petc_master.results.analysis.variables import Variables
from petc_master.results.storage.store import chunk_rows
from petc_master.scenario.agent import Signal
from petc_master.scenario.evaluation import formula
from petc_master.scenario.expressions import Name, named_senders, names, names_in, parse
from petc_master.scenario.model import Scenario
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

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
    """A figure is None where the run does not define it. `settling_time` counts from the start."""

    error_of: Literal["z", "disagreement", "outputs"] | None = None
    settling_time: float | None = None
    integrated_error: float | None = None
    final_error: float | None = None
    l2_gain: float | None = None


def measure(history: History, seen: Callable[[Floats, Floats], None] | None = None) -> Performance:
    """`seen` is shown the error piece by piece: the times since the start, and its size at them."""
    scenario = history.scenario
    performance, agreed = scenario.spec.performance, _agreed_outputs(scenario)
    if history.unsampled or not (history.is_complete and (performance or scenario.spec.agents)):
        return Performance()
    read, signals = _names_read(scenario), _recorded_signals(history)
    tables = [name for name, signal in (signals or {}).items() if not isinstance(signal, str)]
    variables, sums = Variables(history, [*read, *tables]), _Sums()
    for times, weights in _points(history, variables, read):
        if performance:
            squares = sum((variables.expression(z, times) ** 2 for z in performance.z), 0 * times)
        else:
            squares = _output_squares(scenario, variables, agreed, times)
        if not np.isfinite(squares).all():
            return Performance()
        sums.add(times, weights, np.sqrt(squares), _signal_squares(signals, variables, times))
        if seen:
            seen(times, np.sqrt(squares))
    if not sums.time:
        return Performance()
    return Performance(
        error_of="z" if performance else "disagreement" if agreed else "outputs",
        settling_time=sums.settling_time(),
        integrated_error=sums.integrals[0],
        final_error=sums.error,
        l2_gain=None if history.has_writes else sums.gain(),
    )


def l2_gain(history: History) -> float | None:
    """‖error‖₂ / ‖signals‖₂, if the error starts at zero.

    From any other start the ratio holds the start's own response, and is not the system's gain.
    """
    return measure(history).l2_gain


def _names_read(scenario: Scenario) -> set[Name]:
    if performance := scenario.spec.performance:
        return {name for z in performance.z for name, _ in names(parse(z)) if name.scope}
    agents = scenario.spec.agents.items()
    return {Name(name, output) for name, each in agents for output in each.outputs}


def _points(
    history: History, variables: Variables, read: set[Name]
) -> Iterator[tuple[Floats, Floats]]:
    """Times since the start, and their weights in an integral.

    They lie between all recorded instants, up to the last at which the whole error is known.
    """
    survey, on_grid = history.survey, history.manifest.units.get("grid", {})
    sampled = [history.numbers[name.scope] for name in read if str(name) not in on_grid]
    last = int(survey.last_sample[sampled].min()) if sampled else history.end
    end = to_seconds(last - history.start)
    step, size = 1 + survey.instants * len(read) // _MOST_VALUES, chunk_rows(min(len(read), 64))
    instants, seen = np.linspace(0, end, _FEWEST_INSTANTS), 0
    for piece in history.slices():
        known = variables.add(piece)
        ticks = distinct(np.append(piece.ticks["samples"], piece.ticks.get("grid", [last])))
        ticks = ticks[ticks < last]
        recorded = (ticks[-seen % step :: step] - history.start) / TICKS_PER_SECOND
        instants, seen = np.union1d(instants, recorded), seen + len(ticks)
        known = min(known, to_seconds(piece.until - 1 - history.start))
        count = max(int(instants.searchsorted(known, "right")), 1)
        for first in range(0, count - 1, size):
            ends = instants[first : min(first + size + 1, count), None]
            spans = np.diff(ends, axis=0)
            yield (ends[:-1] + spans * _POINTS).ravel(), (spans * [0, 0.5, 0.5]).ravel()
        instants = instants[count - 1 :]
        if piece.is_last:
            yield instants, np.zeros(1)
        variables.forget(instants[0])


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
    nodes = [parse(law) for law, _ in texts]
    compared = {
        output
        for node in nodes
        for scope in ("other", *named_senders(node))
        for output in names_in(node, scope)
    }
    return {output for output in compared if all(_ignores_level(*law, output) for law in texts)}


def _ignores_level(law: str, weights: tuple[float, ...], output: str) -> bool:
    def inputs(level: float) -> Floats:
        random = np.random.default_rng(0)

        def values(shift: float) -> dict[str, Floats]:
            return defaultdict(lambda: random.random(16), {output: random.random(16) + shift})

        scopes = {"own": values(level), "local": values(level), "ref": values(0), "": values(0)}
        scopes |= {sender: values(level) for sender in named_senders(parse(law))}
        others = [(weight, values(level)) for weight in weights]
        with np.errstate(all="ignore"):
            return np.asarray(formula(parse(law), arrays=True)(scopes, others), dtype=float)

    unshifted = inputs(0)
    return all(np.allclose(inputs(level), unshifted, 1e-9, 1e-9) for level in (-1.7, 2.9))


def _output_squares(
    scenario: Scenario, variables: Variables, agreed: set[str], times: Floats
) -> Floats:
    squares = np.zeros(len(times))
    means: dict[str, tuple[int, Floats]] = {}
    for agent, spec in scenario.spec.agents.items():
        for output in spec.outputs:
            values = variables.at(Name(agent, output), times)
            if output not in agreed:
                squares += values**2
                continue
            # Welford's update: a tiny disagreement around a large mean keeps its digits.
            count, mean = means.get(output, (0, values))
            squares += (values - mean) ** 2 * count / (count + 1)
            means[output] = count + 1, mean + (values - mean) / (count + 1)
    return squares


def _recorded_signals(history: History) -> dict[Name, Signal] | None:
    """None if a signal from a table was not recorded."""
    signals, on_grid = history.scenario.signals(), history.manifest.units.get("grid", {})
    agents = history.scenario.spec.agents
    for name, signal in signals.items():
        if not (isinstance(signal, str) or str(name) in on_grid or name.scope in agents):
            return None
    return signals


def _signal_squares(
    signals: dict[Name, Signal] | None, variables: Variables, times: Floats
) -> Floats:
    squares = np.zeros(len(times))
    for name, signal in (signals or {}).items():
        is_text = isinstance(signal, str)
        squares += (
            variables.expression(str(signal), times) if is_text else variables.at(name, times)
        ) ** 2
    return squares


class _Sums:
    def __init__(self) -> None:
        self.integrals = [0.0, 0.0, 0.0]  # of the error, its square, and the signals' squares
        self.time = self.error = self._peak = 0.0
        self._first_error: float | None = None
        self._settled_from = 0.0

    def add(self, times: Floats, weights: Floats, error: Floats, signal_squares: Floats) -> None:
        # One term after the other, so that no rounding depends on the chunks or on BLAS's threads.
        self.integrals = [
            float(np.cumsum(np.append(total, weights * values))[-1])
            for total, values in zip(self.integrals, (error, error**2, signal_squares), strict=True)
        ]
        if self._first_error is None:
            self._first_error = error[0]
        times, error = np.append(self.time, times), np.append(self.error, error)
        self.time, self.error = float(times[-1]), float(error[-1])
        # A higher peak is itself outside the band, so no earlier crossing comes to count again.
        self._peak = max(self._peak, error.max())
        band = SETTLING_BAND * self._peak
        for last in np.flatnonzero(error[:-1] > band)[-1:]:
            crossing = [last + 1, last]
            self._settled_from = float(np.interp(band, error[crossing], times[crossing]))

    def settling_time(self) -> float | None:
        return None if self.error > SETTLING_BAND * self._peak else self._settled_from

    def gain(self) -> float | None:
        _, error_energy, energy = self.integrals
        if not 0 < energy < np.inf or (self._first_error or 0) > _AT_REST * self._peak:
            return None
        return float(np.sqrt(error_energy / energy))
