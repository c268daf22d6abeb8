"""The triggers' state in the Python engine. Their mathematics is in `etm`."""

from collections.abc import Sequence
from math import dist, hypot, inf
from typing import Any, Protocol

from petc_master.engine.base import bad_threshold, negative_inflow
from petc_master.engine.system import AgentSetup
from petc_master.engine.view import AgentView, Knowledge, ask
from petc_master.etm.baselines import StaticRule, static_rule, static_sample
from petc_master.etm.design import Design
from petc_master.etm.dynamic import dynamic_rule, dynamic_sample, inflow
from petc_master.scenario.evaluation import UNDEFINED, evaluate, formula
from petc_master.scenario.expressions import parse
from petc_master.scenario.triggers import BaselineTrigger, DynamicTrigger, threshold_in_time
from petc_master.ticks import to_ticks

Vector = Sequence[float]


class Trigger(Protocol):
    eta: float = 0.0

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        """Whether to transmit, σ ticks after the last sample and τ after the last transmission."""
        ...

    def observe(self, known: Knowledge) -> None:
        """Called when the estimates or the inputs have changed."""
        return


class _Dynamic(Trigger):
    def __init__(self, design: Design) -> None:
        spec = design.spec
        self.eta = self._psi = 0.0
        self._rule = dynamic_rule(design)
        texts = (spec.varsigma, spec.h_lower) if isinstance(spec, DynamicTrigger) else ()
        self._formulas = [formula(parse(text)) for text in texts]

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        error = dist(y, last_sent)
        self.eta, sends = dynamic_sample(self._rule, self.eta, self._psi, sigma, tau, error)
        return sends

    def observe(self, known: Knowledge) -> None:
        try:
            terms = [each(known.scopes, known.others) for each in self._formulas]
        except UNDEFINED:
            raise negative_inflow(known.setup.name, known.now) from None
        # The consensus form has ς = 0 and H̲ = |u|.
        varsigma, h_lower = terms or (0.0, hypot(*known.inputs))
        self._psi = inflow(self._rule, varsigma, h_lower)
        if not (varsigma >= 0 and self._psi < inf):
            raise negative_inflow(known.setup.name, known.now)


class _Static(Trigger):
    def __init__(self, rule: StaticRule) -> None:
        self._rule = rule
        self._input_size = 0.0

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        return static_sample(self._rule, tau, dist(y, last_sent), hypot(*y), self._input_size)

    def observe(self, known: Knowledge) -> None:
        self._input_size = hypot(*known.inputs)


class _StaticInTime(_Static):
    def __init__(self, rule: StaticRule, threshold: str, view: AgentView) -> None:
        super().__init__(rule)
        self._threshold, self._view = parse(threshold), view

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        time = self._view.time
        if not 0 <= (threshold := evaluate(self._threshold, {"": {"t": time}})) < inf:
            raise bad_threshold(self._view.name, to_ticks(time))
        excess = dist(y, last_sent) - threshold
        return static_sample(self._rule, tau, excess, hypot(*y), self._input_size)


class _UsersOwn(Trigger):
    def __init__(self, trigger: Any, view: AgentView) -> None:
        self._trigger = trigger
        self._view = view
        self.eta = ask(self._read_eta, view, float)

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        sends = ask(self._trigger.should_send, self._view, bool)
        self.eta = ask(self._read_eta, self._view, float)
        return sends

    def _read_eta(self, _: AgentView) -> Any:
        return getattr(self._trigger, "eta", 0.0)


class DriftingTrigger(Trigger):
    """A trigger whose timers run on its agent's drifting clock."""

    def __init__(self, trigger: Trigger, rate: float) -> None:
        self._trigger = trigger
        self._rate = rate

    def decide(self, sigma: int, tau: int, y: Vector, last_sent: Vector) -> bool:
        sends = self._trigger.decide(
            round(sigma * self._rate), round(tau * self._rate), y, last_sent
        )
        self.eta = self._trigger.eta
        return sends

    def observe(self, known: Knowledge) -> None:
        self._trigger.observe(known)


def make_trigger(setup: AgentSetup, design: Design | None, view: AgentView) -> Trigger:
    if setup.own_trigger is not None:
        return _UsersOwn(setup.own_trigger, view)
    if design:
        return _Dynamic(design)
    assert isinstance(setup.spec.trigger, BaselineTrigger)
    rule, threshold = static_rule(setup.spec.trigger), threshold_in_time(setup.spec.trigger)
    return _StaticInTime(rule, threshold, view) if threshold else _Static(rule)
