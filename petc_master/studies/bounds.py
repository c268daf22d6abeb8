"""Each agent's constants and timing bounds, and what a run of the scenario can claim."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from petc_master.engine.timing import plan_timing
from petc_master.notebook import paragraphs
from petc_master.results.guarantee.claim import verdict_before_running
from petc_master.results.guarantee.medium import doubts_about_network
from petc_master.results.storage.manifest import design_figures
from petc_master.scenario.model import Scenario, Synthesised
from petc_master.studies.medium import design_medium

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_PROBLEMS = 5
_LIMITS_OF_GAIN = {
    "regional": ", for signals that the region holds",
    "local": ", for the linearised loop",
}


class Bounds:
    """What `cosim design` prints, and what `design` gives as a table."""

    def __init__(self, scenario: Scenario) -> None:
        self.timing = timing = plan_timing(scenario)
        self.agents = {name: design_figures(timing, name) for name in scenario.spec.agents}
        for name, design in timing.designs.items():
            self.agents[name]["mu"] = design.mu
        self._found, self._medium = scenario.synthesised, design_medium(timing)

    @cached_property
    def findings(self) -> dict[str, Any]:
        """All but the agents' figures."""
        timing, found = self.timing, self._found
        level, basis = verdict_before_running(timing, found.doubt if found else "")
        findings: dict[str, Any] = {
            "violations": [f"{each.key}: {each.problem}" for each in timing.violations],
            "verdict": {"level": level, "basis": basis},
        }
        if self._medium:
            findings["medium"] = self._medium.figures()
        if found:
            keys = "scope", "basis", "l2_gain", "kappa", "notes"
            findings["synthesis"] = {key: getattr(found, key) for key in keys}
        return findings

    def lines(self) -> Iterator[str]:
        yield from self._medium.lines() if self._medium else ()
        for problem in self.findings["violations"][:_MOST_PROBLEMS]:
            yield f"Outside the guarantee: {problem}"
        if found := self._found:
            yield from self._claims(found)
            yield from (f"Note: {note}." for note in found.notes)
        yield "Verdict: {level}: {basis}.".format_map(self.findings["verdict"])

    def _claims(self, found: Synthesised) -> Iterator[str]:
        """Of the loop alone, where the rest of the scenario leaves no guarantee."""
        level = verdict_before_running(self.timing)[0]
        if level == "none" or any(doubts_about_network(self.timing)):
            yield (
                "This scenario is outside the proof, as the verdict says. Within it, the scope "
                f"would be {found.scope}: {found.basis}."
            )
            return
        yield f"The guarantee is {found.scope}: {found.basis}."
        if found.l2_gain is not None:
            gain = f"the L2 gain from the signals to z is at most {found.l2_gain:g}"
            yield f"From rest, {gain}{_LIMITS_OF_GAIN.get(found.scope, '')}."

    def frame(self) -> "DataFrame":
        import pandas as pd

        frame = pd.DataFrame(list(self.agents.values()), pd.Index(self.agents, name="agent"))
        counts = [name for name in ("receivers", "bytes", "identifier") if name in frame]
        frame = frame.astype(float).astype(dict.fromkeys(counts, int))
        frame = frame.fillna({"worst_delay": math.inf})
        frame.attrs = self.findings
        # This one table shows its verdict; what is computed from it does not.
        shown = frame._repr_html_
        lines = paragraphs(*self.lines())
        vars(frame)["_repr_html_"] = lambda: (shown() or "") + lines
        return frame
