"""From what was claimed and what a run has shown, the guarantee that its summary states."""

from dataclasses import asdict
from typing import Any

import numpy as np

from petc_master.engine.base import Engine
from petc_master.engine.system import System
from petc_master.results.guarantee.claim import Breach, Claim, reads_local
from petc_master.results.guarantee.coupling import doubt_about_coupling
from petc_master.results.guarantee.monitor import Monitor
from petc_master.results.guarantee.rounding import Clipping
from petc_master.results.lateness import Pauses
from petc_master.results.recording.tabulator import Stretch

Verdict = dict[str, Any]


class Watch:
    def __init__(self, system: System, claim: Claim, senders: np.ndarray) -> None:
        self._system, self._claim = system, claim
        self._monitor = Monitor(system, senders)
        self._pauses = Pauses(system)
        self._clipping = Clipping(system.scenario)

    def add(self, stretch: Stretch) -> None:
        self._monitor.add(stretch)
        self._pauses.add(stretch)
        self._clipping.add(stretch)

    def verdict(self, engine: Engine, reached: int) -> Verdict:
        system, claim = self._system, self._claim
        start = system.scenario.spec.start_time
        # By name, since the order in which they were found depends on the stretches.
        breaches = [*claim.breaches, *(each for _, each in sorted(self._monitor.breaches.items()))]
        breaches += [reads_local(agent, start) for agent in engine.readers_of_local()]
        if clipped := self._clipping.first:
            breaches.append(Breach("values fit their payloads", *clipped))
        for name, plant in system.plants.items():
            details = plant.report().outside_proof
            breaches += [Breach("the plant as modelled", name, start, each) for each in details]
        verdict: Verdict = {"level": claim.level, "basis": claim.basis, "broken": []}
        for breach in sorted(breaches, key=lambda breach: breach.time):
            add_breach(verdict, breach)
        if system.has_grid and verdict["level"] == "proved":
            withhold_proof(verdict, doubt_about_coupling(system, engine.grid_record(), reached))
        if advice := self._pauses.advice(self._monitor.breaches):
            verdict["advice"] = advice
        return verdict


def withhold_proof(verdict: Verdict, doubt: str) -> None:
    """For what the run has not shown, although nothing broke. An empty doubt is none."""
    if doubt and verdict["level"] == "proved":
        verdict |= {"level": "timing only", "basis": doubt}


def add_breach(verdict: Verdict, breach: Breach) -> None:
    """Each assumption is listed once, with its first breach. Any breach ends the guarantee."""
    if all(each["assumption"] != breach.assumption for each in verdict["broken"]):
        verdict["broken"].append(asdict(breach))
    verdict |= {"level": "none", "basis": "an assumption of the proof does not hold"}
