"""The keys of a plant. They stand in [plants.NAME], or in an agent that has its own plant."""

from typing import Literal, Self

from pydantic import StrictBool, StrictInt, StrictStr, model_validator

from petc_master.scenario.base import Duration, Flag, Number, Positive, Spec
from petc_master.scenario.hardware import DcpSpec, RigSpec

Scalar = StrictBool | StrictInt | Number | StrictStr


class FmuSpec(Spec):
    """Which FMU, and how it is stepped."""

    model: str | None = None
    model_class: str | None = None
    libraries: tuple[str, ...] = ()
    parameters: dict[str, Scalar | list[Scalar]] = {}
    interface: Literal["auto", "co-simulation", "model-exchange"] = "auto"
    max_step: Duration | None = None
    min_step: Duration | None = None
    inner_step: Duration | None = None
    tolerance: Positive | None = None
    trial: Flag = True
    isolate: Flag = False
    timeout: Duration = 30.0
    backend: Literal["fmpy", "pyfmi"] = "fmpy"


class PlantSpec(FmuSpec):
    rig: RigSpec | None = None
    dcp: DcpSpec | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.model, self.rig, self.dcp].count(None) != 2:
            raise ValueError(
                "a plant needs exactly one of 'model', 'rig' and 'dcp'\n"
                'Give one, such as model = "Integrator".'
            )
        return self
