"""The top level of a scenario, with [defaults] already merged into the agents."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.base import Duration, Flag, Instant, Positive, Spec
from petc_master.scenario.fields import SystemExpressions
from petc_master.scenario.hardware import RealtimeSpec
from petc_master.scenario.network import NetworkSpec, Seed
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.sweep import SweepSpec
from petc_master.scenario.synthesis import CertificateSpec, SynthesisSpec
from petc_master.ticks import to_ticks

FORMAT_VERSION = 1


class CouplingSpec(Spec):
    connections: tuple[tuple[str, str], ...] = ()
    step: Duration | None = None
    tolerance: Positive | None = None
    max_step: Duration | None = None
    method: Literal["extrapolate", "hold"] = "extrapolate"

    @model_validator(mode="after")
    def _has_one_grid(self) -> Self:
        if (self.step is None) == (self.tolerance is None):
            raise ValueError(
                "the grid needs exactly one of 'step' and 'tolerance'\n"
                "Give step = 0.001 for a fixed grid, or tolerance = 1e-6 for one that adapts."
            )
        if self.step and self.max_step:
            raise ValueError("a fixed grid has no 'max_step'\nRemove it, or use 'tolerance'.")
        return self


class PerformanceSpec(Spec):
    z: Annotated[SystemExpressions, Field(min_length=1)]


class ScenarioSpec(Spec):
    format_version: Literal[1] = 1
    description: str = ""
    start_time: Instant = 0.0
    stop_time: Duration
    seed: Seed = 0
    guarantee: Flag = True
    initial_estimates: Literal["exact", "zero"] = "exact"
    network: NetworkSpec = Field(default_factory=NetworkSpec)
    agents: dict[str, AgentSpec] = {}
    plants: dict[str, PlantSpec] = {}
    coupling: CouplingSpec | None = None
    certificate: CertificateSpec | None = None
    performance: PerformanceSpec | None = None
    realtime: RealtimeSpec = Field(default_factory=RealtimeSpec)
    synthesis: SynthesisSpec | None = None
    sweep: SweepSpec | None = None

    @model_validator(mode="after")
    def _stops_after_its_start(self) -> Self:
        if to_ticks(self.stop_time) <= to_ticks(self.start_time):
            raise ValueError(
                f"stop_time {self.stop_time:g} is not after start_time {self.start_time:g}\n"
                "Both are times on one clock: add the run's length to start_time."
            )
        return self
