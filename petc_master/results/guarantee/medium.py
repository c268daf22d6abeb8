"""What a shared medium and rounded payloads mean for the guarantee."""

from collections.abc import Iterator

import numpy as np

from petc_master.engine.timing import Timing
from petc_master.etm.design import Design
from petc_master.network.payload import SCALED, Field, payload_of
from petc_master.results.recording.tabulator import Stretch
from petc_master.scenario.medium import Wireless
from petc_master.scenario.model import Scenario
from petc_master.ticks import to_seconds

_FLOAT32_ERROR = 2.0**-24


def doubts_about_network(timing: Timing) -> Iterator[str]:
    """Each is a reason for which a run is "timing only" at best, however well it goes."""
    if isinstance(timing.scenario.spec.network.medium, Wireless):
        yield "on a wireless medium any frame can be lost, so nothing is proved"
    if cost := _cost_of_rounding(timing):
        yield cost


def cost_per_squared_error(design: Design) -> float:
    """How much a send can add to U, per |q|² of the error q that its rounding leaves.

    The trigger measures its error from the rounded value, so between sends U falls as before. The
    send itself adds at most N·|q|² to W², which U weighs by γ̃(1)·φ₁(0).
    """
    return design.gammas[1] * design.curves[1].start * design.receivers


def _cost_of_rounding(timing: Timing) -> str:
    fixed = relative = 0.0
    for name, design in timing.designs.items():
        gain = cost_per_squared_error(design) / to_seconds(design.tau_miet)
        roundings = [
            f.rounding for f in payload_of(timing.scenario.spec.agents[name]).rounded_fields
        ]
        fixed += gain * sum((each.scale / 2) ** 2 for each in roundings if each.form == SCALED)
        if any(each.form != SCALED for each in roundings):
            relative += gain * _FLOAT32_ERROR**2
    terms = [f"{fixed:.2g}"] * (fixed > 0) + [f"{relative:.2g}·max|y|²"] * (relative > 0)
    if not terms:
        return ""
    return (
        f"the payloads are rounded, which can add about {' + '.join(terms)} a second to U, "
        "so the loop may settle only near its rest"
    )


class Clipping:
    """Watches for a sent value beyond its payload's range, whose error has no bound."""

    def __init__(self, scenario: Scenario) -> None:
        self._names = list(scenario.spec.agents)
        # The agent, the time and the details of the first.
        self.first: tuple[str, float, str] | None = None
        self._senders: dict[tuple[str, Field], list[int]] = {}
        for number, agent in enumerate(scenario.spec.agents.values()):
            for field in payload_of(agent).rounded_fields if agent.payload else ():
                column = f"measured.{field.output}" if field.output in agent.noise else field.output
                self._senders.setdefault((column, field), []).append(number)

    def add(self, stretch: Stretch) -> None:
        for (column, field), agents in self._senders.items():
            rule, rows = field.rounding, np.flatnonzero(stretch.sent)
            (low, high), values = rule.limits, stretch.tables["samples"][column][rows]
            is_beyond = (values < low - rule.scale / 2) | (values > high + rule.scale / 2)
            for k in np.flatnonzero(is_beyond & np.isin(stretch.agents[rows], agents))[:1]:
                time = to_seconds(int(stretch.times[rows[k]]))
                if self.first is None or time < self.first[1]:
                    detail = (
                        f"{field.output} was {values[k]:.6g}, and its {field.type} holds "
                        f"{low:.6g} to {high:.6g}"
                    )
                    self.first = self._names[stretch.agents[rows[k]]], time, detail
