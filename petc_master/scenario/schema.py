"""The top level of a scenario, with [defaults] already merged into the agents."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.base import Duration, Flag, Instant, Number, Positive, Spec
from petc_master.scenario.fields import SystemExpressions
from petc_master.scenario.hardware import RealtimeSpec
from petc_master.scenario.network import NetworkSpec, Seed
from petc_master.scenario.plant import PlantSpec
from petc_master.scenario.sweep import SweepSpec
from petc_master.scenario.synthesis import CertificateSpec, SynthesisSpec
from petc_master.ticks import to_ticks

FORMAT_VERSION = 1


class ConnectionSpec(Spec):
    """The input gets factor · output + offset, with the output in the input's unit."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    factor: Number = 1.0
    offset: Number = 0.0
    convert_units: Flag = True

    def written(self) -> Any:
        """In its shortest form: a pair, unless it changes the value."""
        table = self.model_dump(by_alias=True, exclude_defaults=True)
        return table if len(table) > 2 else [self.source, self.target]


def _as_table(connection: Any) -> Any:
    if isinstance(connection, dict | ConnectionSpec):
        return connection
    match connection:
        case [str(source), str(target)]:
            return {"from": source, "to": target}
    raise ValueError(
        "this is not a connection\n"
        'Write ["a.y", "b.u"], or { from = "a.y", to = "b.u", factor = 2, offset = 0 }.'
    )


Wire = Annotated[
    ConnectionSpec,
    BeforeValidator(_as_table, json_schema_input_type=tuple[str, str] | ConnectionSpec),
    PlainSerializer(ConnectionSpec.written),
]


class CouplingSpec(Spec):
    wires: tuple[Wire, ...] = Field(default=(), alias="connections")
    step: Duration | None = None
    tolerance: Positive | None = None
    max_step: Duration | None = None
    method: Literal["extrapolate", "hold"] = "extrapolate"

    @property
    def connections(self) -> list[tuple[str, str]]:
        """The two ends of each."""
        return [(wire.source, wire.target) for wire in self.wires]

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
