"""The storage function U along a result, and whether it rose by more than was supplied."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.storage import TriggerState, trigger_storage
from petc_master.results.analysis.history import History, Side, Vectors, as_ticks
from petc_master.scenario.expressions import Name
from petc_master.ticks import TICKS_PER_SECOND

# A rise counts beyond the sum of: this times U there, this times U's peak, and this.
_RELATIVE_TOLERANCE, _ROUNDING, _NOISE_AT_REST = 1e-9, 1e-12, 1e-20
# Instants times agents, beyond which a consensus run is evaluated at only every n-th instant.
_MOST_VALUES = 2 * 10**7


@dataclass(frozen=True)
class Dissipation:
    """Each instant after 0 stands twice: before its jumps and after them."""

    times: Floats
    storage: Floats
    supplied: Floats  # the integral of the supply rate so far
    plant_part: Floats  # V
    stride: int  # above 1 if only every so many instants were taken

    def verdict(self) -> dict[str, Any]:
        balance, size = self.storage - self.supplied, np.abs(self.storage)
        if not (finite := np.isfinite(balance)).all():
            return self._failure("U is not a number", ~finite)
        peaks = np.maximum.accumulate(size)
        for problem, excess in (
            ("V is negative", -self.plant_part),
            ("U rose by more than was supplied", balance - np.minimum.accumulate(balance)),
        ):
            excess = excess - _RELATIVE_TOLERANCE * size - _NOISE_AT_REST
            if excess.max() > _ROUNDING * peaks[-1]:
                # In a run that diverges, the last peak would hide where it began.
                return self._failure(problem, excess > _ROUNDING * peaks)
        return {"held": True}

    def _failure(self, problem: str, failing: Flags) -> dict[str, Any]:
        return {"held": False, "problem": problem, "time": float(self.times[failing.argmax()])}


def why_no_storage(history: History) -> str:
    if len(history.designs) < len(history.names):
        return "U is defined only where every agent has the paper's trigger"
    if not (history.scenario.spec.certificate or history.is_papers_case):
        return "the scenario has no [certificate] that gives V"
    if not all(times.size for times in history.times.values()):
        return "an agent has no sample"
    if history.scenario.spec.certificate and not history.table("grid")["time"].size:
        return "the grid has no row"
    return ""


_known: WeakKeyDictionary[History, Dissipation] = WeakKeyDictionary()


def dissipation(history: History) -> Dissipation:
    """With the certificate's V on the grid, or else with ½·xᵀLx at the samples."""
    if history not in _known:
        _known[history] = _evaluate(history)
    return _known[history]


def _evaluate(history: History) -> Dissipation:
    certificate, stride = history.scenario.spec.certificate, 1
    if certificate:
        seconds = history.table("grid")["time"]
    else:
        seconds = np.unique(history.samples["time"])
        stride += len(seconds) * len(history.names) // _MOST_VALUES
        seconds = seconds[::stride]
    times, zero = as_ticks(seconds), np.zeros(len(seconds))
    sides = []
    for side in ("left", "right"):
        outputs = {name: _outputs(history, name, times, side) for name in history.names}
        if certificate:
            storage = sum((history.expression(text, seconds) for text in certificate.V), zero)
        else:
            x = {name: next(iter(values.values())) for name, values in outputs.items()}
            links = history.scenario.links
            storage = sum(((x[link.sender] - x[link.receiver]) ** 2 / 4 for link in links), zero)
        plant_part = storage
        for name, values in outputs.items():
            state = _trigger_state(history, name, values, times, side)
            storage = storage + trigger_storage(history.designs[name], state)
        sides.append(storage)
    rate = sum(
        (history.expression(s, seconds) for s in (certificate.supply if certificate else ())), zero
    )
    # The larger end of each interval, so that the grid's own error raises no false alarm.
    supplied = np.append(0, np.cumsum(np.maximum(rate[1:], rate[:-1]) * np.diff(seconds)))
    seconds, supplied, plant_part = (
        np.repeat(each, 2)[1:] for each in (seconds, supplied, plant_part)
    )
    return Dissipation(seconds, np.column_stack(sides).ravel()[1:], supplied, plant_part, stride)


def _outputs(history: History, agent: str, times: Integers, side: Side) -> Vectors:
    spec = history.scenario.spec.agents[agent]
    if history.scenario.spec.certificate:
        return {name: history.table("grid")[str(Name(agent, name))] for name in spec.outputs}
    # An integrator runs on a straight line from its last sample.
    (output,), (control,) = spec.outputs, spec.control
    last = history.last_sample(agent, times, side)
    elapsed = (times - history.times[agent][last]) / TICKS_PER_SECOND
    return {
        output: history.column(agent, output)[last] + history.column(agent, control)[last] * elapsed
    }


def _trigger_state(
    history: History, agent: str, outputs: Vectors, times: Integers, side: Side
) -> TriggerState:
    def error_squared(sent: Integers) -> Floats:
        held = history.sent_values(agent, sent)
        return sum(((held[name] - outputs[name]) ** 2 for name in outputs), np.zeros(len(times)))

    sample, sent = (
        history.last_sample(agent, times, side),
        history.last_transmission(agent, times, side),
    )
    processed = [
        history.last_processed(link, times, side) for link in history.scenario.outgoing[agent]
    ]
    return TriggerState(
        eta=history.column(agent, "eta")[sample],
        psi=history.psi(agent)[sample],
        sigma=times - history.times[agent][sample],
        tau=times - sent,
        error_squared=error_squared(sent),
        receivers=[(held != sent, error_squared(held)) for held in processed],
    )
